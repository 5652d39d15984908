"""The start-up estimate: one Gaussian for the orbit's shape at each of several ranges.

Headings may leave the range open for hours, or for good. A weighted set of ranges can say
"anywhere from here to there", which no single Gaussian in elements can.

Peach, "Bearings-only tracking using a set of range-parameterised extended Kalman filters" (1995).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics.brouwer import state_jacobian
from flightsw.geometry import apply, cross, norm, wrap
from flightsw.measurement.model import MeasurementModel, Measurements

Readout = Callable[[Array, Array], Array]
"""A vector from the target's mean elements and the bias states, over any leading axes."""

BIASES = slice(6, None)
UNOBSERVABLE = 1 / 3  # σ over range: at 3σ the target could be anywhere nearer
_PRESSED = 4.5  # in log likelihood: the headings prefer a limit to some other range by 3σ
LONGEST_COAST_RAD = 0.25  # of the orbit, for one impulse to stand for the noise
# Noise that changes the relative orbit by less than this share of the range is saved up.
_FELT_BY_ESTIMATE, _FELT_BY_HEADING = 1e-3, 1e-5
_LONGEST_SAVING_RAD = 0.1  # later, an estimate feels what a heading would: its drift has grown


class ShapeFrame:
    """The relative state at one epoch as log range, shape and biases.

    The shape is two angles from a reference direction, then velocity over range, in the turning
    Hill frame and in mean motions. Force parameters are over range too, as accelerations in
    squared mean motions, so that every range fits the same headings with much the same numbers.
    """

    def __init__(self, model: MeasurementModel, epoch_s: float, platform_axes: Array) -> None:
        self.epoch_s = epoch_s
        pose = model.servicer.pose(epoch_s)
        self._servicer = pose.elements
        self._axes = platform_axes @ pose.platform  # rows: across, up, along; inertial
        self._rate = model.servicer.mean_motion
        self._to_state = state_jacobian(pose.elements)
        self._to_elements = np.linalg.inv(self._to_state)
        a, e2 = pose.elements[0], (pose.elements[2:4] ** 2).sum()
        turning = self._rate * math.sqrt(1 - e2) * (a / float(norm(pose.position))) ** 2
        self._turning = turning * pose.hill[2]
        self._parameters, self._biases = model.motion.parameters, len(model.bias_sigmas)
        self._per_metre = self._rate**2 / model.motion.dynamics.parameter_accelerations

    def bias_units(self, log_range: Array) -> Array:
        """What one unit of each bias state stands for."""
        units = np.ones((*log_range.shape, self._biases))
        units[..., self._parameters] = np.exp(log_range)[..., None] * self._per_metre
        return units

    def target(self, states: Array) -> tuple[Array, Array]:
        """Its mean elements, and the biases in their own units."""
        place = self._axes[2] + states[..., 1:3] @ self._axes[:2]
        velocity = cross(self._turning, place) + self._rate * states[..., 3:6]
        state = np.concatenate([place, velocity], axis=-1) * np.exp(states[..., :1])
        biases = states[..., BIASES] * self.bias_units(states[..., 0])
        return np.asarray(self._servicer + state @ self._to_elements.T), biases

    def states(self, elements: Array, biases: Array) -> Array:
        """The inverse of `target`; NaN for a target behind the reference direction."""
        difference = elements - self._servicer
        difference[..., 1] = wrap(difference[..., 1])
        state = difference @ self._to_state.T
        range_m = state[..., :3] @ self._axes[2]
        state, log_range = state / range_m[..., None], np.log(range_m)
        drift = (state[..., 3:] - cross(self._turning, state[..., :3])) / self._rate
        angles, biases = state[..., :3] @ self._axes[:2].T, biases / self.bias_units(log_range)
        return np.concatenate([log_range[..., None], angles, drift, biases], axis=-1)

    def linearise(self, readout: Readout, states: Array, first: int = 0) -> tuple[Array, Array]:
        """A readout at each range, and a row of derivatives for each state from `first` on."""
        size = states.shape[-1]
        # At least 2 mm: positions are differences of numbers near 1e8 m.
        step = np.maximum(1e-6, 2e-3 * np.exp(-states[:, 0]))[:, None, None]
        nudges = np.eye(size - first + 1, size, first - 1)
        nudges[0] = 0
        values = readout(*self.target(states[:, None] + step * nudges))
        return values[:, 0], (values[:, 1:] - values[:, :1]) / step


class Moments(NamedTuple):
    mean: Array
    within: Array  # covariance at a given range
    between: Array  # covariance from not knowing the range
    values: Array  # at each range


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


@dataclass
class RangeBank:
    """A Kalman filter at each range. The states stay at the frame's epoch: process noise since
    then is carried back to it."""

    frame: ShapeFrame
    states: Array
    covariance: Array
    log_likelihood: Array
    by_metre: bool  # every metre of range was equally likely beforehand, not every decade
    inflation: float  # already in the covariance and the likelihood
    noise_until_s: tuple[float, float]  # how far the biases' wander, and impulses, are allowed for
    noise_range_m: float = math.inf  # process noise is that of a target no farther than this
    grid_step: float = 0.0  # in log range
    limits: tuple[int, ...] = ()  # the indices of ranges beyond which none was tried

    @property
    def log_range(self) -> Array:
        return self.states[:, 0]

    @property
    def weights(self) -> Array:
        return _normalised(self.log_likelihood + self.by_metre * self.log_range)

    @property
    def cautious_weights(self) -> Array:
        """These keep near ranges in mind, where a burn of the servicer swings the heading most."""
        return _normalised(self.log_likelihood)

    @property
    def sigma_log_range(self) -> float:
        weights = self.weights
        return math.sqrt(weights @ (self.log_range - weights @ self.log_range) ** 2)

    @property
    def resolved(self) -> bool:
        """False once so few ranges carry weight that their spread no longer measures σ."""
        return float((self.weights**2).sum()) < 0.4

    @property
    def held_by_limit(self) -> bool:
        """Then the range only seems to be known: the target may be any way beyond."""
        if not self.limits or (best := self.weights.argmax()) not in self.limits:
            return False
        pressed = self.log_likelihood[best] > self.log_likelihood.min() + _PRESSED
        return bool(pressed) and self.sigma_log_range < UNOBSERVABLE

    def likeliest(self) -> tuple[Array, Array]:
        """The target's mean elements at the epoch, and the biases."""
        return self.frame.target(self.states[self.weights.argmax()])

    def moments(self, readout: Readout, cautious: bool = False) -> Moments:
        values, jacobian = self.frame.linearise(readout, self.states)
        weights = self.cautious_weights if cautious else self.weights
        mean = weights @ values
        weighted = weights[:, None, None] * self.covariance @ jacobian
        within = jacobian.reshape(-1, len(mean)).T @ weighted.reshape(-1, len(mean))
        return Moments(mean, within, (values - mean).T * weights @ (values - mean), values)

    def advance(self, model: MeasurementModel, t_s: float, felt: float = _FELT_BY_ESTIMATE) -> None:
        """Every range gets the likeliest one's noise, in proportion, so that none is favoured
        for the noise that it assumes."""
        likeliest, motion = self.states[self.weights.argmax()], model.motion
        size_m, units = math.exp(likeliest[0]), self.frame.bias_units(likeliest[0])
        biases, wandered_s, pushed_s = likeliest[BIASES] * units, *self.noise_until_s
        if t_s <= wandered_s:
            return
        wander = model.bias_noise(biases) / units
        self.covariance[:, BIASES, BIASES] += np.diag(wander**2 * (t_s - wandered_s))
        saved_rad = (t_s - pushed_s) * model.servicer.fastest_rad_s
        count = math.ceil(saved_rad / LONGEST_COAST_RAD)
        felt = _FELT_BY_HEADING if saved_rad > _LONGEST_SAVING_RAD else felt
        impulses = motion.impulses(pushed_s, t_s, count, size_m, biases, self.noise_range_m)
        if norm(impulses.sigma_m_s) > felt * size_m * model.servicer.mean_motion:
            target, epoch_s, pushed_s = self.frame.target(likeliest)[0], self.frame.epoch_s, t_s
            pushed, scale = motion.after_impulses(target, biases, epoch_s, impulses, size_m)
            rows = (self.frame.states(pushed, biases) - likeliest) * scale[:, None, None]
            self.covariance += np.einsum("kai,kaj->ij", rows, rows)
        self.noise_until_s = t_s, pushed_s

    def update(self, model: MeasurementModel, measured: Measurements) -> tuple[Array, float]:
        """Returns the angles' residual and NIS."""
        self.advance(model, float(measured.t_s[0]), _FELT_BY_HEADING)

        def residuals(target: Array, biases: Array) -> Array:
            return model.residuals(target, biases, self.frame.epoch_s, measured)[..., 0, :]

        residual, jacobian = self.frame.linearise(residuals, self.states)
        noise, cross_covariance = model.noise(measured), self.covariance @ jacobian
        innovation_covariance = jacobian.swapaxes(1, 2) @ cross_covariance + noise
        weights = self.cautious_weights
        mean = weights @ residual
        overall = np.tensordot(weights, innovation_covariance, 1)
        overall += (residual - mean).T * weights @ (residual - mean)

        inverse = np.asarray(np.linalg.inv(innovation_covariance), dtype=float)
        weighted_residual, gain = apply(inverse, residual), cross_covariance @ inverse
        self.states = self.states - apply(cross_covariance, weighted_residual)
        keep = np.eye(self.states.shape[1]) - gain @ jacobian.swapaxes(1, 2)  # Joseph's form
        self.covariance = keep @ self.covariance @ keep.swapaxes(1, 2)
        self.covariance += gain @ noise @ gain.swapaxes(1, 2)
        self.log_likelihood = self.log_likelihood - 0.5 * (residual * weighted_residual).sum(1)
        return -mean[:2], float(mean[:2] @ np.linalg.solve(overall[:2, :2], mean[:2]))
