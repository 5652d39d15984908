"""Where everything really is."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.constants import EARTH_RADIUS_M
from flightsw.dynamics import brouwer
from flightsw.dynamics.roe import hill_axes, roe_from_elements
from flightsw.dynamics.servicer import AttitudeHistory, ServicerOrbit, mounting_matrix
from flightsw.dynamics.sun import sun_direction
from flightsw.geometry import apply, azimuth_elevation, direction, norm, rotate, unit, vectors
from sim.scenario import Scenario
from sim.world.chance import GaussMarkov
from sim.world.disturbances import Disturbances
from sim.world.environment import sun_m
from sim.world.formation import Formation
from sim.world.light import Light
from sim.world.settings import MAX_RATE_CPS, Target
from sim.world.variability import Variability, stars_of

COLUMNS = "t_s,r_m,t_m,n_m,da_m,dlambda_m,dex_m,dey_m,dix_m,diy_m,az_deg,el_deg,rate_cps"
_READY_S = 86400.0  # integrated at once, so that a real-time run does not pause for it
_OPAQUE_BELOW_M, _CLEAR_ABOVE_M = 70e3, 130e3  # heights at which a ray of a few keV grazes the air
# A box's shining points, for sides of one: a lattice, centred and evenly spaced along each side.
_LATTICE = np.outer(2 * np.arange(32) + 1, [11, 7, 1]) % 64 / 64 - 0.5


class Scene(NamedTuple):
    """What shines on the platform's centre. An object with a size is many points."""

    directions: Array  # (time, point, 3), in the platform frame
    rates_cps: Array  # (time, point)
    nearness: Array  # 1 / range in m; zero for the sky
    diffuse_cps: Array  # (time,), in every detector


class Truth:
    """Every method takes one time or an array of them. Those about the target need `has_target`;
    those in the Hill or inertial frame need `has_orbit`. The platform frame is the true one."""

    def __init__(self, scenario: Scenario, seed: int, duration_s: float) -> None:
        self._scenario = scenario
        servicer, world = scenario.servicer, scenario.world
        self.light = Light(world, scenario.budget)
        self.has_target = world.target is not None
        self.has_orbit = servicer is not None
        stars = stars_of(world, seed)
        self.variability = Variability(scenario, stars, seed)
        self._stars = direction(
            *np.radians([(s.ra_deg, s.dec_deg) for s in stars]).reshape(-1, 2).T
        )
        fixed_cps = [star.rate_cps for star in stars] + [world.sun_cps] * bool(world.sun_cps)
        self._strengths = np.array(self.light.strengths + fixed_cps)
        parts = [_LATTICE * o.size_m if any(o.size_m) else np.zeros((1, 3)) for o in world.objects]
        self._offsets_m = np.concatenate([*parts, np.zeros((len(fixed_cps), 3))])
        counts = np.array([*map(len, parts), *[1] * len(fixed_cps)], dtype=int)
        self.owners = np.repeat(np.arange(len(counts)), counts)
        """Which source each point belongs to: the objects, the stars, then the Sun."""
        self._point_strengths = (self._strengths / counts)[self.owners]
        self.kinks_s = self.variability.kinks_s
        """Times at which a source's direction or brightness may change abruptly."""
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
        self.kinks_s = [
            *self.kinks_s,
            *self._formation.burn_times_s,
            *(a.t_s for a in servicer.attitude),
        ]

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
        times = np.asarray(t_s, dtype=float)
        if not self.has_orbit:
            return np.full((*times.shape, 3), _in_the_lab(self._scenario.world.objects[0], times))
        states = self._formation.states(times)
        return apply(self.platform_axes(times, states[..., 0, :]), states[..., 1, :3])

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
        """The directions and count rates of a `Scene` in which nothing varies or is hidden."""
        return self._steady(self._points(t_s)[0])[:2]

    def scene(self, t_s: Array) -> Scene:
        world, (points, earth) = self._scenario.world, self._points(t_s)
        directions, rates_cps, ranges_m = self._steady(points)
        ranges_m[:, self.owners >= len(world.objects)] = np.inf
        factors, diffuse_cps = self.variability.at(t_s)
        rates_cps *= factors[:, self.owners]
        if world.occultation:
            along_m = apply(directions, earth).clip(0, ranges_m)
            height_m = norm(along_m[..., None] * directions - earth[:, None]) - EARTH_RADIUS_M
            rates_cps *= np.interp(height_m, [_OPAQUE_BELOW_M, _CLEAR_ABOVE_M], [0.0, 1.0])
        return Scene(directions, rates_cps, 1 / ranges_m, diffuse_cps)

    def target_cps(self, t_s: Array) -> Array:
        """On the boresight of a detector at the platform's centre, before dead time."""
        return np.asarray(self.scene(t_s).rates_cps[:, self.owners == 0].sum(-1))

    def _steady(self, points: Array) -> tuple[Array, Array, Array]:
        points[~points.any(-1)] = 1e-9  # a fly-by straight through the platform
        ranges_m = norm(points)
        rates_cps = np.minimum(self._point_strengths / ranges_m**2, MAX_RATE_CPS)
        return points / ranges_m[..., None], rates_cps, ranges_m

    def _points(self, t_s: Array) -> tuple[Array, Array]:
        """Each shining point, and the Earth's centre, in the platform frame. Those at infinity are
        put 1 m away."""
        servicer, world = self._scenario.servicer, self._scenario.world
        places = np.empty((len(t_s), len(self._strengths), 3))
        if servicer is None:
            for k, body in enumerate(world.objects):
                places[:, k] = _in_the_lab(body, t_s)
            return places[:, self.owners] + self._offsets_m, np.full((len(t_s), 3), np.nan)
        states, objects = self._formation.states(t_s), len(world.objects)
        own = states[:, 0]
        places[:, :objects] = states[:, 1:, :3]
        places[:, objects : objects + len(self._stars)] = self._stars
        if world.sun_cps and self.disturbances.epoch:
            places[:, -1] = unit(sun_m(self.disturbances.epoch, t_s) - own[:, :3])
        elif world.sun_cps and servicer.epoch:
            places[:, -1] = sun_direction(servicer.epoch, t_s)
        points, axes = places[:, self.owners], self.platform_axes(t_s, own)
        if self._offsets_m.any():
            points += self._offsets_m @ hill_axes(own)
        return points @ axes.swapaxes(1, 2), -apply(axes, own[:, :3])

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
        table = np.full((len(t_s), 13), np.nan)
        table[:, 0] = t_s
        if self.has_target:
            table[:, 10:12] = np.degrees(azimuth_elevation(self.platform_m(t_s))).T
            table[:, 12] = self.target_cps(t_s)
            if self.has_orbit:
                table[:, 1:4], table[:, 4:10] = self.hill_m(t_s), self.roe_m(t_s)
        return table


def _in_the_lab(body: Target, t_s: Array) -> Array:
    if body.direction_deg is not None:
        return body.range_m * direction(*np.radians(body.direction_deg))
    return np.asarray(np.array(body.position_m) + t_s[..., None] * np.array(body.velocity_m_s))
