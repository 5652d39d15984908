"""A square-root Kalman filter with linear (or linearised) and unscented steps.

The covariance is root.T @ root. Every step stacks rows whose squares sum to the new covariance
and takes one QR factorisation, so the covariance cannot lose symmetry or turn negative. A noise
is given the same way: as any rows whose squares sum to its covariance.

Van der Merwe and Wan, "The square-root unscented Kalman filter for state and parameter-
estimation" (2001); the update is the array form of Kailath, Sayed and Hassibi, "Linear Estimation".
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from flightsw.arrays import Array

Model = Callable[[Array], Array]
"""Maps all sigma points, one a row, at once."""


@lru_cache(maxsize=16)
def _upper(size: int) -> Array:
    return np.triu(np.ones((size, size)))


def triangular_root(*blocks: Array) -> Array:
    """The upper-triangular root of the sum of block.T @ block."""
    rows = np.concatenate(blocks)
    size = rows.shape[1]
    if len(rows) < size:
        rows = np.concatenate([rows, np.zeros((size - len(rows), size))])
    return np.asarray(lapack.dgeqrf(rows, lwork=32 * size)[0][:size] * _upper(size))


def root_of(covariance: Array) -> Array:
    """A root of a covariance that may be singular, or mix very different units."""
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    values, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return triangular_root((axes * np.sqrt(np.maximum(values, 0))).T * scale)


class Innovation(NamedTuple):
    """A measurement against the state. Nothing changes until it is given to `update`."""

    residual: Array  # measured less predicted
    residual_root: Array
    nis: float  # normalised innovation squared
    mean: Array  # the state, after that update
    root: Array


class SquareRootFilter:
    def __init__(
        self, mean: Array, root: Array, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0
    ) -> None:
        """alpha, beta and kappa are those of the scaled unscented transform."""
        if beta < alpha**2:
            raise ValueError("beta must be at least alpha², or a weight turns negative")
        self.mean = mean
        self.root = triangular_root(root)
        size = len(mean)
        spread = alpha * math.sqrt(size + kappa)
        self._pattern = spread * np.concatenate([np.zeros((1, size)), np.eye(size), -np.eye(size)])
        self._weight = 0.5 / spread**2
        self._centre_weight = beta - alpha**2

    @property
    def covariance(self) -> Array:
        return self.root.T @ self.root

    def sigma_points(self) -> Array:
        """The mean first."""
        return self.mean + self._pattern @ self.root

    def moments(
        self, images: Array, subtract: Callable[..., Array] = np.subtract
    ) -> tuple[Array, Array]:
        """The mean of the sigma points' images, and rows whose squares sum to their covariance.

        Taken about the central image, the usual weighted sum has only positive weights.
        """
        rows = subtract(images, images[0])
        shift = self._weight * rows.sum(0)
        rows *= math.sqrt(self._weight)
        rows[0] = math.sqrt(self._centre_weight) * shift
        return images[0] + shift, rows

    def predict(self, model: Model, noise_root: Array) -> None:
        self.predict_from(model(self.sigma_points()), noise_root)

    def predict_from(self, images: Array, noise_root: Array) -> None:
        """From where the sigma points have moved to."""
        self.mean, rows = self.moments(images)
        self.root = triangular_root(rows, noise_root)

    def predict_linear(self, mean: Array, transition: Array, noise_root: Array) -> None:
        self.mean = mean
        self.root = triangular_root(self.root @ transition.T, noise_root)

    def innovation(
        self,
        model: Model,
        measured: Array,
        noise_root: Array,
        subtract: Callable[..., Array] = np.subtract,
    ) -> Innovation:
        """For angles, give a `subtract` that wraps."""
        points = self.sigma_points()
        predicted, rows = self.moments(model(points), subtract)
        state_rows = math.sqrt(self._weight) * (points - self.mean)
        return self._innovation(subtract(measured, predicted), rows, state_rows, noise_root)

    def innovation_linear(self, residual: Array, jacobian: Array, noise_root: Array) -> Innovation:
        return self._innovation(residual, self.root @ jacobian.T, self.root, noise_root)

    def update(self, innovation: Innovation) -> None:
        self.mean, self.root = innovation.mean, innovation.root

    def _innovation(
        self, residual: Array, rows: Array, state_rows: Array, noise_root: Array
    ) -> Innovation:
        m = len(residual)
        joint = np.zeros((len(rows) + len(noise_root), m + len(self.mean)))
        joint[: len(rows), :m] = rows
        joint[: len(rows), m:] = state_rows
        joint[len(rows) :, :m] = noise_root
        root = triangular_root(joint)
        whitened = np.linalg.solve(root[:m, :m].T, residual)
        mean = self.mean + whitened @ root[:m, m:]
        return Innovation(residual, root[:m, :m], float(whitened @ whitened), mean, root[m:, m:])
