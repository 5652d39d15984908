"""The orbit filter: a square-root UKF on the relative elements as log scale and shape.

The difference of mean elements, in metres, is exp(s) (u + z B): u is a unit vector, the rows of
B span the rest, and the state is (s, z). A scale error then moves sigma points along the line
of sight only, never across the servicer.

The filter's algebra is in `kalman`; the coordinates follow the log-polar ones of Aidala and
Hammel, "Utilization of modified polar coordinates for bearings-only tracking" (1983).
"""

import math
from copy import copy, deepcopy
from typing import Self

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics.brouwer import impulse_jacobian
from flightsw.dynamics.servicer import Pose, ServicerPath
from flightsw.estimation.kalman import SquareRootFilter, root_of
from flightsw.estimation.orbit.bank import BIASES, LONGEST_COAST_RAD, RangeBank, Readout
from flightsw.geometry import wrap
from flightsw.measurement.model import MeasurementModel, Measurements

ALPHA = 0.5  # a narrow spread keeps sigma points on one side of the origin through outages
_STEPS_AHEAD = 64
_IDENTITY = np.eye(6)


class LogScaleCoordinates:
    """The coordinates (s, z) about one target, at one time."""

    def __init__(self, servicer: Array, target: Array) -> None:
        self._servicer = servicer
        self._metres = np.array([1.0, *[servicer[0]] * 5])
        difference = self._difference(target)
        self.size_m = math.sqrt(difference @ difference)
        # A Householder reflection: orthogonal, with ±u as its first row.
        mirror = difference / self.size_m
        sign = math.copysign(1, mirror[0])
        mirror[0] += sign
        self._axes = sign * (mirror[:, None] * (mirror / abs(mirror[0])) - _IDENTITY)

    def moved_by(self, change: Array) -> Self:
        """The same relative state, about a servicer whose elements differ by so much."""
        moved = copy(self)
        moved._servicer = self._servicer + change
        return moved

    def _difference(self, target: Array) -> Array:
        difference = target - self._servicer
        difference[..., 1] = wrap(difference[..., 1])
        return np.asarray(difference * self._metres)

    def state(self, target: Array, biases: Array) -> Array:
        state = np.concatenate([self._difference(target) @ self._axes.T, biases], axis=-1)
        state[..., 1:6] /= state[..., :1]
        state[..., 0] = np.log(state[..., 0])
        return state

    def target(self, state: Array) -> Array:
        shape = self._axes[0] + state[..., 1:6] @ self._axes[1:]
        return np.asarray(self._servicer + np.exp(state[..., :1]) * shape / self._metres)

    def small_changes(self, of_elements: Array) -> Array:
        """What small changes of the central target's elements do to (s, z)."""
        return np.asarray((of_elements * self._metres) @ self._axes.T / self.size_m)


class EphemerisCache:
    """The servicer at the filter's steps, worked out many steps at a time."""

    def __init__(self, servicer: ServicerPath, step_s: float) -> None:
        self._servicer, self._step_s = servicer, step_s
        self._first: int | None = None

    def _index(self, t_s: float) -> int:
        step = round(t_s / self._step_s)
        if self._first is None or not 0 <= step - self._first < _STEPS_AHEAD:
            self._first = step
            poses = self._servicer.pose((step + np.arange(_STEPS_AHEAD)) * self._step_s)
            self._poses = list(map(Pose, *poses))
            self._impulse_jacobians = impulse_jacobian(poses.elements)
        return step - self._first

    def pose(self, t_s: float) -> Pose:
        index = self._index(t_s)
        return self._poses[index]

    def impulse_jacobian(self, t_s: float) -> Array:
        index = self._index(t_s)
        return np.asarray(self._impulse_jacobians[index])


class OrbitUkf:
    def __init__(self, model: MeasurementModel, ephemeris: EphemerisCache, bank: RangeBank) -> None:
        self._model, self._ephemeris = model, ephemeris
        self.t_s = bank.frame.epoch_s
        self.coordinates = LogScaleCoordinates(
            model.servicer.elements(self.t_s), bank.likeliest()[0]
        )
        start = bank.moments(self.coordinates.state)
        self.filter = SquareRootFilter(
            start.mean, root_of(start.within + start.between), alpha=ALPHA
        )

    def under(self, model: MeasurementModel, ephemeris: EphemerisCache) -> Self:
        """A copy with the same relative state, in another model with the same biases."""
        twin = copy(self)
        twin._model, twin._ephemeris, twin.filter = model, ephemeris, deepcopy(self.filter)
        change = model.servicer.elements(self.t_s) - self._model.servicer.elements(self.t_s)
        twin.coordinates = self.coordinates.moved_by(change)
        return twin

    def advance(self, t_s: float) -> None:
        points = self.filter.sigma_points()
        model, biases = self._model, points[:, BIASES]
        targets = model.motion.propagate(self.coordinates.target(points), biases, self.t_s, t_s)
        self.coordinates = LogScaleCoordinates(self._ephemeris.pose(t_s).elements, targets[0])
        pushes = self._pushes(targets[0], biases[0], t_s)
        wander = model.bias_noise(biases[0]) * math.sqrt(abs(t_s - self.t_s))
        noise = np.zeros((len(pushes) + len(wander), len(points[0])))
        noise[: len(pushes), :6], noise[len(pushes) :, BIASES] = pushes, np.diag(wander)
        self.t_s = t_s
        self.filter.predict_from(self.coordinates.state(targets, biases), noise)

    def _pushes(self, target: Array, biases: Array, t_s: float) -> Array:
        """A root of the process noise in (s, z), over the step that ends at t_s."""
        motion, size_m = self._model.motion, self.coordinates.size_m
        count = math.ceil(abs(t_s - self.t_s) * motion.servicer.fastest_rad_s / LONGEST_COAST_RAD)
        impulses = motion.impulses(self.t_s, t_s, max(count, 1), size_m, biases)
        if count <= 1:  # so short a step may have it all at its end
            per_m_s = self.coordinates.small_changes(self._ephemeris.impulse_jacobian(t_s))
            return math.hypot(*impulses.sigma_m_s) * per_m_s
        pushed, scale = motion.after_impulses(target, biases, t_s, impulses, size_m)
        changes = pushed - target
        changes[..., 1] = wrap(changes[..., 1])
        return self.coordinates.small_changes(changes * scale[:, None, None]).reshape(-1, 6)

    def update(self, measured: Measurements) -> tuple[Array, float]:
        """Takes a heading at its own time. Returns the angles' residual and NIS."""

        def residuals(points: Array) -> Array:
            target = self.coordinates.target(points)
            return self._model.residuals(target, points[:, BIASES], self.t_s, measured)[:, 0]

        noise = self._model.noise(measured)
        noise_root = np.asarray(np.linalg.cholesky(noise).T, dtype=float)
        innovation = self.filter.innovation(residuals, np.zeros(len(noise)), noise_root)
        self.filter.update(innovation)
        whitened = np.linalg.solve(innovation.residual_root[:2, :2].T, innovation.residual[:2])
        return innovation.residual[:2], float(whitened @ whitened)

    def moments(self, readout: Readout) -> tuple[Array, Array]:
        points = self.filter.sigma_points()
        mean, rows = self.filter.moments(
            readout(self.coordinates.target(points), points[:, BIASES])
        )
        return mean, rows.T @ rows
