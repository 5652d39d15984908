"""What a run has come to so far, in constant memory."""

import math
from collections import Counter
from typing import Any

from flightsw.config import Config
from flightsw.records import (
    Acknowledgement,
    Action,
    Consistency,
    Estimate,
    Event,
    Heading,
    Health,
    Housekeeping,
    Level,
    Mode,
    ModeChange,
    NavigationLoad,
    Record,
    RefusedPackets,
    Rejection,
    Residual,
    Sample,
    Timing,
    Track,
)
from flightsw.tracking.search import TARGET_FAINT
from hil.runs.consistency import ConsistencyTally
from hil.runs.devices import RESUMED, DeviceTally
from hil.runs.fixed_sources import FixedSources
from hil.runs.readings import Readings, on_a_bench
from hil.runs.standing import Standing
from hil.runs.tables import COMPANION_KINDS, TABLES

NEGLIGIBLE_SHARE = 0.005
"""Of cycles or readings, whose loss is no problem: the next reading covers for each."""


def forces_of(config: Config) -> str | None:
    """The model of motion that a run's estimator uses, if any."""
    if config.servicer is None or config.filter.model == "tracker":
        return None
    return "real" if config.real_forces and config.filter.method != "paper" else "j2"


class Tally:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.devices, self._readings, self._sources = (
            DeviceTally(),
            Readings(config),
            FixedSources(),
        )
        self.cycles = self.missed_cycles = self.headings = 0
        self.first_t_s = self.last_t_s = 0.0
        self.mode = Mode.STANDBY
        self._faint_s = -math.inf
        self.heading: Heading | None = None
        self.estimate: Estimate | None = None
        self.track: Track | None = None
        self.companions: dict[type, Record] = {}  # the latest of each kind
        self._rows: dict[type, tuple[Record, dict[type, Record]]] = {}  # each table's last
        self.rejected: Counter[str] = Counter()
        self.problems: Counter[str] = Counter()
        self._standing = Standing(config.filter.keep_out_m)
        self._commands = {"accepted": 0, "refused": 0}
        self._refused_packets: Counter[str] = Counter()
        self.consistency = ConsistencyTally()
        self.step_max_s, self.backlog_max = 0.0, 0  # navigation's

    def add(self, record: Record) -> None:
        if type(record) is Sample:
            t_s = record.t_s
            # A resumed run counts its old samples among the new.
            if t_s < self.first_t_s or not self.cycles:
                self.first_t_s = t_s
            if t_s > self.last_t_s or not self.cycles:
                self.last_t_s = t_s
            self.cycles += 1
            self._readings.add(record)
            if self.devices.outages:
                self.devices.note_sample(t_s)
            return
        if type(record) is Housekeeping:  # the commonest of the rest, and of no use here
            return
        if type(record) in COMPANION_KINDS:
            self.companions = {**self.companions, type(record): record}
        elif type(record) in TABLES:
            self._rows[type(record)] = record, self.companions
        self._standing.add(record)
        match record:
            case Heading():
                self.headings += 1
                self.heading = record
                if on_a_bench(self._config):
                    self._sources.add(record)
            case Health():
                self.devices.add(record)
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
            case Acknowledgement() if record.action != Action.LOAD or not record.accepted:
                self._commands["accepted" if record.accepted else "refused"] += 1
            case RefusedPackets():
                self._refused_packets.update(dict(zip(record._fields[1:], record[1:], strict=True)))
            case Timing():
                self.missed_cycles += record.missed_cycles
            case Event() if record.name == RESUMED:
                self.devices.resume(record.t_s)
            case Event() if record.name == TARGET_FAINT:
                self._faint_s = max(self._faint_s, record.t_s)
            case Event() if record.level >= Level.WARNING:
                self.problems[record.name] += 1

    def _problems(self) -> dict[str, int]:
        problems = self.problems + Counter(
            outage=len(self.devices.ended_outages()), dead_detector=len(self._readings.dead())
        )
        if self.missed_cycles <= NEGLIGIBLE_SHARE * (self.cycles + self.missed_cycles):
            del problems["overrun"]
        return dict(problems.most_common())

    def summary(self, wall_s: float) -> dict[str, Any]:
        return self.results() | {
            "wall_s": round(wall_s, 3),
            "problems": self._problems(),
            "cleared": self._standing.cleared(),
            "outage_s": round(sum(end - start for start, end in self.devices.ended_outages()), 6),
            "failed_devices": self.devices.failed(),
            "detectors": self._readings.summary(),
            "commands": dict(self._commands),
            "refused_packets": dict(+self._refused_packets),
        }

    def results(self) -> dict[str, Any]:
        """The part of the summary that is quick to make while the run goes on."""
        config = self._config
        covered_s = self.last_t_s - self.first_t_s + 1 / config.loop.rate_hz
        estimates = config.servicer is not None or config.filter.model == "tracker"
        rows = {kind: TABLES[kind].row(*last) for kind, last in self._rows.items()}
        return {
            "name": config.name,
            "cycles": self.cycles,
            "missed_cycles": self.missed_cycles,
            "headings": self.headings,
            "turns": round(self._readings.turns, 3),
            "duration_s": round(covered_s, 6) if self.cycles else 0.0,
            "mode": self.mode.name.lower(),
            "target_faint": self.heading is not None and self._faint_s > self.heading.t_s,
            "estimator": config.filter.model if estimates else None,
            "forces": forces_of(config),
            "rejected": dict(self.rejected.most_common()),
            "problems": dict(self.problems),
            "heading": rows.get(Heading),
            "estimate": rows.get(Estimate),
            "track": rows.get(Track),
            "keep_out_m": config.filter.keep_out_m,
            "consistency": self.consistency.summary(),
            "navigation_step_max_ms": round(1e3 * self.step_max_s, 3),
            "navigation_backlog_max": self.backlog_max,
            "saturated": sorted(self.devices.saturated),
            "fixed_sources": self._sources.summary(),
        }
