from datetime import UTC, datetime

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from flightsw.config.orbit import Servicer
from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import eccentric_anomaly, from_classical, propagate
from flightsw.dynamics.roe import elements_from_roe, hill_axes, roe_from_elements
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.dynamics.sun import sun_direction
from flightsw.geometry import apply, norm, rotate, rotation_between, separation, unit

PAPER = [32434e3, 0.3, *np.radians([10, 120, 10, 180])]
CASE_1 = [-150, 5e-5, 5e-4, 1.5e-4, 1.5e-4, -1.5e-3]
CASE_2 = [0, 0, 0, 0, 0, -3e-3]
ORBITS = {
    "paper": PAPER,
    "geostationary": [42164e3, 0, 0, 0, 0, 1],
    "sun-synchronous": [7000e3, 0.001, np.radians(98), 1, 2, 3],
    "critical inclination": [26600e3, 0.74, np.arccos(0.2**0.5), 1, np.radians(270), 3],
}
SERVICER = {"a_km": 32434, "e": 0.3, "i_deg": 10, "raan_deg": 120, "argp_deg": 10}


def integrate(states, times):
    def rates(_, flat):
        both = flat.reshape(-1, 6)
        place = both[:, :3]
        r = norm(place)[:, None]
        bulge = 1.5 * J2 * (EARTH_RADIUS_M / r) ** 2 * ([1, 1, 3] - 5 * (place[:, 2:] / r) ** 2)
        return np.c_[both[:, 3:], -MU_M3_S2 * place / r**3 * (1 + bulge)].ravel()

    span = times[0], times[-1]
    path = solve_ivp(rates, span, states.ravel(), "DOP853", times, rtol=1e-12, atol=1e-9)
    return path.y.T.reshape(len(times), *states.shape)


def in_hill(states):
    return apply(hill_axes(states[:, 0]), states[:, 1, :3] - states[:, 0, :3])


@pytest.mark.parametrize("differences", [CASE_1, CASE_2])
@pytest.mark.parametrize("name", ORBITS)
def test_relative_position_follows_numerical_integration_for_five_orbits(name, differences):
    mean = from_classical([ORBITS[name], np.add(ORBITS[name], differences)])
    times = np.linspace(0, 10 * np.pi * np.sqrt(ORBITS[name][0] ** 3 / MU_M3_S2), 300)
    truth = in_hill(integrate(brouwer.to_state(mean), times))
    model = in_hill(brouwer.to_state(propagate(mean, times[:, None])))
    assert norm(model - truth).max() < (0.03 if name == "paper" else 0.6)


def test_case_1_has_the_relative_elements_of_the_papers_equation_9():
    a, e, i, _, argp, _ = PAPER
    da, de, di, dnode, dargp, danomaly = CASE_1
    d_e = (e + de) * np.exp(1j * (argp + dargp)) - e * np.exp(1j * argp)
    expected = [
        da / a,
        danomaly + dargp + dnode * np.cos(i),
        d_e.real,
        d_e.imag,
        di,
        dnode * np.sin(i),
    ]
    servicer, target = from_classical([PAPER, np.add(PAPER, CASE_1)])
    roe_m = roe_from_elements(servicer, target, None)
    assert roe_m == pytest.approx(a * np.array(expected), abs=1e-6)


def test_conversions_are_undone_by_their_inverses():
    random = np.random.default_rng(1)
    low, high = [2e7, 0, 0.02, -4, -4, -4], [5e7, 0.6, 3.0, 4, 4, 4]
    mean = from_classical(random.uniform(low, high, (200, 6)))
    mean[:20, 2:4] = mean[10:30, 4:] = 0
    state = brouwer.to_state(mean)
    assert brouwer.to_state(brouwer.to_mean(state)) == pytest.approx(state, abs=1e-5)
    assert brouwer.position(mean) == pytest.approx(state[:, :3], abs=1e-7)
    roe_m = random.normal(0, 2e4, (200, 6))
    for node, some in ((0.7, slice(None)), (None, slice(30, None))):
        target = elements_from_roe(mean[some], roe_m[some], node)
        again = roe_from_elements(mean[some], target, node)
        assert again == pytest.approx(roe_m[some], abs=1e-5)


def test_equatorial_elements_give_the_clohessy_wiltshire_motion():
    flat = {"a_km": 42164, "e": 0, "i_deg": 0, "raan_deg": 40, "argp_deg": 0}
    orbit = ServicerOrbit(Servicer(**flat, mean_anomaly_deg=30))
    _, along, ex, ey, ix, iy = roe_m = np.array([0, -100, 20, -10, 30, 5.0])
    pose, u = orbit.pose(0.0), np.radians(30)
    hill = pose.hill @ (brouwer.position(orbit.target(0.0, roe_m)) - pose.position)
    cos, sin = np.cos(u), np.sin(u)
    expected = [-ex * cos - ey * sin, along + 2 * (ex * sin - ey * cos), ix * sin - iy * cos]
    assert hill == pytest.approx(expected, abs=0.05)


def test_keplers_equation_is_solved_up_to_high_eccentricity():
    anomaly, e = np.meshgrid(np.linspace(-50, 50, 2001), np.linspace(0, 0.95, 20))
    solved = eccentric_anomaly(anomaly, e)
    assert solved - e * np.sin(solved) == pytest.approx(anomaly, abs=1e-13)


def test_a_burn_changes_the_velocity_and_not_the_position():
    burn = {"t_s": 5000, "dv_m_s": (0.1, -0.2, 0.3)}
    orbit = ServicerOrbit(Servicer(**SERVICER, mean_anomaly_deg=0, manoeuvres=[burn]))
    before, after = brouwer.to_state(orbit.elements([5000, 5000 + 1e-9]))
    assert after[:3] == pytest.approx(before[:3], abs=1e-4)
    assert hill_axes(before) @ (after - before)[3:] == pytest.approx(burn["dv_m_s"])


def test_the_platform_is_tilted_as_in_the_paper():
    pose = ServicerOrbit(Servicer(**SERVICER, mean_anomaly_deg=0)).pose(100.0)
    c = np.sqrt(0.5)
    intermediate = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
    tilt = np.array([[1, 0, 0], [0, c, -c], [0, c, c]])
    assert pose.platform == pytest.approx(tilt @ intermediate @ pose.hill)


def test_attitude_turns_steadily_between_quaternions_and_holds_beyond_them():
    c = np.sqrt(0.5)
    rows = [{"t_s": 0, "quaternion": (1, 0, 0, 0)}, {"t_s": 90, "quaternion": (c, 0, 0, c)}]
    orbit = ServicerOrbit(Servicer(**SERVICER, mean_anomaly_deg=0, attitude=rows))
    first_axis = orbit.pose([-5, 30, 500]).platform[:, 0]
    assert first_axis == pytest.approx(np.array([[1, 0, 0], [0.75**0.5, 0.5, 0], [0, 1, 0]]))


def test_the_sun_stands_where_it_did_at_an_equinox_and_a_solstice():
    # US Naval Observatory: 2000 March 20 07:35 and June 21 01:48 UT.
    equinox = datetime(2000, 3, 20, 7, 35, tzinfo=UTC)
    later_s = (datetime(2000, 6, 21, 1, 48, tzinfo=UTC) - equinox).total_seconds()
    tilt = np.radians(23.439)
    expected = np.array([[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)]])
    assert np.degrees(separation(sun_direction(equinox, [0, later_s]), expected)).max() < 0.02


def test_rotations_agree_with_scipy():
    a, b, rotation = np.random.default_rng(2).normal(size=(3, 50, 3))
    assert rotate(a, rotation) == pytest.approx(Rotation.from_rotvec(rotation).apply(a))
    assert rotate(unit(a), rotation_between(unit(a), unit(b))) == pytest.approx(unit(b))
