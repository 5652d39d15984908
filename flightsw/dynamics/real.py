"""Relative motion under J2, Sun, Moon, solar pressure and drag.

The difference of the two craft's mean elements is very nearly linear in itself, even at hundreds
of kilometres, because the orbit's curve lies in the map from elements to positions. So its
transition matrix is integrated once, along the servicer's path, and serves every hypothesis and
sigma point. The small part that is of second order comes from the secular J2 rates.

The state transition matrix with parameters: Tapley, Schutz and Born, "Statistical Orbit
Determination", section 4.2.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.constants import EARTH_RADIUS_M, MU_M3_S2
from flightsw.dynamics import brouwer, elements
from flightsw.dynamics.ephemeris import RealPath
from flightsw.dynamics.forces import SOLAR_PRESSURE_N_M2, Bodies, air_density, omitted_field
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.servicer import ServicerPath
from flightsw.geometry import apply, wrap
from flightsw.work import pause

_LONGEST_STEP_S, _LONGEST_STEP_RAD = 300.0, 0.12  # between tabulated matrices
_SUBSTEPS = 5
_BLOCK, _BLOCK_MS = 48, 20.0  # steps worked out at once, and their cost
_NUDGE = 1e-5  # of a: far above rounding, and linear to 1e-10
# The field's pull comes and goes, so it does less than white noise of its size would. This is the
# share that flown and simulated low orbits show over an eighth of an orbit; later it is less.
_FIELD_SHARE = 1 / 3
_DRAG_SWING = 0.5  # the air's density against its model, from one quarter of an orbit to the next
_DRAG_WANDER_PER_SQRT_S = 0.3 / math.sqrt(86400)  # and from day to day
_LEAST_DRAG = 0.1  # of its prior σ: what is allowed for while the estimate is near zero


class _Parameter(NamedTuple):
    """A force that differs between the craft by an unknown area-to-mass ratio."""

    acceleration: Callable[[Array, Bodies], Array]  # for 1 m²/kg
    typical_m_s2: float  # the size of that
    sigma_m2_kg: float


class RealDynamics:
    def __init__(self, config: Config) -> None:
        assert config.servicer is not None
        self._path = path = RealPath(config.servicer, config.mounting)
        self.servicer: ServicerPath = path
        told, perigee_m = config.forces, path.a_m * (1 - config.servicer.e)
        drag_m_s2 = 0.5 * float(air_density(perigee_m - EARTH_RADIUS_M)) * MU_M3_S2 / perigee_m
        solar = _Parameter(
            path.forces.solar_pressure, SOLAR_PRESSURE_N_M2, told.area_to_mass_sigma_m2_kg
        )
        self._drag = _Parameter(path.forces.drag, drag_m_s2, told.drag_sigma_m2_kg)
        self._parameters = [p for p in (solar, self._drag) if p.typical_m_s2 and p.sigma_m2_kg]
        self.parameter_sigmas = np.array([p.sigma_m2_kg for p in self._parameters])
        self.parameter_accelerations = np.array([p.typical_m_s2 for p in self._parameters])

        self._unmodelled_m_s15 = told.unmodelled_m_s15
        self._field_noise = _FIELD_SHARE * omitted_field(perigee_m)[1]
        # A state here is the difference of elements in metres, then the parameters.
        self._metres = np.array([1.0, *[path.a_m] * 5])
        self._step_s = min(_LONGEST_STEP_S, _LONGEST_STEP_RAD / path.fastest_rad_s)
        self._first_step = 0
        self._table = np.eye(6 + len(self._parameters))[None]  # from t = 0 to each step
        self._burn_sums = np.zeros((1, len(self._table[0])))  # at t = 0, of the first k burns
        self._at_one_time = lru_cache(maxsize=16)(lambda t_s: self._terms(np.array(t_s)))

    async def tabulate(self, from_s: float, until_s: float) -> float:
        # The table is shared between runs, so what it already holds must not decide the pauses.
        stride_s = math.copysign(_BLOCK * self._step_s, until_s - from_s)
        for _ in range(math.ceil((until_s - from_s) / stride_s)):
            from_s += stride_s
            self._path.elements(from_s + stride_s)
            await pause(_BLOCK_MS)
            self._transition(np.array(from_s))
            await pause(_BLOCK_MS)
        return from_s

    def propagate(
        self, target: Array, parameters: Array, from_s: ArrayLike, to_s: ArrayLike
    ) -> Array:
        servicer, transition, burns = self._at(from_s)
        difference = target - servicer
        difference[..., 1] = wrap(difference[..., 1])
        parameters = np.broadcast_to(parameters, (*difference.shape[:-1], parameters.shape[-1]))
        state = np.concatenate([difference * self._metres, parameters], axis=-1)
        at_zero = apply(np.linalg.inv(transition).astype(float), state) - burns

        dt_s = np.subtract(to_s, from_s)
        ahead, behind = (elements.propagate(servicer + d, dt_s) for d in (difference, -difference))
        second_order = (ahead + behind) / 2 - elements.propagate(servicer, dt_s)

        servicer, transition, burns = self._at(to_s)
        linear = apply(transition[..., :6, :], at_zero + burns) / self._metres
        return np.asarray(servicer + linear + second_order)

    def acceleration_noise(self, size_m: float, parameters: Array) -> float:
        drag_m_s2 = self._drag.typical_m_s2 * self._drag_difference(parameters)
        drag_noise = _DRAG_SWING * drag_m_s2 * math.sqrt(self._path.period_s / 4)
        return math.hypot(self._unmodelled_m_s15, self._field_noise * size_m, drag_noise)

    def parameter_noise(self, parameters: Array) -> Array:
        wander = _DRAG_WANDER_PER_SQRT_S * self._drag_difference(parameters)
        return np.array([wander * (each is self._drag) for each in self._parameters])

    def _drag_difference(self, parameters: Array) -> float:
        if self._drag not in self._parameters:
            return 0.0
        return math.hypot(parameters[-1], _LEAST_DRAG * self._drag.sigma_m2_kg)

    def _at(self, t_s: ArrayLike) -> tuple[Array, Array, Array]:
        if isinstance(t_s, float):  # a filter asks for the same few again and again
            return self._at_one_time(t_s)
        return self._terms(np.asarray(t_s, dtype=float))

    def _terms(self, t_s: Array) -> tuple[Array, Array, Array]:
        """The servicer's elements, the transition from t = 0, and the state at t = 0 that would
        do the same as the burns so far."""
        burnt = np.searchsorted(self._path.burn_times_s, t_s)
        while len(self._burn_sums) <= burnt.max():
            self._add_burn()
        return self._path.elements(t_s), self._transition(t_s), self._burn_sums[burnt]

    def _add_burn(self) -> None:
        """The listed burn, never the jump in the ephemeris."""
        burn = self._path.burns[len(self._burn_sums) - 1]
        before = brouwer.to_state(self._path.elements(burn.t_s))
        after = before + np.concatenate([np.zeros(3), np.array(burn.dv_m_s) @ hill_axes(before)])
        jump = np.zeros(self._burn_sums.shape[1])
        jump[:6] = self._in_metres(brouwer.to_mean(before) - brouwer.to_mean(after))
        at_zero = np.linalg.solve(self._transition(np.array(burn.t_s)), jump)
        self._burn_sums = np.vstack([self._burn_sums, self._burn_sums[-1] + at_zero])

    def _in_metres(self, difference: Array) -> Array:
        difference[..., 1] = wrap(difference[..., 1])
        return np.asarray(difference * self._metres)

    def _transition(self, t_s: Array) -> Array:
        steps, share = np.divmod(t_s / self._step_s, 1)
        while steps.min() < self._first_step:
            self._grow(-1)
        while steps.max() + 1 >= self._first_step + len(self._table):
            self._grow(1)
        row = steps.astype(int) - self._first_step
        before = self._table[row]
        return np.asarray(before + share[..., None, None] * (self._table[row + 1] - before))

    def _grow(self, sense: int) -> None:
        table = self._table[::sense]
        end = self._first_step + (len(table) - 1 if sense > 0 else 0)
        more = self._step_transitions(
            (end + sense * np.arange(_BLOCK)).astype(float) * self._step_s, sense
        )
        latest = table[-1]
        for k, step in enumerate(more):
            more[k] = latest = step @ latest
        self._table = np.concatenate([table, more])[::sense]
        self._first_step -= _BLOCK * (sense < 0)

    def _step_transitions(self, t_s: Array, sense: int) -> Array:
        """Over one step from each time, by central differences of integrated neighbours. Each
        step starts afresh from the path, so neither its errors nor its burns come into it."""
        size = len(self._table[0])
        sizes = np.concatenate([np.full(6, _NUDGE * self._path.a_m), self._parameter_nudges()])
        nudges = np.concatenate([np.diag(sizes), -np.diag(sizes)])[:, None]
        state = brouwer.to_state(self._path.elements(t_s) + nudges[..., :6] / self._metres)
        dt_s = sense * self._step_s / _SUBSTEPS

        def rates(now: Array, bodies: Bodies) -> Array:
            acceleration = self._path.forces.gravity(now[..., :3], bodies)
            for k, parameter in enumerate(self._parameters, 6):
                pushed = [k, size + k]
                force = parameter.acceleration(now[pushed], bodies)
                acceleration[pushed] += nudges[pushed, :, k, None] * force
            return np.concatenate([now[..., 3:], acceleration], axis=-1)

        bodies = [self._path.forces.bodies(t_s + k * dt_s / 2) for k in range(2 * _SUBSTEPS + 1)]
        for start, middle, end in zip(bodies[:-1:2], bodies[1::2], bodies[2::2], strict=True):
            first = rates(state, start)  # Runge and Kutta's classical step
            second = rates(state + dt_s / 2 * first, middle)
            third = rates(state + dt_s / 2 * second, middle)
            state = state + dt_s / 6 * (
                first + 2 * (second + third) + rates(state + dt_s * third, end)
            )

        mean = brouwer.to_mean(state)
        transitions = np.tile(np.eye(size), (len(t_s), 1, 1))
        columns = self._in_metres(mean[:size] - mean[size:]) / (2 * sizes[:, None, None])
        transitions[:, :6] = columns.transpose(1, 2, 0)
        return transitions

    def _parameter_nudges(self) -> Array:
        """Those that push with a millionth of gravity."""
        gravity_m_s2 = self._path.a_m * self._path.mean_motion**2
        return np.asarray(1e-6 * gravity_m_s2 / self.parameter_accelerations)
