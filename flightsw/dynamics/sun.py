"""The Sun from the Earth, by the Astronomical Almanac's low-precision series."""

from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.constants import AU_M
from flightsw.geometry import vectors

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_OBLIQUITY_RAD = np.radians(23.4393)
_PRECESSION_DEG_PER_DAY = 1.397 / 36525


def days_since_j2000(epoch: datetime, t_s: ArrayLike) -> Array:
    return np.asarray(((epoch - _J2000).total_seconds() + np.asarray(t_s, dtype=float)) / 86400)


def _mean_anomaly_rad(days: Array) -> Array:
    return np.radians(357.528 + 0.9856003 * days)


def sun_position(epoch: datetime, t_s: ArrayLike) -> Array:
    anomaly = _mean_anomaly_rad(days_since_j2000(epoch, t_s))
    distance_au = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
    return np.asarray(AU_M * distance_au[..., None] * sun_direction(epoch, t_s))


def sun_direction(epoch: datetime, t_s: ArrayLike) -> Array:
    """Unit vectors in the J2000 equatorial frame, good to about 0.02°."""
    days = days_since_j2000(epoch, t_s)
    anomaly = _mean_anomaly_rad(days)
    of_date = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    longitude = np.radians(of_date - _PRECESSION_DEG_PER_DAY * days)
    across = np.sin(longitude)
    return vectors(
        np.cos(longitude), across * np.cos(_OBLIQUITY_RAD), across * np.sin(_OBLIQUITY_RAD)
    )
