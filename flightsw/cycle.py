"""The flight code's one cycle. What it returns is a function of the config and the inputs alone.

sample → triggers → passes → headings → track → estimate; only the prediction flows back.
A command comes between two samples, and changes the config that the stages follow.
"""

import math
from typing import Protocol

from flightsw.amendments import Amendments
from flightsw.commands import FOR_THE_INSTRUMENT, Refusal, answer, require_well_formed
from flightsw.config import Config
from flightsw.detection.passes import Pass, PassFinder
from flightsw.estimation.track_filter import TrackFilter
from flightsw.faults import NUMERICAL, fault_event
from flightsw.health.cautions import Cautions
from flightsw.health.modes import ModeMachine
from flightsw.measurement.calibration import Calibration
from flightsw.measurement.transits import TransitFinder
from flightsw.records import (
    MISSING,
    Action,
    Command,
    Event,
    Input,
    Level,
    Readiness,
    Record,
    Sample,
)
from flightsw.telemetry.packets import as_stored
from flightsw.tracking.decisions import (
    Associated,
    Decision,
    Dropped,
    Fixed,
    Initiated,
    PoorFit,
    Reported,
)
from flightsw.tracking.every_source import EverySource
from flightsw.tracking.labels import Labels
from flightsw.tracking.tracker import Tracker

MOST_SOFTWARE_FAULTS = 10


class Baseline(Protocol):
    """Another method that takes the place of the stages, to compare against."""

    @property
    def has_track(self) -> bool: ...

    def seen_lately(self, t_s: float, /) -> bool: ...

    def step(self, sample: Sample, records: list[Record]) -> None: ...


class Cycle:
    """A fault costs a pass or the track, never the run. Only programming errors that keep coming
    halt navigation, and the mode still follows the instrument's readiness then."""

    def __init__(self, config: Config, baseline: Baseline | None = None) -> None:
        self.software_faults = 0
        self._config, self._amendments = config, Amendments()
        self._t_s = 0.0
        self._cautions, self._modes = Cautions(config.servicer), ModeMachine()
        self._baseline = baseline
        self._detection = PassFinder(config)
        self._calibration = Calibration(config)  # outlives every track
        self._measurement = TransitFinder(config, self._calibration)
        self._labels = Labels()  # and so do these
        self._begin_search()

    def _begin_search(self) -> None:
        config, travel_rad = self._config, self._detection.history.travel_rad
        self._filter = TrackFilter(config, self._calibration)
        self._tracking: Tracker | EverySource = (
            Tracker(config, self._filter.headings_to_start, self._labels, travel_rad)
            if self._filter.headings_to_start
            else EverySource(config, self._labels, travel_rad)
        )

    def step(self, given: Input) -> list[Record]:
        """Takes the samples in order of time, and commands between them."""
        return self._obey(given) if isinstance(given, Command) else self._take(given)

    def _take(self, sample: Sample) -> list[Record]:
        if self._amendments.began_s == math.inf:
            self._amendments.began_s = sample.t_s
        records = self._cautions.step(sample.t_s)
        sample = as_stored(sample)  # so that a replay sees the same
        if sample.readiness == Readiness.SAFE:
            sample = sample._replace(counts=(MISSING,) * len(sample.counts))
        t_s = self._t_s = sample.t_s
        try:
            if self.software_faults < MOST_SOFTWARE_FAULTS:
                (self._baseline.step if self._baseline else self._run_stages)(sample, records)
        except Exception as error:
            self._recover(error, records)

        seen_lately = (self._baseline or self._tracking.search).seen_lately(t_s)
        has_track = (self._baseline or self._tracking).has_track
        if change := self._modes.step(sample, seen_lately, has_track):
            records.append(change)
        return records

    def finish(self) -> list[Record]:
        """What was still held back when the samples ended."""
        records: list[Record] = []
        if self.software_faults < MOST_SOFTWARE_FAULTS:
            try:
                self._navigate(self._detection.finish(), records)
                self._carry_out(self._tracking.finish(self._filter.predict), records)
            except Exception as error:
                self._recover(error, records)
        return records

    def _obey(self, given: Command) -> list[Record]:
        """A refused command changes nothing."""
        try:
            self._require_possible(given)
            config, since_s = self._amendments.apply(self._config, given)
        except Refusal as refusal:
            return answer(given, str(refusal))
        except Exception as error:
            return answer(given, f"it cannot be used ({type(error).__name__}: {error})"[:300])
        records, earlier, self._config = answer(given, ""), self._config, config
        try:
            if given.action == Action.SEARCH or (
                given.action == Action.TARGET and not self._tracks(given.text)
            ):
                self._restart_search()
            if config is not earlier and not self._baseline:
                self._follow(config, since_s, records)
        except Exception as error:
            self._recover(error, records)
        return records

    def _require_possible(self, given: Command) -> None:
        require_well_formed(given)
        if given.refusal:
            raise Refusal(given.refusal)
        if given.action in FOR_THE_INSTRUMENT:
            return
        if self._baseline:
            raise Refusal("the paper's method takes no such command")
        if self.software_faults >= MOST_SOFTWARE_FAULTS:
            raise Refusal("navigation has stopped after repeated faults")
        if given.action == Action.TARGET:
            if not isinstance(self._tracking, Tracker):
                raise Refusal("this run has no estimator, so every source gives headings")
            if given.text not in (labels := [*self._tracking.labels[-20:], "auto"]):
                raise Refusal(f"the choices are {', '.join(labels)}")

    def _tracks(self, label: str) -> bool:
        return isinstance(self._tracking, Tracker) and self._tracking.target == label

    def _restart_search(self) -> None:
        if isinstance(self._tracking, Tracker):
            self._tracking.restart(self._detection.history.travel_rad)
            self._filter.reset()
        else:
            self._begin_search()

    def _follow(self, config: Config, since_s: float, records: list[Record]) -> None:
        self._cautions.follow(config.servicer)
        self._detection.follow(config)
        self._measurement.follow(config)
        records += self._filter.follow(config, since_s, self._t_s)
        if isinstance(self._tracking, Tracker):
            self._tracking.follow(config)
            (self._tracking.diverge if self._filter.diverged else self._tracking.recover)()

    def _run_stages(self, sample: Sample, records: list[Record]) -> None:
        if passes := self._detection.step(sample, self._filter.expected, records):
            self._navigate(passes, records)
        if sample.t_s >= self._filter.next_step_s:
            records += self._filter.advance(sample.t_s)
        if not sample.readiness:
            self._tracking.search.check(sample.t_s, self._detection.history.travel_rad, records)

    def _navigate(self, passes: list[Pass], records: list[Record]) -> None:
        for found in passes:
            predict, inflation = self._filter.predict, self._filter.inflation
            try:
                candidates = self._measurement.find(found, predict, inflation, records)
            except NUMERICAL as error:
                records.append(fault_event(found.episodes[0].on_s, error, "one pass is lost"))
                continue
            for candidate in candidates:
                self._carry_out(self._tracking.offer(candidate, predict), records)
            due = not all(episode.triggered for episode in found.episodes)
            if due and not any(candidate.transit.sure for candidate in candidates):
                self._tracking.search.looked(found.episodes[0].on_s, records)

    def _carry_out(self, decisions: list[Decision], records: list[Record]) -> None:
        for decision in decisions:
            match decision:
                case Associated(candidate, solution):
                    records += self._calibration.learn(candidate.transit.t_s, solution)
                    records += self._filter.update(candidate, solution)
                    if self._filter.diverged and isinstance(self._tracking, Tracker):
                        self._tracking.diverge()
                case Initiated(tracklet):
                    records += self._filter.start(tracklet)
                case Reported(candidate, solution):
                    records += self._calibration.learn(candidate.transit.t_s, solution)
                    records += candidate.records(solution)
                case PoorFit(candidate, solution):
                    records += self._calibration.learn(candidate.transit.t_s, solution)
                    records.append(candidate.rejection(solution, "poor fit"))
                case Fixed():
                    self._calibration.sky.add(*decision)
                case Dropped():
                    self._filter.reset()
                case _:
                    records.append(decision)

    def _recover(self, error: Exception, records: list[Record]) -> None:
        records.append(fault_event(self._t_s, error, "the search starts again"))
        self._begin_search()
        self.software_faults += not isinstance(error, NUMERICAL)
        if self.software_faults >= MOST_SOFTWARE_FAULTS:
            text = "Navigation has stopped after repeated faults. Samples are still logged."
            records.append(Event(self._t_s, Level.ERROR, "navigation_stopped", text, True))
