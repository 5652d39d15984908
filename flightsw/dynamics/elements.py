"""Orbit elements that stay regular on circular and equatorial orbits.

An element set is the last axis of an array: (a, λ, ex, ey, ix, iy), where λ = M + ω + Ω,
(ex, ey) = e (cos, sin)(ω + Ω) and (ix, iy) = i (cos, sin) Ω. A state is (position, velocity) in
the inertial frame.
"""

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.geometry import cross, norm, unit, vectors


def from_classical(classical: ArrayLike) -> Array:
    """From (a, e, i, Ω, ω, M)."""
    a, e, i, node, argp, anomaly = np.moveaxis(np.asarray(classical, dtype=float), -1, 0)
    perigee = node + argp
    return vectors(
        a,
        perigee + anomaly,
        *(e * np.cos(perigee), e * np.sin(perigee)),
        *(i * np.cos(node), i * np.sin(node)),
    )


def to_classical(elements: Array) -> Array:
    """To (a, e, i, Ω, ω, M). An angle that the orbit leaves undefined is set by convention."""
    a, longitude, ex, ey, ix, iy = components(elements)
    node, perigee = np.arctan2(iy, ix), np.arctan2(ey, ex)
    return vectors(a, np.hypot(ex, ey), np.hypot(ix, iy), node, perigee - node, longitude - perigee)


def components(six: Array) -> tuple[Array, Array, Array, Array, Array, Array]:
    return six[..., 0], six[..., 1], six[..., 2], six[..., 3], six[..., 4], six[..., 5]


def from_osculating_state(state: Array) -> Array:
    """The elements of the Kepler orbit through a state."""
    position, velocity = state[..., :3], state[..., 3:]
    momentum = cross(position, velocity)
    normal = unit(momentum)
    i = np.arctan2(np.hypot(normal[..., 0], normal[..., 1]), normal[..., 2])
    node = np.arctan2(normal[..., 0], -normal[..., 1])
    towards_node = vectors(np.cos(node), np.sin(node), 0.0)
    latitude = np.arctan2(
        (position * cross(normal, towards_node)).sum(-1), (position * towards_node).sum(-1)
    )
    r, h = norm(position), norm(momentum)
    e_cos_f = h * h / (MU_M3_S2 * r) - 1
    e_sin_f = h * (position * velocity).sum(-1) / (MU_M3_S2 * r)
    e, f = np.hypot(e_cos_f, e_sin_f), np.arctan2(e_sin_f, e_cos_f)
    eccentric = np.arctan2(np.sqrt(1 - e * e) * np.sin(f), e + np.cos(f))
    a = h * h / (MU_M3_S2 * (1 - e * e))
    return from_classical(vectors(a, e, i, node, latitude - f, eccentric - e * np.sin(eccentric)))


def propagate(mean: Array, dt_s: ArrayLike, j2: float = J2) -> Array:
    """Mean elements dt_s later, by the secular rates of first order in J2."""
    a, longitude, ex, ey, ix, iy = components(mean)
    eta2 = 1 - ex * ex - ey * ey
    cos_i = np.cos(np.hypot(ix, iy))
    cos2_i = cos_i * cos_i
    swept = np.sqrt(MU_M3_S2 / a) / a * np.asarray(dt_s, dtype=float)
    drift = (0.75 * j2 * EARTH_RADIUS_M**2) / (a * eta2) ** 2 * swept
    node = -2 * drift * cos_i
    perigee = node + drift * (5 * cos2_i - 1)
    anomaly = swept + drift * np.sqrt(eta2) * (3 * cos2_i - 1)
    e = (ex + 1j * ey) * np.exp(1j * perigee)
    i = (ix + 1j * iy) * np.exp(1j * node)
    return vectors(a, longitude + (anomaly + perigee), e.real, e.imag, i.real, i.imag)


def eccentric_anomaly(mean_anomaly: Array, e: Array) -> Array:
    """Kepler's equation by Halley's method, from a start that holds for every e < 1."""
    reach = np.sqrt(1 + e * (e - 2 * np.cos(mean_anomaly)))
    anomaly: Array = mean_anomaly + e * np.sin(mean_anomaly) / reach
    for _ in range(12):
        e_sin = e * np.sin(anomaly)
        excess, slope = anomaly - e_sin - mean_anomaly, 1 - e * np.cos(anomaly)
        change = excess / (slope - 0.5 * excess * e_sin / slope)
        anomaly = anomaly - change
        # Convergence is cubic: what is left is rounding.
        if not np.count_nonzero(np.abs(change) > 3e-6):
            break
    return anomaly
