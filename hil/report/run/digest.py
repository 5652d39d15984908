"""One pass through a log, keeping what the report shows."""

from collections import Counter, defaultdict
from functools import partial
from pathlib import Path

from flightsw import records
from flightsw.records import Record
from hil.report.run.waterfall import Waterfall
from hil.report.streams import MOST_POINTS, Firsts, Thinned, Timeline
from hil.runs.consistency import ConsistencyTally
from hil.runs.log import open_log


class Digest:
    def __init__(self, folder: Path) -> None:
        self.log = open_log(folder)
        self.config = self.log.config
        self.waterfall = Waterfall(len(self.config.detectors))
        self.triggers: dict[tuple[int, bool], Thinned[records.Trigger]] = defaultdict(
            partial(Thinned, MOST_POINTS // 2)
        )
        self.headings = Thinned[records.Heading]()
        self.rejections = Thinned[records.Rejection]()
        self.rejected = Counter[str]()
        self.used = Thinned[records.Residual]()
        self.gated = Thinned[records.Residual]()
        self.consistency = ConsistencyTally()
        self.estimates = Thinned[records.Estimate](MOST_POINTS // 2)
        self.tracks = Thinned[records.Track](MOST_POINTS // 2)
        self.modes = Timeline()
        self.conditions: dict[str, Timeline] = defaultdict(Timeline)
        self.housekeeping: dict[int, Thinned[records.Housekeeping]] = defaultdict(
            partial(Thinned, MOST_POINTS // 8, lambda reading: reading.detector_k)
        )
        self.timings = Thinned[records.Timing](MOST_POINTS // 2, lambda t: t.lateness_max_s)
        """With `missed_cycles` summed since the start."""
        self.missed_cycles = 0
        self.events: dict[tuple[int, str], Firsts[records.Event]] = defaultdict(Firsts)
        self.faults: dict[tuple[str, int], Firsts[records.Health]] = defaultdict(Firsts)
        self.event_marks: dict[int, Thinned[records.Event]] = defaultdict(
            partial(Thinned, MOST_POINTS // 4)
        )
        for record in self.log.records():
            if type(record) is records.Sample:
                self.waterfall.add(record)
            else:
                self._take(record)
        self.waterfall.flush()

    def _take(self, record: Record) -> None:
        match record:
            case records.Estimate():
                self.estimates.add(record)
            case records.Track():
                self.tracks.add(record)
            case records.Trigger():
                self.triggers[record.detector, record.on].add(record)
            case records.Heading():
                self.headings.add(record)
            case records.Residual(used=True):
                self.used.add(record)
                self.consistency.add(record)
            case records.Consistency():
                self.consistency.add(record)
            case records.Residual():
                self.gated.add(record)
            case records.Rejection():
                self.rejections.add(record)
                self.rejected[record.reason] += 1
            case records.ModeChange():
                self.modes.add(record.t_s, record.mode)
            case records.Health():
                self.conditions[record.device].add(record.t_s, record.condition)
                if record.condition:
                    self.faults[record.device, record.condition].add(record)
            case records.Housekeeping():
                self.housekeeping[record.detector].add(record)
            case records.Timing():
                self.missed_cycles += record.missed_cycles
                self.timings.add(record._replace(missed_cycles=self.missed_cycles))
            case records.Event():
                self.event_marks[record.level].add(record)
                self.events[record.level, record.name].add(record)
