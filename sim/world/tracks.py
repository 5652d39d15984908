"""The sources' directions and rates, tabulated so finely that straight lines join the knots."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import norm, separation, unit
from sim.world.chance import Flicker
from sim.world.settings import World
from sim.world.truth import Truth

_DIRECTION_TOLERANCE_RAD = 1e-7
_RATE_TOLERANCE = 1e-4
_WIDEST_STEP_S = 16.0
_JUMP_S = 1e-6  # a burn tilts the Hill frame at once: one knot on either side


class Stretch(NamedTuple):
    """The table for one stretch of time, as arrays and, for scalar code, as lists."""

    t_s: Array
    directions: Array  # (knot, source, 3)
    travelled_rad: Array  # a bound on how far any source has moved since the first knot
    fastest_rad_s: float
    times: list[float]
    moves_rad: list[float]  # from each knot to the next
    rows: list[list[list[float]]]  # [knot][source] = x, y, z, rate_cps


class Tracks:
    """Stretches are made as they are needed and then dropped, so memory stays flat."""

    def __init__(self, world: World, truth: Truth, seed: int) -> None:
        self._truth = truth
        self._flickers = {
            k: Flicker(body, seed, k) for k, body in enumerate(world.objects) if body.flicker
        }
        processes = [*self._flickers.values(), *truth.attitude_errors]
        self.stretch_s = float(min([4096, *(math.ceil(4096 * p.step_s) for p in processes)]))
        self.stretch = lru_cache(maxsize=3)(self._tabulate)

    def _tabulate(self, index: int) -> Stretch:
        start_s, end_s = index * self.stretch_s, (index + 1) * self.stretch_s
        flickers = {k: flicker.series(start_s, end_s) for k, flicker in self._flickers.items()}
        kinks = np.array(self._truth.kinks_s)
        regular = np.arange(start_s, end_s + _WIDEST_STEP_S, _WIDEST_STEP_S)
        steps = [axis.steps_s(start_s, end_s) for axis in self._truth.attitude_errors[:1]]
        steps += [times for times, _ in flickers.values()]
        t_s = np.concatenate([regular, kinks, kinks + _JUMP_S, *steps])
        t_s, directions, rates = self._refined(np.unique(t_s.clip(start_s, end_s)))
        for k, (times, factors) in flickers.items():
            rates[:, k] *= np.interp(t_s, times, factors)
        # A hundredth more, as a straight line between unit vectors is not run at a steady angle.
        moves = 1.01 * separation(directions[1:], directions[:-1]).max(-1, initial=0.0)
        return Stretch(
            t_s,
            directions,
            np.concatenate([[0.0], moves.cumsum()]),
            float((moves / np.diff(t_s)).max()),
            t_s.tolist(),
            moves.tolist(),
            np.concatenate([directions, rates[..., None]], axis=-1).tolist(),
        )

    def _refined(self, t_s: Array) -> tuple[Array, Array, Array]:
        """Splits each interval until a straight line meets the truth at its middle."""
        directions, rates = self._truth.sources(t_s)
        for _ in range(4):
            widths = np.diff(t_s)
            true_directions, true_rates = self._truth.sources(t_s[:-1] + widths / 2)
            off = norm(unit(directions[1:] + directions[:-1] + 1e-30) - true_directions)
            dim = np.abs((rates[1:] + rates[:-1]) / 2 - true_rates) / (true_rates + 1e-9)
            excess = np.maximum(off / _DIRECTION_TOLERANCE_RAD, dim / _RATE_TOLERANCE)
            # The error falls as the square of the width.
            parts = np.ceil(np.sqrt(excess.max(-1, initial=0.0))).clip(1, 64).astype(int)
            parts[widths < 1e-3] = 1
            if parts.max() == 1:
                break
            knots = np.concatenate([[0], parts.cumsum()])
            t_s = np.interp(np.arange(knots[-1] + 1), knots, t_s)
            directions, rates = self._truth.sources(t_s)
            if parts.max() <= 8:  # smooth enough to trust that law
                break
        return t_s, directions, rates
