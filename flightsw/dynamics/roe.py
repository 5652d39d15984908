"""One orbit seen from another: the Hill frame and relative orbit elements.

D'Amico, "Autonomous formation flying in low Earth orbit" (2010), chapter 2.
"""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics.elements import components
from flightsw.geometry import cross, unit, vectors, wrap

EQUATORIAL_RAD = math.radians(1.0)
"""Below this inclination the node is too loose to measure the target's elements from."""


def hill_axes(state: Array) -> Array:
    """Rows: radial, along track, normal. Takes inertial components to Hill ones."""
    radial = unit(state[..., :3])
    normal = unit(cross(state[..., :3], state[..., 3:]))
    return np.stack([radial, cross(normal, radial), normal], axis=-2)


def _complex(elements: Array) -> tuple[Array, Array, Array, Array]:
    a, longitude, ex, ey, ix, iy = components(elements)
    return a, longitude, ex + 1j * ey, ix + 1j * iy


def roe_from_elements(servicer: Array, target: Array, fixed_node_rad: float | None) -> Array:
    """a × (δa, δλ, δex, δey, δix, δiy), as D'Amico defines them.

    His set measures each perigee from that orbit's own node, which an equatorial orbit lacks.
    There, give `fixed_node_rad`: both orbits' eccentricity and inclination vectors are then
    measured from that one direction, and δλ is the difference of mean longitudes.
    """
    a, longitude, e, i = _complex(servicer)
    a_t, longitude_t, e_t, i_t = _complex(target)
    d_longitude = wrap(longitude_t - longitude)
    if fixed_node_rad is None:
        tilt, tilt_t = np.abs(i), np.abs(i_t)
        d_node = np.angle(i_t / i)
        d_longitude = d_longitude - d_node * (1 - np.cos(tilt))
        d_e = e_t * tilt_t / i_t - e * tilt / i
        d_i = tilt_t - tilt + 1j * d_node * np.sin(tilt)
    else:
        back = np.exp(-1j * fixed_node_rad)
        d_e, d_i = (e_t - e) * back, (i_t - i) * back
    d_e, d_i = a * d_e, a * d_i
    return vectors(a_t - a, a * d_longitude, d_e.real, d_e.imag, d_i.real, d_i.imag)


def elements_from_roe(servicer: Array, roe_m: Array, fixed_node_rad: float | None) -> Array:
    """The inverse of `roe_from_elements`."""
    a, longitude, e, i = _complex(servicer)
    d_a, d_longitude, d_e, d_i = _complex(roe_m / a[..., None])
    if fixed_node_rad is None:
        tilt = np.abs(i)
        d_node = d_i.imag / np.sin(tilt)
        node_t = i / tilt * np.exp(1j * d_node)
        d_longitude = d_longitude + d_node * (1 - np.cos(tilt))
        e_t, i_t = (e * tilt / i + d_e) * node_t, (tilt + d_i.real) * node_t
    else:
        node = np.exp(1j * fixed_node_rad)
        e_t, i_t = e + d_e * node, i + d_i * node
    return vectors(a + a * d_a, longitude + d_longitude, e_t.real, e_t.imag, i_t.real, i_t.imag)
