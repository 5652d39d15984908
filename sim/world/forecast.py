"""One detector's mean counts an interval at a time, as an emulator asks for them.

The platform nearly always keeps its rate, so many readings are integrated at once on that guess,
and are worked out afresh when the platform leaves it.
"""

import math
from bisect import bisect_left, bisect_right

import numpy as np

from sim.world.exposure import NODES, WIDEST_PIECE_RAD, Aperture
from sim.world.tracks import Tracks

_READINGS = 1024  # ahead: few enough that a real-time run does not notice the pause
_SAME_ANGLE_RAD, _SAME_TIME_S = 1e-7, 1e-7
# Takes a parabola's values at the nodes to its integral's coefficients of u, u² and u³.
_INTEGRAL = np.linalg.inv(NODES[:, None] ** np.arange(3)) / np.array([[1.0], [2.0], [3.0]])


class Forecast:
    def __init__(self, aperture: Aperture, tracks: Tracks) -> None:
        self._aperture, self._tracks = aperture, tracks
        self._start_s, self._end_s, self._angle, self._spin = math.inf, -math.inf, 0.0, math.nan
        self._bounds_s: list[float] = []
        self._cubics: list[list[float]] = []  # [piece] = those of arrivals, then of records
        self._wholes: list[list[float]] = []  # [arrived or recorded][piece]
        self._last = math.nan, 0, 0.0, 0.0  # where the latest interval ended: the next one's start

    def mean_counts(
        self, t0_s: float, t1_s: float, angle0: float, angle1: float
    ) -> tuple[float, float]:
        """Photons that arrive, and those recorded after dead time. The ideal signal is one if a
        source is in view at t1_s."""
        if t1_s - t0_s <= 2 * _SAME_TIME_S:
            return 0.0, 0.0
        if not (
            self._start_s <= t0_s < self._end_s - _SAME_TIME_S
            and abs(self._angle + self._spin * (t0_s - self._start_s) - angle0) < _SAME_ANGLE_RAD
            and abs(self._angle + self._spin * (t1_s - self._start_s) - angle1) < _SAME_ANGLE_RAD
        ):
            self._look_ahead(t0_s, t0_s, t1_s - t0_s, angle0, angle1 - angle0)
        from_s, arrived, recorded = t0_s, 0.0, 0.0
        while t1_s > self._end_s + _SAME_TIME_S:
            more = self._between(from_s, self._end_s)
            from_s, arrived, recorded = self._end_s, arrived + more[0], recorded + more[1]
            self._look_ahead(from_s, t0_s, t1_s - t0_s, angle0, angle1 - angle0)
        if self._aperture.ideal:
            seen = float(
                self._wholes[0][bisect_left(self._bounds_s, t1_s, 1, len(self._cubics)) - 1] > 0
            )
            return seen, seen
        more = self._between(from_s, t1_s)
        return arrived + more[0], recorded + more[1]

    def _between(self, t0_s: float, t1_s: float) -> tuple[float, float]:
        _, first, arrived0, recorded0 = self._last if self._last[0] == t0_s else self._into(t0_s)
        _, last, arrived, recorded = self._last = self._into(t1_s)
        arrived += sum(self._wholes[0][first:last]) - arrived0
        recorded += sum(self._wholes[1][first:last]) - recorded0
        # Rounding may leave a hair below zero, or more recorded than arrived.
        if not 0 <= recorded <= arrived:
            return max(arrived, 0.0), max(min(recorded, arrived), 0.0)
        return arrived, recorded

    def _into(self, t_s: float) -> tuple[float, int, float, float]:
        """The time, the piece that holds it, and the counts from that piece's start."""
        bounds_s = self._bounds_s
        piece = bisect_right(bounds_s, t_s, 1, len(self._cubics)) - 1
        u = (t_s - bounds_s[piece]) / (bounds_s[piece + 1] - bounds_s[piece])
        a1, a2, a3, r1, r2, r3 = self._cubics[piece]
        return t_s, piece, u * (a1 + u * (a2 + u * a3)), u * (r1 + u * (r2 + u * r3))

    def _look_ahead(
        self, from_s: float, start_s: float, span_s: float, angle: float, turn: float
    ) -> None:
        """Readings like this one, from its start, as far as the stretch that holds from_s goes."""
        spin, readings = turn / span_s, np.arange(2)
        if abs(spin - self._spin) * span_s < _SAME_ANGLE_RAD:  # it is not speeding up
            pieces = max(abs(turn) / WIDEST_PIECE_RAD, 1)
            readings = np.arange(math.ceil(_READINGS / pieces) + 1)
        t_s = start_s + span_s * readings
        stretch = self._tracks.stretch(
            max(int((from_s + _SAME_TIME_S) // self._tracks.stretch_s), 0)
        )
        t_s, *rates = self._aperture.pieces(stretch, t_s, angle + spin * (t_s - start_s))
        cubics = _INTEGRAL @ np.array(rates) * np.diff(t_s)
        self._bounds_s, self._last = t_s.tolist(), (math.nan, 0, 0.0, 0.0)
        self._cubics, self._wholes = cubics.reshape(6, -1).T.tolist(), cubics.sum(1).tolist()
        self._start_s, self._end_s = self._bounds_s[0], self._bounds_s[-1]
        self._angle, self._spin = angle + spin * (self._start_s - start_s), spin
