"""Process noise in the start-up fit.

Unmodelled acceleration is taken as a few random kicks along the arc. Each moves all headings
before it together, so the fit discounts its residuals along those patterns. They are sized
once, at the range last estimated, so that an assumed noise never counts as evidence of range.
"""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics.elements import propagate
from flightsw.estimation.orbit.bank import Bank, Readout
from flightsw.geometry import apply, norm
from flightsw.measurement.model import Sensor, Sightings, kicks

_KICKS_PER_ORBIT = 24
_FELT = 0.05
_TRIAL_KICK = 1e-4  # as a share of range × mean motion: small enough to act linearly


def _kicked(target: Array, after_s: Array, kick_m_s: float) -> Array:
    """The elements, at the target's epoch, of its paths after a kick at each time on each axis."""
    then = propagate(target, after_s)
    return propagate(then[:, None] + kick_m_s * kicks(then), -after_s[:, None])


def drift_since_fit(sensor: Sensor, bank: Bank, readout: Readout, t_s: float) -> Array | float:
    """The covariance that process noise has added to a readout at t_s."""
    span_s, n = t_s - bank.frame.epoch_s, sensor.servicer.mean_motion
    size_m = math.exp(bank.log_range[bank.weights.argmax()])
    speed_m_s = sensor.acceleration_noise(size_m) * math.sqrt(max(span_s, 0))
    if speed_m_s * max(span_s, 1 / n) < 1e-6 * size_m:
        return 0.0
    count, trial_m_s = 8, _TRIAL_KICK * size_m * n
    target, extras = bank.likeliest()
    kicked = _kicked(target, (np.arange(count) + 0.5) * span_s / count, trial_m_s).reshape(-1, 6)
    values = readout(np.vstack([target, kicked]), np.tile(extras, (1 + len(kicked), 1)))
    rows = (values[1:] - values[0]) * (speed_m_s / trial_m_s)
    return np.asarray(rows.T @ rows / count)


class Drift:
    def __init__(self, sensor: Sensor, seen: Sightings, whiten: Array, rough: Bank | None) -> None:
        """`whiten` divides each heading's misses by their σ; `rough` is an earlier fit."""
        self._patterns = np.zeros((2 * len(seen.t_s), 0))
        self._sizes = np.zeros(0)  # each pattern's σ over that of the headings
        span_s = float(seen.t_s[-1] - seen.t_s[0])
        if rough is None or span_s <= 0:
            return
        count = min(len(seen.t_s), 4 + int(_KICKS_PER_ORBIT * span_s / sensor.servicer.period_s))
        times_s = seen.t_s[0] + (np.arange(count) + 0.5) * span_s / count
        (target, extras), epoch_s = rough.likeliest(), rough.frame.epoch_s
        size_m = float(norm(sensor.relative(target, extras, seen.t_s - epoch_s, seen.pose)).max())
        trial_m_s = _TRIAL_KICK * size_m * sensor.servicer.mean_motion
        kicked = _kicked(target, times_s - epoch_s, trial_m_s)
        moved = sensor.misses(kicked, extras, epoch_s, seen)
        moved = (moved - sensor.misses(target, extras, epoch_s, seen))[..., :2]
        moved = apply(whiten, moved) * (seen.t_s < times_s[:, None])[:, None, :, None]
        sigma_m_s = sensor.acceleration_noise(size_m) * math.sqrt(span_s / count)
        columns = np.nan_to_num(moved.reshape(3 * count, -1).T) * (sigma_m_s / trial_m_s)
        if (columns**2).sum() > _FELT**2:
            patterns, sizes, _ = np.linalg.svd(columns, full_matrices=False)
            self._patterns, self._sizes = patterns[:, sizes > _FELT], sizes[sizes > _FELT]

    @property
    def matters(self) -> bool:
        return bool((self._sizes > 1).any())

    def discount(self, residuals: Array) -> Array:
        """Whitens, in place, residuals whose last axis begins with the angles."""
        angles = residuals[..., : len(self._patterns)]
        excess = 1 - (1 + self._sizes**2) ** -0.5
        angles -= (angles @ self._patterns * excess) @ self._patterns.T
        return residuals
