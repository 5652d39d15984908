"""How the target's path depends on each unknown, from integrating neighbouring orbits."""

import numpy as np

from flightsw.arrays import Array
from flightsw.constants import EARTH_RADIUS_M
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.geometry import cross, norm
from sim.scenario import Scenario
from sim.world.formation import Formation, initial_elements
from sim.world.settings import Target
from sim.world.truth import Truth

# The unknowns, in order: the six initial elements, then these.
AREA, DRAG, MOUNTING, CONE, STRENGTH, ATTITUDE = 6, 7, slice(8, 11), 11, 12, slice(13, 16)
UNKNOWNS = 16

# The path is nearly linear over these steps. A round one could land on the servicer's own orbit.
_STEPS = np.array([97.531] * 6 + [1e-3, 1e-4])  # m, then m²/kg
_AIRLESS_M = 2000e3  # with a higher perigee, drag moves nothing


class Partials:
    def __init__(self, scenario: Scenario, truth: Truth) -> None:
        servicer, disturbances = scenario.servicer, truth.disturbances
        assert servicer is not None
        self._truth, target = truth, disturbances.objects[0]
        roe_m = ServicerOrbit(servicer).roe(0.0, initial_elements(servicer, target))
        true = np.array([*roe_m, target.area_to_mass_m2_kg, target.drag_m2_kg], dtype=float)
        low = 1e3 * servicer.a_km * (1 - servicer.e) < EARTH_RADIUS_M + _AIRLESS_M
        self._steps = _STEPS[: 7 + low if disturbances.real else 6]

        def moved(path: list[float]) -> Target:
            placed = {"roe_m": tuple(path[:6]), "differences": None, "elements": None}
            areas = {"area_to_mass_m2_kg": path[AREA], "drag_m2_kg": path[DRAG]}
            return target.model_copy(update={**placed, **areas})

        nudges = np.diag(_STEPS)[: len(self._steps)]
        paths = (true + np.concatenate([nudges, -nudges])).tolist()
        self._neighbours = Formation(servicer, [moved(path) for path in paths], disturbances)

    def _of_state(self, t_s: Array) -> Array:
        """Of the inertial relative state: (time, unknown of the path, 6)."""
        ahead, behind = np.split(self._neighbours.states(t_s)[:, 1:], 2, axis=1)
        return np.asarray((ahead - behind) / (2 * self._steps[:, None]))

    def of_sight(self, t_s: Array) -> tuple[Array, Array]:
        """For each time and unknown: the rotation of the line of sight in the platform frame,
        (time, unknown, 3), and the change in the logarithm of range, (time, unknown)."""
        axes = self._truth.platform_axes(t_s, self._truth.servicer_state(t_s))
        place, paths = self._truth.platform_m(t_s)[:, None], len(self._steps)
        moves = self._of_state(t_s)[..., :3] @ axes.swapaxes(1, 2) / norm(place)[..., None] ** 2
        turns, log_range = np.zeros((len(t_s), UNKNOWNS, 3)), np.zeros((len(t_s), UNKNOWNS))
        turns[:, :paths], log_range[:, :paths] = cross(place, moves), (moves * place).sum(-1)
        turns[:, MOUNTING] = turns[:, ATTITUDE] = np.eye(3)
        return turns, log_range

    def of_impulse(self, t_s: Array) -> Array:
        """The change of initial elements that gives the same later path as a change of velocity at
        each time: the velocity columns of the transition matrix's inverse, (time, 6, 3)."""
        inverse = np.linalg.inv(self._of_state(t_s)[:, :6].swapaxes(1, 2))
        return np.asarray(inverse[..., 3:], dtype=np.float64)
