"""The real-force model against both craft integrated outright, with forces written out afresh."""

from datetime import UTC, datetime

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from flightsw.config import Config
from flightsw.constants import AU_M, EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.dynamics import brouwer
from flightsw.dynamics.forces import Forces, air_density, sunlight
from flightsw.dynamics.motion import MotionModel
from flightsw.dynamics.real import RealDynamics
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.geometry import norm
from flightsw.health.cautions import Cautions

EPOCH = datetime(2031, 3, 20, tzinfo=UTC)  # a geostationary craft is eclipsed
DAYS = erfa.cal2jd(2031, 3, 20)[1] - 51544.5 + 69.184 / 86400
POLE = erfa.pmat06(erfa.DJ00, DAYS)[2]
SUN = -AU_M * erfa.epv00(erfa.DJ00, DAYS + np.array([0.0, 1.0]))[0]["p"]
ORBITS = {
    "geostationary": (42164.0, 0.0002, 0.05),
    "eccentric": (32434.0, 0.3, 10.0),
    "low": (6850.0, 0.001, 97.0),
}


def config_of(orbit, **servicer):
    elements = dict(zip(("a_km", "e", "i_deg"), ORBITS[orbit], strict=True))
    angles = {"raan_deg": 120, "argp_deg": 10, "mean_anomaly_deg": 250}
    return Config(servicer=elements | angles | {"epoch": EPOCH} | servicer)


def pull(t_s, state, sunlit_m2_kg, drag_m2_kg):
    r, v = state[:3], state[3:]
    radius, sun = np.linalg.norm(r), SUN[0] + (SUN[1] - SUN[0]) * t_s / 86400
    sine = r @ POLE / radius
    total = -MU_M3_S2 * r / radius**3
    total -= (
        1.5
        * J2
        * MU_M3_S2
        * EARTH_RADIUS_M**2
        / radius**4
        * ((1 - 5 * sine**2) * r / radius + 2 * sine * POLE)
    )
    moon = AU_M * erfa.moon98(erfa.DJ00, DAYS + t_s / 86400)["p"]
    for mu, body in ((1.32712440018e20, sun), (4.9028e12, moon)):
        total += mu * (
            (body - r) / np.linalg.norm(body - r) ** 3 - body / np.linalg.norm(body) ** 3
        )
    away = (r - sun) / np.linalg.norm(r - sun)
    if r @ away < 0 or np.linalg.norm(np.cross(r, away)) > EARTH_RADIUS_M:  # a cylinder of shadow
        total += 4.56e-6 * (AU_M / np.linalg.norm(sun)) ** 2 * sunlit_m2_kg * away
    wind = v - 7.292115e-5 * np.cross(POLE, r)
    return (
        total
        - 0.5 * air_density(radius - EARTH_RADIUS_M) * drag_m2_kg * np.linalg.norm(wind) * wind
    )


def fly(states, times_s, areas=((0, 0), (0, 0))):
    def rates(t_s, flat):
        both = zip(flat.reshape(-1, 6), areas, strict=False)
        return np.concatenate([[*each[3:], *pull(t_s, each, *area)] for each, area in both])

    span, step_s = (times_s[0], times_s[-1]), 2 * abs(times_s[1] - times_s[0])
    path = solve_ivp(
        rates, span, np.ravel(states), "DOP853", times_s, rtol=1e-11, atol=1e-9, max_step=step_s
    )
    return path.y.T.reshape(len(times_s), -1, 6)


def rows_of(times_s, states):
    return [(t_s, *state) for t_s, state in zip(times_s, states / 1e3, strict=True)]


@pytest.mark.parametrize(
    ("orbit", "size_m", "most_m"),
    [("geostationary", 30, 0.3), ("eccentric", 300e3, 3), ("low", 300, 0.3), ("low", 300e3, 5)],
)
def test_relative_motion_follows_outright_integration(orbit, size_m, most_m):
    plain = ServicerOrbit(config_of(orbit).servicer)
    roe_m = size_m * np.array([-0.003, -1, 0.05, 0.04, 0.1, -0.03])
    target, times_s = plain.target(0.0, roe_m), np.linspace(0, plain.period_s, 61)
    flown = fly(
        brouwer.to_state(np.array([plain.elements(0.0), target])), times_s, ((0, 0), (0.01, 0.004))
    )
    true_m = flown[:, 1, :3] - flown[:, 0, :3]

    # The ephemeris is off by metres, which must not be mistaken for a force. Far off, the error
    # in the gravity gradient would be felt, so there it is kept to a metre.
    flown[:, 0, :3] += min(10, 3e5 / size_m) * np.sin(times_s * plain.mean_motion)[:, None]
    dynamics = RealDynamics(config_of(orbit, states=rows_of(times_s[::5], flown[::5, 0])))
    areas = np.array([0.01, 0.004])[: len(dynamics.parameter_sigmas)]
    later = dynamics.propagate(target, areas, 0.0, times_s)
    found_m = brouwer.position(later) - dynamics.servicer.pose(times_s).position
    assert norm(found_m - true_m).max() < most_m
    alike = brouwer.position(dynamics.propagate(target, 0 * areas, 0.0, times_s))
    assert norm(alike - brouwer.position(later)).max() > 15 * most_m or size_m > 1e5
    back = dynamics.propagate(later[-1], areas, float(times_s[-1]), 0.0)
    assert norm(brouwer.position(back) - brouwer.position(target)) < most_m


def test_a_path_is_integrated_both_ways_through_its_burns_and_so_is_the_target():
    burn = {"t_s": 9000.0, "dv_m_s": (0.01, -0.02, 0.005)}
    config = config_of("geostationary", manoeuvres=[burn])
    plain = ServicerOrbit(config.servicer)
    target = plain.target(0.0, np.array([0, -300.0, 20, 0, 30, 0]))
    start = brouwer.to_state(np.array([plain.elements(0.0), target]))
    at_burn = fly(start, np.linspace(0, 9000, 5))[-1]
    at_burn[0, 3:] += burn["dv_m_s"] @ hill_axes(at_burn[0])
    ends = np.array(
        [fly(start, np.linspace(0, -2e4, 5))[-1], fly(at_burn, np.linspace(9000, 5e4, 9))[-1]]
    )

    times_s = np.array([-2e4, 5e4])
    from_the_end = config_of("geostationary", manoeuvres=[burn], states=rows_of([5e4], ends[1:, 0]))
    for dynamics in map(RealDynamics, (config, from_the_end)):
        own_m = dynamics.servicer.pose(times_s).position
        assert norm(own_m - ends[:, 0, :3]).max() < 5
        start = dynamics.servicer.target(0.0, plain.roe(0.0, target))
        found_m = brouwer.position(dynamics.propagate(start, np.zeros(1), 0.0, times_s)) - own_m
        assert norm(found_m - (ends[:, 1, :3] - ends[:, 0, :3])).max() < 0.05


def test_no_result_depends_on_what_was_asked_before():
    first, second = (RealDynamics(config_of("eccentric")) for _ in range(2))
    target = first.servicer.target(0.0, np.array([0, -3000.0, 200, 0, 300, 0]))
    first.propagate(target, np.zeros(1), -1e5, 2e5)
    assert np.array_equal(*(d.propagate(target, np.ones(1), 100.0, 7e4) for d in (first, second)))


def test_the_shadow_and_the_sun_are_where_they_should_be():
    sun = Forces(EPOCH).bodies(0.0).sun
    assert norm(sun - SUN[0]) < 4e-4 * AU_M
    behind, aside = -42164e3 * sun / norm(sun), np.cross(POLE, sun) / norm(sun)
    places = behind + np.array([0, 6.0e6, 6.45e6, 6.8e6])[:, None] * aside
    assert sunlight(places, sun) == pytest.approx([0, 0, 0.65, 1], abs=0.1)


def test_a_burns_error_is_process_noise_once():
    burn = {"t_s": 600.0, "dv_m_s": (0.03, 0.04, 0)}
    motion = MotionModel(config_of("geostationary", manoeuvres=[burn]))
    before, after = (motion.impulses(t, t + 60, 1, 300, np.zeros(1)) for t in (540.0, 600.0))
    assert before.sigma_m_s == pytest.approx([3e-7 * 60**0.5], rel=0.01)
    assert after.sigma_m_s == pytest.approx([3e-7 * 60**0.5, 0.02 * 0.05], rel=0.01)


def test_leaving_the_ephemeris_is_said_once_for_each_place():
    rows = [(t_s, 42164.0, 0, 0, 0, 3.07, 0) for t_s in (0, 3000, 40000, 43000)]
    cautions = Cautions(config_of("geostationary", states=rows).servicer)
    events = [event for t_s in range(0, 60000, 100) for event in cautions.step(float(t_s))]
    assert [(event.name, event.t_s) for event in events] == [
        ("ephemeris_left", t) for t in (3600, 43600)
    ]
    assert "after t = 3,000 s and before t = 40,000 s" in events[0].text
