"""The servicer and its neighbours, integrated numerically under J2 or the real world's forces.

Neighbours are carried as offsets from the servicer, so the integrator's tolerance applies to the
small vector that matters. The analytic orbit model gives the states at t = 0 and nothing else.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from operator import add
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.config.orbit import LOWEST_PERIGEE_KM, Servicer
from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import from_classical
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.errors import InputError
from sim.world.disturbances import Disturbances
from sim.world.environment import Environment
from sim.world.settings import Elements, Target

_TOLERANCE = 1e-12
_LONGEST_STEP_RAD = 0.14


def _classical(orbit: Elements | Servicer) -> Array:
    angles = orbit.i_deg, orbit.raan_deg, orbit.argp_deg, orbit.mean_anomaly_deg
    return np.array([orbit.a_km * 1e3, orbit.e, *np.radians(angles)])


def initial_elements(servicer: Servicer, target: Target) -> Array:
    """A target's mean elements at t = 0. Raises ValueError if they are no possible orbit."""
    orbit = ServicerOrbit(servicer)
    if target.elements is not None:
        elements = from_classical(_classical(target.elements))
    elif target.differences is not None:
        elements = from_classical(_classical(servicer) + _classical(target.differences))
    else:
        elements = orbit.target(0.0, np.array(target.roe_m))
    a, e = elements[0], math.hypot(*elements[2:4])
    if e > 0.95 or a > 2e9 or a * (1 - e) < EARTH_RADIUS_M + LOWEST_PERIGEE_KM * 1e3:
        raise ValueError(f"impossible orbit: a = {a / 1e3:.6g} km and e = {e:.4g}")
    if orbit.fixed_node_rad is None and not elements[4:].any():
        raise ValueError("at i = 0 it has no node to compare with the servicer's; use 0.001°")
    if np.abs(brouwer.to_state(elements) - brouwer.to_state(orbit.elements(0.0))).max() < 1e-6:
        raise ValueError("its orbit is the servicer's own")
    return elements


def _gravity(x: float, y: float, z: float, j2: float = J2) -> tuple[float, float, float]:
    r2 = x * x + y * y + z * z
    pull, bulge = -MU_M3_S2 / (r2 * math.sqrt(r2)), 1.5 * j2 * EARTH_RADIUS_M**2 / r2
    level = pull * (1 + bulge * (1 - 5 * z * z / r2))
    return level * x, level * y, (level + 2 * pull * bulge) * z


def _integrate(
    rates: Callable[[float, Array], list[float]],
    start_s: float,
    end_s: float,
    state: Array,
    **steps: Any,
) -> Any:
    # Imported here: it is slow to load, and reading a scenario does not need it.
    from scipy.integrate import solve_ivp

    # In m and m/s, just above the rounding noise of the difference of two pulls.
    floor = np.tile([1e-7] * 3 + [1e-10] * 3, len(state) // 6)
    return solve_ivp(
        rates,
        (start_s, end_s),
        state,
        "DOP853",
        dense_output=True,
        rtol=_TOLERANCE,
        atol=floor,
        **steps,
    )


def coast(state: Array, times_s: Array, j2: float = J2) -> Array:
    """One craft's inertial states, a row for each time, from its state at t = 0."""

    def rates(_t_s: float, now: Array) -> list[float]:
        x, y, z, *velocity = now.tolist()
        return [*velocity, *_gravity(x, y, z, j2)]

    return np.asarray(_integrate(rates, 0.0, times_s.max(), state).sol(times_s).T)


class Formation:
    """Integrates as far as it is asked, in arcs that end at each burn, at each change of the random
    acceleration and after each orbit, so that no result depends on the length of the run."""

    def __init__(
        self,
        servicer: Servicer,
        neighbours: Sequence[Target],
        disturbances: Disturbances | None = None,
    ) -> None:
        """Without `disturbances`, the world has J2 alone and burns are exact."""
        orbit = ServicerOrbit(servicer)
        self._disturbances = disturbances
        self._areas = [(n.area_to_mass_m2_kg or 0.0, n.drag_m2_kg or 0.0) for n in neighbours]
        self._random = [0.0] * 3
        # A longer step could pass over a brief eclipse.
        self._longest_step_s = _LONGEST_STEP_RAD / orbit.fastest_rad_s
        self._period_s = orbit.period_s
        own = brouwer.to_state(orbit.elements(0.0))
        offsets = [brouwer.to_state(initial_elements(servicer, n)) - own for n in neighbours]
        self._state = np.array([own, *offsets])
        self._pushes = [np.array(n.acceleration_m_s2) for n in neighbours]
        self._pushed = [bool(push.any()) for push in self._pushes]
        self._burns: dict[float, list[tuple[int, Array]]] = defaultdict(list)
        for body, burns in enumerate([servicer.manoeuvres, *(n.manoeuvres for n in neighbours)]):
            for k, burn in enumerate(burns):
                error = disturbances.burn_errors_m_s[k] if disturbances and not body else 0.0
                self._burns[burn.t_s].append((body, np.array(burn.dv_m_s) + error))
        self.burn_times_s = sorted(self._burns)
        self._ends_s: list[float] = []
        self._arcs: list[Any] = []

    def states(self, t_s: ArrayLike) -> Array:
        """Shape (..., bodies, 6), inertial: the servicer's state, then each neighbour's less the
        servicer's. At the time of a burn, the state before it."""
        times = np.asarray(t_s, dtype=float)
        flat = times.ravel()
        self.extend(flat.max(initial=0.0))
        arcs = np.searchsorted(self._ends_s, flat)
        states = np.empty((len(flat), self._state.size))
        for arc in np.unique(arcs):
            states[arcs == arc] = self._arcs[arc](flat[arcs == arc]).T
        return states.reshape(*times.shape, *self._state.shape)

    def extend(self, until_s: float) -> None:
        while not self._ends_s or self._ends_s[-1] < until_s:
            start_s = self._ends_s[-1] if self._ends_s else 0.0
            self._burn(start_s)
            end_s = min([start_s + self._period_s, *(t for t in self.burn_times_s if t > start_s)])
            arc = self._arc(start_s, end_s)
            end_s = arc.t[-1]
            path = arc.y.T.reshape(-1, *self._state.shape)[..., :3].copy()
            path[:, 1:] += path[:, :1]
            if not arc.success or np.linalg.norm(path, axis=-1).min() < EARTH_RADIUS_M:
                raise InputError(
                    "a manoeuvre, an acceleration or drag takes a craft into the Earth by "
                    f"t = {end_s:.0f} s"
                )
            self._state = arc.y[:, -1].reshape(self._state.shape).copy()
            self._arcs.append(arc.sol)
            self._ends_s.append(end_s)

    def _arc(self, start_s: float, end_s: float) -> Any:
        """It ends sooner where the random acceleration changes."""
        world, state = self._disturbances, self._state.ravel()
        if world is None or world.epoch is None:
            return _integrate(self._rates, start_s, end_s, state)
        if self._areas:
            end_s = min(end_s, (start_s // world.block_s + 1) * world.block_s)
            self._random = world.random_acceleration_m_s2(start_s).tolist()
        rates = partial(self._real_rates, world.epoch, world.servicer_areas_m2_kg)
        step_s = min(self._longest_step_s, end_s - start_s)
        return _integrate(rates, start_s, end_s, state, first_step=step_s, max_step=step_s)

    def _burn(self, t_s: float) -> None:
        for body, dv in self._burns.get(t_s, ()):
            if body:
                self._state[body, 3:] += dv @ hill_axes(self._state[0] + self._state[body])
            else:
                change = dv @ hill_axes(self._state[0])
                self._state[0, 3:] += change
                self._state[1:, 3:] -= change

    def _rates(self, _t_s: float, state: Array) -> list[float]:
        x, y, z, *rest = state.tolist()
        own = _gravity(x, y, z)
        rates = [*rest[:3], *own]
        for body, pushed in enumerate(self._pushed):
            dx, dy, dz, *velocity = rest[3 + 6 * body : 9 + 6 * body]
            pull = _gravity(x + dx, y + dy, z + dz)
            if pushed:
                pull = pull + self._push(state, body)
            rates += [*velocity, pull[0] - own[0], pull[1] - own[1], pull[2] - own[2]]
        return rates

    def _real_rates(
        self, epoch: datetime, own_areas: tuple[float, float], t_s: float, state: Array
    ) -> list[float]:
        acceleration, values = Environment(epoch, t_s).acceleration, state.tolist()
        own = values[:6]
        own_pull = acceleration(own, *own_areas)
        rates = [*own[3:], *own_pull]
        common = [random - pull for random, pull in zip(self._random, own_pull, strict=True)]
        for body, areas in enumerate(self._areas):
            offset = values[6 + 6 * body : 12 + 6 * body]
            pull = acceleration(list(map(add, own, offset)), *areas)
            if self._pushed[body]:
                pull = pull + self._push(state, body)
            rates += [*offset[3:], *map(add, pull, common)]
        return rates

    def _push(self, state: Array, body: int) -> Any:
        return self._pushes[body] @ hill_axes(state[:6] + state[6 + 6 * body : 12 + 6 * body])
