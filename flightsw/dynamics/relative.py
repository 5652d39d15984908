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
    """Its parameters, such as a difference of area to mass, are estimated with the orbit."""

    servicer: ServicerPath
    parameter_sigmas: Array  # beforehand, about zero
    parameter_accelerations: Array  # roughly what one unit of each gives, in m/s²

    async def tabulate(self, from_s: float, until_s: float) -> float:
        """Works out beforehand what these times will need. Returns how far that now reaches."""

    def propagate(
        self, target: Array, parameters: Array, from_s: ArrayLike, to_s: ArrayLike
    ) -> Array:
        """Forwards or backwards. The times broadcast with the target's leading axes."""

    def acceleration_noise(self, size_m: float, parameters: Array) -> float:
        """What the model omits, in m/s^1.5 on each axis, for a relative orbit of this size."""

    def parameter_noise(self, parameters: Array) -> Array:
        """How far each wanders in a second, as a random walk."""


class J2Dynamics:
    """Both craft coast at the secular rates of `elements.propagate`."""

    def __init__(self, config: Config) -> None:
        assert config.servicer is not None
        self.servicer: ServicerPath = ServicerOrbit(config.servicer, config.mounting)
        self.parameter_sigmas: Array = np.zeros(0)
        self.parameter_accelerations: Array = np.zeros(0)
        # The model leaves out J2², which matters in low orbits.
        oblateness = J2 * (EARTH_RADIUS_M / (self.servicer.a_m * (1 - config.servicer.e**2))) ** 2
        self._truncation_noise: float = 3 * oblateness**2 * self.servicer.mean_motion**1.5

    async def tabulate(self, from_s: float, until_s: float) -> float:
        return math.copysign(math.inf, until_s - from_s)

    def propagate(
        self, target: Array, parameters: Array, from_s: ArrayLike, to_s: ArrayLike
    ) -> Array:
        return propagate(target, np.subtract(to_s, from_s))

    def acceleration_noise(self, size_m: float, parameters: Array) -> float:
        return self._truncation_noise * size_m

    def parameter_noise(self, parameters: Array) -> Array:
        return parameters
