"""An episode's rough half-height edges, and which source each edge belongs to."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.detection.cones import Cones, intersections
from flightsw.detection.episodes import Episode
from flightsw.detection.history import Readings, Stretch
from flightsw.geometry import unit

_LONGEST_GAP_RAD = math.radians(15)  # an edge hidden in a longer gap is not used
_TOLERANCE_RAD = math.radians(3)  # covers the target's motion and an uncalibrated bench
_MOST_EDGES = 24


class Chord(NamedTuple):
    """A source's path through one detector's cone."""

    detector: int
    readings: Readings  # around and in it, without spikes
    first: int  # the readings above half height
    last: int
    rate_cps: float
    background_cps: float

    @property
    def middle_s(self) -> float:
        return float(self.readings.start_s[self.first] + self.readings.end_s[self.last]) / 2

    def overlaps(self, other: "Chord") -> bool:
        same = self.detector == other.detector
        return same and self.first <= other.last and other.first <= self.last


def uncertainty_s(rate_cps: float, background_cps: float) -> float:
    """How far counting noise may move a half-height edge."""
    return 14 * (rate_cps + 2 * background_cps) / rate_cps**2


class RoughEdge(NamedTuple):
    chord: Chord
    rising: bool
    earliest_s: float  # the readings on either side bracket it
    latest_s: float

    @property
    def t_s(self) -> float:
        return (self.earliest_s + self.latest_s) / 2


def _without_spikes(readings: Readings, flicker: float) -> Readings:
    """A reading at an edge lies between its neighbours; only a spike towers over both."""
    rate = np.pad(readings.counts / readings.span_s, 1)
    beside = np.maximum(rate[:-2], rate[2:]) * readings.span_s
    ceiling = beside + 6 * np.sqrt(1.5 + beside + max(flicker, 0.003) * beside**2)
    return readings.where(readings.counts <= ceiling)


def find_chord(
    episode: Episode, stretch: Stretch, background_cps: float, flicker: float, on_off: bool
) -> Chord | None:
    readings = stretch.readings(episode.detector)
    if on_off:  # each reading is an instant's yes or no
        half = stretch.cycle_s / 2
        readings = Readings(readings.end_s - half, readings.end_s + half, readings.counts)
        lit = np.flatnonzero((readings.end_s > episode.on_s) & (readings.end_s < episode.off_s))
        return Chord(episode.detector, readings, lit[0], lit[-1], 0, 0) if len(lit) else None

    readings = _without_spikes(readings, flicker)
    begin, end = np.searchsorted(
        readings.end_s, np.array([episode.on_s, episode.off_s]) - stretch.cycle_s / 2
    )
    if end - begin < 2:
        return None
    span_s = readings.span_s
    rate_cps = readings.counts[begin:end].sum() / span_s[begin:end].sum() - background_cps
    if rate_cps <= 0:
        return None
    # The run of readings with the greatest total above half height.
    spare_s = math.radians(2) / (stretch.spin_rad_s + 1e-12) + 6 * uncertainty_s(
        rate_cps, background_cps
    )
    spare = 1 + int(spare_s / stretch.cycle_s)
    begin, end = max(begin - spare, 0), end + spare
    excess = (readings.counts - (background_cps + rate_cps / 2) * span_s)[begin:end]
    total = np.concatenate([[0.0], np.cumsum(excess)])
    stop = int((total - np.minimum.accumulate(total)).argmax())
    start = int(total[: stop + 1].argmin())
    if stop - start < 2:
        return None
    first, last = int(begin + start), int(begin + stop - 1)
    lit_run = slice(first, last + 1)
    rate_cps = readings.counts[lit_run].sum() / span_s[lit_run].sum() - background_cps
    return Chord(episode.detector, readings, first, last, float(rate_cps), background_cps)


def rough_edges(chord: Chord, stretch: Stretch) -> list[RoughEdge]:
    start_s, end_s = chord.readings.start_s, chord.readings.end_s
    edges = []
    for rising, before in ((True, chord.first - 1), (False, chord.last)):
        if 0 <= before < len(start_s) - 1:
            gap_s = start_s[before + 1] - end_s[before]
            if gap_s * stretch.spin_rad_s < _LONGEST_GAP_RAD:
                earliest_s, latest_s = chord.readings.middle_s[before : before + 2]
                edges.append(RoughEdge(chord, rising, float(earliest_s), float(latest_s)))
    return edges


def separate(
    edges: list[RoughEdge], stretch: Stretch, cones: Cones, edge_reach_rad: float
) -> list[tuple[Array, list[RoughEdge]]]:
    """Rough directions of the sources behind a batch's edges, each with its edges.

    Any two edges give two directions. The one that explains most edges takes them, and so on.
    """
    edges = edges[:_MOST_EDGES]
    sources = []
    while len(edges) >= 2:
        half_angle = cones.half_angle[[e.chord.detector for e in edges]]
        times = [(e.earliest_s, e.latest_s, e.chord.middle_s) for e in edges]
        early, late, middle = np.stack(
            [
                cones.boresight(e.chord.detector, stretch.angle(t))
                for e, t in zip(edges, times, strict=True)
            ],
            axis=1,
        )
        at_edge = unit(early + late)
        a, b = np.triu_indices(len(edges), 1)
        guesses = intersections(at_edge[a], half_angle[a], at_edge[b], half_angle[b]).reshape(-1, 3)

        def depth(boresights: Array, guesses: Array = guesses, half: Array = half_angle) -> Array:
            return np.asarray(half - np.arccos(np.clip(guesses @ boresights.T, -1, 1)))

        step = np.linalg.norm(late - early, axis=1)
        inwards = np.where([e.rising for e in edges], 1, -1) * (depth(late) - depth(early))
        fit = np.maximum(
            1 - (depth(at_edge) / (_TOLERANCE_RAD + edge_reach_rad + step / 2)) ** 2, 0
        )
        fit *= inwards >= -0.3 * step
        # The pole lies on the top cone at every angle; a real source goes inside between edges.
        best = int((fit * (1 + 0.1 * depth(middle))).sum(1).argmax())
        taken = fit[best] > 0
        if taken.sum() < 2:
            break
        sources.append((guesses[best], [e for e, own in zip(edges, taken, strict=True) if own]))
        edges = [e for e, own in zip(edges, taken, strict=True) if not own]
    return sources
