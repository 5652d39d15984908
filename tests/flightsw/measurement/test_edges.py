import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from flightsw.measurement.edges import SHARP, EdgeData, Profile, ProfileLearner, locate
from tests.support.navigation import rms

BOUNDS = np.arange(-12.0, 13)


def edge(random, profile, place, full, unit=1.0):
    inner, outer = unit * BOUNDS[:-1], unit * BOUNDS[1:]
    counts = random.poisson(2 + full * profile.mean_response(place - outer, place - inner))
    return EdgeData(inner, outer, counts, np.full(24, 2.0), np.full(24, float(full)), 0.0, 1e-12)


@pytest.mark.parametrize(
    ("profile", "response"),
    [
        (SHARP, lambda x: float(x > 0)),
        (Profile(2.0), lambda x: np.clip(0.5 + x / 2, 0, 1)),
        (Profile(2.0, rounded=True), lambda x: norm.cdf(x, scale=2 / 12**0.5)),
    ],
)
def test_mean_response_is_the_integral_of_the_response(profile, response):
    for near, far in [(-3, -2), (-1.4, 0.3), (-0.2, 0.1), (0.5, 4)]:
        expected = quad(response, near, far, points=[-1, 0, 1])[0] / (far - near)
        assert profile.mean_response(np.array(near), np.array(far)) == pytest.approx(
            expected, abs=1e-8
        )


@pytest.mark.parametrize("full", [5, 400, 1e5])
@pytest.mark.parametrize("profile", [SHARP, Profile(6.0)])
def test_sigma_is_the_true_scatter(profile, full):
    random = np.random.default_rng(9)
    places = random.uniform(-1, 1, 400)
    found = np.array([locate(edge(random, profile, p, full), profile, -8, 8) for p in places])
    scaled = (found[:, 0] - places) / found[:, 1]
    assert rms(scaled) == pytest.approx(1, abs=0.15)
    assert abs(scaled.mean()) < 0.2


def test_counts_time_an_edge_eight_times_finer_than_on_and_off():
    random = np.random.default_rng(10)
    places = random.uniform(-1, 1, 1000)
    errors = [locate(edge(random, SHARP, p, 400), SHARP, -2, 2).place - p for p in places]
    assert rms(errors) < 12**-0.5 / 8


@pytest.mark.parametrize("width_deg", [0, 1, 3])
def test_the_edge_width_is_learnt(width_deg):
    random, step = np.random.default_rng(11), np.radians(0.4)
    truth, learner = Profile(np.radians(width_deg)), ProfileLearner(None)
    for places in random.uniform(-step, step, (8, 4)):
        learner.learn([(edge(random, truth, p, 400, step), -3 * step, 3 * step) for p in places])
    assert learner.best.width_rad == pytest.approx(truth.width_rad, rel=0.1)
