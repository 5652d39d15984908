"""From samples to passes: the stretches in which triggers saw something, or the target is due."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.detection.episodes import Batcher, Episode
from flightsw.detection.history import History, Stretch
from flightsw.detection.triggers import Triggers
from flightsw.records import Event, Level, Record, Sample, Trigger

_CHECK_EVERY_RAD = math.radians(4)
_STEADY_RAD = 1.15 * math.tau  # a signal that outlasts a turn is no passing source
_GLOW_RAD = math.radians(20)  # long enough to know a level, and longer than a burst of particles
_LOST_RAD = math.radians(30)


class Background(NamedTuple):
    rate_cps: float
    counting: bool  # False for a detector that has lately given nothing but zeros


class Pass(NamedTuple):
    """Triggers that may show one source, or several close together."""

    episodes: list[Episode]
    stretch: Stretch  # the samples around them
    margin_rad: float  # of dark sky on each side
    backgrounds: Sequence[Background]  # every detector's


class PassFinder:
    def __init__(self, config: Config) -> None:
        self._cones = Cones(config)
        self._on_off = config.detection.signal == "on-off"
        self._triggers = Triggers(config)
        self.history = History(len(config.detectors))
        self._batcher = Batcher(self._cones, self.history)
        self._next_check_rad = 0.0
        self._next_pole_check_rad = math.tau
        self._at_pole = False

    def follow(self, config: Config) -> None:
        """Each threshold moves with its next block of background."""
        for channel in self._triggers.channels:
            channel.seconds_per_alarm = 86400 / config.detection.false_alarms_per_day

    def step(self, sample: Sample, expected: Array | None, records: list[Record]) -> list[Pass]:
        """Appends triggers and events to `records`. `expected` is the target's direction."""
        self.history.add(sample)
        for trigger in self._triggers.step(sample):
            self._batcher.add(trigger)
            records.append(trigger)
        if self.history.travel_rad < self._next_check_rad:
            return []
        self._next_check_rad = self.history.travel_rad + _CHECK_EVERY_RAD
        self._batcher.expect(sample.t_s, expected)
        self._release_stuck(sample, records)
        self._watch_pole(sample.t_s, records)
        return self._passes(self._batcher.ready())

    def finish(self) -> list[Pass]:
        return self._passes(self._batcher.ready(flush=True))

    def _release_stuck(self, sample: Sample, records: list[Record]) -> None:
        now = self.history.travel_rad
        for k, channel in enumerate(self._triggers.channels):
            if not channel.on:
                continue
            last_read_s = self._triggers.last_read_s[k]
            lost = now - self.history.at(last_read_s)[0] > _LOST_RAD
            on_rad = now - self._batcher.latest[k].on_travel
            steady = on_rad > _STEADY_RAD and not lost
            glow = on_rad > _GLOW_RAD and self._triggers.lifted_alike(k)
            if steady:
                self._batcher.discard(k)
                if self._on_off:
                    continue
                text = f"Detector {k + 1} stayed on for a whole turn: taken as its new background."
                records.append(Event(sample.t_s, Level.WARNING, "steady_signal", text, True))
            if lost or steady or glow:
                channel.release(as_background=steady or glow)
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
        watching = np.flatnonzero(polar & cones.enabled).tolist()
        lit = [k for k in watching if levels[k] > ceiling_cps or self._stays_on(k)]
        if lit and not self._at_pole:
            text = (
                f"Detector {lit[0] + 1} sees a source at every platform angle: it lies on the "
                "spin axis, where it gives no edges and no heading."
            )
            records.append(Event(t_s, Level.WARNING, "source_at_pole", text, True))
        self._at_pole = bool(lit)

    def _stays_on(self, k: int) -> bool:
        """An on/off signal has no level to go by."""
        on = self._on_off and self._triggers.channels[k].on
        return on and self.history.travel_rad - self._batcher.latest[k].on_travel > 0.9 * math.tau

    def _passes(self, batches: list[list[Episode]]) -> list[Pass]:
        margin, passes = self._batcher.margin_rad, []
        for batch in batches:
            stretch = self.history.stretch(
                min(e.on_travel for e in batch) - margin,
                max(e.off_travel + self._batcher.lag_rad(e) for e in batch) + margin,
            )
            if stretch is not None:
                levels = [Background(c.background_cps, c.counting) for c in self._triggers.channels]
                passes.append(Pass(batch, stretch, margin, levels))
        return passes
