"""From a pass to transits: each source's timed crossings of the cones."""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.detection.passes import Pass
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.geometry import separation
from flightsw.measurement.calibration import Calibration
from flightsw.measurement.chords import Chord, RoughEdge, find_chord, rough_edges, separate
from flightsw.measurement.heading import Transit, crossing_sigmas, refine
from flightsw.measurement.non_detections import NonDetections
from flightsw.measurement.timing import EdgeTimer
from flightsw.records import Edge, Record

_SURE_EVIDENCE = 40.0  # log-likelihood; background reaches it less than once in a million years
_SOURCE_RATE_OVER_SPIN = 0.01  # a platform is run far faster than its sources move


class TransitFinder:
    def __init__(self, config: Config, calibration: Calibration) -> None:
        self._cones, self._calibration = Cones(config), calibration
        self._on_off = config.detection.signal == "on-off"
        self._timer = EdgeTimer(config.detection, self._cones, calibration)
        self._orbit_rad_s = ServicerOrbit(config.servicer).fastest_rad_s if config.servicer else 0.0

    def find(self, found: Pass, records: list[Record]) -> list[Transit]:
        """Appends their edges to `records`."""
        chords: list[Chord] = []
        flicker = self._calibration.flicker
        for episode in found.episodes:
            background_cps = found.channels[episode.detector].background_cps
            chord = find_chord(episode, found.stretch, background_cps, flicker, self._on_off)
            # A faint source's trigger may break up; each piece then finds the same chord.
            if chord and not any(chord.overlaps(other) for other in chords):
                chords.append(chord)
        edges = [edge for chord in chords for edge in rough_edges(chord, found.stretch)]
        busy = {chord.detector for chord in chords}
        sources = separate(edges, found.stretch, self._cones, self._calibration.profile.reach_rad)
        measured = (self._measure(found, source, own, busy) for source, own in sources)
        transits = [transit for transit in measured if transit]
        records += [edge for transit in transits for edge in self._edge_records(transit)]
        return transits

    def _measure(
        self, found: Pass, source: Array, edges: list[RoughEdge], busy: set[int]
    ) -> Transit | None:
        stretch = found.stretch
        self._timer.study(edges, stretch, source)
        profile = self._calibration.profile
        for _ in range(4):
            timed = self._timer.time(edges, stretch, source)
            if len(timed.crossings) < 2:
                return None
            rough, source = source, refine(timed.crossings, source)
            # Only a soft edge's timing depends on the direction assumed.
            if separation(rough, source) < math.radians(0.3) or not profile.width_rad:
                break
        t_s = float(np.mean([c.t_s for c in timed.crossings]))
        chord = next(e.chord for e in edges if e.chord.detector == timed.crossings[0].detector)
        silent = NonDetections(chord, stretch, self._cones, found.channels, profile.reach_rad)
        return Transit(
            t_s,
            stretch.travel_rad(t_s),
            stretch.spin_rad_s,
            max(self._orbit_rad_s, _SOURCE_RATE_OVER_SPIN * stretch.spin_rad_s),
            tuple(timed.crossings),
            source,
            timed.rate_cps,
            timed.sigma_rate_cps,
            silent.excluded(source, busy) if len(timed.crossings) == 2 else (),
            self._sure(edges) and silent.consistent_with(timed, source),
        )

    def _sure(self, edges: list[RoughEdge]) -> bool:
        """Whether noise is ruled out as the cause."""
        if self._on_off:
            return True
        chord = max((edge.chord for edge in edges), key=lambda c: c.last - c.first)
        lit_s = chord.readings.span_s[chord.first : chord.last + 1].sum()
        total_cps = chord.rate_cps + chord.background_cps
        evidence = lit_s * (total_cps * math.log(total_cps / chord.background_cps) - chord.rate_cps)
        confirmed = (
            len({edge.chord.detector for edge in edges}) > 1 or chord.last - chord.first >= 3
        )
        return bool(confirmed and evidence > _SURE_EVIDENCE)

    def _edge_records(self, transit: Transit) -> list[Edge]:
        sigmas = crossing_sigmas(transit.crossings, transit.direction)
        return [
            Edge(c.t_s, c.detector, c.rising, c.angle_rad % math.tau, float(sigma), c.rate_cps)
            for c, sigma in zip(transit.crossings, sigmas, strict=True)
            if abs(c.off_axis_rad - self._cones.half_angle[c.detector]) < 0.2 * sigma
        ]
