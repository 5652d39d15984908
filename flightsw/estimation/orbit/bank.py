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
from flightsw.dynamics.servicer import ServicerPath
from flightsw.geometry import apply, cross, norm, wrap
from flightsw.measurement.model import MeasurementModel, Measurements

Readout = Callable[[Array, Array], Array]
"""A vector from the target's mean elements and the bias states, over any leading axes."""

SHAPE = 5


class ShapeFrame:
    """The relative state at one epoch as log range and shape: two angles from a reference
    direction, then velocity over range, in the turning Hill frame and in mean motions."""

    def __init__(self, servicer: ServicerPath, epoch_s: float, platform_axes: Array) -> None:
        self.epoch_s = epoch_s
        pose = servicer.pose(epoch_s)
        self._servicer = pose.elements
        self._axes = platform_axes @ pose.platform  # rows: across, up, along; inertial
        self._rate = servicer.mean_motion
        self._to_state = state_jacobian(pose.elements)
        self._to_elements = np.linalg.inv(self._to_state)
        a, e2 = pose.elements[0], (pose.elements[2:4] ** 2).sum()
        turning = self._rate * math.sqrt(1 - e2) * (a / float(norm(pose.position))) ** 2
        self._turning = turning * pose.hill[2]

    def elements(self, log_range: Array, shape: Array) -> Array:
        place = self._axes[2] + shape[..., :2] @ self._axes[:2]
        velocity = cross(self._turning, place) + self._rate * shape[..., 2:SHAPE]
        state = np.concatenate([place, velocity], axis=-1) * np.exp(log_range)[..., None]
        return np.asarray(self._servicer + state @ self._to_elements.T)

    def coordinates(self, elements: Array) -> tuple[Array, Array]:
        """The inverse of `elements`; NaN for a target behind the reference direction."""
        difference = elements - self._servicer
        difference[..., 1] = wrap(difference[..., 1])
        state = difference @ self._to_state.T
        range_m = state[..., :3] @ self._axes[2]
        state = state / range_m[..., None]
        drift = (state[..., 3:] - cross(self._turning, state[..., :3])) / self._rate
        return np.log(range_m), np.concatenate([state[..., :3] @ self._axes[:2].T, drift], axis=-1)

    def linearise(self, readout: Readout, log_range: Array, states: Array) -> tuple[Array, Array]:
        """A readout at each range, and its derivatives by the states (shape, then biases), one
        a row."""
        size = states.shape[-1]
        # At least 2 mm: positions are differences of numbers near 1e8 m.
        step = np.maximum(1e-6, 2e-3 * np.exp(-log_range))[:, None, None]
        points = states[:, None] + step * np.eye(size + 1, size, -1)
        values = readout(self.elements(log_range[:, None], points), points[..., SHAPE:])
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
    frame: ShapeFrame
    log_range: Array
    states: Array
    covariance: Array
    log_likelihood: Array
    by_metre: bool  # every metre of range was equally likely beforehand, not every decade
    inflation: float = 1.0  # already in the covariance and the likelihood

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

    def likeliest(self) -> tuple[Array, Array]:
        """The target's mean elements at the epoch, and the bias states."""
        best = int(self.weights.argmax())
        states = self.states[best]
        return self.frame.elements(np.array(self.log_range[best]), states), states[SHAPE:]

    def moments(self, readout: Readout, cautious: bool = False) -> Moments:
        values, jacobian = self.frame.linearise(readout, self.log_range, self.states)
        weights = self.cautious_weights if cautious else self.weights
        mean = weights @ values
        within = np.tensordot(weights, jacobian.swapaxes(1, 2) @ self.covariance @ jacobian, 1)
        return Moments(mean, within, (values - mean).T * weights @ (values - mean), values)

    def update(
        self, model: MeasurementModel, measured: Measurements, since_s: float
    ) -> tuple[Array, float]:
        """A Kalman update at every range. Returns the angles' residual and NIS."""
        self.covariance[:, -1, -1] += model.wander_per_s * since_s

        def residuals(target: Array, biases: Array) -> Array:
            return model.residuals(target, biases, self.frame.epoch_s, measured)[..., 0, :]

        residual, jacobian = self.frame.linearise(residuals, self.log_range, self.states)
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
