"""The paper's three cases: two-body truth, seen by its camera."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.constants import MU_M3_S2
from flightsw.dynamics.roe import hill_axes
from flightsw.geometry import apply, azimuth_elevation, cross, direction, norm, sky_axes
from hil.fusion.gravity import fly
from hil.studies.lroe.elements import position_matrix, straightened, velocity_matrix

RADIUS_M = 7.5e6
MEAN_MOTION = math.sqrt(MU_M3_S2 / RADIUS_M**3)
INTERVAL_S = 3.0
TIMES_S = np.arange(0.0, 0.3 * math.tau / MEAN_MOTION, INTERVAL_S)

# Five megapixels over 20°. The paper gives 3σ errors of 0.3, 1.5 and 0.05 pixel.
PIXEL_RAD = math.radians(20.0) / math.sqrt(5e6)
BEARING_SIGMA_RAD = 0.3 / 3 * PIXEL_RAD
RANGE_SIGMA = math.tan(1.5 / 3 * PIXEL_RAD)  # as a share of the range
DRIFT_KICK_RAD = 0.05 / 3 * PIXEL_RAD  # at each sample
DRIFT_TIME_S = 900.0
_DRIFT_KEPT = math.exp(-INTERVAL_S / DRIFT_TIME_S)
DRIFT_SIGMA_RAD = DRIFT_KICK_RAD / math.sqrt(1 - _DRIFT_KEPT**2)

_ELEMENTS_M: Array = np.array([100.0, 0.0, 20.0, -2.5, 200.0, 0.0])
_GUESS_ERROR_M: Array = np.array([10.0, -2.0, 5.0, -5.0, -7.0, 2.0])


class Frame(NamedTuple):
    """One of the camera's measurements."""

    t_s: float
    axes: Array  # `sky_axes` of the measured direction, in Hill components
    sigmas: list[float]  # of the bearings in radians, then of the logarithm of range if measured
    range_m: float | None


class Case(NamedTuple):
    form: str
    size: float  # times the paper's small orbit
    initial_variance: float
    process_noise: tuple[float, ...]  # variance a second
    published_m: tuple[float | None, ...]  # the final error of each element

    @property
    def elements_m(self) -> Array:
        return self.size * _ELEMENTS_M

    @property
    def guess_m(self) -> Array:
        return self.size * (_ELEMENTS_M + _GUESS_ERROR_M)

    @property
    def curved(self) -> bool:
        return self.form == "curvilinear"


CASES = (
    Case(
        "rectilinear",
        size=1.0,
        initial_variance=1e10,
        process_noise=(5e-3, 5e-3, 5e-2, 5e-3, 5e-3, 5e-3),
        published_m=(-0.0009, 0.04, 0.007, -0.001, -0.04, -0.09),
    ),
    Case(
        "non-dimensional",
        size=1.0,
        initial_variance=1e3,
        process_noise=(0.0, 5e-5, 5e-4, 5e-5, 5e-5, 5e-5),
        published_m=(None, 0.003, -0.09, 0.007, 0.006, 0.09),
    ),
    Case(
        "curvilinear",
        size=100.0,
        initial_variance=1e17,
        process_noise=(0.25, 0.25, 2.5, 2.5, 0.25, 0.25),
        published_m=(337.1, 5.9, 74.4, 40.2, 643.0, -1.0),
    ),
)


def true_positions(case: Case) -> Array:
    """The target in the Hill frame at `TIMES_S`, by integrating both orbits."""
    position = position_matrix(0.0) @ case.elements_m
    velocity = MEAN_MOTION * velocity_matrix(0.0) @ case.elements_m
    if case.curved:
        position, jacobian = straightened(position, RADIUS_M)
        velocity = jacobian @ velocity
    velocity = velocity + cross(np.array([0.0, 0.0, MEAN_MOTION]), position)
    start = np.array([RADIUS_M, 0.0, 0.0, 0.0, MEAN_MOTION * RADIUS_M, 0.0])
    chief = fly(start, TIMES_S, j2=0.0)
    target = fly(start + np.concatenate([position, velocity]), TIMES_S, j2=0.0)
    return apply(hill_axes(chief), (target - chief)[:, :3])


def camera(positions: Array, ranged: bool, rng: np.random.Generator) -> list[Frame]:
    """Azimuth and elevation with white and Gauss-Markov noise; range with white noise."""
    drift = np.zeros((len(positions), 2))
    drift[0] = rng.normal(0.0, DRIFT_SIGMA_RAD, 2)
    for k, kick in enumerate(rng.normal(0.0, DRIFT_KICK_RAD, drift[1:].shape), 1):
        drift[k] = _DRIFT_KEPT * drift[k - 1] + kick
    az, el = azimuth_elevation(positions) + rng.normal(drift, BEARING_SIGMA_RAD).T
    ranges_m = norm(positions) * rng.normal(1.0, RANGE_SIGMA, len(positions))
    axes = sky_axes(direction(az, el))
    frames = []
    for k, t_s in enumerate(TIMES_S.tolist()):
        sigmas = [BEARING_SIGMA_RAD * math.cos(el[k]), BEARING_SIGMA_RAD, RANGE_SIGMA]
        frames.append(Frame(t_s, axes[k], sigmas[: 2 + ranged], ranges_m[k] if ranged else None))
    return frames
