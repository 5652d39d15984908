"""The servicer's path under real forces: along its ephemeris, and integrated beyond it.

Mean elements are what is interpolated. They change so slowly that rows a tenth of an orbit apart
lose nothing. The path is only a reference for the relative motion: it is never differenced.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array, Mask
from flightsw.config.instrument import Mounting
from flightsw.config.orbit import LONGEST_STEP_ORBITS, Manoeuvre, Servicer
from flightsw.dynamics import brouwer
from flightsw.dynamics.forces import Forces
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.servicer import ServicerPath

_ROWS_PER_ORBIT = 64  # of an integrated arc, at its perigee's pace
_PIECE_ORBITS = 0.25
_SLACK_S = 60.0  # so near to its ends, an ephemeris still holds

Arc = Callable[[Array], Array]
"""From times to mean elements."""


def _interpolated(t_s: Array, states: Array) -> Arc:
    from scipy.interpolate import CubicSpline  # slow to load, and a run with no date needs none

    elements = brouwer.to_mean(states)
    elements[:, 1] = np.unwrap(elements[:, 1])
    return CubicSpline(t_s, elements)


def _piecewise(arcs: Sequence[Arc], index: ArrayLike, t_s: Array) -> Array:
    """Each time by the arc that `index` gives it."""
    index = np.asarray(index)
    if (first := index.min()) == index.max():
        return arcs[int(first)](t_s)
    elements = np.empty((*t_s.shape, 6))
    for k in np.unique(index):
        elements[index == k] = arcs[k](t_s[index == k])
    return elements


class _Coast:
    """From one state, forwards or backwards in time through the listed burns. It grows in
    fixed pieces, so that no result depends on how far it has been asked for."""

    def __init__(self, path: "RealPath", t_s: float, state: Array, sense: int) -> None:
        # Slow to load, so not while a cycle waits; and a run with no date needs none.
        from scipy.integrate import solve_ivp

        self._solve = solve_ivp
        self._path, self._sense, self._state = path, sense, state.copy()
        self._reached_s = [sense * t_s]  # these times, and the burns', rise as it goes
        self._burns = {sense * burn.t_s: burn for burn in path.burns}
        self._arcs: list[Arc] = []
        if sense < 0:  # a first row at a burn is the state before it
            self._burns.pop(-t_s, None)

    def __call__(self, t_s: Array) -> Array:
        ahead_s = self._sense * t_s
        while not self._arcs or self._reached_s[-1] <= ahead_s.max():
            self._extend()
        after = np.searchsorted(self._reached_s, ahead_s, "left" if self._sense > 0 else "right")
        return _piecewise(self._arcs, np.maximum(after - 1, 0), t_s)

    def _extend(self) -> None:
        path, start_s = self._path, self._reached_s[-1]
        if burn := self._burns.get(start_s):
            self._state[3:] += self._sense * np.array(burn.dv_m_s) @ hill_axes(self._state)
        end_s = min(
            [start_s + _PIECE_ORBITS * path.period_s, *(t for t in self._burns if t > start_s)]
        )
        rows = 2 + math.ceil((end_s - start_s) * path.fastest_rad_s / math.tau * _ROWS_PER_ORBIT)
        t_s = self._sense * np.linspace(start_s, end_s, rows)

        def rates(now_s: float, state: Array) -> Array:
            gravity = path.forces.gravity(state[:3], path.forces.bodies(now_s))
            return np.concatenate([state[3:], gravity])

        span = t_s[0], t_s[-1]
        states = self._solve(rates, span, self._state, "DOP853", t_s, rtol=1e-11, atol=1e-6).y.T
        self._arcs.append(_interpolated(t_s[:: self._sense], states[:: self._sense]))
        self._reached_s.append(end_s)
        self._state = states[-1].copy()


class RealPath(ServicerPath):
    """With no ephemeris it is integrated from the elements at t = 0."""

    def __init__(self, servicer: Servicer, mounting: Mounting | None = None) -> None:
        super().__init__(servicer, mounting)
        assert servicer.epoch is not None
        self.forces = Forces(servicer.epoch)
        self.burns: Sequence[Manoeuvre] = servicer.manoeuvres
        rows = np.array(servicer.states or [(0.0, *brouwer.to_state(self._first_elements) / 1e3)])
        t_s, states = rows[:, 0], 1e3 * rows[:, 1:]
        steps_s = np.diff(t_s)
        breaks = (steps_s == 0) | (steps_s > LONGEST_STEP_ORBITS * self.period_s)

        self._arcs: list[Arc] = [_Coast(self, t_s[0], states[0], -1)]
        starts_s, self._spans_s = [], []
        for arc in np.split(np.arange(len(t_s)), np.flatnonzero(breaks) + 1):
            first, last = arc[0], arc[-1]
            if last > first:
                self._arcs.append(_interpolated(t_s[arc], states[arc]))
                starts_s.append(t_s[first])
                self._spans_s.append((t_s[first] - _SLACK_S, t_s[last] + _SLACK_S))
            self._arcs.append(_Coast(self, t_s[last], states[last], 1))
            starts_s.append(t_s[last])
        self._starts_s = np.array(starts_s)
        self._starts_s[0] -= 1e-6  # its first row belongs to it

    def elements(self, t_s: ArrayLike) -> Array:
        times = np.asarray(t_s, dtype=float)
        return _piecewise(self._arcs, np.searchsorted(self._starts_s, times), times)

    def on_ephemeris(self, t_s: Array) -> Mask:
        starts_s, ends_s = np.reshape(self._spans_s, (-1, 2)).T
        return np.asarray(np.searchsorted(starts_s, t_s, "right") > np.searchsorted(ends_s, t_s))
