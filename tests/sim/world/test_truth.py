import csv
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.dynamics.roe import hill_axes
from flightsw.errors import InputError
from flightsw.geometry import azimuth_elevation
from hil.files.settings import load_scenario
from sim.world.formation import coast
from sim.world.truth import Truth

PERIOD_S = 58131.6
LOW_ORBIT = ("servicer.a_km=7000", "servicer.e=0.001", "servicer.i_deg=98")
BY_ROE = ("world.target.differences=none",)


def truth_of(name, *overrides):
    return Truth(load_scenario(name, overrides), 0, 0.0)


def runge_kutta(states, step_s, steps):
    """Both craft on their own, with J2 written from the potential's Legendre form."""

    def rates(y):
        r = np.sqrt((y[:, :3] ** 2).sum(1, keepdims=True))
        out, s = y[:, :3] / r, y[:, 2:3] / r
        j2 = J2 * (EARTH_RADIUS_M / r) ** 2 * ((7.5 * s * s - 1.5) * out - 3 * s * [0, 0, 1])
        return np.hstack([y[:, 3:], MU_M3_S2 / r**2 * (j2 - out)])

    path = [states]
    for _ in range(steps):
        y = path[-1]
        k1 = rates(y)
        k2 = rates(y + step_s / 2 * k1)
        k3 = rates(y + step_s / 2 * k2)
        path.append(y + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + rates(y + step_s * k3)))
    return np.array(path)


@pytest.mark.parametrize(
    ("name", "overrides", "step_s", "steps"),
    [("case1", (), 25.0, 11630), ("case2", LOW_ORBIT, 3.0, 4000)],
)
def test_relative_position_is_right_to_a_millimetre(name, overrides, step_s, steps):
    truth = truth_of(name, *overrides)
    t_s = step_s * np.arange(steps + 1)
    start = np.array([truth.servicer_state(0.0), truth.target_state(0.0)])
    path = runge_kutta(start, step_s, steps)
    ours = truth.target_state(t_s) - truth.servicer_state(t_s)
    assert np.abs(ours - (path[:, 1] - path[:, 0]))[:, :3].max() < 1e-3


def test_case1_follows_basilisk(shared):
    theirs = np.genfromtxt(shared / "acceptance/case1/truth.csv.gz", delimiter=",", names=True)
    truth = truth_of("case1")
    hill_m = np.column_stack([theirs[name] for name in ("r_m", "t_m", "n_m")])
    assert np.abs(truth.hill_m(theirs["t_s"]) - hill_m).max() < 5.0


def test_coast_without_j2_closes_after_one_period():
    state = truth_of("case1").servicer_state(0.0)
    a = 1 / (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / MU_M3_S2)
    back = coast(state, np.array([math.tau * math.sqrt(a**3 / MU_M3_S2)]), j2=0.0)
    assert back[0] == pytest.approx(state, abs=0.01)


def test_the_path_does_not_depend_on_the_length_asked_for():
    scenario = load_scenario("manoeuvre")
    assert (Truth(scenario, 0, 10.0).hill_m(2e5) == Truth(scenario, 1, 9e5).hill_m(2e5)).all()


def test_a_target_that_circles_a_geostationary_servicer_keeps_its_elements():
    roe_m = [0.0, 0.0, 80.0, -30.0, 0.0, 60.0]
    truth = truth_of("geo", f"world.target.roe_m={roe_m}")
    t_s = np.linspace(0, 86164, 50)
    assert truth.roe_m(t_s) == pytest.approx(np.tile(roe_m, (50, 1)), abs=0.05)
    assert np.abs(truth.hill_m(t_s)).max(0) == pytest.approx([85.44, 170.9, 60], rel=0.01)


def test_absolute_elements_give_two_servicers_the_same_target():
    own = "{a_km=32434, e=0.3, i_deg=10, raan_deg=120, argp_deg=10, mean_anomaly_deg=179.8}"
    placed = (*BY_ROE, f"world.target.elements={own}")
    first, second = truth_of("case2", *placed), truth_of("case2", *placed, "servicer.i_deg=10.04")
    assert first.target_state(PERIOD_S) == pytest.approx(second.target_state(PERIOD_S), abs=0.01)
    assert np.abs(first.hill_m(PERIOD_S) - second.hill_m(PERIOD_S)).max() > 1000


@pytest.mark.parametrize("burner", ["servicer", "world.target"])
def test_a_burn_changes_only_that_craft_s_velocity(burner):
    burn = f"{burner}.manoeuvres=[{{t_s=500, dv_m_s=[0.1, 0.2, -0.3]}}]"
    truth = truth_of("case1", burn, "forces.burn_sigma=0")
    still = truth_of("case1")
    for name, method in (("servicer", Truth.servicer_state), ("world.target", Truth.target_state)):
        change = method(truth, 500.001) - method(still, 500.001)
        expected = [0.1, 0.2, -0.3] if name == burner else [0, 0, 0]
        assert hill_axes(method(still, 500.0)) @ change[3:] == pytest.approx(expected, abs=1e-7)


def test_a_steady_push_raises_the_orbit_as_gauss_says():
    pushed = truth_of("geo", "world.target.acceleration_m_s2=[0, 1e-8, 0]")
    rise_m = pushed.roe_m(86164.0)[0] - truth_of("geo").roe_m(86164.0)[0]
    assert rise_m == pytest.approx(2e-8 * 86164**2 / math.tau, rel=1e-3)


def test_a_burn_into_the_earth_is_refused():
    burn = "world.target.manoeuvres=[{t_s=0, dv_m_s=[0, -90, 0]}]"
    with pytest.raises(InputError, match="into the Earth"):
        truth_of("case2", "servicer.a_km=6600", "servicer.e=0", burn)


def test_the_platform_frame_is_the_paper_s():
    truth, root = truth_of("case1"), math.sqrt(0.5)
    intermediate = np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
    tilt = np.array([[1, 0, 0], [0, root, -root], [0, root, root]])
    assert truth.platform_m(900.0) == pytest.approx(tilt @ intermediate @ truth.hill_m(900.0))


def test_a_mounting_error_turns_the_platform_under_the_target():
    true, nominal = (
        azimuth_elevation(truth_of("case1", *more).platform_m(0.0))
        for more in (["world.mounting_error_deg=[0, 0, 0.2]"], [])
    )
    assert np.degrees(np.subtract(true, nominal)) == pytest.approx([-0.2, 0.0], abs=1e-9)


def test_a_given_attitude_replaces_the_hill_frame():
    turn = Rotation.from_rotvec([0.3, -0.5, 1.0])
    attitude = f"servicer.attitude=[{{t_s=0, quaternion={np.roll(turn.as_quat(), 1).tolist()}}}]"
    truth = truth_of("case1", attitude, "mounting.rotation_deg=[0, 0, 0]")
    inertial = (truth.target_state(7e3) - truth.servicer_state(7e3))[:3]
    assert truth.platform_m(7e3) == pytest.approx(turn.inv().apply(inertial))


@pytest.mark.parametrize(("name", "filled"), [("case1", 13), ("bench", 4), ("empty", 1)])
def test_truth_csv_has_every_step_and_the_end(tmp_path, name, filled):
    truth_of(name).write_csv(tmp_path / "truth.csv", 150.5)
    with (tmp_path / "truth.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["t_s"]) for row in rows] == [0, 60, 120, 150.5]
    assert sum(map(bool, rows[0].values())) == filled
    if name == "bench":
        assert (float(rows[1]["az_deg"]), float(rows[1]["el_deg"])) == (60, 37)
    if name == "case1":
        assert float(rows[0]["da_m"]) == pytest.approx(-150)
        assert float(rows[0]["dix_m"]) == pytest.approx(32434e3 * 5e-4)
