"""The readings of one pass, with where each detector looked while it counted."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightsw.arrays import Array, Mask
from flightsw.detection.cones import Cones
from flightsw.detection.history import Readings
from flightsw.detection.passes import Pass
from flightsw.geometry import wrap
from flightsw.measurement.switching import Steady

_LONGEST_PART_RAD = math.radians(0.75)  # over which a source's depth changes steadily
_MOST_READINGS = 2000  # of one detector; more are added together
_SPIKE_SIGMAS = 6.0


@dataclass(frozen=True)
class Exposure:
    """Each reading is cut into `parts` equal ones, which are the rows of all but the first three
    arrays. Those of shape (3, rows) hold a part's start, middle and end. Vectors are
    (component, 3, rows), which numpy is far quicker at than with the components last."""

    counts: Array
    reading_s: Array  # how long each took
    reading_detector: NDArray[np.intp]
    parts: int
    t_s: Array  # (3, rows)
    angle_rad: Array  # (3, rows): the platform's
    cones: Cones
    angle_noise_rad: float
    on_off: bool  # each count is an instant's yes or no

    @cached_property
    def detector(self) -> NDArray[np.intp]:
        return np.repeat(self.reading_detector, self.parts)

    @cached_property
    def span_s(self) -> Array:
        return np.repeat(self.reading_s / self.parts, self.parts)

    @cached_property
    def boresight(self) -> Array:
        azimuth, elevation = (
            self.angle_rad + self.cones.azimuth[self.detector],
            self.cones.elevation,
        )
        level, up = np.cos(elevation)[self.detector], np.sin(elevation)[self.detector]
        return np.array([level * np.cos(azimuth), level * np.sin(azimuth), [up] * 3])

    @cached_property
    def aperture_m(self) -> Array:
        x, y, z = self.cones.position_m[self.detector].T
        cos, sin = np.cos(self.angle_rad), np.sin(self.angle_rad)
        return np.array([x * cos - y * sin, x * sin + y * cos, [z] * 3])

    @cached_property
    def half_angle_rad(self) -> Array:
        return np.asarray(self.cones.half_angle[self.detector])

    def summed(self, rows: Array) -> Array:
        """From parts to readings, along the last axis."""
        if self.parts == 1:
            return rows
        parts = rows.reshape(*rows.shape[:-1], len(self.counts), self.parts)
        return np.asarray(parts @ np.ones(self.parts))

    def where(self, kept: Mask) -> "Exposure":
        if kept.all():
            return self
        rows = np.repeat(kept, self.parts)
        return replace(
            self,
            counts=self.counts[kept],
            reading_s=self.reading_s[kept],
            reading_detector=self.reading_detector[kept],
            t_s=self.t_s[:, rows],
            angle_rad=self.angle_rad[:, rows],
        )


class OffAxis(NamedTuple):
    """The angle between a boresight and a source, as a parabola in x, which runs from -½ to ½."""

    mean: Array
    swept: Array  # the size of its term in x
    bow: Array  # its term in x²


def dot(a: Array, b: Array) -> Array:
    """Of vectors whose components come first."""
    return np.asarray(np.einsum("k...,k...", a, b))


def off_axis(boresight: Array, lines: Array) -> OffAxis:
    """Of each row, from unit vectors."""
    start, middle, end = np.arccos(dot(boresight, lines).clip(-1, 1))
    bow = 2 * (start + end - 2 * middle)
    return OffAxis(middle + bow / 12, np.abs(end - start), bow)


def exposure_of(found: Pass, cones: Cones, on_off: bool, steady: Steady) -> Exposure | None:
    """Of every working detector that shares sky with the pass, while it looked that way."""
    stretch, chosen = found.stretch, {}
    for k, (_, counting) in enumerate(found.backgrounds):
        near = [each for each in found.episodes if cones.share_sky[k, each.detector]]
        if not near or not (counting or any(e.detector == k and e.triggered for e in near)):
            continue
        readings = stretch.readings(k)
        if on_off:  # each reading is an instant's yes or no
            half_s, lit = stretch.cycle_s / 2, np.minimum(readings.counts, 1)
            readings = Readings(readings.end_s - half_s, readings.end_s + half_s, lit)
        elif stretch.spin_rad_s * stretch.cycle_s < cones.half_angle[k]:  # or a source is a spike
            readings = _without_spikes(readings)
        azimuth = stretch.angle(readings.middle_s) + cones.azimuth[k]
        margin_rad = found.margin_rad / max(math.cos(cones.elevation[k]), 0.1)
        beside = [np.abs(wrap(azimuth - e.centre_rad)) - e.half_arc_rad for e in near]
        during = (steady.from_s < readings.start_s) & (readings.end_s < steady.until_s)
        readings = readings.where(during & (np.min(beside, axis=0) < margin_rad))
        if len(readings.counts) > 2:
            chosen[k] = readings if on_off else _thinned(readings)
    if not chosen:
        return None

    start_s, end_s, counts = (np.concatenate(each) for each in zip(*chosen.values(), strict=True))
    detector = np.repeat(list(chosen), [len(each.counts) for each in chosen.values()])
    parts = math.ceil(stretch.spin_rad_s * float(np.median(end_s - start_s)) / _LONGEST_PART_RAD)
    parts = 1 if on_off else max(parts, 1)
    shares = (np.arange(parts) + np.array([[0.0], [0.5], [1.0]]))[:, None] / parts
    t_s = (start_s[:, None] + shares * (end_s - start_s)[:, None]).reshape(3, -1)
    angle_rad, noise_rad = stretch.angle(t_s), stretch.angle_noise_rad
    return Exposure(
        counts, end_s - start_s, detector, parts, t_s, angle_rad, cones, noise_rad, on_off
    )


def _without_spikes(readings: Readings) -> Readings:
    """A reading at an edge lies between its neighbours; only a spike towers over both."""
    span_s = readings.span_s
    rate_cps = np.concatenate([[0], readings.counts / span_s, [0]])
    beside = np.maximum(rate_cps[:-2], rate_cps[2:]) * span_s
    ceiling = beside + _SPIKE_SIGMAS * np.sqrt(1.5 + beside + (0.3 * beside) ** 2)
    return readings.where(readings.counts <= ceiling)


def _thinned(readings: Readings) -> Readings:
    """Bounds the work. Runs of readings that a gap interrupts are left out."""
    run = math.ceil(len(readings.counts) / _MOST_READINGS)
    if run == 1:
        return readings
    whole = len(readings.counts) // run * run
    start_s, end_s, counts = (column[:whole].reshape(-1, run) for column in readings)
    merged = Readings(start_s[:, 0], end_s[:, -1], counts.sum(1))
    return merged.where((end_s - start_s).sum(1) > 0.99 * merged.span_s)
