"""Process noise, taken as random impulses on the target, and what it does to the start-up fit.

Each impulse moves all headings before it together, so the fit discounts its residuals along those
patterns. They are sized once, at the range last estimated, so that an assumed noise never counts
as evidence of range. A drifting pointing error gives patterns of the same kind.
"""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.estimation.orbit.bank import RangeBank
from flightsw.geometry import apply, norm
from flightsw.measurement.model import MeasurementModel, Measurements, PointingError

_IMPULSES_PER_ORBIT = 24
_FELT = 0.05  # of a heading's σ


def _impulse_patterns(model: MeasurementModel, measured: Measurements, rough: RangeBank) -> Array:
    """(pattern, heading, 2): how far one σ of each impulse moves each heading."""
    first_s, last_s = measured.t_s[[0, -1]].tolist()
    count = 4 + int(_IMPULSES_PER_ORBIT * (last_s - first_s) / model.servicer.period_s)
    (target, biases), epoch_s = rough.likeliest(), rough.frame.epoch_s
    size_m = float(norm(model.line_of_sight(target, biases, epoch_s, measured.pose)).max())
    impulses = model.motion.impulses(
        first_s, last_s, min(count, 2 * len(measured.t_s)), size_m, biases
    )
    pushed, scale = model.motion.after_impulses(target, biases, epoch_s, impulses, size_m)
    moved = model.residuals(pushed, biases, epoch_s, measured)
    moved = (moved - model.residuals(target, biases, epoch_s, measured))[..., :2]
    moved *= ((measured.t_s < impulses.t_s[:, None]) * scale[:, None])[:, None, :, None]
    return np.asarray(np.nan_to_num(moved).reshape(-1, len(measured.t_s), 2))


def _pointing_patterns(error: PointingError, t_s: Array) -> Array:
    """The same for the independent steps of a Gauss-Markov error in each axis."""
    after = (t_s - t_s[:, None]) / error.time_s
    steps = np.sqrt(-np.expm1(-2 * np.diff(t_s, prepend=-math.inf) / error.time_s))
    fading = error.sigma_rad * steps[:, None] * np.triu(np.exp(-np.abs(after)))
    return np.kron(fading, np.eye(2)).astype(float).reshape(2 * len(t_s), -1, 2)


class ArcNoise:
    def __init__(
        self,
        model: MeasurementModel,
        measured: Measurements,
        whiten: Array,
        rough: RangeBank | None,
    ) -> None:
        """`whiten` divides each heading's residuals by their σ; `rough` is an earlier fit."""
        self._patterns = np.zeros((2 * len(measured.t_s), 0))
        self._sizes = np.zeros(0)  # each pattern's σ over that of the headings
        patterns = [_pointing_patterns(error, measured.t_s) for error in model.drifts]
        if rough is not None and measured.t_s[-1] > measured.t_s[0]:
            patterns.append(_impulse_patterns(model, measured, rough))
        if patterns:
            columns = apply(whiten, np.concatenate(patterns)).reshape(-1, len(self._patterns)).T
            if (columns**2).sum() > _FELT**2:
                axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
                self._patterns, self._sizes = axes[:, sizes > _FELT], sizes[sizes > _FELT]

    def discount(self, residuals: Array) -> Array:
        """Whitens, in place, residuals whose last axis begins with the angles."""
        angles = residuals[..., : len(self._patterns)]
        excess = 1 - (1 + self._sizes**2) ** -0.5
        angles -= (angles @ self._patterns * excess) @ self._patterns.T
        return residuals
