"""The Brouwer-Lyddane map between mean elements and the true state, to first order in J2.

The short-period terms are applied to radius, argument of latitude, node and inclination, where
none divides by e or sin i. The long-period terms are left inside the mean elements: they barely
move in weeks, and they alone blow up at the critical inclination.

Brouwer, "Solution of the problem of artificial satellite theory without drag" (1959), and
Lyddane, "Small eccentricities or inclinations in the Brouwer theory" (1963).
"""

from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.dynamics.elements import components, eccentric_anomaly, from_osculating_state
from flightsw.geometry import vectors, wrap


class _Osculating(NamedTuple):
    radius: Array
    latitude: Array  # argument of latitude
    node: Array
    inclination: Array
    radial_speed: Array | None = None
    momentum: Array | None = None


def _osculating(mean: Array, j2: float, with_speeds: bool) -> _Osculating:
    a, longitude, ex, ey, ix, iy = components(mean)
    e, i, node = np.hypot(ex, ey), np.hypot(ix, iy), np.arctan2(iy, ix)
    eta2 = 1 - e * e
    eta = np.sqrt(eta2)
    anomaly = eccentric_anomaly(longitude - np.arctan2(ey, ex), e)
    e_sin, e_cos = e * np.sin(anomaly), e * np.cos(anomaly)
    r_over_a, eta1 = 1 - e_cos, 1 + eta
    centre = e_sin + 2 * np.arctan2(e_sin, eta1 - e_cos)  # true less mean anomaly
    p_over_r = eta2 / r_over_a
    kappa, sigma = p_over_r - 1, eta * e_sin / r_over_a  # e cos f, e sin f
    latitude = longitude + centre - node

    p = a * eta2
    small = (-0.25 * j2 * EARTH_RADIUS_M**2) / (p * p)
    s, c = np.sin(i), np.cos(i)
    s2 = s * s
    zonal = 2 - 3 * s2
    sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)
    swing, sigma2 = 3 + 4 * kappa, 2 * sigma
    d_radius = zonal * (kappa / eta1 + 2 * eta / p_over_r + 1) - s2 * cos2
    d_latitude = (
        (15 * s2 - 12) * centre
        + (3 - 3.5 * s2 + 2 * zonal * kappa) * sin2
        - sigma2 * (1 + zonal * (2 + (1 + 0.5 * kappa) / eta1) + (1 - 2 * s2) * cos2)
    )
    d_node = c * (6 * centre - swing * sin2 + sigma2 * (3 + cos2))
    tilt = small * s * (swing * cos2 + sigma2 * sin2)
    place = (
        a * r_over_a + small * p * d_radius,
        latitude + small * d_latitude,
        node + small * d_node,
        i - c * tilt,
    )
    if not with_speeds:
        return _Osculating(*place)
    momentum = np.sqrt(MU_M3_S2 * p)
    d_speed = 2 * p_over_r**2 * s2 * sin2 - zonal * sigma * (eta + p_over_r**2 / eta1)
    return _Osculating(*place, momentum / p * (sigma + small * d_speed), momentum * (1 - s * tilt))


def _in_plane(orbit: _Osculating, towards_node: Array, ahead: Array) -> Array:
    """Inertial components of a vector that lies in the orbit's plane."""
    cos_node, sin_node = np.cos(orbit.node), np.sin(orbit.node)
    level = ahead * np.cos(orbit.inclination)
    return vectors(
        towards_node * cos_node - level * sin_node,
        towards_node * sin_node + level * cos_node,
        ahead * np.sin(orbit.inclination),
    )


def position(mean: Array, j2: float = J2) -> Array:
    orbit = _osculating(mean, j2, with_speeds=False)
    r = orbit.radius
    return _in_plane(orbit, r * np.cos(orbit.latitude), r * np.sin(orbit.latitude))


def to_state(mean: Array, j2: float = J2) -> Array:
    orbit = _osculating(mean, j2, with_speeds=True)
    assert orbit.radial_speed is not None and orbit.momentum is not None
    r, out, along = orbit.radius, orbit.radial_speed, orbit.momentum / orbit.radius
    cos_u, sin_u = np.cos(orbit.latitude), np.sin(orbit.latitude)
    place = _in_plane(orbit, r * cos_u, r * sin_u)
    velocity = _in_plane(orbit, out * cos_u - along * sin_u, out * sin_u + along * cos_u)
    return np.concatenate([place, velocity], axis=-1)


def to_mean(state: Array, j2: float = J2) -> Array:
    """The inverse of `to_state`. Each round gains a factor of about J2."""
    wanted = from_osculating_state(state)
    mean = wanted
    for _ in range(6):
        miss = wanted - from_osculating_state(to_state(mean, j2))
        miss[..., 1] = wrap(miss[..., 1])
        mean = mean + miss
    return mean


def state_jacobian(mean: Array) -> Array:
    """Of the inertial state by the mean elements."""
    scales = np.concatenate([mean[..., :1], np.ones_like(mean[..., 1:])], -1)
    steps, centre = np.eye(6) * scales[..., None] * 1e-6, mean[..., None, :]
    change = to_state(centre + steps) - to_state(centre - steps)
    return np.asarray((change / (2 * steps.sum(-1))[..., None]).swapaxes(-1, -2))


def impulse_jacobian(mean: Array) -> Array:
    """Rows: the change of mean elements for 1 m/s along each inertial axis."""
    return np.asarray(np.linalg.inv(state_jacobian(mean))[..., 3:].swapaxes(-1, -2))
