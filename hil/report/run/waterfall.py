"""Count rates gathered on a grid of time and platform angle."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array, Mask
from flightsw.geometry import wrap
from flightsw.records import Readiness, Sample
from hil.runs.readings import STILL_TURNS

_ROWS, _COLUMNS = 1024, 360
_MOST_SHOWN_ROWS = 256
_BATCH = 4096
_RECENT = 12_000


class Rates(NamedTuple):
    edges_s: Array
    cps: Array  # (detector, row, column from -180° to 180°); NaN where nothing was read


class Waterfall:
    def __init__(self, detectors: int, sweeps: bool = False) -> None:
        self._sweeps = sweeps
        self._waiting: list[Sample] = []
        self.recent: deque[Sample] = deque(maxlen=_RECENT)
        """The last samples, up to the last flush."""
        self._grid = np.zeros((2, detectors, _ROWS, _COLUMNS), np.float32)  # counts, seconds
        self._series = np.zeros((2, detectors, _ROWS))  # the same, with or without an angle
        self._row_s = 2.0**-6
        self._angle_rad = math.nan
        self._travel_deg = self._turning_s = 0.0
        self._steps = 0
        self.start_s = self.end_s = 0.0
        self.samples = 0
        self.ready_samples = 0
        self.read = np.zeros(detectors, bool)
        self.missing = np.zeros(detectors, int)
        """Readings lost since each detector's first, while the instrument was ready."""

    def add(self, sample: Sample) -> None:
        self._waiting.append(sample)
        if len(self._waiting) == _BATCH:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        times, angles, _, counts, _, spans, readiness = zip(*self._waiting, strict=True)
        self.recent += self._waiting
        self._waiting = []
        t_s, angle_rad, count, span_s = map(np.array, (times, angles, counts, spans))
        if not self.samples:
            self.start_s = float(t_s[0])
        self.samples += len(t_s)
        step_s = np.diff(t_s, prepend=self.end_s)
        self.end_s = max(self.end_s, float(t_s.max()))
        ready = np.array(readiness) == Readiness.READY
        self.ready_samples += int(ready.sum())
        begun = self.read | np.logical_or.accumulate(count >= 0)
        self.read = begun[-1]
        turning_back = self._sweeps & (count < 0).all(1)  # which costs every detector a reading
        self.missing += (begun & (count < 0))[ready & ~turning_back].sum(0)

        step_deg = np.degrees(wrap(np.diff(angle_rad, prepend=self._angle_rad)))
        self._angle_rad = angle_rad[-1]
        self._travel_deg += float(np.nansum(np.abs(step_deg)))
        turning = ready & np.isfinite(step_deg)
        self._steps += int(turning.sum())
        self._turning_s += float(step_s[turning].sum())
        middle_deg = np.degrees(angle_rad) - np.nan_to_num(step_deg) / 2
        while self.end_s - self.start_s >= _ROWS * self._row_s:
            for rows in (self._grid, self._series):
                rows[:, :, : _ROWS // 2] = rows[:, :, ::2] + rows[:, :, 1::2]
                rows[:, :, _ROWS // 2 :] = 0
            self._row_s *= 2
        row = (np.maximum(t_s - self.start_s, 0) / self._row_s).astype(int)
        sample, detector = np.nonzero(count >= 0)
        for series, values in zip(self._series, (count, span_s), strict=True):
            np.add.at(series, (detector, row[sample]), values[sample, detector].astype(float))
        sample, detector = np.nonzero((count >= 0) & np.isfinite(middle_deg)[:, None])
        column = np.floor(middle_deg[sample] + 180).astype(int) % _COLUMNS
        for grid, values in zip(self._grid, (count, span_s), strict=True):
            np.add.at(
                grid, (detector, row[sample], column), values[sample, detector].astype(np.float32)
            )

    @property
    def turns(self) -> float:
        return self._travel_deg / 360

    @property
    def turned(self) -> bool:
        return self.turns >= STILL_TURNS

    @property
    def turn_s(self) -> float:
        return self._turning_s / max(self.turns, 1)

    def _degrees_a_column(self) -> int:
        """No finer than the platform moves in a sample, so that no column stays empty."""
        step_deg = min(1.05 * self._travel_deg / max(self._steps, 1), 360)
        return next(width for width in range(2, 361) if width >= step_deg and 360 % width == 0)

    def visited(self) -> Mask:
        """Whether each detector took readings in each degree of platform angle, from -180°."""
        width = self._degrees_a_column()
        seconds = self._grid[1].sum(1).reshape(len(self.missing), -1, width).sum(-1)
        return np.repeat(seconds > 0, width, axis=1)

    def rates_in_time(self) -> tuple[Array, Array]:
        """Times, and each detector's rate about each; NaN where nothing was read."""
        span_s = self.end_s - self.start_s
        used, cycle_s = int(span_s / self._row_s) + 1, span_s / max(self.samples - 1, 1)
        merged = max(math.ceil(1.01 * cycle_s / self._row_s), math.ceil(used / _MOST_SHOWN_ROWS))
        firsts = np.arange(0, used, merged)
        counts, seconds = np.add.reduceat(self._series, firsts, axis=2)
        times_s = np.minimum(self.start_s + (firsts + merged / 2) * self._row_s, self.end_s)
        return times_s, counts / np.where(seconds > 0, seconds, np.nan)

    def rates(self) -> Rates:
        """In rows of at least a turn, so that no row has a gap where the platform was not."""
        used = int((self.end_s - self.start_s) / self._row_s) + 1
        merged = max(
            math.ceil(1.02 * self.turn_s / self._row_s), math.ceil(used / _MOST_SHOWN_ROWS)
        )
        firsts = np.arange(max(used // merged, 1)) * merged  # the last row takes the remainder
        grid = np.add.reduceat(self._grid, firsts, axis=2)
        counts, seconds = grid.reshape(*grid.shape[:3], -1, self._degrees_a_column()).sum(-1)
        edges_s = self.start_s + np.append(firsts, used) * self._row_s
        return Rates(edges_s, counts / np.where(seconds > 0, seconds, np.nan))
