"""Errors that last from one heading to the next, in the start-up fit.

Unmodelled acceleration is taken as a few random impulses along the arc. Each moves all headings
before it together, so the fit discounts its residuals along those patterns. They are sized
once, at the range last estimated, so that an assumed noise never counts as evidence of range.
A drifting pointing error gives patterns of the same kind.
"""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics.brouwer import impulse_jacobian
from flightsw.estimation.orbit.bank import RangeBank, Readout
from flightsw.geometry import apply, norm
from flightsw.measurement.model import MeasurementModel, Measurements

_IMPULSES_PER_ORBIT = 24
_FELT = 0.05
_TRIAL_IMPULSE = 1e-4  # as a share of range × mean motion: small enough to act linearly


def _after_impulses(
    model: MeasurementModel, target: Array, epoch_s: float, times_s: Array, impulse_m_s: float
) -> Array:
    """The elements at the epoch of the paths after an impulse at each time, on each axis."""
    then = model.dynamics.propagate(target, epoch_s, times_s)
    pushed = then[:, None] + impulse_m_s * impulse_jacobian(then)
    return model.dynamics.propagate(pushed, times_s[:, None], epoch_s)


def noise_since_fit(
    model: MeasurementModel, bank: RangeBank, readout: Readout, t_s: float
) -> Array | float:
    """The covariance that process noise has added to a readout at t_s."""
    span_s, n = t_s - bank.frame.epoch_s, model.servicer.mean_motion
    size_m = math.exp(bank.log_range[bank.weights.argmax()])
    speed_m_s = model.dynamics.acceleration_noise(size_m) * math.sqrt(max(span_s, 0))
    if speed_m_s * max(span_s, 1 / n) < 1e-6 * size_m:
        return 0.0
    count, trial_m_s = 8, _TRIAL_IMPULSE * size_m * n
    target, biases = bank.likeliest()
    times_s = bank.frame.epoch_s + (np.arange(count) + 0.5) * span_s / count
    pushed = _after_impulses(model, target, bank.frame.epoch_s, times_s, trial_m_s).reshape(-1, 6)
    values = readout(np.vstack([target, pushed]), np.tile(biases, (1 + len(pushed), 1)))
    rows = (values[1:] - values[0]) * (speed_m_s / trial_m_s)
    return np.asarray(rows.T @ rows / count)


def _impulse_patterns(model: MeasurementModel, measured: Measurements, rough: RangeBank) -> Array:
    """(pattern, heading, 2): how far one σ of each impulse moves each heading."""
    span_s, servicer = float(measured.t_s[-1] - measured.t_s[0]), model.servicer
    count = min(len(measured.t_s), 4 + int(_IMPULSES_PER_ORBIT * span_s / servicer.period_s))
    times_s = measured.t_s[0] + (np.arange(count) + 0.5) * span_s / count
    (target, biases), epoch_s = rough.likeliest(), rough.frame.epoch_s
    size_m = float(norm(model.line_of_sight(target, biases, epoch_s, measured.pose)).max())
    trial_m_s = _TRIAL_IMPULSE * size_m * servicer.mean_motion
    pushed = _after_impulses(model, target, epoch_s, times_s, trial_m_s)
    moved = model.residuals(pushed, biases, epoch_s, measured)
    moved = (moved - model.residuals(target, biases, epoch_s, measured))[..., :2]
    moved *= (measured.t_s < times_s[:, None])[:, None, :, None]
    sigma_m_s = model.dynamics.acceleration_noise(size_m) * math.sqrt(span_s / count)
    return np.asarray(np.nan_to_num(moved).reshape(3 * count, -1, 2) * (sigma_m_s / trial_m_s))


def _pointing_patterns(model: MeasurementModel, t_s: Array) -> Array:
    """The same for the independent steps of a Gauss-Markov error in each axis."""
    after = (t_s - t_s[:, None]) / model.pointing_time_s
    steps = np.sqrt(-np.expm1(-2 * np.diff(t_s, prepend=-math.inf) / model.pointing_time_s))
    fading = math.sqrt(model.pointing_variance) * steps[:, None] * np.triu(np.exp(-np.abs(after)))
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
        patterns = []
        if rough is not None and measured.t_s[-1] > measured.t_s[0]:
            patterns.append(_impulse_patterns(model, measured, rough))
        if model.pointing_variance:
            patterns.append(_pointing_patterns(model, measured.t_s))
        if patterns:
            columns = apply(whiten, np.concatenate(patterns)).reshape(-1, len(self._patterns)).T
            if (columns**2).sum() > _FELT**2:
                axes, sizes, _ = np.linalg.svd(columns, full_matrices=False)
                self._patterns, self._sizes = axes[:, sizes > _FELT], sizes[sizes > _FELT]

    @property
    def matters(self) -> bool:
        return bool((self._sizes > 1).any())

    def discount(self, residuals: Array) -> Array:
        """Whitens, in place, residuals whose last axis begins with the angles."""
        angles = residuals[..., : len(self._patterns)]
        excess = 1 - (1 + self._sizes**2) ** -0.5
        angles -= (angles @ self._patterns * excess) @ self._patterns.T
        return residuals
