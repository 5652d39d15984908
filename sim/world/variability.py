"""How each source's brightness changes with time, and the light that reaches every detector."""

import numpy as np

from flightsw.arrays import Array
from flightsw.catalogue import CATALOGUE
from sim.scenario import Scenario
from sim.world.chance import Flicker, Use, generator
from sim.world.settings import Star, World
from sim.world.substorms import Activity


def stars_of(world: World, seed: int) -> list[Star]:
    """Those that the scenario lists, then the catalogue's at this seed's levels."""
    if (sky := world.catalogue) is None:
        return list(world.stars)
    levels = generator(seed, Use.STAR_LEVELS).lognormal(0.0, sky.level_sigma, len(CATALOGUE))
    varying = {"flicker": sky.flicker, "flicker_time_s": sky.flicker_time_s}
    return [
        *world.stars,
        *(
            Star(
                name=name, ra_deg=ra, dec_deg=dec, rate_cps=sky.crab_cps * crabs * level, **varying
            )
            for (name, ra, dec, crabs), level in zip(CATALOGUE, levels.tolist(), strict=True)
        ),
    ]


class Variability:
    """Sources are in the order of the objects, the stars, then the Sun."""

    def __init__(self, scenario: Scenario, stars: list[Star], seed: int) -> None:
        world = self._world = scenario.world
        sources = [*world.objects, *stars]
        self._count = len(sources) + bool(world.sun_cps)
        self.flickers = {
            k: Flicker(each, seed, k) for k, each in enumerate(sources) if each.flicker
        }
        self._switches_s = {
            k: np.ravel(body.on_s) for k, body in enumerate(world.objects) if body.on_s is not None
        }
        self.kinks_s = [float(t_s) for times in self._switches_s.values() for t_s in times]
        self._activity = None
        if world.substorms and scenario.servicer:
            self._activity = Activity(world.substorms, scenario.servicer, seed)

    def at(self, t_s: Array) -> tuple[Array, Array]:
        """Each source's brightness over its stated one, (time, source), and the count rate of the
        servicer's glow and the objects' scatter."""
        objects = self._world.objects
        activity = self._activity.at(t_s) if self._activity else np.ones(len(t_s))
        factors = np.ones((len(t_s), self._count))
        factors[:, : len(objects)] = activity[:, None]
        for k, flicker in self.flickers.items():
            factors[:, k] *= flicker.at(t_s)
        for k, times in self._switches_s.items():
            # At a switch, the state before it; but a source that is on from 0 is on at 0.
            factors[:, k] *= times.searchsorted(np.maximum(t_s, 1e-9)) % 2
        scatter_cps = factors[:, : len(objects)] @ np.array([o.scatter_cps for o in objects])
        return factors, self._world.glow_cps * activity + scatter_cps
