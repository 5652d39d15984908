"""Process noise, taken as random impulses on the target, and what it does to the start-up fit.

Each impulse moves all headings before it together, so the fit discounts its residuals along those
patterns. They are sized once, at the range last estimated, so that an assumed noise never counts
as evidence of range. While range is open, a target that is really nearer would be pushed about far
more, so they are then made as large as the headings allow.
A drifting pointing error gives patterns of the same kind.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from flightsw.arrays import Array
from flightsw.estimation.kalman import triangular_root
from flightsw.estimation.orbit.bank import RangeBank
from flightsw.geometry import apply, norm
from flightsw.inflation import TAIL_WEIGHT
from flightsw.measurement.model import MeasurementModel, Measurements, PointingError
from flightsw.work import in_pieces, pause

RESIDUAL_MS = 1.5e-3
"""The cost of one heading's residual, for one state."""
_IMPULSES_PER_ORBIT = 24
_FELT = 0.05  # of a heading's σ
_LINEAR_RAD = 0.2  # of a heading, by all the impulses together
_OPEN_RANGE = 2.0  # the likeliest over the nearest still possible
_RULED_OUT = 2.0  # in log likelihood: 2σ


async def _impulse_patterns(
    model: MeasurementModel, measured: Measurements, whiten: Array, rough: RangeBank
) -> tuple[Array, float]:
    """(pattern, heading, 2): how far one σ of each impulse moves each heading. Then the range
    that they were sized for, if that is nearer than the likeliest."""
    first_s, last_s = measured.t_s[[0, -1]].tolist()
    count = 4 + int(_IMPULSES_PER_ORBIT * (last_s - first_s) / model.servicer.period_s)
    (target, biases), epoch_s = rough.likeliest(), rough.frame.epoch_s
    size_m = float(norm(model.line_of_sight(target, biases, epoch_s, measured.pose)).max())
    count = min(count, 2 * len(measured.t_s))
    impulses = model.motion.impulses(first_s, last_s, count, size_m, biases)
    pushed, scale = model.motion.after_impulses(target, biases, epoch_s, impulses, size_m)

    def angles(targets: Array) -> Array:
        return model.residuals(targets, biases, epoch_s, measured)[..., :2]

    pieces = await in_pieces(angles, pushed, 3 * RESIDUAL_MS * len(measured.t_s))
    moved = np.concatenate(pieces) - angles(target)
    moved *= ((measured.t_s < impulses.t_s[:, None]) * scale[:, None])[:, None, :, None]
    moved, nearest_m = np.nan_to_num(moved), math.inf
    likeliest = rough.log_range[rough.weights.argmax()]
    nearer = math.exp(likeliest - rough.log_range[rough.cautious_weights > TAIL_WEIGHT].min())
    if model.motion.noise_floor_m_s15 and nearer > _OPEN_RANGE:
        floor_m_s = model.motion.noise_floor_m_s15 * math.sqrt((last_s - first_s) / count)
        floor = floor_m_s / impulses.sigma_m_s[0]
        columns = apply(whiten, floor * moved[:count]).reshape(3 * count, -1).T
        gain = _largest_gain(columns, *_linearised(model, measured, whiten, rough), nearer)
        await pause(_matrix_ms(len(columns)))
        moved[:count] *= max(1.0, floor * gain)
        nearest_m = math.exp(likeliest) / gain
    linear = moved.reshape(-1, len(measured.t_s), 2)
    return np.concatenate([linear, _second_order_patterns(linear)]), nearest_m


def _second_order_patterns(linear: Array) -> Array:
    """At a close pass long ago, the impulses may have moved the target by as much as its range.
    The patterns then miss that heading by about the square of the angle that they turn it by."""
    beyond_rad = np.maximum((linear**2).sum((0, 2)) - _LINEAR_RAD**2, 0).repeat(2)
    return np.asarray(np.diag(beyond_rad)[beyond_rad > 0].reshape(-1, *linear.shape[1:]))


def _linearised(
    model: MeasurementModel, measured: Measurements, whiten: Array, rough: RangeBank
) -> tuple[Array, Array]:
    """The whitened residuals at the likeliest range, and their Jacobian."""

    def residuals(target: Array, biases: Array) -> Array:
        angles = model.residuals(target, biases, rough.frame.epoch_s, measured)[..., :2]
        return apply(whiten, angles).reshape(*target.shape[:-1], -1)

    residual, jacobian = rough.frame.linearise(residuals, rough.states[[rough.weights.argmax()]])
    return np.nan_to_num(residual[0]), np.nan_to_num(jacobian[0].T)


def _largest_gain(columns: Array, residual: Array, jacobian: Array, most: float) -> float:
    """The largest factor on these noise patterns that the residuals do not rule out, by the
    likelihood of what no change of state can explain (restricted maximum likelihood)."""
    explained = np.linalg.qr(jacobian)[0]
    columns = columns - explained @ (explained.T @ columns)
    squares, axes = np.linalg.eigh(columns @ columns.T)
    along = (residual - explained @ (explained.T @ residual)) @ axes
    gains = np.geomspace(1, most, 40)
    variances = 1 + gains[:, None] ** 2 * np.maximum(squares, 0)
    log_likelihood = -0.5 * (along**2 / variances + np.log(variances)).sum(1)
    return float(gains[log_likelihood >= log_likelihood.max() - _RULED_OUT].max())


def _pointing_patterns(error: PointingError, t_s: Array) -> Array:
    """The same for the independent steps of a Gauss-Markov error in each axis."""
    after = (t_s - t_s[:, None]) / error.time_s
    steps = np.sqrt(-np.expm1(-2 * np.diff(t_s, prepend=-math.inf) / error.time_s))
    fading = error.sigma_rad * steps[:, None] * np.triu(np.exp(-np.abs(after)))
    return np.kron(fading, np.eye(2)).astype(float).reshape(2 * len(t_s), -1, 2)


def _matrix_ms(size: int) -> float:
    return 0.5 + 20 * (size / 400) ** 3


def whitening(measured: Measurements) -> Array:
    """What divides each heading's residuals by their σ."""
    return np.asarray(np.linalg.inv(np.linalg.cholesky(measured.noise)))


class ArcNoise(NamedTuple):
    whiten: Array | None = None  # of all the angles together, each already over its own σ
    range_m: float = math.inf  # that the impulses were sized for, if nearer than the likeliest

    def discount(self, residuals: Array) -> Array:
        """Whitens, in place, residuals whose last axis begins with the angles."""
        if self.whiten is not None:
            angles = residuals[..., : len(self.whiten)]
            angles[:] = (angles.reshape(-1, len(self.whiten)) @ self.whiten.T).reshape(angles.shape)
        return residuals


async def arc_noise(
    model: MeasurementModel, measured: Measurements, rough: RangeBank | None
) -> ArcNoise:
    """`rough` is an earlier fit."""
    whiten, size, range_m = whitening(measured), 2 * len(measured.t_s), math.inf
    patterns = [_pointing_patterns(error, measured.t_s) for error in model.drifts]
    if rough is not None and measured.t_s[-1] > measured.t_s[0]:
        impulses, range_m = await _impulse_patterns(model, measured, whiten, rough)
        patterns.append(impulses)
    if not patterns:
        return ArcNoise()
    rows = np.einsum("hij,phj->phi", whiten, np.concatenate(patterns)).reshape(-1, size)
    if (rows**2).sum() < _FELT**2:
        return ArcNoise(None, range_m)
    # By QR, as the patterns can be a hundred million times the headings' σ.
    root = triangular_root(np.eye(size), rows)
    await pause(_matrix_ms(size))
    return ArcNoise(solve_triangular(root, np.eye(size), check_finite=False).T, range_m)
