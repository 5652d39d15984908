"""The last revolutions' samples, kept compactly until a pass needs them."""

import math
import struct
from array import array
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array, Mask
from flightsw.records import Sample

_KEPT_TRAVEL_RAD = 2.2 * math.tau
_LEAST_TRAVEL_RAD = math.radians(5)  # counts that change while it stands are no pass
_MAX_SAMPLES = 300_000
_ENCODER_COUNTS_RAD = math.tau / 2.0 ** np.arange(10, 17)
_LONGEST_BLIND_RAD = math.radians(5)  # the angle is not interpolated across more than this


class Readings(NamedTuple):
    """One detector's usable readings, in order."""

    start_s: Array
    end_s: Array
    counts: Array

    @property
    def span_s(self) -> Array:
        return self.end_s - self.start_s

    @property
    def middle_s(self) -> Array:
        return 0.5 * (self.start_s + self.end_s)

    def where(self, chosen: Mask | slice) -> "Readings":
        return Readings(self.start_s[chosen], self.end_s[chosen], self.counts[chosen])


def _encoder_count_rad(angles_rad: Array) -> float:
    """One count of the coarsest binary encoder that could have given these angles, or else zero."""
    counts = (angles_rad - angles_rad[0]) / _ENCODER_COUNTS_RAD[:, None]
    whole = np.abs(counts - counts.round()).max(1) < 0.1
    return float(_ENCODER_COUNTS_RAD[whole].max(initial=0))


class Stretch:
    """A run of samples with at least three angles among them."""

    def __init__(self, rows: Array, travels_rad: Array) -> None:
        self._rows, self._travels_rad = rows, travels_rad
        self._detectors = (rows.shape[1] - 3) // 3
        known = np.isfinite(rows[:, 2])
        self._angle_t_s, self._angle = rows[known, 1], rows[known, 2]
        self._knots = self._angle_t_s, self._angle
        self.span_s = float(rows[0, 0]), float(rows[-1, 0])
        self.cycle_s = float(np.median(np.diff(rows[:, 0])))
        waits, turns = np.diff(self._angle_t_s), np.diff(self._angle)
        self.spin_rad_s = float(np.abs(turns).sum() / waits.sum())
        self._longest_s = max(3.5 * self.cycle_s, _LONGEST_BLIND_RAD / (self.spin_rad_s + 1e-12))
        self._blind_s = np.concatenate([[0.0], np.cumsum(waits * (waits > self._longest_s))])

        # Quantisation and jitter, from how far each angle lies off the line through its neighbours.
        off_line = (turns[:-1] * waits[1:] - turns[1:] * waits[:-1]) / (waits[:-1] + waits[1:])
        typical = np.sort(np.abs(off_line))[int(0.9 * len(off_line))]
        self.angle_noise_rad = math.sqrt(np.minimum(off_line**2, 4 * typical**2).mean() / 1.5)
        if count_rad := _encoder_count_rad(self._angle):
            # A count's error repeats from one angle to the next, so the neighbours hide it.
            step_rad = self.spin_rad_s * self.cycle_s
            self.angle_noise_rad = max(self.angle_noise_rad, count_rad / math.sqrt(12))
            if step_rad < count_rad:  # then it is the moments of change that are known well
                k = np.flatnonzero(np.abs(turns) > count_rad / 2)
                t_s, angle = (np.r_[x[0], (x[k] + x[k + 1]) / 2, x[-1]] for x in self._knots)
                self._knots, self.angle_noise_rad = (t_s, angle), step_rad / math.sqrt(12)

    def angle(self, t_s: ArrayLike) -> Array:
        """The platform's angle, unwrapped."""
        return np.asarray(np.interp(np.asarray(t_s, dtype=float), *self._knots))

    def travel_rad(self, t_s: float) -> float:
        """How far the platform had turned, either way, at about this time."""
        index = min(int(np.searchsorted(self._rows[:, 0], t_s)), len(self._rows) - 1)
        return float(self._travels_rad[index])

    def readings(self, detector: int) -> Readings:
        counts, lag_s, span_s = self._rows[:, 3 + detector :: self._detectors].T
        end_s = self._rows[:, 0] + lag_s
        start_s = end_s - span_s
        blind_before, blind_after = np.interp([start_s, end_s], self._angle_t_s, self._blind_s)
        usable = (counts >= 0) & (span_s > 0) & (span_s <= self._longest_s)
        usable &= (start_s >= self._angle_t_s[0]) & (end_s <= self._angle_t_s[-1])
        usable &= blind_after - blind_before < 0.25 * self.cycle_s
        return Readings(start_s, end_s, counts).where(usable)


class History:
    def __init__(self, detectors: int) -> None:
        self.travel_rad = 0.0  # how far the platform has turned, either way
        self.rate_rad_s = 0.0  # between the latest two angles
        self.step_rad = 0.0  # typical travel a sample
        self._width = 3 + 3 * detectors
        self._rows = array("d")
        self._pack = struct.Struct(f"{self._width}d").pack
        self._times = array("d")
        self._travels = array("d")
        self._angle = self._angle_t_s = math.nan
        self._furthest = 0.0

    def add(self, sample: Sample) -> None:
        t_s, angle, angle_lag_s, counts, lags_s, spans_s, _ = sample
        angle_t_s = t_s + angle_lag_s
        if angle_t_s <= self._angle_t_s:
            angle = math.nan
        elif math.isfinite(angle):
            angle = self._follow(angle, angle_t_s)
        row = self._pack(t_s, angle_t_s, angle, *counts, *lags_s, *spans_s)
        self._rows.frombytes(row)  # three times quicker than extend
        self._times.append(t_s)
        self._travels.append(self.travel_rad)
        if len(self._times) % 1024 == 0:
            self._forget()

    def _follow(self, angle: float, t_s: float) -> float:
        if math.isnan(self._angle):
            self._furthest = angle
        else:
            wait_s = t_s - self._angle_t_s
            # After a gap, the whole turns are those that the last known rate would have made.
            coasted = self.rate_rad_s * wait_s
            expected = self._angle + (coasted if abs(coasted) > 2 else 0.0)
            angle = expected + math.remainder(angle - expected, math.tau)
            self.rate_rad_s = (angle - self._angle) / wait_s
            step_rad = abs(angle - self._angle)
            self.step_rad += 0.1 * ((step_rad if step_rad < 0.5 else 0.5) - self.step_rad)
            moved = abs(angle - self._furthest)
            if moved > 4e-3:  # an encoder's jitter at rest is not travel
                self.travel_rad += moved
                self._furthest = angle
        self._angle, self._angle_t_s = angle, t_s
        return angle

    def _forget(self) -> None:
        old = bisect_left(self._travels, self.travel_rad - _KEPT_TRAVEL_RAD)
        old = max(old, len(self._times) - _MAX_SAMPLES)
        del self._times[:old], self._travels[:old], self._rows[: old * self._width]

    def at(self, t_s: float) -> tuple[float, float]:
        """Travel and unwrapped angle at about this time."""
        index = min(bisect_left(self._times, t_s), len(self._times) - 1)
        angle = self._rows[index * self._width + 2]
        return self._travels[index], angle if math.isfinite(angle) else self._angle

    def stretch(self, from_travel_rad: float, to_travel_rad: float) -> Stretch | None:
        first = bisect_left(self._travels, from_travel_rad)
        last = bisect_left(self._travels, to_travel_rad) + 1
        travels = self._travels[first:last]
        if not travels or travels[-1] - travels[0] < _LEAST_TRAVEL_RAD:
            return None
        rows = np.array(self._rows[first * self._width : last * self._width])
        rows = rows.reshape(-1, self._width)
        return Stretch(rows, np.array(travels)) if np.isfinite(rows[:, 2]).sum() >= 3 else None
