"""Where everything really is."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.dynamics import brouwer
from flightsw.dynamics.roe import hill_axes, roe_from_elements
from flightsw.dynamics.servicer import AttitudeHistory, ServicerOrbit, mounting_matrix
from flightsw.dynamics.sun import sun_direction
from flightsw.geometry import apply, azimuth_elevation, direction, norm, rotate, unit, vectors
from sim.scenario import Scenario
from sim.world.chance import GaussMarkov
from sim.world.disturbances import Disturbances
from sim.world.formation import Formation
from sim.world.light import Light
from sim.world.settings import MAX_RATE_CPS, Target

COLUMNS = "t_s,r_m,t_m,n_m,da_m,dlambda_m,dex_m,dey_m,dix_m,diy_m,az_deg,el_deg"
_READY_S = 86400.0  # integrated at once, so that a real-time run does not pause for it


class Truth:
    """Every method takes one time or an array of them. Those about the target need `has_target`;
    those in the Hill or inertial frame need `has_orbit`. The platform frame is the true one."""

    def __init__(self, scenario: Scenario, seed: int, duration_s: float) -> None:
        self._scenario = scenario
        servicer, world = scenario.servicer, scenario.world
        self.light = Light(world, scenario.budget)
        self.has_target = world.target is not None
        self.has_orbit = servicer is not None
        self.kinks_s: list[float] = []
        """Times at which a source's direction may change abruptly."""
        self.attitude_errors: list[GaussMarkov] = []
        if servicer is None:
            return
        self.disturbances = Disturbances(scenario, world, seed)
        self.attitude_errors = self.disturbances.attitude
        self._formation = Formation(servicer, self.disturbances.objects, self.disturbances)
        self._formation.extend(min(duration_s, _READY_S))
        self._fixed_node_rad = ServicerOrbit(servicer).fixed_node_rad
        self._attitude = AttitudeHistory(servicer.attitude) if servicer.attitude else None
        error = rotate(np.eye(3), np.radians(world.mounting_error_deg))
        self._mounting = error @ mounting_matrix(scenario.mounting)
        self.kinks_s = sorted(self._formation.burn_times_s + [a.t_s for a in servicer.attitude])

    def servicer_state(self, t_s: ArrayLike) -> Array:
        return self._formation.states(t_s)[..., 0, :]

    def target_state(self, t_s: ArrayLike) -> Array:
        states = self._formation.states(t_s)
        return states[..., 0, :] + states[..., 1, :]

    def hill_m(self, t_s: ArrayLike) -> Array:
        states = self._formation.states(t_s)
        return apply(hill_axes(states[..., 0, :]), states[..., 1, :3])

    def roe_m(self, t_s: ArrayLike) -> Array:
        """Mean relative elements: the true states, taken through the first-order map."""
        states = self._formation.states(t_s)
        own = states[..., 0, :]
        return roe_from_elements(
            brouwer.to_mean(own), brouwer.to_mean(own + states[..., 1, :]), self._fixed_node_rad
        )

    def platform_m(self, t_s: ArrayLike) -> Array:
        return self._places(np.asarray(t_s, dtype=float))[..., 0, :]

    def platform_direction(self, t_s: ArrayLike) -> Array:
        return unit(self.platform_m(t_s))

    def platform_axes(self, t_s: Array, servicer_state: Array) -> Array:
        """Takes inertial components to the platform frame's."""
        body = self._attitude.body_axes(t_s) if self._attitude else hill_axes(servicer_state)
        if self.attitude_errors:
            error = vectors(*(axis.at(t_s) for axis in self.attitude_errors))
            body = rotate(np.eye(3), error[..., None, :]) @ body
        return self._mounting @ body

    def sources(self, t_s: Array) -> tuple[Array, Array]:
        """Directions (time, source, 3) in the platform frame and count rates (time, source), less
        flicker: the objects, the stars, then the Sun."""
        world = self._scenario.world
        places = self._places(t_s)
        strengths = self.light.strengths + [star.rate_cps for star in world.stars]
        strengths += [world.sun_cps] if world.sun_cps else []
        places[~places.any(-1)] = 1e-9  # a fly-by straight through the platform
        ranges = norm(places)
        return places / ranges[..., None], np.minimum(strengths / ranges**2, MAX_RATE_CPS)

    def _places(self, t_s: Array) -> Array:
        """Each source in the platform frame; those at infinity are put 1 m away."""
        servicer, world = self._scenario.servicer, self._scenario.world
        places = np.empty((*t_s.shape, len(world.objects) + len(world.stars), 3))
        if servicer is None:
            for k, body in enumerate(world.objects):
                places[..., k, :] = _in_the_lab(body, t_s)
            return places
        states = self._formation.states(t_s)
        places[..., : len(world.objects), :] = states[..., 1:, :3]
        for k, star in enumerate(world.stars, len(world.objects)):
            places[..., k, :] = direction(math.radians(star.ra_deg), math.radians(star.dec_deg))
        if world.sun_cps and servicer.epoch:
            sun = sun_direction(servicer.epoch, t_s)
            places = np.concatenate([places, sun[..., None, :]], axis=-2)
        return places @ self.platform_axes(t_s, states[..., 0, :]).swapaxes(-1, -2)

    def write_csv(self, path: Path, end_s: float) -> None:
        """A row at every filter step and at the end, and enough between to interpolate."""
        target, step_s = self._scenario.world.target, self._scenario.filter.step_s
        widest_s = 1.0 if target is not None and any(target.velocity_m_s) else 60.0
        parts = math.ceil(step_s / widest_s)
        rows = math.ceil(end_s / step_s * parts - 1e-6) + 1
        with path.open("w", encoding="utf-8", newline="") as file:
            file.write(COLUMNS + "\n")
            for first in range(0, rows, 4096):
                steps = np.arange(first, min(first + 4096, rows)) / parts
                for row in self._table(np.minimum(steps * step_s, end_s)).tolist():
                    file.write(",".join("" if x != x else f"{x:.12g}" for x in row) + "\n")

    def _table(self, t_s: Array) -> Array:
        table = np.full((len(t_s), 12), np.nan)
        table[:, 0] = t_s
        if self.has_target:
            table[:, 10:] = np.degrees(azimuth_elevation(self.platform_m(t_s))).T
            if self.has_orbit:
                table[:, 1:4], table[:, 4:10] = self.hill_m(t_s), self.roe_m(t_s)
        return table


def _in_the_lab(body: Target, t_s: Array) -> Array:
    if body.direction_deg is not None:
        return body.range_m * direction(*np.radians(body.direction_deg))
    return np.asarray(np.array(body.position_m) + t_s[..., None] * np.array(body.velocity_m_s))
