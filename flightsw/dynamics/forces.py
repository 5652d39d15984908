"""Accelerations in GCRF, over arrays of states.

Montenbruck and Gill, "Satellite Orbits", chapter 3. The Moon and the pole are ERFA's.
"""

import math
from datetime import datetime
from typing import NamedTuple

import erfa
import numpy as np

from flightsw.arrays import Array
from flightsw.constants import AU_M, EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.dynamics.sun import days_since_j2000, sun_position
from flightsw.geometry import cross, norm

SOLAR_PRESSURE_N_M2 = 4.56e-6  # at 1 au
TOP_OF_AIR_M = 1000e3
_MU_SUN_M3_S2, _MU_MOON_M3_S2 = 1.32712440018e20, 4.9028e12
_SUN_RADIUS_M = 6.957e8
_KAULA = 1e-5  # a normalised gravity coefficient of degree l is about this over l²
_EARTH_SPIN_RAD_S = 7.292115e-5
_TT_LESS_UTC_DAYS = 69.184 / 86400  # since 2017; a minute's error moves the Moon by 0.01°
# The exponential atmosphere of Vallado, "Fundamentals of Astrodynamics and Applications".
_DENSITY_KG_M3 = {
    100e3: 5.3e-7,
    120e3: 2.4e-8,
    150e3: 2.1e-9,
    200e3: 2.8e-10,
    300e3: 2.4e-11,
    400e3: 3.7e-12,
    500e3: 7.0e-13,
    600e3: 1.5e-13,
    700e3: 3.6e-14,
    800e3: 1.2e-14,
    TOP_OF_AIR_M: 3.0e-15,
}
_HEIGHTS_M, _LOG_DENSITY = np.array(list(_DENSITY_KG_M3)), np.log(list(_DENSITY_KG_M3.values()))


class Bodies(NamedTuple):
    """From the Earth's centre, in metres."""

    sun: Array
    moon: Array


def _dot(a: Array, b: Array) -> Array:
    return np.asarray((a * b).sum(-1, keepdims=True))


def air_density(height_m: Array | float) -> Array:
    return np.asarray(np.exp(np.interp(height_m, _HEIGHTS_M, _LOG_DENSITY, right=-np.inf)))


def sunlight(position: Array, sun: Array) -> Array:
    """The share of the Sun that the Earth leaves in view, as a ramp across the penumbra."""
    towards, radius = sun - position, norm(position)
    apart = np.arccos(np.clip(-(towards * position).sum(-1) / (norm(towards) * radius), -1, 1))
    earth = np.arcsin(np.minimum(EARTH_RADIUS_M / radius, 1))
    return np.asarray(np.clip(0.5 + (apart - earth) * norm(towards) / (2 * _SUN_RADIUS_M), 0, 1))


def omitted_field(radius_m: float) -> tuple[float, float]:
    """The Earth's field beyond J2 as white noise: on one craft in m/s^1.5, then on a metre of
    separation in s^-1.5. Each degree is sized by Kaula's rule, and holds for half a wave."""
    degree, rate = np.arange(2.0, 100.0), math.sqrt(MU_M3_S2 / radius_m**3)
    size = _KAULA / degree**2 * np.sqrt(2 * degree + 1) * (EARTH_RADIUS_M / radius_m) ** degree
    pull = (degree + 1) * size * rate**2 * np.sqrt(math.pi / (degree * rate))
    return radius_m * float(norm(pull)), float(norm((degree + 2) * pull))


class Forces:
    def __init__(self, epoch: datetime) -> None:
        self._epoch = epoch
        self._pole: Array = erfa.pnm06a(erfa.DJ00, days_since_j2000(epoch, 0.0))[2]

    def bodies(self, t_s: Array | float) -> Bodies:
        days = days_since_j2000(self._epoch, t_s) + _TT_LESS_UTC_DAYS
        return Bodies(sun_position(self._epoch, t_s), AU_M * erfa.moon98(erfa.DJ00, days)["p"])

    def gravity(self, position: Array, bodies: Bodies) -> Array:
        """Of the Earth to degree 2, about its true pole, and the tides of the Sun and Moon."""
        r2, north = _dot(position, position), _dot(position, self._pole)
        oblate = (1.5 * J2 * EARTH_RADIUS_M**2) / r2
        total = position * (1 + oblate * (1 - 5 * north**2 / r2)) + 2 * oblate * north * self._pole
        total *= -MU_M3_S2 * r2**-1.5
        for mu, body in ((_MU_SUN_M3_S2, bodies.sun), (_MU_MOON_M3_S2, bodies.moon)):
            line = body - position
            total += mu * (line * _dot(line, line) ** -1.5 - body * _dot(body, body) ** -1.5)
        return np.asarray(total)

    def solar_pressure(self, state: Array, bodies: Bodies) -> Array:
        """On a sphere whose C_R A/m is 1 m²/kg."""
        away = state[..., :3] - bodies.sun
        pressure = SOLAR_PRESSURE_N_M2 * AU_M**2 * sunlight(state[..., :3], bodies.sun)[..., None]
        return np.asarray(pressure * away * _dot(away, away) ** -1.5)

    def drag(self, state: Array, _bodies: Bodies) -> Array:
        """On a craft whose C_D A/m is 1 m²/kg, in air that turns with the Earth."""
        position = state[..., :3]
        wind = _EARTH_SPIN_RAD_S * cross(self._pole, position) - state[..., 3:]
        density = air_density(norm(position) - EARTH_RADIUS_M)
        return np.asarray((0.5 * density * norm(wind))[..., None] * wind)
