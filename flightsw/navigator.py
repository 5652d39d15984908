"""Runs the stages from sample to estimate. It knows only the config and the samples."""

import math

from flightsw.config import Config
from flightsw.detection.passes import PassFinder
from flightsw.estimation.estimator import Estimator
from flightsw.faults import NUMERICAL, fault_event
from flightsw.health.cautions import Cautions
from flightsw.measurement.heading import Pass
from flightsw.records import (
    MISSING,
    Estimate,
    Event,
    Level,
    Mode,
    ModeChange,
    Readiness,
    Record,
    Sample,
)
from flightsw.tracking.association import Association

_COAST_TURNS = 2.5
_EMPTY_SKY_TURNS = 8
_MOST_STEPS_IN_A_GAP = 10_000


def _estimator(config: Config) -> Estimator | None:
    """Imported when chosen, so that a run loads one model."""
    if config.filter.model == "tracker":
        from flightsw.estimation.tracker import HeadingTracker

        return HeadingTracker(config)
    if config.filter.model == "lroe":
        from flightsw.estimation.lroe import LroeEstimator

        return LroeEstimator(config)
    if config.servicer is None:
        return None
    from flightsw.estimation.orbit import OrbitEstimator

    return OrbitEstimator(config)


class _DefaultMethod:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._finder = PassFinder(config)
        self._association = self._new_association()
        self._step_s = config.filter.step_s
        self._steps = -math.inf  # the latest step was at this multiple of step_s
        self._t_s = 0.0
        self._mode: Mode | None = None
        self._said_empty = False

    def _new_association(self) -> Association:
        return Association(self._config, lambda: _estimator(self._config))

    def step(self, sample: Sample) -> list[Record]:
        records: list[Record] = []
        self._t_s = sample.t_s
        if sample.readiness == Readiness.SAFE:
            sample = sample._replace(counts=(MISSING,) * len(sample.counts))
        passes = self._finder.step(sample, records)
        if passes or sample.t_s >= (self._steps + 1) * self._step_s:
            self._navigate(passes, records)
        mode = self._current_mode(sample, records)
        if mode is not self._mode:
            self._mode = mode
            records.append(ModeChange(sample.t_s, mode))
        return records

    def finish(self) -> list[Record]:
        records: list[Record] = []
        self._navigate(self._finder.finish(records), records, last=True)
        return records

    def _navigate(self, passes: list[Pass], records: list[Record], last: bool = False) -> None:
        """Numerical trouble costs the track, never the run or its record."""
        try:
            for found in passes:
                records += self._association.offer(found)
            if last:
                records += self._association.finish()
            else:
                self._step_filter(records)
        except NUMERICAL as error:
            self._association = self._new_association()
            records.append(fault_event(self._t_s, error, "the search starts again"))

    def _step_filter(self, records: list[Record]) -> None:
        last = math.floor(self._t_s / self._step_s + 1e-9)
        first = last if last - self._steps > _MOST_STEPS_IN_A_GAP else int(self._steps) + 1
        self._steps = last
        estimator, solver = self._association.estimator, self._association.solver
        if estimator is None:
            return
        for step in range(first, last + 1):
            result = estimator.step(step * self._step_s)
            if isinstance(result, Estimate) and solver.cone_variance:
                result = result._replace(
                    bias_rad=(*result.bias_rad[:3], solver.cone_error_rad),
                    sigma_bias_rad=(*result.sigma_bias_rad[:3], math.sqrt(solver.cone_variance)),
                )
            if result and not self._association.diverged:
                records.append(result)

    def _current_mode(self, sample: Sample, records: list[Record]) -> Mode:
        if sample.readiness:
            return Mode.SAFE if sample.readiness == Readiness.SAFE else Mode.STANDBY
        latest = self._association.latest
        if latest is None:
            if (
                self._finder.history.travel_rad > _EMPTY_SKY_TURNS * math.tau
                and not self._said_empty
            ):
                self._said_empty = True
                text = f"No target in the first {_EMPTY_SKY_TURNS} turns; the search goes on."
                records.append(Event(sample.t_s, Level.WARNING, "no_target", text, True))
            return Mode.SEARCH
        if (sample.t_s - latest.t_s) * latest.spin_rad_s < _COAST_TURNS * math.tau:
            return Mode.TRACK
        return Mode.COAST if self._association.estimator else Mode.SEARCH


class Navigator:
    """`step(sample)` takes samples in order of time; `finish()` gives what was still held back
    when they ended. Both return records."""

    def __init__(self, config: Config) -> None:
        if config.filter.method == "paper":
            from flightsw.baseline.navigator import PaperNavigator

            paper = PaperNavigator(config)
            self._step, self.finish = paper.step, paper.finish
        else:
            default = _DefaultMethod(config)
            self._step, self.finish = default.step, default.finish
        self._cautions = Cautions(config.servicer)

    def step(self, sample: Sample) -> list[Record]:
        return self._cautions.step(sample.t_s) + self._step(sample)
