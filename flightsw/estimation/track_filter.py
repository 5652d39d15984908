"""Runs the chosen estimator for the tracked target, at a fixed step, and checks what it gives."""

import math

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.dynamics.motion import dynamics_of
from flightsw.estimation.estimator import Estimator
from flightsw.estimation.history import STEP_MS, Entry, TrackHistory, steps_after
from flightsw.estimation.innovations import InnovationMonitor
from flightsw.estimation.keep_out import KeepOut
from flightsw.estimation.orbit import OrbitEstimator
from flightsw.estimation.orbit.approach import HOLDS_S
from flightsw.estimation.tracker.estimator import HeadingTracker
from flightsw.faults import require_finite
from flightsw.measurement.calibration import Calibration
from flightsw.measurement.candidate import Candidate
from flightsw.measurement.heading import Motion, Solution
from flightsw.measurement.prediction import Prediction
from flightsw.records import Consistency, Estimate, Event, Level, Record, Track
from flightsw.tracking.tracklets import Tracklet
from flightsw.work import pause

_MOTION_ROUNDS = 2
_MOTION_SIGMAS = 2.0  # margin on the rate of a path fitted to the headings that it corrects


def _estimator(config: Config) -> Estimator:
    return HeadingTracker(config) if config.filter.model == "tracker" else OrbitEstimator(config)


class TrackFilter:
    def __init__(self, config: Config, calibration: Calibration) -> None:
        self._config, self._calibration = config, calibration
        estimates = config.filter.model == "tracker" or config.servicer is not None
        self.headings_to_start = _estimator(config).headings_to_start if estimates else 0
        self._steps = -math.inf  # the latest step was at this multiple of step_s
        self.next_step_s = -math.inf
        self._tabulated_s, self._ahead_s = [0.0, 0.0], 0.0
        if config.servicer and config.filter.model != "tracker":
            self._ahead_s = dynamics_of(config).servicer.period_s + HOLDS_S
        self._keep_out = KeepOut(config.filter.keep_out_m)
        self.reset()

    def reset(self) -> None:
        self._estimator: Estimator | None = None
        self._monitor, self._history = InnovationMonitor(), TrackHistory()
        self.expected: Array | None = None
        """The target's direction in the platform frame, at the latest step."""

    async def follow(self, config: Config, since_s: float, now_s: float) -> list[Record]:
        """Makes the estimate what it would be, had this config held since that time."""
        if (config.servicer, config.forces) != (self._config.servicer, self._config.forces):
            self._tabulated_s = [0.0, 0.0]
        self._config, history = config, self._history
        await self._tabulate(now_s)
        if self._estimator is None:
            return []
        history.checkpoint(now_s, self._steps, self._estimator, self._monitor, at_once=True)
        whole = history.reaches(since_s)
        rebuilt = await history.rebuild(config, since_s, self._steps, _estimator(config))
        self._estimator, self._monitor = rebuilt
        text = (
            "The change goes back beyond the kept headings, so the estimate rests on those alone."
        )
        return [] if whole else [Event(now_s, Level.WARNING, "history_exceeded", text, True)]

    @property
    def diverged(self) -> bool:
        """True while the estimate is known to be wrong."""
        return self._monitor.diverged

    @property
    def inflation(self) -> float:
        """For the covariance of the next heading."""
        return self._monitor.scatter.factor

    def predict(self, times_s: Array) -> Prediction | None:
        if self._estimator is None:
            return None
        prediction = self._estimator.predict(times_s)
        require_finite("the prediction", prediction.directions, prediction.covariance)
        return prediction

    async def start(self, tracklet: Tracklet) -> list[Record]:
        """The fitted path corrects the headings for motion, which improves the fitted path."""
        estimator = self._estimator = self._estimator or _estimator(self._config)
        self._monitor.restart()
        events = await estimator.start([each.solution.heading(each.transit) for each in tracklet])
        for _ in range(_MOTION_ROUNDS if len(tracklet) > 2 else 0):
            for each in tracklet:
                path = estimator.predict(each.transit.times_s)
                motion = Motion.along(
                    path.directions, each.transit.times_s, _MOTION_SIGMAS * path.rate_sigma_rad_s
                )
                each.correct(motion, each.solution.direction)
                await pause(2 * STEP_MS)
            events = await estimator.start(
                [each.solution.heading(each.transit) for each in tracklet]
            )

        headings = tuple(each.solution.heading(each.transit) for each in tracklet)
        self._history.add(Entry(self._steps, headings, True))

        records: list[Record] = []
        for each in tracklet:
            records += self._calibration.learn(each.transit.t_s, each.solution)
            records += each.candidate.records(each.solution)
        last = tracklet[-1].transit
        text = f"Tracking a source of {last.rate_cps:.0f} counts/s."
        return [*records, Event(last.t_s, Level.INFO, "target_acquired", text, True), *events]

    async def update(self, candidate: Candidate, solution: Solution) -> list[Record]:
        assert self._estimator is not None and candidate.prediction is not None
        heading = solution.heading(candidate.transit)
        raw_covariance = solution.covariance / (solution.inflation * self.inflation)
        raw_nis = candidate.prediction.nis(solution.direction, raw_covariance)
        factors = solution.inflation, self.inflation, self._estimator.inflation
        residual, events = await self._estimator.update(heading)
        require_finite("the innovation", residual.nis)
        self._monitor.add(residual)
        self._history.add(Entry(self._steps, (heading,), False))
        if self.diverged:
            text = "Headings keep missing the prediction by more than their σ: starting again."
            events.append(Event(heading.t_s, Level.WARNING, "filter_diverged", text, True))
        consistency = Consistency(heading.t_s, *factors, raw_nis)
        return [candidate.source(), heading, consistency, residual, *events]

    async def advance(self, t_s: float, records: list[Record]) -> None:
        """Through every step up to t_s. A diverged filter steps on, but publishes nothing."""
        step_s = self._config.filter.step_s
        last = math.floor(t_s / step_s + 1e-9)
        steps = steps_after(self._steps, last)
        self._steps, self.next_step_s = last, (last + 1) * step_s
        await self._tabulate(t_s)
        if (estimator := self._estimator) is None:
            return
        for k in steps:
            result = self._checked(estimator.step(k * step_s))
            self.expected = estimator.direction
            if not self.diverged:
                records += [*self._look_ahead(result), result]
            await pause(STEP_MS)
        self._history.checkpoint(t_s, last, estimator, self._monitor)

    async def _tabulate(self, t_s: float) -> None:
        """As far as a forecast will look, so that none has to wait for it."""
        span_s, wanted_s = self._tabulated_s, (t_s, t_s + self._ahead_s)
        for end, short in enumerate((wanted_s[0] < span_s[0], wanted_s[1] > span_s[1])):
            if short and self._ahead_s:
                span_s[end] = await dynamics_of(self._config).tabulate(span_s[end], wanted_s[end])

    def _look_ahead(self, result: Estimate | Track) -> list[Record]:
        if not (isinstance(self._estimator, OrbitEstimator) and isinstance(result, Estimate)):
            return []
        approach = self._estimator.closest_approach(result)
        require_finite("the closest approach", sum(approach))
        return [*self._keep_out.check(approach, result.quality), approach]

    def _checked(self, result: Estimate | Track) -> Estimate | Track:
        if isinstance(result, Track):
            require_finite("the track", result[1:])
            return result
        numbers = *result.hill_m, result.sigma_range_m, *result.roe_m, *result.roe_covariance_m2
        require_finite("the estimate", sum(numbers))
        cone_rad, sigma_rad = self._calibration.cone_error_rad
        return result._replace(
            bias_rad=(*result.bias_rad[:3], cone_rad),
            sigma_bias_rad=(*result.sigma_bias_rad[:3], sigma_rad),
        )
