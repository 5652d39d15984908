"""The sources' directions and rates, tabulated so finely that straight lines join the knots."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightsw.arrays import Array
from flightsw.geometry import azimuth_elevation, norm, separation, unit
from sim.world.truth import Truth

_DIRECTION_TOLERANCE_RAD = 1e-7
_RATE_TOLERANCE = 1e-4
_WIDEST_STEP_S = 16.0
_JUMP_S = 1e-6  # a burn tilts the Hill frame at once: one knot on either side


class Stretch(NamedTuple):
    """The table for one stretch of time."""

    t_s: Array
    sources: Array  # (5, source, knot): x, y, z of the direction, count rate, and 1 / range in m
    diffuse_cps: Array  # what lifts every detector, beside its steady background
    moves_rad: Array  # a bound on how far any source moves from each knot to the next
    elevations_rad: Array  # (2, source): the lowest and the highest


def split(t_s: Array, parts: NDArray[np.int_]) -> Array:
    """The times, with each interval cut into so many equal parts."""
    knots = np.concatenate([[0], parts.cumsum()])
    return np.interp(np.arange(knots[-1] + 1), knots, t_s) if knots[-1] > len(parts) else t_s


class Tracks:
    """Stretches are made as they are needed and then dropped, so memory stays flat."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        processes = [*truth.variability.flickers.values(), *truth.attitude_errors]
        self._processes = list({process.step_s: process for process in processes}.values())
        self.stretch_s = float(min([4096, *(math.ceil(4096 * p.step_s) for p in processes)]))
        self.stretch = lru_cache(maxsize=3)(self._tabulate)

    def covering(self, start_s: float, end_s: float) -> list[Stretch]:
        indices = range(int(start_s // self.stretch_s), math.ceil(end_s / self.stretch_s))
        return [self.stretch(index) for index in indices]

    def _tabulate(self, index: int) -> Stretch:
        start_s, end_s = index * self.stretch_s, (index + 1) * self.stretch_s
        kinks = np.array(self._truth.kinks_s)
        regular = np.arange(start_s, end_s + _WIDEST_STEP_S, _WIDEST_STEP_S)
        steps = [process.steps_s(start_s, end_s) for process in self._processes]
        t_s = np.concatenate([regular, kinks, kinks + _JUMP_S, *steps])
        t_s = self._refined(np.unique(t_s.clip(start_s, end_s)))
        directions, rates, nearness, diffuse_cps = self._truth.scene(t_s)
        # A hundredth more, as a straight line between unit vectors is not run at a steady angle.
        moves = 1.01 * separation(directions[1:], directions[:-1]).max(-1, initial=0.0)
        elevations, slack = azimuth_elevation(directions)[1], moves.max() + 1e-3
        return Stretch(
            t_s,
            np.array([*directions.T, rates.T, nearness.T]),
            diffuse_cps,
            moves,
            np.array([elevations.min(0) - slack, elevations.max(0) + slack]),
        )

    def _refined(self, t_s: Array) -> Array:
        """Splits each interval until a straight line meets the truth at its middle."""
        for _ in range(4):
            widths = np.diff(t_s)
            directions, rates = self._truth.sources(split(t_s, np.full(len(widths), 2)))
            off = norm(unit(directions[2::2] + directions[:-2:2] + 1e-30) - directions[1::2])
            dim = np.abs((rates[2::2] + rates[:-2:2]) / 2 - rates[1::2]) / (rates[1::2] + 1e-9)
            excess = np.maximum(off / _DIRECTION_TOLERANCE_RAD, dim / _RATE_TOLERANCE)
            # The error falls as the square of the width.
            parts = np.ceil(np.sqrt(excess.max(-1, initial=0.0))).clip(1, 64).astype(int)
            parts[widths < 1e-3] = 1
            t_s = split(t_s, parts)
            if parts.max() <= 8:  # smooth enough to trust that law
                break
        return t_s
