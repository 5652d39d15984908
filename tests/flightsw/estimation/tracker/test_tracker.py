import math

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.integrate import quad_vec
from scipy.linalg import expm

from flightsw.config import Config
from flightsw.estimation.kalman import SquareRootFilter
from flightsw.estimation.tracker import motion
from flightsw.estimation.tracker.estimator import HeadingTracker
from flightsw.geometry import direction, separation
from flightsw.measurement.heading import direction_of
from flightsw.records import Event, Heading, Rejection, Track
from flightsw.work import completed
from hil.files.settings import load_scenario
from hil.runs.navigation import Navigation
from hil.studies.heading_tracker import track_errors
from sim.world.stream import samples
from sim.world.truth import Truth
from tests.support.derivatives import numerical_jacobian
from tests.support.synthetic_headings import noisy_heading

SIGMA_RAD = math.radians(0.05)


def tracker(rate_deg_s=10.0, **settings):
    tables = {"platform": {"rate_deg_s": rate_deg_s}, "filter": {"model": "tracker"}}
    return HeadingTracker(Config(**tables, tracker=settings))


def fly(*settings, seed=0):
    scenario = load_scenario("flyby", settings)
    navigator, duration_s = Navigation(scenario.flight_config(seed)), scenario.length_s()
    records = [r for sample in samples(scenario, seed, duration_s) for r in navigator.step(sample)]
    return records, Truth(scenario, seed, duration_s)


def of(kind, records):
    return [record for record in records if isinstance(record, kind)]


@pytest.mark.parametrize("dt_s", [36.0, -5.0])
def test_transition_and_noise_equal_their_integrals(dt_s):
    dynamics = np.eye(6, k=3)

    def spread(t_s):
        response = expm(dynamics * t_s)[:, 3:]
        return 1e-6 * response @ response.T

    root = motion.process_noise_root(1e-6, dt_s)
    np.testing.assert_allclose(motion.transition(dt_s), expm(dynamics * dt_s), atol=1e-12)
    np.testing.assert_allclose(root.T @ root, quad_vec(spread, *sorted((0, dt_s)))[0], atol=1e-15)


def test_constraints_hold_and_their_jacobian_is_right():
    for state in np.random.default_rng(0).normal(size=(20, 6)):
        held, jacobian = motion.constrain(state)
        assert np.linalg.norm(held[:3]) == pytest.approx(1)
        assert held[:3] @ held[3:] == pytest.approx(0, abs=1e-14)
        numerical = numerical_jacobian(lambda x: motion.constrain(x)[0], state, 1e-6)
        np.testing.assert_allclose(jacobian, numerical, atol=1e-7)


def test_component_sigmas_cover_the_second_order_along_the_heading():
    root = np.diag([0.0, 0.05, 0.02, 0.0, 1e-3, 2e-3])
    state = SquareRootFilter(np.array([1.0, 0, 0, 0, 0, 0]), root)
    draws = state.mean + np.random.default_rng(0).normal(size=(4000, 6)) @ root
    errors = np.array([motion.constrain(draw)[0] for draw in draws]) - state.mean
    ratio = np.sqrt((errors**2).mean(0)) / motion.component_sigmas(state)
    assert (ratio < 1.05).all() and (ratio > 0.2).all()


def test_small_motions_match_filterpy_on_one_angle():
    rng, ours = np.random.default_rng(1), tracker(travel_deg=2.0, swerve_deg=0.1)
    headings = [
        noisy_heading(36.0 * k, direction(1e-3 * k, 0.0), SIGMA_RAD, rng) for k in range(10)
    ]
    peer = KalmanFilter(2, 1)
    peer.x = np.array([headings[0].az_rad, 0.0])
    peer.P = np.diag([SIGMA_RAD, math.radians(2) / 36]) ** 2
    peer.F, peer.H, peer.R = np.array([[1, 36], [0, 1]]), np.array([[1, 0]]), SIGMA_RAD**2
    peer.Q = math.radians(0.1) ** 2 * np.array([[1, 1.5 / 36], [1.5 / 36, 3 / 36**2]])
    completed(ours.start(headings[:1]))
    for heading in headings[1:]:
        residual, _ = completed(ours.update(heading))
        peer.predict()
        peer.update(heading.az_rad)
        assert residual.across_rad == pytest.approx(peer.y.item(), abs=1e-6)
    track = ours.step(headings[-1].t_s)
    assert (track.heading[1], track.rate_per_s[1]) == pytest.approx(peer.x, rel=1e-3)
    sigmas = track.sigma_heading[1], track.sigma_rate_per_s[1]
    assert sigmas == pytest.approx(np.sqrt(np.diag(peer.P)), rel=1e-3)


def test_a_path_over_the_pole_is_followed():
    rng, ours = np.random.default_rng(2), tracker()
    path = [np.array([10.0 * k, 0.0, 100.0]) for k in range(-5, 6)]
    headings = [noisy_heading(36.0 * k, p, SIGMA_RAD, rng) for k, p in enumerate(path)]
    completed(ours.start(headings[:2]))
    for heading in headings[2:]:
        predicted = ours.predict(np.array([heading.t_s])).directions[0]
        assert separation(predicted, direction_of(heading)) < math.radians(1)
        completed(ours.update(heading))


def test_a_long_coast_ends_in_a_lost_direction_and_no_overflow():
    ours = tracker()
    rng = np.random.default_rng(3)
    completed(
        ours.start(
            [noisy_heading(36.0 * k, direction(0.1 * k, 0.5), SIGMA_RAD, rng) for k in range(3)]
        )
    )
    for t_s in (3e3, 1e5, 1e8):
        track = ours.step(t_s)
        assert np.linalg.norm(track.heading) == pytest.approx(1)
        assert 0.5 < np.linalg.norm(track.sigma_heading) < 2
        assert np.linalg.eigvalsh(ours.predict(np.array([t_s])).covariance)[1] > 0.25


@pytest.mark.parametrize(
    "settings",
    [
        (),
        ("platform.rate_deg_s=-10",),
        ("world.target.rate_cps=40",),
        ("world.outages=[{start_s=200, duration_s=110}]",),
    ],
)
def test_the_flyby_stays_within_three_sigma(settings):
    records, truth = fly(*settings)
    errors, sigmas = track_errors(of(Track, records), truth)
    assert len(errors) > 500 and len(of(Heading, records)) >= 12
    assert (np.abs(errors) <= 3 * sigmas).all()
    assert np.median(np.linalg.norm(errors[:, :3], axis=1)) < math.radians(1)
    assert [event.name for event in of(Event, records)] == ["target_acquired"]


def test_the_first_heading_is_the_papers_and_the_step_changes_nothing():
    records, _ = fly("world.duration_s=150")
    first = of(Heading, records)[0]
    assert first.t_s == pytest.approx(22.4, abs=0.5)
    assert direction_of(first) == pytest.approx([-0.574, -0.549, 0.607], abs=0.01)
    assert not of(Rejection, records)
    coarse = of(Track, fly("world.duration_s=150", "filter.step_s=10")[0])
    assert coarse == [track for track in of(Track, records) if track.t_s % 10 == 0]


def test_a_small_swerve_averages_a_fixed_source():
    still = "world.target.velocity_m_s=[0, 0, 0]"
    records, truth = fly(still, "tracker.swerve_deg=0.01")
    errors, sigmas = track_errors(of(Track, records), truth)
    assert (np.abs(errors) <= 3 * sigmas).all()
    assert np.linalg.norm(sigmas[-1, :3]) < math.radians(0.11)


def test_a_platform_at_rest_is_refused():
    with pytest.raises(ValueError, match="rate_deg_s other than 0"):
        tracker(rate_deg_s=0.0)
