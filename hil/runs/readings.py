"""Each detector's counts over a run, in constant memory: its rate, and whether it is dead."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.geometry import wrap
from flightsw.records import MISSING, Sample
from hil.runs.profile import Profile

STILL_TURNS = 0.01
"""A platform that turns less in a whole run has stood still."""

_BATCH = 1024
_TELLING_HITS = 30  # readings with a count, beside which none at all is no accident
_TELLING_SILENCE_S = 60.0


class Readings:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._enabled = [k for k, detector in enumerate(config.detectors) if detector.enabled]
        self._waiting: list[Sample] = []
        n = len(config.detectors)
        self._profile = Profile(n) if on_a_bench(config) else None
        self._counts, self._seconds, self._hits = np.zeros((3, n))
        # As things stood at each detector's latest count.
        self._hit_s, self._seconds_then = np.zeros((2, n))
        self._hits_then = np.zeros((n, n))
        self._angle_rad, self._watched_rad = math.nan, 0.0

    def add(self, sample: Sample) -> None:
        self._waiting.append(sample)
        if len(self._waiting) == _BATCH:
            self._flush()

    def _flush(self) -> None:
        samples, self._waiting = self._waiting, []
        if not samples:
            return
        counts = _table([sample.counts for sample in samples])
        spans_s = _table([sample.span_s for sample in samples]) * (counts >= 0)
        self._watched_rad, self._angle_rad = self._watched_through(samples, counts)
        hits = self._hits + np.cumsum(counts > 0, axis=0)
        seconds = self._seconds + np.cumsum(spans_s, axis=0)
        for k in np.flatnonzero(hits[-1] > self._hits):
            last = int(np.argmax(hits[:, k]))
            self._hit_s[k], self._seconds_then[k] = samples[last].t_s, seconds[last, k]
            self._hits_then[k] = hits[last]
        self._counts += np.maximum(counts, 0).sum(0)
        self._hits, self._seconds = hits[-1], seconds[-1]
        if self._profile:
            self._profile.add(samples, counts, spans_s)

    def _watched_through(self, samples: Sequence[Sample], counts: Array) -> tuple[float, float]:
        """The travel by the end of these samples, and the last known angle."""
        angles_rad = np.array([sample.angle_rad for sample in samples])
        known = np.isfinite(angles_rad)
        angles_rad = np.append(self._angle_rad, angles_rad[known])
        steps_rad = np.abs(wrap(np.diff(angles_rad)))[(counts[known] != MISSING).any(1)]
        return self._watched_rad + float(np.nansum(steps_rad)), float(angles_rad[-1])

    @property
    def turns(self) -> float:
        """The platform's travel while some detector gave readings. It does not flush, as a live
        display asks so often that the batches would be too short for the beam profile."""
        if not (samples := self._waiting):
            return self._watched_rad / math.tau
        return self._watched_through(samples, _table([s.counts for s in samples]))[0] / math.tau

    def dead(self) -> dict[int, str]:
        """What is wrong with each detector that gives no counts, by its index."""
        self._flush()
        return {k: cause for k in self._enabled if (cause := self._silence(k))}

    def _silence(self, k: int) -> str | None:
        if not self._seconds[k]:
            others_read = self._seconds.max() * self._config.loop.rate_hz >= _TELLING_HITS
            return "gave no reading" if others_read else None
        if self._config.detection.signal != "counts":
            return None
        silent_s = self._seconds[k] - self._seconds_then[k]
        meanwhile = self._hits - self._hits_then[k]
        peers = sorted(meanwhile[j] for j in self._enabled if j != k and self._seconds[j])
        # A source lights only some of them, so it is most that must have counted.
        outcounted = bool(peers) and peers[(len(peers) - 1) // 2] >= _TELLING_HITS
        if not self._hits[k]:
            all_silent = not self._hits.any() and silent_s >= _TELLING_SILENCE_S
            return "answered, but never counted a photon" if outcounted or all_silent else None
        turn_s = 360 / (abs(self._config.platform.rate_deg_s) or math.inf)
        due = self._hits[k] / max(self._seconds_then[k], 1e-9) * silent_s
        if outcounted and due >= _TELLING_HITS and silent_s > max(2 * turn_s, _TELLING_SILENCE_S):
            return f"answered, but counted nothing after t = {self._hit_s[k]:,.0f} s"
        return None

    def summary(self) -> list[dict[str, Any]]:
        dead, rows = self.dead(), []
        for k in self._enabled:
            counts, seconds = float(self._counts[k]), float(self._seconds[k])
            rows.append(
                {
                    "detector": k + 1,
                    "counts": int(counts),
                    "rate_cps": counts / seconds if seconds else None,
                    "sigma_rate_cps": math.sqrt(counts) / seconds if seconds else None,
                    "dead": dead.get(k),
                    "beam": self._profile.beam(k) if self._profile else None,
                }
            )
        return rows

    def profile(self, k: int) -> tuple[Array, Array]:
        """Platform angles in degrees, and the mean count rate at each."""
        self._flush()
        return self._profile.curve(k)[:2] if self._profile else (np.zeros(0), np.zeros(0))


def _table(rows: Sequence[Sequence[float]]) -> Array:
    """Twice as quick as np.array."""
    return np.fromiter(chain.from_iterable(rows), float).reshape(len(rows), -1)


def on_a_bench(config: Config) -> bool:
    """Whether a source is taken to be fixed unless its headings show otherwise."""
    return config.servicer is None and config.filter.model != "tracker"
