"""The Sun's direction from the Earth, by the Astronomical Almanac's low-precision series."""

from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.geometry import vectors

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_OBLIQUITY_RAD = np.radians(23.4393)
_PRECESSION_DEG_PER_DAY = 1.397 / 36525


def sun_direction(epoch: datetime, t_s: ArrayLike) -> Array:
    """Unit vectors in the J2000 equatorial frame, good to about 0.02°."""
    days = ((epoch - _J2000).total_seconds() + np.asarray(t_s, dtype=float)) / 86400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    of_date = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    longitude = np.radians(of_date - _PRECESSION_DEG_PER_DAY * days)
    across = np.sin(longitude)
    return vectors(
        np.cos(longitude), across * np.cos(_OBLIQUITY_RAD), across * np.sin(_OBLIQUITY_RAD)
    )
