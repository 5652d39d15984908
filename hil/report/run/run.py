"""What the verdict and the plots need of a run: one pass through its log, and its truth."""

import math
from collections import Counter, defaultdict, deque
from functools import partial
from pathlib import Path

import numpy as np

from flightsw import records
from flightsw.arrays import Array
from flightsw.config.orbit import Manoeuvre
from flightsw.geometry import apply, azimuth_elevation, direction, sky_axes, sky_offset
from flightsw.tracking.search import TARGET_FAINT
from hil.report.drawing import Clock
from hil.report.run.passes import Kind, Passes
from hil.report.run.waterfall import Waterfall
from hil.report.streams import MOST_POINTS, Firsts, Spans, Thinned, Timeline
from hil.runs.consistency import ConsistencyTally
from hil.runs.devices import RESUMED, DeviceTally
from hil.runs.fixed_sources import FixedSources
from hil.runs.folder import TRUTH
from hil.runs.log import Log, open_log
from hil.runs.readings import Readings, on_a_bench
from hil.runs.standing import Standing
from hil.runs.tables import ROE_COLUMNS, TABLES
from hil.runs.truth import Truth

STALE_TURNS = 3
"""With no heading for longer than this, the target is not being seen."""


class Run:
    def __init__(self, source: Path | Log) -> None:
        """A folder is read at once. With a log, that is left to `read`."""
        self.log = source if isinstance(source, Log) else open_log(source)
        self.live = False
        """The log is still being written."""
        self.config = self.log.config
        self.waterfall = Waterfall(len(self.config.detectors), bool(self.config.platform.sweep_deg))
        self.devices, self.readings = DeviceTally(), Readings(self.config)
        self.sources = FixedSources()
        self.triggers: dict[tuple[int, bool], Thinned[records.Trigger]] = defaultdict(
            partial(Thinned, MOST_POINTS // 2)
        )
        self.headings = Thinned[records.Heading]()
        self.passes = Passes(has_target=not on_a_bench(self.config))
        self._seen = Spans()
        self._commanded = False
        self.source: records.Source | None = None
        """That of the last heading."""
        self._latest_source: records.Source | None = None
        self.faint_s = -np.inf
        """When the target was last said to be too faint."""
        self.rejected = Counter[str]()
        self.residuals = Thinned[records.Residual]()
        self.consistency = ConsistencyTally()
        self.estimates = Thinned[records.Estimate](MOST_POINTS // 2)
        self.standing = Standing(self.config.filter.keep_out_m)
        self.approaches = Thinned[records.ClosestApproach](MOST_POINTS // 2)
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
        self.last_events: deque[records.Event] = deque(maxlen=200)
        self.faults: dict[tuple[str, int], Firsts[records.Health]] = defaultdict(Firsts)
        self.event_marks: dict[int, Thinned[records.Event]] = defaultdict(
            partial(Thinned, MOST_POINTS // 4)
        )
        if self.log is not source:
            self.read()

    def read(self) -> None:
        for record in self.log.records():
            if type(record) is records.Sample:
                self.waterfall.add(record)
                self.readings.add(record)
                self.devices.note_sample(record.t_s)
            else:
                self._take(record)
        self.settle()

    def settle(self) -> None:
        """Makes the run fit to judge and plot, as far as it has been read."""
        self.waterfall.flush()
        start_s, end_s = self.waterfall.start_s, self.waterfall.end_s
        self.clock = Clock(start_s, end_s)
        self.times_s = np.linspace(start_s, end_s, MOST_POINTS // 2)
        """Evenly through the run."""
        plotted = (kept.column("t_s") for kept in (self.headings, self.estimates, self.tracks))
        truth = self.log.path.with_name(TRUTH)
        self.truth = Truth(truth, np.concatenate([self.times_s, *plotted]))

    def _take(self, record: records.Record) -> None:
        self.standing.add(record)
        match record:
            case records.Estimate():
                self.estimates.add(record)
            case records.Command():
                self._commanded = True
            case records.ClosestApproach():
                self.approaches.add(record)
            case records.Track():
                self.tracks.add(record)
            case records.Trigger():
                self.triggers[record.detector, record.on].add(record)
            case records.Heading():
                self.headings.add(record)
                self.source = self._latest_source
                self._add_pass(record)
                self._seen.add(record.t_s)
                if on_a_bench(self.config):
                    self.sources.add(record)
            case records.Source():
                self._latest_source = record
            case records.Residual():
                self.residuals.add(record)
                self.consistency.add(record)
            case records.Consistency():
                self.consistency.add(record)
            case records.Rejection():
                self._add_pass(record)
                self.rejected[record.reason] += 1
            case records.ModeChange():
                self.modes.add(record.t_s, record.mode)
            case records.Health():
                self.devices.add(record)
                self.conditions[record.device].add(record.t_s, record.condition)
                if record.condition:
                    self.faults[record.device, record.condition].add(record)
            case records.Housekeeping():
                self.housekeeping[record.detector].add(record)
            case records.Timing():
                self.missed_cycles += record.missed_cycles
                self.timings.add(record._replace(missed_cycles=self.missed_cycles))
            case records.Event():
                if record.name == RESUMED:
                    self.devices.resume(record.t_s)
                if record.name == TARGET_FAINT:
                    self.faint_s = record.t_s
                self.last_events.append(record)
                self.event_marks[record.level].add(record)
                self.events[record.level, record.name].add(record)

    def _add_pass(self, record: records.Heading | records.Rejection) -> None:
        source, self._latest_source = self._latest_source, None
        self.passes.add(record, source.label if source else "")

    @property
    def several_sources(self) -> bool:
        """Whether the headings are not all of one thing."""
        return on_a_bench(self.config) and len(self.passes.sources(Kind.HEADINGS)) > 1

    def unseen_s(self) -> Array:
        """Rows of start and end: the stretches of over STALE_TURNS with no heading."""
        start_s, end_s, turn_s = self.waterfall.start_s, self.waterfall.end_s, self.waterfall.turn_s
        seen = self._seen.joined(STALE_TURNS * turn_s)
        gaps_s = np.array([start_s, *(t_s for span in seen for t_s in span), end_s]).reshape(-1, 2)
        gaps_s = gaps_s.clip(start_s, end_s)
        long = (np.diff(gaps_s)[:, 0] > STALE_TURNS * turn_s) & self.waterfall.turned
        gaps_s[1:, 0] += turn_s / 2  # a heading stands for the turn around it
        gaps_s[:-1, 1] -= turn_s / 2
        return np.asarray(gaps_s[long])

    def burns(self) -> list[Manoeuvre]:
        """The servicer's, whether listed or commanded."""
        servicer = (self.log.amended_config if self._commanded else self.config).servicer
        return sorted(servicer.manoeuvres, key=lambda burn: burn.t_s) if servicer else []

    def burn_times_s(self) -> Array:
        """Of those within the run."""
        t_s = np.array([burn.t_s for burn in self.burns()])
        return np.asarray(t_s[(self.waterfall.start_s <= t_s) & (t_s <= self.waterfall.end_s)])

    def mean_azimuth_deg(self) -> float:
        return math.degrees(azimuth_elevation(self.heading_directions().mean(0))[0])

    def heading_directions(self) -> Array:
        return direction(self.headings.column("az_rad"), self.headings.column("el_rad"))

    def heading_sigmas_rad(self) -> Array:
        """Across and up, as angles on the sky."""
        column = self.headings.column
        across = column("sigma_az_rad") * np.cos(column("el_rad"))
        return np.column_stack([across, column("sigma_el_rad")])

    def heading_errors_rad(self) -> Array:
        """Across and up, from the true direction."""
        true = self.truth.direction(self.headings.column("t_s"))
        return sky_offset(apply(sky_axes(true), self.heading_directions()))

    def element_sigmas_m(self) -> Array:
        rows = (TABLES[records.Estimate].row(each, {}) for each in self.estimates.items)
        return np.array([[row[f"sigma_{name}"] for name in ROE_COLUMNS] for row in rows])
