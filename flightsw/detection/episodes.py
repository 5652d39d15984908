"""Cuts the stream of triggers into batches where no source is.

An episode is one detector's time with its trigger on, or with the target expected in its cone.
Episodes that may show the same source, because their detectors share sky and looked the same way,
form one batch.
"""

import math
from dataclasses import dataclass

import numpy as np

from flightsw.arrays import Array
from flightsw.detection.cones import Cones
from flightsw.detection.history import History
from flightsw.records import Trigger

_MARGIN_RAD = math.radians(12)  # of dark sky kept on each side, for soft edges
_CHATTER_RAD = math.radians(3)  # a trigger back on within this travel never really went off
_SLACK_RAD = math.radians(5)
_OLDEST_RAD = 1.6 * math.tau


@dataclass(eq=False)
class Episode:
    detector: int
    on_s: float
    on_travel: float
    on_azimuth: float  # where the boresight pointed, unwrapped
    triggered: bool = True
    off_s: float = math.inf
    off_travel: float = math.inf
    off_azimuth: float = math.nan

    @property
    def open(self) -> bool:
        return math.isinf(self.off_s)

    @property
    def centre_rad(self) -> float:
        """Of the azimuths swept."""
        return (self.on_azimuth + self.off_azimuth) / 2

    @property
    def half_arc_rad(self) -> float:
        return (self.off_travel - self.on_travel) / 2


def _lag_rad(cones: Cones, detector: int, sense: int) -> float:
    behind = sense * (cones.azimuth[detector] - cones.azimuth)
    behind = (behind + math.tau / 8) % math.tau - math.tau / 8
    return float(np.max(behind[cones.share_sky[detector]], initial=0))


class Batcher:
    def __init__(self, cones: Cones, history: History) -> None:
        self._cones, self._history = cones, history
        self._episodes: list[Episode] = []
        self.latest: dict[int, Episode] = {}
        self._expecting: dict[int, Episode] = {}
        # Plain numbers, as these are needed every few samples.
        angles = zip(cones.azimuth.tolist(), cones.elevation, cones.half_angle, strict=True)
        self._watching = [
            (k, azimuth, math.cos(el), math.sin(el), math.cos(half))
            for k, (azimuth, el, half) in enumerate(angles)
            if cones.enabled[k]
        ]
        self._lags_rad = {
            (k, sense): _lag_rad(cones, k, sense)
            for k in range(len(cones.enabled))
            for sense in (-1, 1)
        }

    @property
    def margin_rad(self) -> float:
        return _MARGIN_RAD + 2 * self._history.step_rad

    def add(self, trigger: Trigger) -> None:
        k = trigger.detector
        travel, angle = self._history.at(trigger.t_s)
        azimuth = angle + float(self._cones.azimuth[k])
        last = self.latest.get(k)
        if not trigger.on:
            if last is not None:
                last.off_s, last.off_travel, last.off_azimuth = trigger.t_s, travel, azimuth
        elif last in self._episodes and last and travel - last.off_travel < _CHATTER_RAD:
            last.off_s = last.off_travel = math.inf
        else:
            self.latest[k] = Episode(k, trigger.t_s, travel, azimuth)
            self._episodes.append(self.latest[k])

    def expect(self, t_s: float, source: Array | None) -> None:
        """Opens and closes episodes for a source in this direction, seen or not."""
        travel, angle = self._history.at(t_s)
        x, y, z = source.tolist() if source is not None else (math.nan,) * 3
        level, turned = math.hypot(x, y), angle - math.atan2(y, x)
        for k, azimuth, cos_el, sin_el, cos_half in self._watching:
            expected = cos_el * level * math.cos(azimuth + turned) + sin_el * z > cos_half
            episode = self._expecting.get(k)
            if episode is None and expected:
                self._expecting[k] = Episode(k, t_s, travel, angle + azimuth, False)
                self._episodes.append(self._expecting[k])
            elif episode and not (expected and travel < episode.on_travel + math.tau):
                episode.off_s, episode.off_travel = t_s, travel
                episode.off_azimuth = angle + azimuth
                del self._expecting[k]

    def discard(self, detector: int) -> None:
        self._episodes = [e for e in self._episodes if e is not self.latest.get(detector)]

    def ready(self, flush: bool = False) -> list[list[Episode]]:
        """Takes out the batches that nothing more can join."""
        now = self._history.travel_rad
        batches = []
        for first in list(self._episodes):
            if first.open or first not in self._episodes:
                continue
            if not flush and now < first.off_travel + self.margin_rad + self.lag_rad(first):
                continue
            batch = self._connected(first)
            complete = now >= max(e.off_travel for e in batch) + self.margin_rad
            if complete or flush or now > first.on_travel + _OLDEST_RAD:
                batch = [e for e in batch if not e.open]
                self._episodes = [e for e in self._episodes if e not in batch]
                batches.append(batch)
        return batches

    def lag_rad(self, episode: Episode) -> float:
        """The travel until every detector that shares its sky has looked the same way."""
        return self._lags_rad[
            episode.detector, -1 if episode.off_azimuth < episode.on_azimuth else 1
        ]

    def _connected(self, first: Episode) -> list[Episode]:
        batch = [first]
        for member in batch:
            for other in self._episodes:
                if other not in batch and self._related(member, other):
                    next_turn = other.on_travel > first.off_travel + self.lag_rad(first) + math.pi
                    repeats = any(
                        e.detector == other.detector
                        and other.on_travel > e.off_travel + math.pi / 2
                        for e in batch
                    )
                    if not (next_turn or repeats):
                        batch.append(other)
        return batch

    def _related(self, a: Episode, b: Episode) -> bool:
        if not self._cones.share_sky[a.detector, b.detector]:
            return False
        (centre_a, half_a), (centre_b, half_b) = self._arc(a), self._arc(b)
        return abs(math.remainder(centre_a - centre_b, math.tau)) < half_a + half_b + _SLACK_RAD

    def _arc(self, episode: Episode) -> tuple[float, float]:
        """Centre and half-length of the azimuths swept."""
        if not episode.open:
            return episode.centre_rad, episode.half_arc_rad
        travel, angle = self._history.at(math.inf)
        azimuth = angle + self._cones.azimuth[episode.detector]
        return (episode.on_azimuth + azimuth) / 2, (travel - episode.on_travel) / 2
