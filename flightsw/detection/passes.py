"""From samples to passes: each source's timed crossings in one turn of the platform."""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.detection.episodes import Batcher, Episode
from flightsw.detection.history import History, Stretch
from flightsw.detection.triggers import Triggers
from flightsw.faults import NUMERICAL, fault_event
from flightsw.geometry import separation
from flightsw.measurement.chords import Chord, RoughEdge, find_chord, rough_edges, separate
from flightsw.measurement.heading import Pass, crossing_sigmas, refine
from flightsw.measurement.non_detections import Witnesses
from flightsw.measurement.timing import EdgeTimer
from flightsw.records import Edge, Event, Level, Record, Sample, Trigger

_CHECK_EVERY_RAD = math.radians(4)
_STEADY_RAD = 1.15 * math.tau  # a signal that outlasts a turn is no passing source
_LOST_RAD = math.radians(30)
_SURE_EVIDENCE = 40.0  # log-likelihood; background reaches it less than once in a million years


class PassFinder:
    def __init__(self, config: Config) -> None:
        self._cones = Cones(config)
        self._on_off = config.detection.signal == "on-off"
        self._triggers = Triggers(config)
        self.history = History(len(config.detectors))
        self._batcher = Batcher(self._cones, self.history)
        self._timer = EdgeTimer(config.detection, self._cones)
        self._next_check_rad = 0.0
        self._next_pole_check_rad = math.tau
        self._at_pole = False

    def step(self, sample: Sample, records: list[Record]) -> list[Pass]:
        """Appends triggers, edges and events to `records`."""
        self.history.add(sample)
        for trigger in self._triggers.step(sample):
            self._batcher.add(trigger)
            records.append(trigger)
        if self.history.travel_rad < self._next_check_rad:
            return []
        self._next_check_rad = self.history.travel_rad + _CHECK_EVERY_RAD
        self._release_stuck(sample, records)
        self._watch_pole(sample.t_s, records)
        return self._passes(self._batcher.ready(), records)

    def finish(self, records: list[Record]) -> list[Pass]:
        return self._passes(self._batcher.ready(flush=True), records)

    def _release_stuck(self, sample: Sample, records: list[Record]) -> None:
        now = self.history.travel_rad
        for k, channel in enumerate(self._triggers.channels):
            if not channel.on:
                continue
            last_read_s = self._triggers.last_read_s[k]
            lost = now - self.history.at(last_read_s)[0] > _LOST_RAD
            steady = now - self._batcher.latest[k].on_travel > _STEADY_RAD and not lost
            if steady:
                self._batcher.discard(k)
                text = f"Detector {k + 1} stayed on for a whole turn: taken as its new background."
                if self._on_off:
                    continue
                records.append(Event(sample.t_s, Level.WARNING, "steady_signal", text, True))
            if lost or steady:
                channel.release(as_background=steady)
                off = Trigger(last_read_s, k, False, sample.angle_rad)
                self._batcher.add(off)
                records.append(off)

    def _watch_pole(self, t_s: float, records: list[Record]) -> None:
        """A source on the spin axis gives no edges, only a high level in the polar cones."""
        if self.history.travel_rad < self._next_pole_check_rad:
            return
        self._next_pole_check_rad = self.history.travel_rad + math.tau
        cones, channels = self._cones, self._triggers.channels
        polar = np.abs(cones.elevation) + cones.half_angle > math.radians(88)
        levels = np.array([channel.background_cps for channel in channels])
        others = levels[cones.enabled & ~polar]
        ceiling_cps = 3 * float(np.median(others)) + 3 if len(others) else math.inf
        lit = [
            k
            for k in map(int, np.flatnonzero(polar & cones.enabled))
            if levels[k] > ceiling_cps
            or (
                self._on_off
                and channels[k].on
                and self.history.travel_rad - self._batcher.latest[k].on_travel > 0.9 * math.tau
            )
        ]
        if lit and not self._at_pole:
            text = (
                f"Detector {lit[0] + 1} sees a source at every platform angle: it lies on the "
                "spin axis, where it gives no edges and no heading."
            )
            records.append(Event(t_s, Level.WARNING, "source_at_pole", text, True))
        self._at_pole = bool(lit)

    def _passes(self, batches: list[list[Episode]], records: list[Record]) -> list[Pass]:
        passes = []
        for batch in batches:
            try:
                passes += self._passes_in(batch)
            except NUMERICAL as error:
                records.append(fault_event(batch[0].on_s, error, "one pass is lost"))
        records += [edge for found in passes for edge in self._edge_records(found)]
        return sorted(passes, key=lambda found: found.t_s)

    def _passes_in(self, batch: list[Episode]) -> list[Pass]:
        margin = self._batcher.margin_rad
        stretch = self.history.stretch(
            min(e.on_travel for e in batch) - margin,
            max(e.off_travel + self._batcher.lag_rad(e) for e in batch) + margin,
        )
        if stretch is None:
            return []
        chords: list[Chord] = []
        for episode in batch:
            background_cps = self._triggers.channels[episode.detector].background_cps
            chord = find_chord(episode, stretch, background_cps, self._timer.flicker, self._on_off)
            # A faint source's trigger may break up; each piece then finds the same chord.
            if chord and not any(chord.overlaps(other) for other in chords):
                chords.append(chord)
        edges = [edge for chord in chords for edge in rough_edges(chord, stretch)]
        busy = {chord.detector for chord in chords}
        sources = separate(edges, stretch, self._cones, self._timer.profile.reach_rad)
        passes = (self._measure(source, own, stretch, busy) for source, own in sources)
        return [found for found in passes if found]

    def _measure(
        self, source: Array, edges: list[RoughEdge], stretch: Stretch, busy: set[int]
    ) -> Pass | None:
        self._timer.study(edges, stretch, source)
        for _ in range(4):
            timed = self._timer.time(edges, stretch, source)
            if len(timed.crossings) < 2:
                return None
            rough, source = source, refine(timed.crossings, source)
            # Only a soft edge's timing depends on the direction assumed.
            if separation(rough, source) < math.radians(0.3) or not self._timer.profile.width_rad:
                break
        t_s = float(np.mean([c.t_s for c in timed.crossings]))
        chord = next(e.chord for e in edges if e.chord.detector == timed.crossings[0].detector)
        reach_rad = self._timer.profile.reach_rad
        witnesses = Witnesses(chord, stretch, self._cones, self._triggers.channels, reach_rad)
        return Pass(
            t_s,
            self.history.at(t_s)[0],
            stretch.spin_rad_s,
            tuple(timed.crossings),
            source,
            timed.rate_cps,
            timed.sigma_rate_cps,
            witnesses.excluded(source, busy) if len(timed.crossings) == 2 else (),
            self._sure(edges) and witnesses.bear_out(timed, source),
        )

    def _sure(self, edges: list[RoughEdge]) -> bool:
        """Whether noise is ruled out as the cause."""
        chord = max((edge.chord for edge in edges), key=lambda c: c.last - c.first)
        if self._on_off:
            return True
        lit_s = chord.readings.span_s[chord.first : chord.last + 1].sum()
        total_cps = chord.rate_cps + chord.background_cps
        evidence = lit_s * (total_cps * math.log(total_cps / chord.background_cps) - chord.rate_cps)
        confirmed = (
            len({edge.chord.detector for edge in edges}) > 1 or chord.last - chord.first >= 3
        )
        return bool(confirmed and evidence > _SURE_EVIDENCE)

    def _edge_records(self, found: Pass) -> list[Edge]:
        sigmas = crossing_sigmas(found.crossings, found.direction)
        return [
            Edge(c.t_s, c.detector, c.rising, c.angle_rad % math.tau, float(sigma), c.rate_cps)
            for c, sigma in zip(found.crossings, sigmas, strict=True)
            if abs(c.off_axis_rad - self._cones.half_angle[c.detector]) < 0.2 * sigma
        ]
