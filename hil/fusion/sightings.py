"""Lines of sight in the inertial frame, and the two ways to weigh one against a position."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightsw.arrays import Array, Mask
from flightsw.constants import EARTH_RADIUS_M
from flightsw.geometry import apply, cross, norm, sky_offset, unit

Index = NDArray[np.intp]

_EYE = np.eye(2)


class Sightings(NamedTuple):
    """A row for each line of sight."""

    t_s: Array
    observer: Index
    origin: Array  # the observer's position
    axes: Array  # `sky_axes` of the measured direction, in inertial components
    noise_root: Array  # (2, 2) root of the covariance of its (across, up) angles

    def take(self, rows: Index | Mask | slice) -> "Sightings":
        t_s, observer, origin, axes, noise_root = self
        return Sightings(t_s[rows], observer[rows], origin[rows], axes[rows], noise_root[rows])


def whitener(noise_root: Array) -> Array:
    """Matrices that take errors with these covariance roots to independent ones of σ = 1."""
    return np.asarray(np.linalg.inv(noise_root.swapaxes(-1, -2)), dtype=float)


def normal_plane_residual(origin: Array, axes: Array, target: Array) -> tuple[Array, Array]:
    """Measured less predicted direction, as two angles in the plane normal to the line of sight,
    and the prediction's Jacobian by the target's position. Regular in every direction."""
    local = apply(axes, target - origin)
    offset = sky_offset(local)
    angle = norm(offset)[..., None, None] + 1e-300
    distance = norm(local)[..., None, None]
    away = offset[..., None] / angle
    outward = away * away.swapaxes(-1, -2)
    sideways = angle / np.sin(angle) * (_EYE - outward) + np.cos(angle) * outward
    jacobian = np.concatenate([sideways, -np.sin(angle) * away], axis=-1) / distance
    return -offset, jacobian @ axes


def slopes(line: Array) -> tuple[Array, Array]:
    """Hippelheuser's measurement of a line of sight, -(x, y) / z, and its Jacobian."""
    z = line[..., 2:]
    value = -line[..., :2] / z
    jacobian = np.empty((*value.shape, 3))
    jacobian[..., :2] = _EYE
    jacobian[..., 2] = value
    return value, jacobian / -z[..., None]


def converted_slopes(sightings: Sightings) -> tuple[Array, Array]:
    """The measured `slopes` less their bias, and a root of their converted covariance.

    With e the first-order error and ε the fractional error of z, the error is e / (1 + ε).
    Its moments are taken to the next order in ε.
    """
    line = sightings.axes[:, 2]
    value, jacobian = slopes(line)
    line_root = sightings.noise_root @ sightings.axes[:, :2]
    first_order = line_root @ jacobian.swapaxes(-1, -2)
    epsilon = line_root[..., 2:] / line[:, None, 2:]
    bias = -epsilon.swapaxes(-1, -2) @ first_order
    growth = 1 + 3 * epsilon.swapaxes(-1, -2) @ epsilon
    covariance = growth * (first_order.swapaxes(-1, -2) @ first_order)
    covariance += 5 * bias.swapaxes(-1, -2) @ bias
    lower = np.asarray(np.linalg.cholesky(covariance), dtype=float)
    return value - bias[:, 0], lower.swapaxes(-1, -2)


def geocentric_planes(sightings: Sightings) -> Array:
    """Normals of Hippelheuser's two planes through each line of sight. The first holds the
    Earth's centre, so both vanish for a target straight above or below the observer."""
    line = sightings.axes[:, 2]
    first = cross(line, -unit(sightings.origin))
    return np.stack([first, cross(first, line)], axis=1)


def condition_number(sightings: Sightings) -> Array:
    """Of the matrix that is inverted to turn `geocentric_planes` into `slopes`. The planes are at
    right angles, so it comes to one over the line of sight's z component."""
    return 1 / np.maximum(np.abs(sightings.axes[:, 2, 2]), 1e-300)


def in_view(origin: Array, target: Array, max_range_m: float = math.inf) -> Mask:
    """Whether the target is within range and not behind the Earth."""
    line = target - origin
    distance = norm(line)
    nearest = np.clip(-(origin * line).sum(-1) / distance**2, 0, 1)
    clear = norm(origin + nearest[..., None] * line) >= EARTH_RADIUS_M
    return np.asarray(clear & (distance <= max_range_m))
