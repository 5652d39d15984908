"""The two filters compared. Each returns the elements at t = 0, in metres."""

from collections.abc import Sequence

import numpy as np

from flightsw.arrays import Array
from flightsw.estimation.kalman import SquareRootFilter
from flightsw.estimation.lroe.bank import Bank, Setup
from flightsw.estimation.lroe.elements import epoch_shift
from flightsw.estimation.lroe.hypothesis import SlowErrors
from flightsw.estimation.lroe.sighting import Sighting
from hil.studies.lroe import cases
from hil.studies.lroe.cases import Case

UNDERWEIGHTING = 5.0
RANGE_FACTOR = 2.0
"""The product's filter is told that the range lies within this factor of the orbit's size."""
GUESS_SIGMA = 0.1
"""As a prior, each element of the guess is good to this share of A1: the largest of its errors."""


def paper_filter(
    case: Case, sightings: Sequence[Sighting], guess: Array, process_noise: bool = False
) -> Array:
    """The paper's extended Kalman filter on the elements at a fixed epoch."""
    sigmas = np.full(6, case.initial_variance**0.5)
    if case.form == "non-dimensional":  # A1 is held at 1, which leaves five states
        guess, sigmas[0] = guess / guess[0], 0.0
    state, dynamics = SquareRootFilter(guess, np.diag(sigmas)), case.dynamics
    noise_root = np.diag(np.sqrt(np.array(case.process_noise) * cases.INTERVAL_S))
    for sighting in sightings:
        if process_noise:
            state.predict_linear(state.mean, np.eye(6), noise_root)
        shift = epoch_shift(cases.MEAN_MOTION * sighting.t_s)
        position, by_elements = dynamics.position(shift @ state.mean)
        residual, by_position = sighting.misfit(position)
        jacobian = by_position @ by_elements @ shift
        state.update(
            state.innovation_linear(residual, jacobian, UNDERWEIGHTING * sighting.noise_root)
        )
    return _in_metres(case, state.mean)


def product_filter(case: Case, sightings: Sequence[Sighting], guess: Array | None) -> Array:
    """The on-board filter."""
    size_m = float(np.linalg.norm(case.elements_m))
    setup = Setup(
        case.dynamics,
        SlowErrors(cases.DRIFT_SIGMA_RAD, cases.DRIFT_TIME_S),
        range_limits_m=(size_m / RANGE_FACTOR, size_m * RANGE_FACTOR),
    )
    guess_root = GUESS_SIGMA * case.elements_m[0] * np.eye(6)
    bank = Bank(setup, sightings[0], None if guess is None else SquareRootFilter(guess, guess_root))
    for sighting in sightings[1:]:
        bank.update(sighting)
    return _in_metres(case, bank.belief(0.0).elements)


def _in_metres(case: Case, elements: Array) -> Array:
    """As in the paper, a shape is scaled by the true A1 to be scored."""
    if case.form == "non-dimensional":
        return np.asarray(elements * case.elements_m[0] / elements[0])
    return elements
