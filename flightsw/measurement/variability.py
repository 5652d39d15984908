"""What a fitted pass says of how its sources' brightness varies."""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.measurement.fit import Fit
from flightsw.measurement.source import WANDER

WANDERS = (0.0, 0.02, 0.05, 0.12, 0.25, 0.5)
"""The choices for how far a source's log brightness wanders through one pass."""
STEP_SHARE = 1 / math.sqrt(WANDER.stop - WANDER.start)
"""Of that, the σ of each step."""


def wander_gains(fit: Fit) -> Array:
    """The log evidence for each of WANDERS."""
    precisions, scores = fit.wander_modes
    variances = (STEP_SHARE * np.array(WANDERS)[:, None]) ** 2
    widened = 1 + variances * precisions
    return np.asarray(0.5 * (variances * scores**2 / widened - np.log(widened)).sum(1))


def flicker_evidence(fit: Fit) -> tuple[float, float]:
    """A weighted estimate of the flicker, and its weight, from the steps between readings
    that lie well inside a cone."""
    expected, exposure = fit.expected, fit.model.exposure
    slope = exposure.summed(np.sum([seen.slope for seen in expected.seen], axis=0))
    flat = (slope < 1) & (expected.from_sources > 0.2 * expected.counts)
    pairs = np.flatnonzero(flat[1:] & flat[:-1] & (np.diff(exposure.reading_detector) == 0))
    residual, squares = exposure.counts - expected.counts, expected.from_sources**2
    plain = expected.variance - fit.prior.flicker * squares
    excess = (residual[pairs + 1] - residual[pairs]) ** 2 - plain[pairs + 1] - plain[pairs]
    size = squares[pairs + 1] + squares[pairs]
    variance = expected.variance[pairs + 1] + expected.variance[pairs]
    weight = size / (3 * variance**2 + variance)
    # A second source's edge or a particle makes a few large steps, which flicker does not.
    return float(weight @ np.minimum(excess, 12 * variance)), float(weight @ size)
