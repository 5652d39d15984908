"""The forces of the real world on one craft, in GCRF: gravity to degree 2 about the true pole, the
Sun's and the Moon's tides, solar pressure and drag. The flight code shares none of it."""

import math
from bisect import bisect_right
from datetime import datetime
from functools import lru_cache

import numpy as np

from flightsw.arrays import Array
from flightsw.config.section import Vector3
from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2

_AU_M = 149597870700.0
_MU_SUN_M3_S2, _MU_MOON_M3_S2 = 1.32712440041e20, 4.9028001e12
_SUN_RADIUS_M = 6.957e8
_PRESSURE_N = 1361.0 / 299792458.0 * _AU_M**2  # sunlight's pressure × its distance squared
_EARTH_SPIN_RAD_S = 7.292115146706979e-5
_ROTATION_AT_J2000_RAD, _J2000_UNIX_S = math.tau * 0.7790572732640, 946728000.0
_J22, _LONG_AXIS_RAD = 1.8155e-6, math.radians(-14.93)  # the equator is an ellipse
_TT_LESS_UTC_S = 69.184  # a leap second more or less moves the Moon by half an arcsecond
_UNIX_JD, _DAY_S = 2440587.5, 86400.0

# The exponential atmosphere of Vallado's table 8-4: base (km), density (kg/m³), scale height (km).
_LAYERS = (
    (100, 5.297e-7, 5.877),
    (110, 9.661e-8, 7.263),
    (120, 2.438e-8, 9.473),
    (130, 8.484e-9, 12.636),
    (140, 3.845e-9, 16.149),
    (150, 2.070e-9, 22.523),
    (180, 5.464e-10, 29.740),
    (200, 2.789e-10, 37.105),
    (250, 7.248e-11, 45.546),
    (300, 2.418e-11, 53.628),
    (350, 9.518e-12, 53.298),
    (400, 3.725e-12, 58.515),
    (450, 1.585e-12, 60.828),
    (500, 6.967e-13, 63.822),
    (600, 1.454e-13, 71.835),
    (700, 3.614e-14, 88.667),
    (800, 1.170e-14, 124.64),
    (900, 5.245e-15, 181.05),
    (1000, 3.019e-15, 268.00),
)
_BASES_KM = [layer[0] for layer in _LAYERS]
_AIRLESS_KM = 4000.0
_FLATTENING = 1 / 298.257223563

_NODES = np.polynomial.chebyshev.chebpts1(7)  # a day of the Moon's path to under a metre
_POWERS = np.arange(len(_NODES))


@lru_cache(maxsize=64)
def _day_fit(epoch: datetime, day: int) -> Array:
    """Polynomials over one day, from -1 to 1, of the Sun's and the Moon's places and the pole."""
    import erfa  # here: reading a scenario does not need it

    since_s = epoch.timestamp() + _TT_LESS_UTC_S
    tt = _UNIX_JD, since_s / _DAY_S + day + (_NODES + 1) / 2
    sun = -erfa.ufunc.epv00(*tt)[0]["p"]  # the bare function does not warn after 2100
    values = np.hstack([sun * _AU_M, erfa.moon98(*tt)["p"] * _AU_M, erfa.pnm06a(*tt)[:, 2]])
    return np.asarray(np.linalg.solve(_NODES[:, None] ** _POWERS, values), dtype=np.float64)


def sun_m(epoch: datetime, t_s: Array) -> Array:
    """The Sun from the Earth's centre."""
    days, part = np.divmod(t_s, _DAY_S)
    places = np.empty((*t_s.shape, 3))
    for day in np.unique(days):
        powers = (2 * part[days == day, None] / _DAY_S - 1) ** _POWERS
        places[days == day] = powers @ _day_fit(epoch, int(day))[:, :3]
    return places


def density_kg_m3(height_km: float) -> float:
    base_km, density, scale_km = _LAYERS[max(bisect_right(_BASES_KM, height_km) - 1, 0)]
    return density * math.exp(min(base_km - height_km, scale_km) / scale_km)


def sunlit_share(sun_rad: float, earth_rad: float, apart_rad: float) -> float:
    """How much of the Sun's disc the Earth's leaves in view, from their angular radii."""
    if apart_rad >= sun_rad + earth_rad:
        return 1.0
    if apart_rad <= abs(earth_rad - sun_rad):
        return max(1 - (earth_rad / sun_rad) ** 2, 0.0)
    to_chord = (apart_rad**2 + sun_rad**2 - earth_rad**2) / (2 * apart_rad)
    half_chord = math.sqrt(max(sun_rad**2 - to_chord**2, 0.0))
    hidden = (
        sun_rad**2 * math.atan2(half_chord, to_chord)
        + earth_rad**2 * math.atan2(half_chord, apart_rad - to_chord)
        - apart_rad * half_chord
    )
    return 1 - hidden / (math.pi * sun_rad**2)


class Environment:
    """The Sun, the Moon and the pole at one instant. Plain floats: this is the inner loop."""

    def __init__(self, epoch: datetime, t_s: float) -> None:
        day, part = divmod(t_s, _DAY_S)
        fit = _day_fit(epoch, int(day))
        values: list[float] = ((2 * part / _DAY_S - 1) ** _POWERS @ fit).tolist()
        self._sun, self._moon, self._pole = values[:3], values[3:6], values[6:]
        sun = _MU_SUN_M3_S2 / math.hypot(*self._sun) ** 3
        moon = _MU_MOON_M3_S2 / math.hypot(*self._moon) ** 3
        self._on_earth = [sun * values[k] + moon * values[3 + k] for k in range(3)]
        # UTC stands in for UT1, and the pole's tilt is taken to first order.
        turned = _EARTH_SPIN_RAD_S * (epoch.timestamp() - _J2000_UNIX_S + t_s)
        turned += _ROTATION_AT_J2000_RAD + _LONG_AXIS_RAD
        cos, sin, (px, py, _) = math.cos(turned), math.sin(turned), self._pole
        self._equator = cos, sin, -px * cos - py * sin, px * sin - py * cos

    def acceleration(self, state: list[float], area_m2_kg: float, drag_m2_kg: float) -> Vector3:
        """Of a sphere with this state, C_R A/m and C_D A/m, as seen from the Earth's centre."""
        x, y, z, vx, vy, vz = state
        (px, py, pz), (ex, ey, ez) = self._pole, self._on_earth
        r = math.hypot(x, y, z)
        sine = (x * px + y * py + z * pz) / r  # of the latitude
        pull, bulge = -MU_M3_S2 / r**3, 1.5 * J2 * (EARTH_RADIUS_M / r) ** 2
        radial, polar = pull * (1 + bulge * (1 - 5 * sine * sine)), 2 * pull * bulge * sine * r
        cos, sin, long_z, short_z = self._equator
        long, short = x * cos + y * sin + z * long_z, y * cos - x * sin + z * short_z
        oval = -6 * _J22 * pull * (EARTH_RADIUS_M / r) ** 2
        radial -= 2.5 * oval * (long * long - short * short) / (r * r)
        ex -= oval * (long * cos + short * sin)
        ey -= oval * (long * sin - short * cos)
        ez -= oval * (long * long_z - short * short_z)

        mx, my, mz = self._moon[0] - x, self._moon[1] - y, self._moon[2] - z
        moon = _MU_MOON_M3_S2 / math.hypot(mx, my, mz) ** 3
        sx, sy, sz = self._sun[0] - x, self._sun[1] - y, self._sun[2] - z
        far, lit = math.hypot(sx, sy, sz), 1.0
        if (behind := -(x * sx + y * sy + z * sz) / (r * far)) > 0:
            earth_rad = math.asin(min(EARTH_RADIUS_M / r, 1.0))
            lit = sunlit_share(_SUN_RADIUS_M / far, earth_rad, math.acos(min(behind, 1.0)))
        sun = (_MU_SUN_M3_S2 - lit * _PRESSURE_N * area_m2_kg) / far**3

        ax = radial * x + polar * px + (moon * mx + sun * sx - ex)
        ay = radial * y + polar * py + (moon * my + sun * sy - ey)
        az = radial * z + polar * pz + (moon * mz + sun * sz - ez)
        height_km = (r - EARTH_RADIUS_M * (1 - _FLATTENING * sine * sine)) / 1e3
        if height_km > _AIRLESS_KM:
            return ax, ay, az
        # The air turns with the Earth.
        vx -= _EARTH_SPIN_RAD_S * (py * z - pz * y)
        vy -= _EARTH_SPIN_RAD_S * (pz * x - px * z)
        vz -= _EARTH_SPIN_RAD_S * (px * y - py * x)
        drag = 0.5 * density_kg_m3(height_km) * drag_m2_kg * math.hypot(vx, vy, vz)
        return ax - drag * vx, ay - drag * vy, az - drag * vz
