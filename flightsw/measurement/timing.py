"""From a source's rough edges to finely timed crossings of the cones."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config.navigation import Detection
from flightsw.detection.cones import Cones, off_axis
from flightsw.detection.history import Readings, Stretch
from flightsw.inflation import edge_inflation
from flightsw.measurement.calibration import Calibration
from flightsw.measurement.chords import Chord, RoughEdge, uncertainty_s
from flightsw.measurement.dead_time import log_loss
from flightsw.measurement.edges import SHARP, EdgeData, Location, Profile, locate
from flightsw.measurement.heading import Crossing
from flightsw.measurement.plateau import Plateau

# Counting noise alone would trust a soft edge's foot most, where a slightly wrong profile moves
# the half height furthest.
_SHAPE_ERROR = 0.02
_WIDEST = Profile(math.radians(8))


class Timed(NamedTuple):
    crossings: list[Crossing]
    rate_cps: float
    sigma_rate_cps: float


class _Scene(NamedTuple):
    """One source in one stretch of samples."""

    stretch: Stretch
    cones: Cones
    source: Array

    def off_axis(self, detector: int, t_s: Array) -> Array:
        return off_axis(self.cones.boresight(detector, self.stretch.angle(t_s)), self.source)


def _uncertainty_s(chord: Chord, stretch: Stretch) -> float:
    """How far noise may have moved a rough edge."""
    return stretch.cycle_s + uncertainty_s(chord.rate_cps, chord.background_cps)


def _is_an_edge(found: Location, data: EdgeData) -> bool:
    """False if the counts look nothing like one source's edge."""
    return len(data.counts) > 0 and found.deviance <= 40 + 4 * len(data.counts)


def _own_half(edge: RoughEdge) -> Readings:
    readings = edge.chord.readings
    return readings.where((readings.middle_s < edge.chord.middle_s) == edge.rising)


class EdgeTimer:
    def __init__(self, detection: Detection, cones: Cones, calibration: Calibration) -> None:
        self._cones, self._calibration = cones, calibration
        self._dead_time_s = detection.dead_time_us * 1e-6
        self._on_off = detection.signal == "on-off"

    def study(self, edges: list[RoughEdge], stretch: Stretch, source: Array) -> None:
        """Learn from a pass before timing it."""
        if not self._calibration.profiles.wants_lesson():
            return
        scene = _Scene(stretch, self._cones, source)
        deep = [e for e in edges if self._flat(e.chord, scene, _WIDEST)[1].counts.size >= 2]
        if deep:
            plateau = self._plateau(deep, scene, _WIDEST)
            self._calibration.learn_flicker(plateau)
            lessons = [self._across_edge(e, scene, plateau, _WIDEST, 0.0) for e in deep]
            self._calibration.profiles.learn(
                [lesson for lesson in lessons if len(lesson[0].counts)]
            )

    def time(self, edges: list[RoughEdge], stretch: Stretch, source: Array) -> Timed:
        scene = _Scene(stretch, self._cones, source)
        if self._on_off:
            uniform = [(e, e.t_s, (e.latest_s - e.earliest_s) / math.sqrt(12)) for e in edges]
            return Timed([self._crossing(e, scene, t, 0, sigma_s=s) for e, t, s in uniform], 0, 0)
        plateau = self._plateau(edges, scene, self._calibration.profile)
        self._calibration.learn_flicker(plateau)
        timer = self._time_sharp if self._calibration.profile == SHARP else self._time_soft
        crossings = [timer(edge, scene, plateau) for edge in edges]
        rate_cps, sigma = plateau.overall()
        return Timed([c for c in crossings if c], rate_cps, rate_cps * sigma)

    def _flat(self, chord: Chord, scene: _Scene, profile: Profile) -> tuple[Chord, Readings, Array]:
        half_angle = self._cones.half_angle[chord.detector]
        readings = chord.readings.where(slice(chord.first + 1, chord.last))
        angle = scene.off_axis(chord.detector, readings.middle_s)
        if profile != SHARP:
            half_step = scene.stretch.spin_rad_s * scene.stretch.cycle_s / 2
            inside = angle < half_angle - profile.reach_rad - half_step
            readings, angle = readings.where(inside), angle[inside]
        return chord, readings, np.minimum(angle / half_angle, 1)

    def _plateau(self, edges: list[RoughEdge], scene: _Scene, profile: Profile) -> Plateau:
        chords = {id(edge.chord): edge.chord for edge in edges}.values()
        return Plateau(
            [self._flat(chord, scene, profile) for chord in chords],
            self._calibration.flicker,
            self._calibration.trend,
        )

    def _data(
        self, edge: RoughEdge, readings: Readings, inner: Array, outer: Array, plateau: Plateau
    ) -> EdgeData:
        rate_cps, sigma = plateau.at_edge(edge.chord.detector, edge.t_s)
        span_s = readings.span_s
        background = max(edge.chord.background_cps, 1e-4 * rate_cps) * span_s
        full = rate_cps * span_s * plateau.change(edge.t_s, readings.middle_s)
        # An edge lies beyond the plateau, where a random walk is off its fitted line by some six
        # times the variance that it shows within.
        variance = sigma**2 + 6 * self._calibration.wander
        return EdgeData(
            inner,
            outer,
            readings.counts,
            background,
            full,
            self._calibration.flicker,
            variance,
            log_loss(rate_cps * self._dead_time_s),
        )

    def _time_sharp(self, edge: RoughEdge, scene: _Scene, plateau: Plateau) -> Crossing | None:
        """In time, where the share of a reading is exact whatever the geometry."""
        reach_s = (edge.latest_s - edge.earliest_s) / 2 + _uncertainty_s(edge.chord, scene.stretch)
        readings = _own_half(edge)
        readings = readings.where(
            (readings.end_s > edge.t_s - reach_s) & (readings.start_s < edge.t_s + reach_s)
        )
        outwards = -1 if edge.rising else 1
        ends = outwards * (readings.start_s - edge.t_s), outwards * (readings.end_s - edge.t_s)
        data = self._data(edge, readings, np.minimum(*ends), np.maximum(*ends), plateau)
        found = locate(data, SHARP, max(-reach_s, -abs(edge.t_s - edge.chord.middle_s)), reach_s)
        rate_cps, _ = plateau.at_edge(edge.chord.detector, edge.t_s)
        if not _is_an_edge(found, data):
            return None
        inflation = edge_inflation(found.deviance, len(data.counts))
        sigma = found.sigma * math.sqrt(inflation)
        crossing = self._crossing(edge, scene, edge.t_s + outwards * found.place, rate_cps, sigma)
        return crossing._replace(brightness_share=found.brightness_share, inflation=inflation)

    def _across_edge(
        self, edge: RoughEdge, scene: _Scene, plateau: Plateau, profile: Profile, spare_rad: float
    ) -> tuple[EdgeData, float, float]:
        """The readings by off-axis angle, and the span in which the half height must lie."""
        readings, k = _own_half(edge), edge.chord.detector
        start, middle, end = scene.off_axis(
            k, np.array([readings.start_s, readings.middle_s, readings.end_s])
        )
        mean, half = (start + 4 * middle + end) / 6, np.abs(end - start) / 2
        bracket = scene.off_axis(k, np.array([edge.earliest_s, edge.latest_s]))
        spare = _uncertainty_s(edge.chord, scene.stretch) * scene.stretch.spin_rad_s + spare_rad
        low, high = float(bracket.min()) - spare, float(bracket.max()) + spare
        near = (mean + half > low - profile.reach_rad) & (mean - half < high + profile.reach_rad)
        inner, outer = (mean - half)[near], (mean + half)[near]
        return self._data(edge, readings.where(near), inner, outer, plateau), low, high

    def _time_soft(self, edge: RoughEdge, scene: _Scene, plateau: Plateau) -> Crossing | None:
        """In off-axis angle, along the path that the rough direction takes through the cone."""
        profile, k = self._calibration.profile, edge.chord.detector
        data, low, high = self._across_edge(edge, scene, plateau, profile, 1.2 * profile.reach_rad)
        found = locate(data._replace(shape_error=_SHAPE_ERROR), profile, low, high)
        rate_cps, _ = plateau.at_edge(k, edge.t_s)
        if not _is_an_edge(found, data):
            return None
        inflation = edge_inflation(found.deviance, len(data.counts))
        sigma = found.sigma * math.sqrt(inflation)
        # From the chord's middle outwards, to where that path meets the half height.
        outside_s = edge.chord.readings.start_s[0] if edge.rising else edge.chord.readings.end_s[-1]
        times = np.linspace(edge.chord.middle_s, outside_s, 100)
        path = scene.off_axis(k, times)
        closest = int(path[: int(np.argmax(path > path.min() + profile.reach_rad)) + 1].argmin())
        level = max(found.place, float(path[closest]) + profile.width_rad / 6)
        t_s = float(np.interp(level, np.maximum.accumulate(path[closest:]), times[closest:]))
        beyond = float(scene.off_axis(k, np.array(t_s))) - found.place
        crossing = self._crossing(edge, scene, t_s, rate_cps, 0.0)
        return crossing._replace(
            off_axis_rad=crossing.off_axis_rad + beyond,
            sigma_off_axis_rad=sigma,
            brightness_share=found.brightness_share,
            inflation=inflation,
        )

    def _crossing(
        self, edge: RoughEdge, scene: _Scene, t_s: float, rate_cps: float, sigma_s: float
    ) -> Crossing:
        k, stretch = edge.chord.detector, scene.stretch
        angle, before, after = stretch.angle([t_s, edge.earliest_s, edge.latest_s])
        spin = abs(after - before) / (edge.latest_s - edge.earliest_s)
        return Crossing(
            t_s,
            k,
            edge.rising,
            float(angle),
            self._cones.boresight(k, angle),
            float(self._cones.half_angle[k]),
            0.0,
            math.hypot(sigma_s * max(spin, stretch.spin_rad_s / 2), stretch.angle_noise_rad),
            rate_cps,
        )
