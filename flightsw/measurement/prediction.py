"""The one thing that flows back from the estimate: where to expect the target."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import sky_axes, sky_offset

UNSETTLED_SIGMAS = 3.0  # how much wider the gate is while the covariance is rough
_UNSETTLED_FLOOR_RAD = math.radians(0.1)


class Prediction(NamedTuple):
    """In the platform frame."""

    directions: Array  # (n, 3) unit vectors, one for each time asked for
    covariance: Array  # (3, 3) of the first direction
    rate_sigma_rad_s: float  # of its angular rate, on each axis
    settled: bool = True  # False while the covariance is too rough to gate on tightly

    def nis(self, direction: Array, covariance: Array) -> float:
        """Of a heading at the first time, whose covariance is across and up."""
        axes = sky_axes(direction)
        offset = sky_offset(axes @ self.directions[0])
        expected = axes[:2] @ self.covariance @ axes[:2].T
        return float(offset @ np.linalg.solve(expected + covariance, offset))

    def for_gating(self) -> "Prediction":
        if self.settled:
            return self
        return self._replace(
            covariance=UNSETTLED_SIGMAS**2 * self.covariance + _UNSETTLED_FLOOR_RAD**2 * np.eye(3),
            rate_sigma_rad_s=UNSETTLED_SIGMAS * self.rate_sigma_rad_s,
        )


Predictor = Callable[[Array], Prediction | None]
"""From times to the prediction; None while there is no track."""
