import math
from datetime import UTC, datetime

import erfa
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.spatial.transform import Rotation

from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.dynamics.roe import hill_axes
from flightsw.errors import InputError
from hil.files.settings import load_scenario
from sim.world.disturbances import Disturbances
from sim.world.environment import Environment, sun_m, sunlit_share
from sim.world.truth import Truth

CALM = ("forces.unmodelled_m_s15=0", "servicer.manoeuvres=[]")
LOW = ("servicer.a_km=6778.137", "servicer.e=0", "servicer.i_deg=0", "servicer.raan_deg=0")
EQUINOX = datetime(2031, 3, 20, 19, 41, tzinfo=UTC)


def truth_of(name, *overrides, seed=0):
    return Truth(load_scenario(name, overrides), seed, 0.0)


def drawn(name, *overrides, seeds):
    scenario = load_scenario(name, overrides)
    return [Disturbances(scenario, scenario.world, seed) for seed in range(seeds)]


def test_a_day_with_an_eclipse_matches_each_craft_integrated_alone():
    """Gravity from its potential by a complex step, and the shadow as a cylinder."""
    truth = truth_of("hold", *CALM, f"servicer.epoch={EQUINOX.isoformat()}")
    t_s = np.linspace(0, 86400, 25)
    tt = 2440587.5, (EQUINOX.timestamp() + 69.184 + t_s) / 86400
    sun = CubicSpline(t_s, -erfa.epv00(*tt)[0]["p"] * erfa.DAU)
    moon = CubicSpline(t_s, erfa.moon98(*tt)["p"] * erfa.DAU)
    to_cirs = erfa.c2i06a(tt[0], tt[1][12])
    pole, shaded = to_cirs[2], []

    def rates(t, state):
        place, velocity = state.reshape(2, 2, 3)
        r = place[:, None] + 1e-9j * np.eye(3)
        size = np.sqrt((r * r).sum(-1))
        zonal = J2 * (EARTH_RADIUS_M / size) ** 2 * (1.5 * (r @ pole / size) ** 2 - 0.5)
        fixed = (
            r
            @ erfa.c2tcio(
                to_cirs, erfa.era00(tt[0], (EQUINOX.timestamp() + t) / 86400), np.eye(3)
            ).T
        )
        east = (fixed[..., 0], fixed[..., 1])
        sectoral = 1.5745e-6 * (east[0] ** 2 - east[1] ** 2) - 2 * 9.039e-7 * east[0] * east[1]
        potential = MU_M3_S2 / size * (1 - zonal + 3 * EARTH_RADIUS_M**2 * sectoral / size**4)
        for mu, body in ((1.32712440018e20, sun(t)), (4.9028e12, moon(t))):
            apart = np.sqrt(((r - body) ** 2).sum(-1))
            potential += mu * (1 / apart - r @ body / np.linalg.norm(body) ** 3)
        light = -sun(t) / np.linalg.norm(sun(t))
        dark = place[0] @ light > math.sqrt(place[0] @ place[0] - EARTH_RADIUS_M**2)
        shaded.append(dark)
        pressure = 4.54e-6 * (erfa.DAU / np.linalg.norm(sun(t))) ** 2 * (not dark)
        return np.ravel(
            [velocity, potential.imag / 1e-9 + pressure * np.outer([0.02, 0.028], light)]
        )

    start = np.reshape([truth.servicer_state(0.0), truth.target_state(0.0)], (2, 2, 3))
    path = solve_ivp(rates, (0, 86400), start.swapaxes(0, 1).ravel(), "DOP853", t_s, rtol=1e-12).y.T
    assert any(shaded)
    own, target = truth.servicer_state(t_s)[:, :3], truth.target_state(t_s)[:, :3]
    assert np.abs(own - path[:, :3]).max() < 0.5
    assert np.abs(target - own - (path[:, 3:6] - path[:, :3])).max() < 0.1


def test_the_servicer_follows_an_independent_propagator_s_ephemeris(shared):
    """The file is off by metres, so the start and area are fitted. J2 alone misses by a km."""
    file = f"servicer.ephemeris={shared / 'acceptance/far-forces/servicer.oem'}"
    scenario = load_scenario("case1-forces", [file, "servicer.epoch=2030-06-21T00:00:00Z"])
    table = np.array(scenario.servicer.states)
    t_s, theirs = table[:, 0], 1e3 * table[:, 1:]

    def misses(start):
        def rates(t, y):
            pull = Environment(scenario.servicer.epoch, t).acceleration(y.tolist(), start[6], 0.0)
            return [*y[3:], *pull]

        path = solve_ivp(rates, t_s[[0, -1]], start[:6], "DOP853", t_s, rtol=1e-11).y.T
        return (path - theirs)[:, :3].ravel()

    guess = np.append(theirs[0], 0.02)
    first, steps = misses(guess), np.diag([10] * 3 + [1e-3] * 3 + [0.01])
    slopes = np.array([misses(guess + step) - first for step in steps])
    assert (first - slopes.T @ np.linalg.lstsq(slopes.T, first)[0]).std() < 5


def test_the_sun_is_where_the_almanac_puts_the_equinox():
    sun = sun_m(EQUINOX, np.array(0.0))
    precession_deg = 31.2 * 50.29 / 3600
    assert math.degrees(math.atan2(sun[1], sun[0])) == pytest.approx(
        -0.917 * precession_deg, abs=0.02
    )


@pytest.mark.parametrize("apart", [0.5, 2.2, 3.0, 3.7, 4.5])
def test_the_penumbra_is_the_share_of_the_sun_s_disc_in_view(apart):
    x, y = np.meshgrid(*[np.linspace(-1, 1, 400)] * 2)
    seen = (np.hypot(x - apart, y) > 3)[np.hypot(x, y) <= 1].mean()
    assert sunlit_share(0.01, 0.03, apart / 100) == pytest.approx(seen, abs=0.003)


def test_drag_lowers_the_target_as_gauss_says():
    roe = "world.target.roe_m=[0, -300, 0, 0, 0, 0]"
    same, more = (
        truth_of("hold", *CALM, *LOW, roe, f"world.target.drag_m2_kg={area}").roe_m(5554.0)[0]
        for area in (0.02, 0.03)
    )
    a_m = 6778137.0
    wind = 1 - 7.292e-5 / math.sqrt(MU_M3_S2 / a_m**3)
    density = 3.725e-12 * math.exp(9.7 / 55)  # J2 holds an equatorial orbit 9.7 km below its a
    assert more - same == pytest.approx(-math.tau * 0.01 * density * a_m**2 * wind**2, rel=0.03)


def test_drawn_areas_are_positive_and_differ_from_the_servicer_s_by_the_stated_rms():
    bodies = [each.objects[0] for each in drawn("case1-forces", seeds=600)]
    areas = np.array([(body.area_to_mass_m2_kg, body.drag_m2_kg) for body in bodies])
    assert areas.min() >= 0.005 and (areas < 0.02).any()
    assert np.sqrt(((areas - 0.02) ** 2).mean(0)) == pytest.approx(0.03, rel=0.1)


@pytest.mark.parametrize("model", ["real", "j2"])
def test_a_burn_misses_by_its_drawn_error(model):
    settings = f"forces.model={model}", "servicer.manoeuvres=[{t_s=500, dv_m_s=[0.3, 0.4, 0]}]"
    errors = np.array([each.burn_errors_m_s[0] for each in drawn("hold", *settings, seeds=300)])
    assert errors.std(0) == pytest.approx(0.02 * 0.5, rel=0.15)
    before, after = truth_of("hold", *settings, seed=7).servicer_state([500, 500 + 1e-9])
    made = hill_axes(before) @ (after - before)[3:]
    assert made == pytest.approx(np.array([0.3, 0.4, 0]) + errors[7], abs=1e-7)


def test_the_world_s_sizes_can_differ_from_those_told():
    scenario = load_scenario("hold", ["world.forces={model='j2', burn_sigma=0}"])
    config = scenario.flight_config(0)
    assert config.real_forces and config.forces.burn_sigma == 0.02 and not config.servicer.states
    assert (Truth(scenario, 0, 0).platform_m(9e4) == Truth(scenario, 1, 0).platform_m(9e4)).all()


def test_the_random_acceleration_has_its_density_and_moves_the_target():
    world = drawn("hold", seeds=1)[0]
    kicks = [1800 * world.random_acceleration_m_s2(1800.0 * k) for k in range(400)]
    assert np.std(kicks) == pytest.approx(3e-7 * math.sqrt(1800), rel=0.08)
    moved = truth_of("hold").target_state(1800.0) - truth_of("hold", *CALM).target_state(1800.0)
    assert moved[3:] == pytest.approx(kicks[0], abs=0.02 * np.linalg.norm(kicks[0]))


def test_the_platform_wanders_with_the_attitude_error():
    t_s = 10.0 * np.arange(20000)
    state = np.tile([4e7, 0, 0, 0, 3e3, 0], (len(t_s), 1))
    true, nominal = (
        truth_of("hold", "forces.attitude_time_s=100", *more).platform_axes(t_s, state)
        for more in ([], ["world.forces.attitude_sigma_deg=0"])
    )
    error = Rotation.from_matrix(true @ nominal.swapaxes(1, 2)).as_rotvec(degrees=True)
    assert error.std(0) == pytest.approx(0.002, rel=0.08)
    assert (error[10:] * error[:-10]).mean() / error.var() == pytest.approx(1 / math.e, abs=0.05)


def test_the_ephemeris_is_the_true_path_with_a_smooth_error_and_an_arc_between_burns():
    scenario = load_scenario("hold")
    rows = np.array(scenario.flight_config(2).servicer.states)
    t_s, states = rows[:, 0], 1e3 * rows[:, 1:]
    assert t_s[0] == 0 and t_s[-1] > scenario.length_s()
    error = states - Truth(scenario, 2, 0).servicer_state(t_s)
    assert error[:, :3].std() == pytest.approx(10, rel=0.4)
    breaks = np.flatnonzero(np.diff(t_s) == 0)
    for k, burn in zip(breaks, scenario.servicer.manoeuvres, strict=True):
        jump = hill_axes(states[k]) @ (states[k + 1] - states[k])[3:]
        assert t_s[k] == burn.t_s and jump == pytest.approx(burn.dv_m_s, abs=8e-4)
    arc = slice(breaks[0] + 2, breaks[1] + 1)
    every_other = CubicHermiteSpline(t_s[arc][::2], error[arc][::2, :3], error[arc][::2, 3:])
    assert np.abs(every_other(t_s[arc]) - error[arc, :3])[1:-1].max() < 0.01
    assert (np.array(scenario.flight_config(2, 5000.0).servicer.states)[:20] == rows[:20]).all()


def test_a_run_too_long_for_an_ephemeris_is_refused():
    with pytest.raises(InputError, match=r"the limit is 25\d days"):
        load_scenario("hold", LOW).flight_config(0, 900 * 86400.0)


def test_the_hold_stays_near_300_m_with_no_correction():
    for seed in range(3):
        hill_m = truth_of("hold", seed=seed).hill_m(np.linspace(0, 172800, 100))
        assert np.linalg.norm(hill_m, axis=1) == pytest.approx(300, abs=200)
