"""Whittaker, Linares and Crassidis: a UKF on angles and apparent magnitude, in three cases."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from flightsw.arrays import Array
from flightsw.constants import MU_M3_S2
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import from_classical
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.sun import sun_direction
from flightsw.estimation.kalman import Model, SquareRootFilter
from flightsw.geometry import apply, azimuth_elevation, cross, norm, vectors, wrap
from hil.console import Progress
from hil.fusion.gravity import acceleration, fly
from hil.studies import Row, Study

RUNS = 20
STEP_S = 10.0
SIGMA = np.array([math.radians(0.0085), math.radians(0.0085), 0.1])  # azimuth, elevation, magnitude
SPHERE_RADIUS_M = 2.0
_SUN_MAGNITUDE = -26.7
_EPOCH = datetime(2013, 6, 21, tzinfo=UTC)

_GEO_RADIUS_M = 42164e3
_LOW_PERIGEE_M, _LOW_E = 7328.3e3, 0.05
LOW_CHIEF = (_LOW_PERIGEE_M / (1 - _LOW_E), _LOW_E, math.radians(45), 0.0, math.radians(270), 0.0)
_LOW_OFFSET = np.array([200.0, 200.0, 100.0, 0.0, -0.4, 0.0])
_LOW_OFFSET_SIGMA = [20.0] * 3 + [0.02] * 3
_LOW_DURATION_S = 13500.0  # two orbits

NOTES = [
    "The published figures are approximate: the paper shows plots, and says that its errors settle "
    "to about 100 m and 0.01 m/s, and fall below 1 m within half an hour in the eccentric case.",
    "The paper states no sampling rate, run length or Sun direction. Here a measurement comes each "
    "10 s, under the Sun of the June solstice, for one geostationary orbit or two low ones. Its "
    "0.1 magnitude and 0.0085° are read as σ. Range error falls as the root of the number of "
    "measurements, so slower sampling would bring the geostationary figure nearer the paper's.",
    "The paper's eccentric starting state has nine values for ten states. Here the deputy starts "
    "at (200, 200, 100) m with -0.4 m/s along track, and the chief at a perigee of 7328.3 km with "
    "e = 0.05 and i = 45°. Starting errors are 20 m and 0.02 m/s, the chief's 1 km and 1 m/s.",
    "Angles alone cannot fix the scale of a relative orbit, so that error stays near what the "
    "start left. A NEES far above 6 means that the UKF believes in a range it has not measured.",
    "The absolute case measures its angles against the stars. The chief's orbit then follows from "
    "the relative orbit's shape, which angles give, so the magnitude mends the relative position "
    "and does little for the absolute one. The paper shows a larger gain, but not its set-up.",
]


class Case(NamedTuple):
    """Every state opens with the deputy's position and velocity relative to the chief."""

    truth: Array  # a row each STEP_S
    sun: Array  # its direction at each step, in the frame of that position
    step: Model
    error_sigma: Array  # of the filter's starting error
    prior_sigma: Array  # what the filter is told of that error


def sensor(offset_m: Array, sun: Array) -> Array:
    """Azimuth, elevation and apparent magnitude of a fully diffuse sphere."""
    range_m = norm(offset_m)
    lit = 1 - (offset_m * sun).sum(-1) / range_m
    share_of_sun = math.pi * SPHERE_RADIUS_M**2 * lit / range_m**2
    return vectors(*azimuth_elevation(offset_m), _SUN_MAGNITUDE - 2.5 * np.log10(share_of_sun))


def _difference(a: Array, b: Array) -> Array:
    difference = a - b
    difference[..., 0] = wrap(difference[..., 0])
    return difference


def _runge_kutta(rates: Model) -> Model:
    def step(states: Array) -> Array:
        first = rates(states)
        second = rates(states + 0.5 * STEP_S * first)
        third = rates(states + 0.5 * STEP_S * second)
        fourth = rates(states + STEP_S * third)
        return states + STEP_S / 6 * (first + 2 * (second + third) + fourth)

    return step


def _stepped(step: Model, start: Array, steps: int) -> Array:
    states = [start]
    while len(states) < steps:
        states.append(step(states[-1]))
    return np.array(states)


def _chief_start(classical: tuple[float, ...]) -> Array:
    return brouwer.to_state(from_classical(classical), j2=0.0)


def _sun_in_hill_frame(classical: tuple[float, ...], duration_s: float) -> Array:
    t_s = np.arange(0.0, duration_s, STEP_S)
    return apply(hill_axes(fly(_chief_start(classical), t_s, 0.0)), sun_direction(_EPOCH, t_s))


def geostationary() -> Case:
    """The Clohessy-Wiltshire equations, for one orbit."""
    n = math.sqrt(MU_M3_S2 / _GEO_RADIUS_M**3)
    rates = np.eye(6, k=3)
    rates[3, 0], rates[3, 4], rates[4, 3], rates[5, 2] = 3 * n * n, 2 * n, -2 * n, -n * n
    transition = expm(STEP_S * rates)

    def step(states: Array) -> Array:
        return np.asarray(states @ transition.T)

    sun = _sun_in_hill_frame((_GEO_RADIUS_M, 0.0, 0.0, 0.0, 0.0, math.radians(270)), math.tau / n)
    truth = _stepped(step, np.array([42164.0, 0.0, 0.0, 0.0, -6.1301, -0.56629]), len(sun))
    prior_sigma = 1e3 * np.sqrt([10.0, 40.0, 10.0, 1e-2, 4e-2, 1e-2])
    return Case(truth, sun, step, np.array([1e3, 4e3, 1e3, 10.0, 10.0, 10.0]), prior_sigma)


def eccentric() -> Case:
    """Motion linear in the offset, about a chief whose radius and true anomaly are states too."""
    p_m = _LOW_PERIGEE_M * (1 + _LOW_E)

    def rates(states: Array) -> Array:
        x, y, z, vx, vy, vz, radius, climb, _, turn = states.T
        tide, stretch, turn2 = radius / p_m * turn * turn, climb / radius, turn * turn
        return vectors(
            *(vx, vy, vz),
            x * (turn2 + 2 * tide) + 2 * turn * (vy - y * stretch),
            y * (turn2 - tide) - 2 * turn * (vx - x * stretch),
            -z * tide,
            *(climb, radius * (turn2 - tide), turn, -2 * stretch * turn),
        )

    step, sun = _runge_kutta(rates), _sun_in_hill_frame(LOW_CHIEF, _LOW_DURATION_S)
    turn = math.sqrt(MU_M3_S2 * p_m) / _LOW_PERIGEE_M**2
    truth = _stepped(step, np.array([*_LOW_OFFSET, _LOW_PERIGEE_M, 0.0, 0.0, turn]), len(sun))
    sigma = np.array([*_LOW_OFFSET_SIGMA, 1e3, 1.0, 1e-4, 1e-7])
    return Case(truth, sun, step, sigma, sigma)


def absolute() -> Case:
    """The same two craft under J2. The state is inertial: the offset, then the chief's own."""

    def rates(states: Array) -> Array:
        offset, chief = states[..., :6], states[..., 6:]
        pull = acceleration(chief[..., :3])
        tide = acceleration(chief[..., :3] + offset[..., :3]) - pull
        return np.concatenate([offset[..., 3:], tide, chief[..., 3:], pull], axis=-1)

    chief = _chief_start(LOW_CHIEF)
    position, velocity = _LOW_OFFSET.reshape(2, 3) @ hill_axes(chief)
    spin = cross(chief[:3], chief[3:]) / _LOW_PERIGEE_M**2
    deputy = chief + np.concatenate([position, velocity + cross(spin, position)])
    t_s = np.arange(0.0, _LOW_DURATION_S, STEP_S)
    chiefs = fly(chief, t_s)
    truth = np.hstack([fly(deputy, t_s) - chiefs, chiefs])
    sigma = np.array(_LOW_OFFSET_SIGMA + [1e3] * 3 + [1.0] * 3)
    return Case(truth, sun_direction(_EPOCH, t_s), _runge_kutta(rates), sigma, sigma)


def navigate(case: Case, noise: np.random.Generator, with_magnitude: bool) -> tuple[Array, float]:
    """The UKF's error at each step, and the NEES of its last relative state."""
    start = noise.normal(case.truth[0], case.error_sigma)
    measured = noise.normal(sensor(case.truth[:, :3], case.sun), SIGMA)
    used = 3 if with_magnitude else 2
    noise_root, no_noise = np.diag(SIGMA[:used]), np.zeros((0, len(start)))
    ukf = SquareRootFilter(start, np.diag(case.prior_sigma))
    estimates = np.empty_like(case.truth)
    for k, sun in enumerate(case.sun):

        def expected(states: Array, sun: Array = sun) -> Array:
            return sensor(states[:, :3], sun)[:, :used]

        if k:
            ukf.predict(case.step, no_noise)
        ukf.update(ukf.innovation(expected, measured[k, :used], noise_root, _difference))
        estimates[k] = ukf.mean
    errors = estimates - case.truth
    whitened = np.linalg.solve(ukf.root[:6, :6].T, errors[-1, :6])
    return errors, float(whitened @ whitened)


class Measure(NamedTuple):
    name: str
    published: float | None  # with magnitude
    pick: Callable[[Array], Array]  # error vectors, from errors by run, step and state


_HALF_HOUR = round(1800 / STEP_S)
_CASES: dict[str, tuple[Callable[[], Case], list[Measure]]] = {
    "geostationary": (
        geostationary,
        [
            Measure("position error, last 12 h (m)", 100.0, lambda e: e[:, -24 * _HALF_HOUR :, :3]),
            Measure(
                "velocity error, last 12 h (m/s)", 0.01, lambda e: e[:, -24 * _HALF_HOUR :, 3:]
            ),
        ],
    ),
    "eccentric": (
        eccentric,
        [
            Measure("position error at 30 min (m)", 1.0, lambda e: e[:, _HALF_HOUR, :3]),
            Measure("final position error (m)", None, lambda e: e[:, -1, :3]),
            Measure("final velocity error (m/s)", 0.01, lambda e: e[:, -1, 3:6]),
        ],
    ),
    "absolute": (
        absolute,
        [
            Measure(
                "final deputy position error (m)", None, lambda e: e[:, -1, :3] + e[:, -1, 6:9]
            ),
            Measure("final relative position error (m)", None, lambda e: e[:, -1, :3]),
        ],
    ),
}


def run(seed: int, runs: int | None) -> Study:
    runs = runs or RUNS
    progress = Progress("photometry")
    rows = []
    for name, (build, measures) in _CASES.items():
        case = build()
        for label, with_magnitude in ((name, True), (f"{name}, angles only", False)):
            results = []
            for k in range(runs):
                progress.show(k / runs, label)
                results.append(navigate(case, np.random.default_rng([seed, k]), with_magnitude))
            errors, nees = map(np.array, zip(*results, strict=True))
            for measure in measures:
                rms = math.sqrt((measure.pick(errors) ** 2).sum(-1).mean())
                published = measure.published if with_magnitude else None
                rows.append(Row(f"{label}: {measure.name}", published, rms))
            rows.append(Row(f"{label}: final NEES (6 if honest)", None, float(nees.mean())))
    progress.close()
    title = f"Angles and magnitude (Whittaker, Linares and Crassidis), RMS over {runs} runs"
    return Study(title, rows, NOTES)
