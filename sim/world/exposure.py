"""The counts to expect in one detector: its rate, integrated piece by piece across every edge."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightsw.arrays import Array
from flightsw.geometry import norm
from sim.scenario import Scenario
from sim.world.light import Light
from sim.world.tracks import Stretch, split

WIDEST_PIECE_RAD = math.radians(2.0)  # over so short a turn, a parabola finds an edge
NODES = 0.5 + math.sqrt(0.15) * np.array([-1.0, 0.0, 1.0])  # Gauss's, from 0 to 1
_ENDS_AND_MIDDLE = np.array([[0.0], [0.5], [1.0]])
_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18

_Index = NDArray[np.intp]


class Pieces(NamedTuple):
    """Spans that hold no edge and no knot, so that the rate is smooth in each."""

    t_s: Array  # their bounds
    arriving_cps: Array  # (node, piece)
    recorded_cps: Array  # the same after dead time


class _Pairs(NamedTuple):
    """Sources over spans of time, a pair a column. Rows of `start` and `change`: the source's x, y,
    z, count rate and nearness, then the platform's angle. Each changes steadily over the span."""

    span: _Index
    start: Array
    change: Array

    def chosen(self, which: _Index) -> "_Pairs":
        return _Pairs(self.span[which], self.start[:, which], self.change[:, which])


class Aperture:
    """One detector as it really points. For the ideal signal it has no background or soft edge."""

    def __init__(self, scenario: Scenario, detector: int, light: Light) -> None:
        world, nominal = scenario.world, scenario.detectors[detector]

        def true_rad(nominal_deg: float, errors_deg: tuple[float, ...]) -> float:
            return math.radians(nominal_deg + (errors_deg[detector] if errors_deg else 0.0))

        self._elevation = true_rad(nominal.elevation_deg, world.elevation_errors_deg)
        self._level, self._height = math.cos(self._elevation), math.sin(self._elevation)
        self._azimuth = true_rad(nominal.azimuth_deg, world.azimuth_errors_deg)
        self._cone = true_rad(nominal.half_cone_deg, world.cone_errors_deg)
        x_m, y_m, z_m = (mm / 1e3 for mm in nominal.position_mm)
        cos, sin = math.cos(self._azimuth), math.sin(self._azimuth)
        self._place_m = x_m * cos + y_m * sin, y_m * cos - x_m * sin, z_m  # ahead, aside, up
        self.ideal = scenario.detection.signal == "on-off"
        self._width = 0.0 if self.ideal else math.radians(world.edge_width_deg)
        self._rims = sorted({self._cone - self._width / 2, self._cone + self._width / 2})
        self._cosine = world.cosine_response
        self.alive = detector + 1 not in world.dead_detectors
        self._dead_time_s = world.dead_time_us * 1e-6
        self.background_cps = light.background_cps(math.degrees(self._cone)) * self.alive

    def mean_counts(self, stretches: Sequence[Stretch], t_s: Array, angle: Array) -> Array:
        """Recorded between consecutive times, which the stretches cover. The ideal signal is one
        if a source is in view as the interval ends."""
        counts = np.zeros(len(t_s) - 1)
        for stretch in stretches:
            pieces = self.pieces(stretch, t_s, angle)
            interval = t_s.searchsorted(pieces.t_s[1:]) - 1
            if self.ideal:
                last = pieces.t_s[1:] == t_s[interval + 1]
                counts[interval[last]] = pieces.arriving_cps[1, last] > 0
            else:
                each = _WEIGHTS @ pieces.recorded_cps * np.diff(pieces.t_s)
                counts += np.bincount(interval, each, len(counts))
        return counts

    def pieces(self, stretch: Stretch, t_s: Array, angle: Array) -> Pieces:
        """Of the part of these times that the stretch holds. The platform turns steadily from each
        of the angles to the next."""
        grid = _grid(stretch, t_s, angle)
        pairs = self._in_reach(stretch, grid, np.interp(grid, t_s, angle))
        on_edge = self._on_edge(pairs)
        bounds = np.union1d(grid, self._edges_s(on_edge, grid))
        nodes_s = bounds[:-1] + NODES[:, None] * np.diff(bounds)
        arriving = np.zeros(nodes_s.shape)
        if self.alive and not self.ideal:
            arriving += self.background_cps + np.interp(nodes_s, stretch.t_s, stretch.diffuse_cps)
        firsts = bounds.searchsorted(grid)
        if len(pairs.span):
            # Each pair is repeated for the pieces that any source's edges have cut its span into.
            parts = np.diff(firsts)[pairs.span]
            pairs = pairs.chosen(np.repeat(np.arange(len(parts)), parts))
            piece = (
                firsts[pairs.span]
                + np.arange(parts.sum())
                - np.repeat(parts.cumsum() - parts, parts)
            )
            along = (nodes_s[:, piece] - grid[pairs.span]) / np.diff(grid)[pairs.span]
            for node, rates in zip(arriving, self._rates_cps(pairs, along), strict=True):
                node += np.bincount(piece, rates, len(node))
        # Away from an edge the rate hardly changes in a piece, so dead time is linearised.
        steep = np.repeat(np.bincount(on_edge.span, minlength=len(grid) - 1) > 0, np.diff(firsts))
        about = np.where(steep, arriving, arriving[1])
        loss = self._dead_time_s * about
        return Pieces(
            bounds, arriving, np.exp(-loss) * (arriving - loss * (arriving - about)).clip(0)
        )

    def _in_reach(self, stretch: Stretch, grid: Array, angle: Array) -> _Pairs:
        """Each source that may be seen in each span of the grid. Most are far from the cone."""
        shift = math.hypot(*self._place_m) * stretch.sources[4].max(-1, initial=0.0)
        reach = self._rims[-1] + np.where(shift < 1, np.arcsin(np.minimum(shift, 1)), math.pi)
        low, high = stretch.elevations_rad
        possible = (low - reach < self._elevation) & (self._elevation < high + reach) & self.alive
        sources = np.flatnonzero(possible & stretch.sources[3].any(-1))

        knot = stretch.t_s.searchsorted(grid[:-1], "right") - 1
        step_s, width_s = np.diff(stretch.t_s)[knot], np.diff(grid)
        slack = np.abs(np.diff(angle)) + stretch.moves_rad[knot] * width_s / step_s + 1e-6
        azimuth = angle[:-1] + self._azimuth
        boresight = self._level * np.cos(azimuth), self._level * np.sin(azimuth), self._height
        ahead = np.zeros((len(sources), len(knot)))
        for row, source in zip(ahead, sources, strict=True):
            for axis, component in zip(boresight, stretch.sources[:3, source], strict=True):
                row += axis * np.interp(grid[:-1], stretch.t_s, component)
        # Between two knots a direction is shorter than one, but by less than this.
        shortfall = stretch.moves_rad[knot] ** 2 / 2
        least = np.cos(np.minimum(reach[sources].max(initial=0.0) + slack, math.pi)) - shortfall
        which, span = np.nonzero(ahead >= least)

        sources, knot = sources[which], knot[span]
        before = stretch.sources[:, sources, knot]
        per_s = (stretch.sources[:, sources, knot + 1] - before) / step_s[span]
        start = before + per_s * (grid[span] - stretch.t_s[knot])
        change = np.vstack([per_s * width_s[span], np.diff(angle)[span]])
        return _Pairs(span, np.vstack([start, angle[span]]), change)

    def _look(self, pairs: _Pairs, along: Array) -> tuple[Array, Array]:
        """Part of the way through each span: the cosine of the source's angle from the boresight,
        and its count rate at the aperture. `along` is (..., pair)."""
        x, y, z, rate_cps, nearness, angle = (
            start + along * change for start, change in zip(pairs.start, pairs.change, strict=True)
        )
        cos, sin = np.cos(angle + self._azimuth), np.sin(angle + self._azimuth)
        ahead, size2 = x * cos + y * sin, x * x + y * y + z * z + 1e-300
        if any(self._place_m):
            seen = ahead, y * cos - x * sin, z
            shift = nearness * np.sqrt(size2)
            ahead, aside, z = (v - shift * p for v, p in zip(seen, self._place_m, strict=True))
            from_centre2, size2 = size2, ahead * ahead + aside * aside + z * z + 1e-12
            rate_cps = rate_cps * from_centre2 / size2
        return (self._level * ahead + self._height * z) / np.sqrt(size2), rate_cps

    def _on_edge(self, pairs: _Pairs) -> _Pairs:
        """Those in which the source may be on the cone's ramp."""
        first, middle, last = np.arccos(self._look(pairs, _ENDS_AND_MIDDLE)[0].clip(-1, 1))
        slack = (np.abs(pairs.change[5]) + 1.01 * norm(pairs.change[:3].T)) / 2
        # Parallax can move a source faster than the platform turns.
        slack = np.maximum(slack, np.maximum(np.abs(first - middle), np.abs(last - middle)))
        return pairs.chosen(np.flatnonzero(np.abs(middle - self._cone) <= self._width / 2 + slack))

    def _edges_s(self, pairs: _Pairs, grid: Array) -> Array:
        """When a source meets an end of the cone's ramp. One that grazes may do so twice."""
        first, middle, last = self._look(pairs, _ENDS_AND_MIDDLE)[0]
        bend = 2 * (first + last) - 4 * middle
        slope = last - first - bend
        rims = np.cos(self._rims)
        height = first - rims[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            half = -(slope + np.copysign(np.sqrt(slope**2 - 4 * bend * height), slope)) / 2
            roots = np.array([height / half, half / bend])
        found = (roots > 0) & (roots < 1)
        if not found.any():
            return np.zeros(0)
        (_, rim, which), along = np.nonzero(found), roots[found]
        pairs, steepness = pairs.chosen(which), slope[which] + 2 * bend[which] * along + 1e-300
        for _ in range(2):  # Newton's steps, from the parabola's root to the true one
            step = (self._look(pairs, along)[0] - rims[rim]) / steepness
            along = (along - step.clip(-0.01, 0.01)).clip(0, 1)
        start_s, end_s = grid[pairs.span], grid[pairs.span + 1]
        return np.asarray(np.minimum(start_s + along * (end_s - start_s), end_s))

    def _rates_cps(self, pairs: _Pairs, along: Array) -> Array:
        cosine, rate_cps = self._look(pairs, along)
        inside = self._cone - np.arccos(cosine.clip(-1, 1))
        gain = (0.5 + inside / self._width).clip(0, 1) if self._width else inside > 0
        return np.asarray(gain * rate_cps * (np.maximum(cosine, 0) if self._cosine else 1))


def _grid(stretch: Stretch, t_s: Array, angle: Array) -> Array:
    """The times, the stretch's knots, and more wherever the platform turns far."""
    start_s, end_s = max(t_s[0], stretch.t_s[0]), min(t_s[-1], stretch.t_s[-1])
    grid = np.union1d(t_s.clip(start_s, end_s), stretch.t_s.clip(start_s, end_s))
    turns = np.abs(np.diff(np.interp(grid, t_s, angle)))
    return split(grid, np.ceil(turns / WIDEST_PIECE_RAD - 1e-6).clip(1).astype(int))
