"""What one seed makes of the errors that `[forces]` gives the sizes of."""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.dynamics.servicer import ServicerOrbit
from sim.world.chance import GaussMarkov, Use, generator
from sim.world.settings import Target, World

_LONGEST_BLOCK_S, _FEWEST_BLOCKS_AN_ORBIT = 1800.0, 12
_SHORTEST_ATTITUDE_TIME_S = 1.0
_LEAST_SHARE = 0.25  # of the servicer's area to mass, that a drawn one may have


class Disturbances:
    """Each size is the one in `[world.forces]`, or else the one that the flight code is told."""

    def __init__(self, config: Config, world: World, seed: int) -> None:
        assert config.servicer is not None
        stated = world.forces.model_dump(
            include=set(type(config.forces).model_fields), exclude_none=True
        )
        self.sizes = sizes = config.forces.model_copy(update=stated)
        self.real = world.forces.model == "real" if world.forces.model else config.real_forces
        self.epoch = config.servicer.epoch if self.real else None
        """Set only in the real world."""
        self._seed = seed
        self.servicer_areas_m2_kg = world.forces.area_to_mass_m2_kg, world.forces.drag_m2_kg
        self.objects = [self._with_areas(body, k) for k, body in enumerate(world.objects)]

        planned = np.reshape([burn.dv_m_s for burn in config.servicer.manoeuvres], (-1, 3))
        self.burn_sigmas_m_s = sizes.burn_sigma * np.linalg.norm(planned, axis=1)
        errors = generator(seed, Use.BURNS).normal(size=planned.shape)
        self.burn_errors_m_s = self.burn_sigmas_m_s[:, None] * errors

        self.block_s = math.inf
        """The random acceleration is constant for this long."""
        if self.real and sizes.unmodelled_m_s15:
            period_s = ServicerOrbit(config.servicer).period_s
            self.block_s = min(_LONGEST_BLOCK_S, period_s // _FEWEST_BLOCKS_AN_ORBIT)

        self.attitude_sigma_rad = math.radians(sizes.attitude_sigma_deg) * self.real
        self.attitude_time_s = max(sizes.attitude_time_s, _SHORTEST_ATTITUDE_TIME_S)
        self.attitude = [
            GaussMarkov(self.attitude_sigma_rad**2, self.attitude_time_s, seed, Use.ATTITUDE, axis)
            for axis in range(3 if self.attitude_sigma_rad else 0)
        ]
        """The error about each of the body's axes, or nothing."""

    def random_acceleration_m_s2(self, t_s: float) -> Array:
        """Of every object from the servicer, inertial, in the block that holds t_s."""
        if self.block_s == math.inf:
            return np.zeros(3)
        draw = generator(self._seed, Use.ACCELERATION, int(t_s // self.block_s))
        return draw.normal(0.0, self.sizes.unmodelled_m_s15 / math.sqrt(self.block_s), 3)

    def _with_areas(self, body: Target, index: int) -> Target:
        sigmas = self.sizes.area_to_mass_sigma_m2_kg, self.sizes.drag_sigma_m2_kg
        own = np.array(self.servicer_areas_m2_kg)
        excess = generator(self._seed, Use.AREAS, index).normal(0.0, sigmas)
        # An implausibly small area takes the other sign, which keeps the difference's RMS.
        drawn = own + np.where(own + excess < _LEAST_SHARE * own, -excess, excess)
        areas = zip(("area_to_mass_m2_kg", "drag_m2_kg"), drawn.tolist(), strict=True)
        return body.model_copy(update={k: v for k, v in areas if getattr(body, k) is None})
