"""What a run has come to so far, in constant memory."""

import math
from collections import Counter
from typing import Any

from flightsw.config import Config
from flightsw.records import (
    MISSING,
    Consistency,
    Estimate,
    Event,
    Heading,
    Level,
    Mode,
    ModeChange,
    NavigationLoad,
    Record,
    Rejection,
    Residual,
    Sample,
    Timing,
    Track,
)
from hil.runs.consistency import ConsistencyTally
from hil.runs.tables import TABLES


def forces_of(config: Config) -> str | None:
    """The model of motion that a run's estimator uses, if any."""
    if config.servicer is None or config.filter.model == "tracker":
        return None
    return "real" if config.real_forces and config.filter.method != "paper" else "j2"


class Tally:
    def __init__(self) -> None:
        self.cycles = self.missed_cycles = self.headings = 0
        self.first_t_s = self.last_t_s = 0.0
        self._angle_rad = math.nan
        self._watched_rad = 0.0  # the platform's travel while some detector gave readings
        self.mode = Mode.STANDBY
        self.heading: Heading | None = None
        self.estimate: Estimate | None = None
        self.track: Track | None = None
        self.rejected: Counter[str] = Counter()
        self.problems: Counter[str] = Counter()
        self.consistency = ConsistencyTally()
        self.step_max_s, self.backlog_max = 0.0, 0  # navigation's

    def add(self, record: Record) -> None:
        if type(record) is Sample:
            # A resumed run counts its old samples among the new.
            if record.t_s < self.first_t_s or not self.cycles:
                self.first_t_s = record.t_s
            if record.t_s > self.last_t_s or not self.cycles:
                self.last_t_s = record.t_s
            self.cycles += 1
            step_rad = abs((record.angle_rad - self._angle_rad + math.pi) % math.tau - math.pi)
            if step_rad > 0 and max(record.counts) != MISSING:
                self._watched_rad += step_rad
            self._angle_rad = record.angle_rad
            return
        match record:
            case Heading():
                self.headings += 1
                self.heading = record
            case Estimate():
                self.estimate = record
            case Track():
                self.track = record
            case Rejection():
                self.rejected[record.reason] += 1
            case ModeChange():
                self.mode = Mode(record.mode)
            case Residual() | Consistency():
                self.consistency.add(record)
            case NavigationLoad():
                self.step_max_s = max(self.step_max_s, record.step_max_s)
                self.backlog_max = max(self.backlog_max, record.backlog_max)
            case Timing():
                self.missed_cycles += record.missed_cycles
            case Event() if record.level >= Level.WARNING:
                self.problems[record.name] += 1

    def summary(self, config: Config, wall_s: float) -> dict[str, Any]:
        covered_s = self.last_t_s - self.first_t_s + 1 / config.loop.rate_hz
        estimates = config.servicer is not None or config.filter.model == "tracker"
        latest = {"heading": self.heading, "estimate": self.estimate, "track": self.track}
        return {
            "name": config.name,
            "cycles": self.cycles,
            "missed_cycles": self.missed_cycles,
            "headings": self.headings,
            "turns": round(self._watched_rad / math.tau, 3),
            "duration_s": round(covered_s, 6) if self.cycles else 0.0,
            "wall_s": round(wall_s, 3),
            "mode": self.mode.name.lower(),
            "estimator": config.filter.model if estimates else None,
            "forces": forces_of(config),
            "rejected": dict(self.rejected.most_common()),
            "problems": dict(self.problems.most_common()),
            **{key: last and TABLES[type(last)].row(last) for key, last in latest.items()},
            "consistency": self.consistency.summary(),
            "navigation_step_max_ms": round(1e3 * self.step_max_s, 3),
            "navigation_backlog_max": self.backlog_max,
        }
