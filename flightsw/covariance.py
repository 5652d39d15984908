"""A six-state covariance as records hold it: its lower triangle, by rows."""

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array

_LOWER = np.tril_indices(6)


def packed(covariance: Array) -> tuple[float, ...]:
    """Of the first six states."""
    return tuple(covariance[_LOWER].tolist())


def unpacked(triangles: ArrayLike) -> Array:
    values = np.asarray(triangles, dtype=float)
    full = np.empty((*values.shape[:-1], 6, 6))
    full[..., _LOWER[0], _LOWER[1]] = full[..., _LOWER[1], _LOWER[0]] = values
    return full
