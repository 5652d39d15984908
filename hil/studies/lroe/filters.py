"""The two filters compared. Each returns the elements at t = 0, in metres."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.config.orbit import Prior, Servicer
from flightsw.dynamics.roe import hill_axes
from flightsw.estimation.kalman import SquareRootFilter
from flightsw.estimation.orbit.batch import BatchFit
from flightsw.estimation.orbit.process_noise import arc_noise
from flightsw.geometry import apply, azimuth_elevation, norm
from flightsw.measurement.model import MeasurementModel
from flightsw.records import Heading
from flightsw.work import completed
from hil.fusion.sightings import normal_plane_residual
from hil.studies.lroe import cases
from hil.studies.lroe.cases import Case, Frame
from hil.studies.lroe.elements import hill_position, roe_matrix
from sim.world.formation import Formation
from sim.world.settings import Target

UNDERWEIGHTING = 5.0
RANGE_FACTOR = 4.0
"""The product's fit is told that the range lies within this factor of the orbit's size."""
GUESS_SIGMA = 0.1
"""As a prior, each element of the guess is good to this share of A1: the largest of its errors."""

_SERVICER = Servicer(
    a_km=cases.RADIUS_M / 1e3, e=0, i_deg=0, raan_deg=0, argp_deg=0, mean_anomaly_deg=0
)
_TO_ROE = roe_matrix(0.0)


def paper_filter(
    case: Case, frames: Sequence[Frame], guess: Array, process_noise: bool = False
) -> Array:
    """The paper's extended Kalman filter on the elements at a fixed epoch."""
    sigmas = np.full(6, case.initial_variance**0.5)
    if case.form == "non-dimensional":  # A1 is held at 1, which leaves five states
        guess, sigmas[0] = guess / guess[0], 0.0
    state = SquareRootFilter(guess, np.diag(sigmas))
    radius_m = cases.RADIUS_M if case.curved else None
    noise_root = np.diag(np.sqrt(np.array(case.process_noise) * cases.INTERVAL_S))
    for frame in frames:
        if process_noise:
            state.predict_linear(state.mean, np.eye(6), noise_root)
        position, by_elements = hill_position(state.mean, cases.MEAN_MOTION * frame.t_s, radius_m)
        residual, by_position = normal_plane_residual(np.zeros(3), frame.axes, position)
        if frame.range_m is not None:
            residual = np.append(residual, math.log(frame.range_m / norm(position)))
            by_position = np.vstack([by_position, position / (position @ position)])
        noise = UNDERWEIGHTING * np.diag(frame.sigmas)
        state.update(state.innovation_linear(residual, by_position @ by_elements, noise))
    return _in_metres(case, state.mean)


@cache
def positions_under_j2(case: Case) -> Array:
    """The product's model holds J2, so it is flown in a world that does."""
    target = Target(roe_m=tuple((_TO_ROE @ case.elements_m).tolist()))
    states = Formation(_SERVICER, [target]).states(cases.TIMES_S)
    return apply(hill_axes(states[:, 0]), states[:, 1, :3])


def product_filter(case: Case, frames: Sequence[Frame], guess: Array | None) -> Array:
    """The on-board start-up fit, to which a range is a count rate that falls as its square."""
    exact = {"rate_cps": 1, "range_m": 1, "sigma": 1e-9, "wander_per_sqrt_hour": 0, "scatter": 0}
    config = Config.model_validate(
        {
            "servicer": _SERVICER,
            "filter": {"model": "lroe"},
            "lroe": {
                "drift_deg": math.degrees(cases.DRIFT_SIGMA_RAD),
                "drift_time_s": cases.DRIFT_TIME_S,
            },
            "mounting": {"rotation_deg": (0, 0, 0)},
            "detection": {"dead_time_us": 0},
            "brightness": exact if frames[0].range_m else None,
        }
    )
    model, prior = MeasurementModel(config), None
    if guess is not None:
        sigma_m = GUESS_SIGMA * case.elements_m[0]
        prior = Prior(roe_m=tuple((_TO_ROE @ guess).tolist()), sigma_m=(sigma_m,) * 6)
    size_m = float(norm(case.elements_m))
    measured = model.measurements(list(map(_heading, frames)))
    batch = BatchFit(model, measured, prior, completed(arc_noise(model, measured, None)))
    fit = completed(batch.run((size_m / RANGE_FACTOR, size_m * RANGE_FACTOR), None))
    assert fit is not None

    def at_start(target: Array, biases: Array) -> Array:
        return model.servicer.roe(0.0, model.motion.propagate(target, biases, frames[-1].t_s, 0.0))

    return _in_metres(case, np.linalg.inv(_TO_ROE) @ fit.bank.moments(at_start).mean)


def _heading(frame: Frame) -> Heading:
    az, el = map(float, azimuth_elevation(frame.axes[2]))
    across, up = frame.sigmas[:2]
    rate_cps = frame.range_m**-2 if frame.range_m else 0.0
    sigma_cps = 2 * cases.RANGE_SIGMA * rate_cps
    return Heading(frame.t_s, az, el, across / math.cos(el), up, 0.0, rate_cps, sigma_cps, 0)


def _in_metres(case: Case, elements: Array) -> Array:
    """As in the paper, a shape is scaled by the true A1 to be scored."""
    if case.form == "non-dimensional":
        return np.asarray(elements * case.elements_m[0] / elements[0])
    return elements
