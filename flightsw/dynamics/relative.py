"""How the target moves beside the servicer. Times are absolute, in seconds from t = 0.

A target's state is its mean elements (see `elements`), whatever the model.
"""

import math
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.constants import EARTH_RADIUS_M, J2
from flightsw.dynamics.elements import propagate
from flightsw.dynamics.servicer import ServicerOrbit, ServicerPath


class RelativeDynamics(Protocol):
    servicer: ServicerPath

    def propagate(self, target: Array, from_s: ArrayLike, to_s: ArrayLike) -> Array:
        """Forwards or backwards. The times broadcast with the target's leading axes."""

    def acceleration_noise(self, size_m: float) -> float:
        """What the model omits, in m/s^1.5 on each axis, for a relative orbit of this size."""


class J2Dynamics:
    """Both craft coast at the secular rates of `elements.propagate`."""

    def __init__(self, config: Config) -> None:
        assert config.servicer is not None
        self.servicer: ServicerPath = ServicerOrbit(config.servicer, config.mounting)
        self._noise_m_s15 = config.filter.process_noise_m_s15
        # The model leaves out J2², which matters in low orbits.
        oblateness = J2 * (EARTH_RADIUS_M / (self.servicer.a_m * (1 - config.servicer.e**2))) ** 2
        self._truncation_noise = 3 * oblateness**2 * self.servicer.mean_motion**1.5

    def propagate(self, target: Array, from_s: ArrayLike, to_s: ArrayLike) -> Array:
        return propagate(target, np.subtract(to_s, from_s))

    def acceleration_noise(self, size_m: float) -> float:
        return math.hypot(self._noise_m_s15, self._truncation_noise * size_m)
