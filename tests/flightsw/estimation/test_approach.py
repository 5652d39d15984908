"""The closest approach, against Monte Carlo flights and the simulator's truth."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from flightsw.config import Config
from flightsw.constants import MU_M3_S2
from flightsw.dynamics import brouwer
from flightsw.dynamics.motion import MotionModel
from flightsw.estimation.keep_out import KeepOut
from flightsw.estimation.orbit.approach import Forecast, distance_to_ellipsoid
from flightsw.geometry import norm, unit
from flightsw.records import ClosestApproach, Estimate, Quality
from tests.support.navigation import Navigated

A_M = 42164e3
RATE = math.sqrt(MU_M3_S2 / A_M**3)
STEPS = 1440


def forecast(roe_m, sigma_m, burn_m_s, noise):
    orbit = {"a_km": A_M / 1e3, "e": 0, "i_deg": 5, "raan_deg": 0, "argp_deg": 0}
    burns = [{"t_s": math.tau / RATE / 4, "dv_m_s": burn_m_s}]
    config = Config(
        servicer={**orbit, "mean_anomaly_deg": 0, "manoeuvres": burns},
        filter={"process_noise_m_s15": noise},
    )
    motion = MotionModel(config)
    target = motion.servicer.target(0.0, np.array(roe_m, dtype=float))
    hill_m = brouwer.position(target) - motion.servicer.pose(0.0).position
    now = Estimate(0.0, tuple(hill_m), 0.0, roe_m, (), Quality.FILTERED)
    return Forecast(motion, now, np.zeros(0), np.diag(np.square(sigma_m, dtype=float))).closest(now)


def flown(roe_m, burn_m_s, noise, burn_sigma, rng):
    """The least range and its time on each of many flights, by Hill's equations."""
    da, dl, ex, ey, ix, iy = np.transpose(roe_m)
    state = np.array([da - ex, dl - 2 * ey, -iy, -ey * RATE, (2 * ex - 1.5 * da) * RATE, ix * RATE])
    rates = np.eye(6, k=3)
    rates[[3, 3, 4, 5], [0, 4, 3, 2]] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)
    step_s = math.tau / RATE / STEPS
    step = solve_ivp(
        lambda _, y: (rates @ y.reshape(6, 6)).ravel(), (0, step_s), np.eye(6).ravel(), rtol=1e-12
    ).y[:, -1]
    ranges_m = []
    for k in range(STEPS + 1):
        ranges_m.append(norm(state[:3].T))
        if k == STEPS // 4:
            spread = burn_sigma * math.hypot(*burn_m_s)
            state[3:] -= rng.normal(burn_m_s, spread, (len(da), 3)).T
        if k % 10 == 5:
            state[3:] += rng.normal(0, noise * math.sqrt(10 * step_s), (3, len(da)))
        state = step.reshape(6, 6) @ state
    return np.min(ranges_m, axis=0), np.argmin(ranges_m, axis=0) * step_s


@pytest.mark.parametrize(
    ("roe_m", "sigma_m", "burn_m_s", "noise"),
    [
        ((-100, -500, 0, 0, 0, 0), (2, 10, 1, 1, 1, 1), (0, 0, 0), 0),
        ((0, -600, 0, 0, 0, 0), (0.01,) * 6, (0.006, 0, 0), 0),
        ((0, -300, 50, 0, 0, 0), (0.01,) * 6, (0, 0, 0), 1e-6),
        ((0.3, -300, 0, 0, 0, 0), (2, 1, 1, 1, 1, 1), (0, 0, 0), 1e-6),
        ((0, -202, 100, 0, 0, 0), (0.1, 0.1, 0.1, 0.1, 10, 10), (0, 0, 0), 0),
    ],
    ids=["drifting past", "burn", "noise", "nearest now but unsure later", "near miss"],
)
def test_it_agrees_with_monte_carlo_flights(roe_m, sigma_m, burn_m_s, noise):
    rng = np.random.default_rng(0)
    approach = forecast(roe_m, sigma_m, burn_m_s, noise)
    exact_m, when_s = flown([roe_m], burn_m_s, 0, 0, rng)
    assert approach.range_m == pytest.approx(exact_m[0], rel=2e-3, abs=0.03)  # Hill has no J2
    assert approach.at_s == pytest.approx(when_s[0], abs=200)
    least_m, _ = flown(rng.normal(roe_m, sigma_m, (3000, 6)), burn_m_s, noise, 0.02, rng)
    errors = (least_m - approach.range_m) / approach.sigma_range_m
    assert 2 < np.quantile(np.abs(errors), 0.997) < 3.3  # it holds, and is not much too wide


def test_the_distance_to_an_ellipsoid_is_that_of_its_nearest_point():
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(20, 3, 3)) * [30, 3, 0.1]
    centres = rng.normal(0, 30, (20, 3))
    surface = centres[:, None] + unit(rng.normal(size=(40_000, 3))) @ roots.swapaxes(1, 2)
    shapes = roots @ roots.swapaxes(1, 2)
    assert distance_to_ellipsoid(centres, shapes) == pytest.approx(norm(surface).min(1), abs=0.05)
    assert not distance_to_ellipsoid(0.9 * roots[..., 0], shapes).any()


@pytest.mark.slow
def test_it_holds_the_truth_through_a_run_and_warns_of_the_keep_out_distance():
    settings = "loop.rate_hz=0.25", "filter.step_s=600", "filter.keep_out_m=280"
    run = Navigated("hold", *settings, duration_s=50_000)
    approaches, estimates = run.of(ClosestApproach), run.of(Estimate)
    assert [each.t_s for each in approaches] == [each.t_s for each in estimates]
    assert run.records[run.records.index(estimates[-1]) - 1] == approaches[-1]
    t_s, at_s, range_m, sigma_m = np.transpose(approaches)
    assert ((t_s <= at_s) & (at_s <= t_s + 86165)).all()
    true_m = norm(run.truth.hill_m(t_s[:, None] + np.linspace(0, 86164, 200))).min(1)
    assert (np.abs(range_m - true_m) < 3 * sigma_m).all()
    assert sigma_m[-1] < 0.15 * true_m[-1] < 0.15 * 280
    assert [name for name in run.events if "keep" in name] == ["keep_out_unknown", "keep_out"]


def test_keep_out_events_mark_changes_with_hysteresis():
    known, unknown, watch = Quality.FILTERED, Quality.SHAPE_ONLY, KeepOut(100.0)
    for nearest_m, quality, said in [
        (101, known, []),
        (99, known, ["keep_out"]),
        (119, known, []),
        (99, known, []),
        (500, unknown, []),
        (121, known, ["keep_out_clear"]),
        (500, unknown, ["keep_out_unknown"]),
        (500, unknown, []),
        (50, known, ["keep_out"]),
    ]:
        approach = ClosestApproach(0.0, 0.0, nearest_m + 30.0, 10.0)
        assert [event.name for event in watch.check(approach, quality)] == said
        assert not KeepOut(None).check(approach, quality)
