"""The estimator of the relative orbit: the start-up fit, then the UKF."""

import math
from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.config.orbit import Prior
from flightsw.covariance import packed
from flightsw.dynamics import brouwer
from flightsw.dynamics.roe import roe_from_elements
from flightsw.estimation.orbit.approach import HOLDS_S, Forecast
from flightsw.estimation.orbit.bank import UNOBSERVABLE, RangeBank, Readout
from flightsw.estimation.orbit.batch import RangePrior
from flightsw.estimation.orbit.startup import SCHEDULES, Startup
from flightsw.estimation.orbit.ukf import EphemerisCache, OrbitUkf
from flightsw.geometry import norm, unit
from flightsw.inflation import tail_inflation
from flightsw.measurement.model import MeasurementModel
from flightsw.measurement.prediction import Prediction
from flightsw.records import ClosestApproach, Estimate, Event, Heading, Level, Quality, Residual

_SETTLED_HEADINGS = 8
_TELLING_HEADINGS = 30  # a low orbit gives so few that they say little of what is observable
_SOON_ORBITS = 1.5
_WIDE_MOUNTING_DEG = 0.3
_WIDE_PROCESS_NOISE = 5e-6  # m/s^1.5: about a difference in solar pressure, 3e-8 m/s², for hours
_WIDEST_NOISE = 1e-4
_FORECAST_GAP_S = 300.0  # headings that come faster do not each renew the forecast
# What `step` reads out of a state.
_ROE, _HILL, _RANGE, _BIASES = slice(0, 6), slice(6, 9), 9, slice(10, None)


class OrbitEstimator:
    def __init__(self, config: Config) -> None:
        self.headings_to_start = SCHEDULES[config.filter.model].headings_to_start
        self.inflation = 1.0
        self._config = config
        self._model = MeasurementModel(config)
        self._ephemeris = EphemerisCache(self._model.servicer, config.filter.step_s)
        self._prior: Prior | RangePrior | None = config.prior
        self.direction: Array
        self._startup: Startup
        self._ukf: OrbitUkf | None = None
        self._last_heading_s = math.inf  # until the first start
        self._restarted_s = -math.inf
        self._notices: list[Event] = []
        self._said: frozenset[str] = frozenset()
        self._widened = False
        self._forecast: Forecast | None = None
        self._forecast_until_s = -math.inf

    async def start(self, headings: Sequence[Heading]) -> list[Event]:
        if headings[0].t_s > self._last_heading_s:
            self._restart(headings[0].t_s)
        self._startup, self._ukf = Startup(self._config, self._model, self._prior), None
        self._last_heading_s, self._forecast = headings[-1].t_s, None
        events = await self._startup.begin(headings)
        if self._startup.bank is None:
            raise FloatingPointError("no range gives a finite start-up fit")
        return [*self._notices, *events]

    def snapshot(self) -> Self | None:
        if self._ukf is None:
            return None
        twin = copy(self)
        twin._ukf = self._ukf.under(self._model, self._ephemeris)
        return twin

    def follow(self, config: Config) -> None:
        assert self._ukf is not None
        if self._widened:
            own, told = self._config.filter, config.filter
            noise = max(own.process_noise_m_s15, told.process_noise_m_s15)
            wider = {"mounting_sigma_deg": own.mounting_sigma_deg, "process_noise_m_s15": noise}
            config = config.model_copy(update={"filter": told.model_copy(update=wider)})
        self._config, self._model, self._forecast = config, MeasurementModel(config), None
        self._ephemeris = EphemerisCache(self._model.servicer, config.filter.step_s)
        self._ukf = self._ukf.under(self._model, self._ephemeris)

    def _restart(self, t_s: float) -> None:
        """One lost track is a manoeuvre. Another soon after says that the model is too narrow."""
        self._prior, self._notices = self._range_so_far(), []
        again = t_s - self._restarted_s < _SOON_ORBITS * self._model.servicer.period_s
        self._restarted_s = t_s
        if not again:
            return
        settings = self._config.filter
        mounting_deg = max(settings.mounting_sigma_deg, _WIDE_MOUNTING_DEG)
        noise = min(max(4 * settings.process_noise_m_s15, _WIDE_PROCESS_NOISE), _WIDEST_NOISE)
        noise = max(noise, settings.process_noise_m_s15)
        wider = {"mounting_sigma_deg": mounting_deg, "process_noise_m_s15": noise}
        self._config = self._config.model_copy(update={"filter": settings.model_copy(update=wider)})
        self._model, self._prior, self._widened = MeasurementModel(self._config), None, True
        text = (
            "The track was lost again, as with a misaligned instrument or an unmodelled force. "
            f"Going on with filter.mounting_sigma_deg = {mounting_deg:g} and "
            f"filter.process_noise_m_s15 = {noise:g}; earlier σ were too small."
        )
        self._notices = [Event(t_s, Level.WARNING, "model_widened", text, True)]

    def _range_so_far(self) -> RangePrior | None:
        """A burn leaves the range as it was; the margin is for a track that was simply wrong."""
        pose = self._model.servicer.pose([self._last_heading_s])

        def log_range(target: Array, biases: Array) -> Array:
            return np.log(norm(self._model.line_of_sight(target, biases, self._epoch_s, pose)))

        mean, covariance = self._moments(log_range)
        sigma = 0.1 + 3 * math.sqrt(covariance[0, 0])
        return RangePrior(self._last_heading_s, float(mean[0]), sigma) if sigma < 1 else None

    @property
    def _bank(self) -> RangeBank:
        assert self._startup.bank is not None
        return self._startup.bank

    @property
    def _epoch_s(self) -> float:
        return self._ukf.t_s if self._ukf else self._bank.frame.epoch_s

    def _moments(self, readout: Readout) -> tuple[Array, Array]:
        if self._ukf:
            return self._ukf.moments(readout)
        moments = self._bank.moments(readout, cautious=True)
        return moments.mean, moments.within + moments.between

    def predict(self, times_s: Array) -> Prediction:
        pose = self._model.servicer.pose(times_s)

        def directions(target: Array, biases: Array) -> Array:
            seen = unit(self._model.line_of_sight(target, biases, self._epoch_s, pose))
            return seen.reshape(*seen.shape[:-2], -1)

        mean, covariance = self._moments(directions)
        far = int(np.abs(times_s - times_s[0]).argmax())
        change = np.zeros((3, len(mean)))
        change[:, 3 * far : 3 * far + 3] += np.eye(3)
        change[:, :3] -= np.eye(3)
        spread = math.sqrt(max(np.trace(change @ covariance @ change.T), 0) / 2)
        return Prediction(
            unit(mean.reshape(-1, 3)),
            covariance[:3, :3] + self._model.pointing_variance * np.eye(3),
            spread / (abs(float(times_s[far] - times_s[0])) + 1e-9),
            settled=self._ukf is not None or len(self._startup.headings) >= _SETTLED_HEADINGS,
        )

    async def update(self, heading: Heading) -> tuple[Residual, list[Event]]:
        t_s = self._last_heading_s = heading.t_s
        if self._forecast:
            self._forecast_until_s = self._forecast.t_s + _FORECAST_GAP_S
        if self._ukf:
            (across, up), nis = self._ukf.update(self._model.measurements([heading]))
            return Residual(t_s, float(across), float(up), nis, True), []
        residual, nis, events = await self._startup.add(heading)
        if self._startup.finished:
            self._ukf, self.inflation = OrbitUkf(self._model, self._ephemeris, self._bank), 1.0
            text = f"The filter takes over, with range known to {self._bank.sigma_log_range:.1%}."
            events.append(Event(t_s, Level.INFO, "filter_started", text, True))
        elif (cause := self._why_no_range()) and cause not in self._said:
            self._said |= {cause}
            events.append(Event(t_s, Level.WARNING, "range_unobservable", cause, True))
        return Residual(t_s, *residual, nis, True), events

    def _why_no_range(self) -> str | None:
        bank, headings = self._bank, self._startup.headings
        if bank.held_by_limit:
            side, key = ("farther", "max") if bank.weights.argmax() else ("nearer", "min")
            return (
                f"The headings fit best at the {side} limit of the ranges that are tried, so they "
                f"give no range. If the target may be {side}, change filter.{key}_range_m."
            )
        if (
            headings[-1].t_s - headings[0].t_s > 1.5 * self._model.servicer.period_s
            and len(headings) >= _TELLING_HEADINGS
            and bank.sigma_log_range > 2 * UNOBSERVABLE
        ):
            return (
                "The angles give the orbit's shape but not its range. A known manoeuvre, a prior "
                "or [brightness] would give it."
            )
        return None

    def step(self, t_s: float) -> Estimate:
        if self._ukf:
            self._ukf.advance(t_s)
        else:
            self._bank.advance(self._model, t_s)
        pose, epoch_s = self._ephemeris.pose(t_s), self._epoch_s
        motion, node = self._model.motion, self._model.servicer.fixed_node_rad

        def readout(target: Array, biases: Array) -> Array:
            target = target if t_s == epoch_s else motion.propagate(target, biases, epoch_s, t_s)
            hill_m = (brouwer.position(target) - pose.position) @ pose.hill.T
            roe_m = roe_from_elements(pose.elements, target, node)
            return np.concatenate([roe_m, hill_m, norm(hill_m)[..., None], biases], axis=-1)

        if self._ukf:
            mean, covariance = self._ukf.moments(readout)
        else:
            mean, covariance = self._provisional(readout)
        self._stepped = mean, covariance
        self.direction = unit(pose.platform @ (mean[_HILL] @ pose.hill))
        sigmas = np.sqrt(np.abs(covariance.diagonal()))
        quality = Quality.FILTERED if self._ukf else Quality.PROVISIONAL
        estimate = Estimate(
            t_s,
            tuple(mean[_HILL].tolist()),
            float(sigmas[_RANGE]),
            tuple(mean[_ROE].tolist()),
            packed(covariance),
            Quality.SHAPE_ONLY if sigmas[_RANGE] > UNOBSERVABLE * mean[_RANGE] else quality,
        )
        if (mounting := self._model.mounting) is None:
            return estimate
        return estimate._replace(
            bias_rad=(*mean[_BIASES][mounting].tolist(), 0.0),
            sigma_bias_rad=(*sigmas[_BIASES][mounting].tolist(), 0.0),
        )

    def closest_approach(self, estimate: Estimate) -> ClosestApproach:
        """For the estimate that `step` has just given."""
        forecast = self._forecast
        if (
            forecast is None
            or estimate.t_s > self._forecast_until_s
            or estimate.quality != forecast.quality
        ):
            motion, (mean, covariance) = self._model.motion, self._stepped
            index = np.arange(len(mean))
            moving = np.concatenate([index[_ROE], index[_BIASES][motion.parameters]])
            forecast = self._forecast = Forecast(
                motion, estimate, mean[moving[6:]], covariance[np.ix_(moving, moving)]
            )
            self._forecast_until_s = estimate.t_s + HOLDS_S
        return forecast.closest(estimate)

    def _provisional(self, readout: Readout) -> tuple[Array, Array]:
        bank = self._bank
        mean, within, between, values = bank.moments(readout)
        tail = tail_inflation(values[:, _RANGE], bank.weights)
        self.inflation = bank.inflation * tail
        # Of log range. One range stands for all up to its neighbours, and a limit for all beyond.
        unseen = 1.0 if bank.held_by_limit else (not bank.resolved) * bank.grid_step**2 / 12
        if unseen:
            scaled = np.pad(mean[: _RANGE + 1], (0, len(mean[_BIASES])))
            within = within + np.outer(scaled, scaled) * unseen
        return mean, within + tail * between
