"""Angles and directions, over arrays whose last axis holds the components."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array


def wrap(angle_rad: ArrayLike) -> Array:
    """Into [-π, π), with no loss of precision for small angles."""
    angle = np.asarray(angle_rad, dtype=float)
    return np.asarray(angle - math.tau * np.floor(angle / math.tau + 0.5))


def vectors(*components: ArrayLike) -> Array:
    """Stacks components, broadcast together, along a new last axis."""
    stacked = np.empty((*np.broadcast(*components).shape, len(components)))
    for k, component in enumerate(components):
        stacked[..., k] = component
    return stacked


def norm(vector: Array) -> Array:
    return np.asarray(np.sqrt(np.add.reduce(vector * vector, -1)))


def unit(vector: Array) -> Array:
    return vector / norm(vector)[..., None]


def direction(az_rad: ArrayLike, el_rad: ArrayLike) -> Array:
    level = np.cos(el_rad)
    return vectors(level * np.cos(az_rad), level * np.sin(az_rad), np.sin(el_rad))


def azimuth_elevation(vector: Array) -> tuple[Array, Array]:
    x, y, z = vector[..., 0], vector[..., 1], vector[..., 2]
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def sky_axes(vector: Array) -> Array:
    """Rows: unit vectors towards greater azimuth, greater elevation, and along the vector."""
    az, el = azimuth_elevation(vector)
    sin_az, cos_az, sin_el, cos_el = np.sin(az), np.cos(az), np.sin(el), np.cos(el)
    axes = vectors(
        *(-sin_az, cos_az, 0.0),
        *(-sin_el * cos_az, -sin_el * sin_az, cos_el),
        *(cos_el * cos_az, cos_el * sin_az, sin_el),
    )
    return axes.reshape(*axes.shape[:-1], 3, 3)


def sky_offset(local: Array) -> Array:
    """(across, up) angles of vectors given in `sky_axes` components. Their length is the true
    angle from the axis, so a vector that points backwards never looks like a match."""
    aside = np.hypot(local[..., 0], local[..., 1]) + 1e-300
    return np.asarray(local[..., :2] * (np.arctan2(aside, local[..., 2]) / aside)[..., None])


def separation(a: Array, b: Array) -> Array:
    """The angle between unit vectors."""
    return np.asarray(2 * np.arctan2(norm(a - b), norm(a + b)))


def apply(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, each broadcast over its leading axes."""
    return np.asarray((matrix @ vector[..., None])[..., 0])


def cross(a: Array, b: Array) -> Array:
    """As np.cross, at a fifth of its cost on small arrays."""
    return vectors(
        a[..., 1] * b[..., 2] - a[..., 2] * b[..., 1],
        a[..., 2] * b[..., 0] - a[..., 0] * b[..., 2],
        a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0],
    )


def rotate(vector: Array, rotation_rad: Array) -> Array:
    """Vectors turned about rotation vectors (axis × angle), by Rodrigues' formula."""
    angle = norm(rotation_rad)[..., None]
    once = cross(rotation_rad, vector)
    twice = cross(rotation_rad, once)
    return np.asarray(
        vector + np.sinc(angle / np.pi) * once + 0.5 * np.sinc(angle / math.tau) ** 2 * twice
    )


def rotation_between(a: Array, b: Array) -> Array:
    """The shortest rotation vector that turns unit vector a into b."""
    return np.asarray(cross(a, b) / np.sinc(separation(a, b) / np.pi)[..., None])
