import math

import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import propagate
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.geometry import azimuth_elevation, direction, separation, unit
from flightsw.records import Estimate, Event, Heading, Mode, ModeChange
from hil.baseline.heading import pseudo_inverse_heading
from hil.baseline.ukf import PlainFilter
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from sim.world.stream import samples
from sim.world.truth import Truth

CONE = math.radians(15)


def triggers_for(az, el, elevations):
    """Boresights that put a source on their cones, by the spherical law of cosines."""
    rows = []
    for up in elevations:
        half = math.acos((math.cos(CONE) - np.sin(el) * np.sin(up)) / np.cos(el) / np.cos(up))
        rows += [direction(az - half, up), direction(az + half, up)]
    return np.array(rows), np.full(len(rows), math.cos(CONE))


def fly(name, duration_s, *overrides):
    scenario = load_scenario(name, ["filter.method=paper", "world.start_angle_deg=0", *overrides])
    records = list(navigate(scenario.flight_config(0), samples(scenario, 0, duration_s)))
    return Truth(scenario, 0, 0.0), lambda kind: [r for r in records if isinstance(r, kind)]


def test_four_triggers_give_the_exact_heading():
    random = np.random.default_rng(1)
    for az, el in zip(
        random.uniform(-3, 3, 50), np.radians(random.uniform(31, 44, 50)), strict=True
    ):
        found = pseudo_inverse_heading(*triggers_for(az, el, np.radians([30, 45])))
        assert found == pytest.approx(direction(az, el))


def test_two_triggers_need_the_previous_heading():
    true = direction(1.0, math.radians(-8))
    boresights, cosines = triggers_for(1.0, math.radians(-8), [0.0])
    assert pseudo_inverse_heading(boresights, cosines, direction(0.9, -0.1)) == pytest.approx(true)
    least_norm = pseudo_inverse_heading(boresights, cosines)
    assert least_norm == pytest.approx(unit(np.linalg.pinv(boresights) @ cosines))
    assert separation(least_norm, true) <= CONE


def test_the_filter_is_the_textbook_ukf():
    scenario = load_scenario("case1", ["world.prior_sigma_m=[30, 3000, 300, 300, 300, 300]"])
    config, truth = scenario.flight_config(0), Truth(scenario, 0, 0.0)
    orbit, sigma = ServicerOrbit(config.servicer), 2e-3
    ours = PlainFilter(orbit, config.prior)

    def advance(roe, dt, t):
        return orbit.roe(t, propagate(orbit.target(t - dt, roe), dt))

    def bearings(roe, t):
        pose = orbit.pose(t)
        offset = brouwer.position(orbit.target(t, roe)) - pose.position
        return np.array(azimuth_elevation(pose.platform @ offset))

    peer = UnscentedKalmanFilter(6, 2, 720, bearings, advance, MerweScaledSigmaPoints(6, 0.5, 2, 0))
    peer.x, peer.P = np.array(config.prior.roe_m), np.diag(config.prior.sigma_m) ** 2
    peer.Q, peer.R = np.zeros((6, 6)), sigma**2 * np.eye(2)
    for t_s in 720.0 * np.arange(1, 11):
        az, el = azimuth_elevation(truth.platform_m(t_s))
        ours.update(Heading(t_s, az, el, sigma, sigma, 0, 0, 0, 4))
        peer.predict(t=t_s)
        peer.update(np.array([az, el]), t=t_s)
    estimate, spread = ours.estimate(7200.0), np.sqrt(np.diag(peer.P))
    assert (estimate.roe_m - peer.x) / spread == pytest.approx(0, abs=0.02)
    assert np.sqrt(np.take(estimate.roe_covariance_m2, [0, 2, 5, 9, 14, 20])) == pytest.approx(
        spread, rel=0.01
    )


@pytest.mark.parametrize("overrides", [(), ("platform.rate_deg_s=-0.5", "detection.signal=on-off")])
def test_it_gives_a_heading_a_revolution_and_an_estimate_a_step(overrides):
    truth, of = fly("case1", 7300, *overrides)
    t_s, az, el = np.array([heading[:3] for heading in of(Heading)]).T
    assert len(t_s) == 10
    assert np.degrees(separation(direction(az, el), truth.platform_direction(t_s))).max() < 0.5
    assert np.diff([estimate.t_s for estimate in of(Estimate)]) == pytest.approx(60)
    assert [change.mode for change in of(ModeChange)] == [Mode.SEARCH, Mode.TRACK]


@pytest.mark.parametrize("signal", ["counts", "on-off"])
def test_sampling_does_not_bias_the_azimuth(signal):
    truth, of = fly("case1", 20000, f"detection.signal={signal}", "world.draw_prior=false")
    t_s, az = np.array([heading[:2] for heading in of(Heading)]).T
    errors_deg = np.degrees(az - azimuth_elevation(truth.platform_m(t_s))[0])
    assert abs(errors_deg.mean()) < 0.08  # half a sample would be 0.25°


def test_without_a_prior_it_gives_headings_and_says_why():
    _, of = fly("case1", 1500, "world.draw_prior=false")
    assert (len(of(Heading)), of(Estimate), [e.name for e in of(Event)]) == (2, [], ["no_prior"])


def test_a_diverged_filter_is_an_event_and_the_headings_go_on():
    absurd = "prior={roe_m=[0, -4e4, 0, 0, 0, 0], sigma_m=[1e10, 1e10, 1e10, 1e10, 1e10, 1e10]}"
    _, of = fly("case1", 3000, "world.draw_prior=false", absurd)
    assert [event.name for event in of(Event)] == ["filter_diverged"]
    assert len(of(Heading)) == 4
