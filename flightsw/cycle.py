"""The flight code's one cycle. What it returns is a function of the config and the inputs alone.

sample → triggers → passes → headings → track → estimate; only the prediction flows back.
A command comes between two samples, and changes the config that the stages follow.
Detection keeps up with the samples. The later stages work from a backlog, a little in each cycle.
"""

import math
from functools import partial
from typing import Protocol

from flightsw.amendments import Amendments
from flightsw.commands import FOR_THE_INSTRUMENT, Refusal, answer, require_well_formed
from flightsw.config import Config
from flightsw.detection.passes import Pass, PassFinder
from flightsw.estimation.history import STEP_MS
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
from flightsw.work import BUDGET_MS, Backlog

MOST_SOFTWARE_FAULTS = 10
_MOST_STEPS_A_JOB = 1000  # far fewer than the filter would take for a gap, and skip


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
        self._backlog, self._next_job_s = Backlog(), -math.inf
        self._waits_s = 0.0, 0.0  # before the last two samples: one alone may be a gap
        self._records: list[Record] = []  # not yet returned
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
        """Takes the samples in order of time, as the log holds them, and commands between them."""
        if isinstance(given, Sample):
            self._take(given)
        else:
            self._obey(given)
        return self._results() if self._records else []

    def finish(self) -> list[Record]:
        """What was still held back when the samples ended."""
        self._backlog.jobs.append(self._conclude)
        self._work(math.inf)
        return self._results()

    def _results(self) -> list[Record]:
        records = self._records.copy()
        self._records.clear()  # unfinished work holds this very list
        return records

    def _take(self, sample: Sample) -> None:
        self._waits_s = self._waits_s[1], max(sample.t_s - self._t_s, 0.0)
        t_s = self._t_s = sample.t_s
        if t_s >= self._cautions.next_s:
            self._amendments.began_s = min(self._amendments.began_s, t_s)
            self._records += self._cautions.step(t_s)
        if sample.readiness and sample.readiness == Readiness.SAFE:
            sample = sample._replace(counts=(MISSING,) * len(sample.counts))
        try:
            if self.software_faults >= MOST_SOFTWARE_FAULTS:
                pass
            elif self._baseline:
                self._baseline.step(sample, self._records)
            else:
                self._run_stages(sample)
        except Exception as error:
            self._backlog.abandon()  # it is for the track that ends here
            self._recover(error)

        seen_lately = (self._baseline or self._tracking.search).seen_lately(t_s)
        has_track = seen_lately or (self._baseline or self._tracking).has_track
        if change := self._modes.step(sample, seen_lately, has_track):
            self._records.append(change)

    def _work(self, budget_ms: float = BUDGET_MS) -> None:
        # The filter's own steps come on top, or those finer than the samples would pile up.
        budget_ms += STEP_MS * (min(self._waits_s) // self._config.filter.step_s)
        while self.software_faults < MOST_SOFTWARE_FAULTS:
            try:
                self._backlog.work(budget_ms)
                return
            except Exception as error:
                self._recover(error)

    def _obey(self, given: Command) -> None:
        """A refused command changes nothing."""
        try:
            self._require_possible(given)
            config, since_s = self._amendments.apply(self._config, given)
        except Refusal as refusal:
            self._records += answer(given, str(refusal))
            return
        except Exception as error:
            cause = f"it cannot be used ({type(error).__name__}: {error})"
            self._records += answer(given, cause[:300])
            return
        self._records += answer(given, "")
        if given.action in (Action.SEARCH, Action.TARGET):
            self._backlog.jobs.append(partial(self._search_again, given))
        if config is not self._config and not self._baseline:
            self._cautions.follow(config.servicer)
            self._detection.follow(config)
            self._backlog.jobs.append(partial(self._follow, config, since_s, self._t_s))
        self._config = config
        self._work()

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

    async def _search_again(self, given: Command) -> None:
        if not isinstance(self._tracking, Tracker):
            self._begin_search()
        elif given.action == Action.SEARCH or self._tracking.target != given.text:
            self._tracking.restart(self._detection.history.travel_rad)
            self._filter.reset()

    async def _follow(self, config: Config, since_s: float, now_s: float) -> None:
        self._measurement.follow(config)
        events = await self._filter.follow(config, since_s, now_s)
        self._records += events
        if isinstance(self._tracking, Tracker):
            self._tracking.follow(config)
            (self._tracking.diverge if self._filter.diverged else self._tracking.recover)()

    def _run_stages(self, sample: Sample) -> None:
        jobs = self._backlog.jobs
        for found in self._detection.step(sample, self._filter.expected, self._records):
            jobs.append(partial(self._navigate, found))
        if sample.t_s >= self._filter.next_step_s and sample.t_s >= self._next_job_s:
            self._next_job_s = sample.t_s + _MOST_STEPS_A_JOB * self._config.filter.step_s
            jobs.append(partial(self._advance, sample.t_s))
        if jobs:
            self._work()
        if not sample.readiness and self._tracking.search.latest is None:
            travel_rad = self._detection.history.travel_rad
            self._tracking.search.check(sample.t_s, travel_rad, self._records)

    async def _advance(self, t_s: float) -> None:
        self._next_job_s = -math.inf
        await self._filter.advance(t_s, self._records)

    async def _conclude(self) -> None:
        if self._t_s >= self._filter.next_step_s and not self._baseline:
            await self._advance(self._t_s)
        for found in self._detection.finish():
            await self._navigate(found)
        await self._carry_out(self._tracking.finish(self._filter.predict))

    async def _navigate(self, found: Pass) -> None:
        predict, inflation, records = self._filter.predict, self._filter.inflation, self._records
        try:
            candidates = await self._measurement.find(found, predict, inflation, records)
        except NUMERICAL as error:
            records.append(fault_event(found.episodes[0].on_s, error, "one pass is lost"))
            return
        for candidate in candidates:
            await self._carry_out(self._tracking.offer(candidate, predict))
        due = not all(episode.triggered for episode in found.episodes)
        if due and not any(candidate.transit.sure for candidate in candidates):
            self._tracking.search.looked(found.episodes[0].on_s, records)

    async def _carry_out(self, decisions: list[Decision]) -> None:
        records = self._records
        for decision in decisions:
            match decision:
                case Associated(candidate, solution):
                    records += self._calibration.learn(candidate.transit.t_s, solution)
                    records += await self._filter.update(candidate, solution)
                    if self._filter.diverged and isinstance(self._tracking, Tracker):
                        self._tracking.diverge()
                case Initiated(tracklet):
                    records += await self._filter.start(tracklet)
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

    def _recover(self, error: Exception) -> None:
        self._records.append(fault_event(self._t_s, error, "the search starts again"))
        self._begin_search()
        self.software_faults += not isinstance(error, NUMERICAL)
        if self.software_faults >= MOST_SOFTWARE_FAULTS:
            text = "Navigation has stopped after repeated faults. Samples are still logged."
            self._records.append(Event(self._t_s, Level.ERROR, "navigation_stopped", text, True))
