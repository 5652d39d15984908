"""The default estimator: the start-up fit, then the UKF."""

import math
from collections.abc import Sequence

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.config.orbit import Prior
from flightsw.covariance import packed
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import propagate
from flightsw.dynamics.roe import roe_from_elements
from flightsw.estimation.estimator import Prediction
from flightsw.estimation.orbit.bank import Bank, Readout
from flightsw.estimation.orbit.batch import RangePrior
from flightsw.estimation.orbit.drift import drift_since_fit
from flightsw.estimation.orbit.startup import Startup
from flightsw.estimation.orbit.ukf import OrbitUkf, Timetable
from flightsw.geometry import norm, unit
from flightsw.measurement.model import Sensor
from flightsw.records import Estimate, Event, Heading, Level, Quality, Record, Residual

_UNOBSERVABLE = 1 / 3  # σ over range: at 3σ the target could be anywhere nearer
_SETTLED_HEADINGS = 8
_SOON_ORBITS = 1.5
_WIDE_MOUNTING_DEG = 0.3
_WIDE_PROCESS_NOISE = 1e-6  # m/s^1.5: about a difference in solar pressure, 1e-8 m/s², for hours
_WIDEST_NOISE = 1e-4


class OrbitEstimator:
    headings_to_start = 4

    def __init__(self, config: Config) -> None:
        self._config = config
        self._sensor = Sensor(config)
        self._timetable = Timetable(self._sensor, config.filter.step_s)
        self._prior: Prior | RangePrior | None = config.prior
        self._startup = Startup(config, self._sensor, self._prior)
        self._ukf: OrbitUkf | None = None
        self._last_heading_s = -math.inf
        self._restarted_s = -math.inf
        self._notices: list[Event] = []
        self._said_unobservable = False

    def start(self, headings: Sequence[Heading]) -> list[Record]:
        if headings[0].t_s > self._last_heading_s and self._started:
            self._restart(headings[0].t_s)
        self._startup, self._ukf = Startup(self._config, self._sensor, self._prior), None
        self._last_heading_s = headings[-1].t_s
        return [*self._notices, *self._startup.begin(headings)]

    def _restart(self, t_s: float) -> None:
        """One lost track is a manoeuvre. Another soon after says that the model is too narrow."""
        self._prior, self._notices = self._range_so_far(), []
        again = t_s - self._restarted_s < _SOON_ORBITS * self._sensor.servicer.period_s
        self._restarted_s = t_s
        if not again:
            return
        settings = self._config.filter
        mounting_deg = max(settings.mounting_sigma_deg, _WIDE_MOUNTING_DEG)
        noise = min(max(4 * settings.process_noise_m_s15, _WIDE_PROCESS_NOISE), _WIDEST_NOISE)
        noise = max(noise, settings.process_noise_m_s15)
        wider = {"mounting_sigma_deg": mounting_deg, "process_noise_m_s15": noise}
        self._config = self._config.model_copy(update={"filter": settings.model_copy(update=wider)})
        self._sensor, self._prior = Sensor(self._config), None
        text = (
            "The track was lost again, as with a misaligned instrument or an unmodelled force. "
            f"Going on with filter.mounting_sigma_deg = {mounting_deg:g} and "
            f"filter.process_noise_m_s15 = {noise:g}; earlier σ were too small."
        )
        self._notices = [Event(t_s, Level.WARNING, "model_widened", text, True)]

    @property
    def _started(self) -> bool:
        return self._ukf is not None or self._startup.bank is not None

    def _range_so_far(self) -> RangePrior | None:
        """A burn leaves the range as it was; the margin is for a track that was simply wrong."""
        times = np.array([self._last_heading_s])
        pose = self._sensor.servicer.pose(times)
        mean, covariance = self._moments(
            lambda target, extras: np.log(
                norm(self._sensor.relative(target, extras, times - self._epoch_s, pose))
            ),
            self._last_heading_s,
        )
        sigma = 0.1 + 3 * math.sqrt(covariance[0, 0])
        return RangePrior(self._last_heading_s, float(mean[0]), sigma) if sigma < 1 else None

    @property
    def _bank(self) -> Bank:
        assert self._startup.bank is not None
        return self._startup.bank

    @property
    def _epoch_s(self) -> float:
        return self._ukf.t_s if self._ukf else self._bank.frame.epoch_s

    def _moments(self, readout: Readout, t_s: float) -> tuple[Array, Array]:
        if self._ukf:
            return self._ukf.moments(readout)
        moments = self._bank.moments(readout, cautious=True)
        drift = drift_since_fit(self._sensor, self._bank, readout, t_s)
        return moments.mean, moments.within + moments.between + drift

    def predict(self, times_s: Array) -> Prediction | None:
        if not self._started:
            return None
        pose = self._sensor.servicer.pose(times_s)

        def directions(target: Array, extras: Array) -> Array:
            seen = unit(self._sensor.relative(target, extras, times_s - self._epoch_s, pose))
            return seen.reshape(*seen.shape[:-2], -1)

        mean, covariance = self._moments(directions, float(times_s[0]))
        if not np.isfinite(covariance).all():
            return None
        far = int(np.abs(times_s - times_s[0]).argmax())
        change = np.zeros((3, len(mean)))
        change[:, 3 * far : 3 * far + 3] += np.eye(3)
        change[:, :3] -= np.eye(3)
        spread = math.sqrt(max(np.trace(change @ covariance @ change.T), 0) / 2)
        return Prediction(
            unit(mean.reshape(-1, 3)),
            covariance[:3, :3],
            spread / (abs(float(times_s[far] - times_s[0])) + 1e-9),
            settled=self._ukf is not None or len(self._startup.headings) >= _SETTLED_HEADINGS,
        )

    def update(self, heading: Heading) -> list[Record]:
        self._last_heading_s = heading.t_s
        if self._ukf:
            (across, up), nis = self._ukf.update(self._sensor.sightings([heading]))
            return [Residual(heading.t_s, float(across), float(up), nis, True)]
        residual, nis, events = self._startup.add(heading)
        records = [Residual(heading.t_s, *residual, nis, True), *events]
        span_s = heading.t_s - self._startup.headings[0].t_s
        if self._startup.finished:
            self._ukf = OrbitUkf(self._sensor, self._timetable, self._bank)
            text = f"The filter takes over, with range known to {self._bank.sigma_log_range:.1%}."
            records.append(Event(heading.t_s, Level.INFO, "filter_started", text, True))
        elif (
            span_s > 1.5 * self._sensor.servicer.period_s
            and self._bank.sigma_log_range > 2 * _UNOBSERVABLE
            and not self._said_unobservable
        ):
            self._said_unobservable = True
            text = (
                "The angles give the orbit's shape but not its range. A known manoeuvre, a prior "
                "or [brightness] would give it."
            )
            records.append(Event(heading.t_s, Level.WARNING, "range_unobservable", text, True))
        return records

    def step(self, t_s: float) -> Estimate | None:
        if not self._started:
            return None
        if self._ukf:
            self._ukf.advance(t_s)
        pose, dt_s = self._timetable.pose(t_s), t_s - self._epoch_s
        node = self._sensor.servicer.fixed_node_rad

        def readout(target: Array, extras: Array) -> Array:
            target = propagate(target, dt_s) if dt_s else target
            hill_m = (brouwer.position(target) - pose.position) @ pose.hill.T
            roe_m = roe_from_elements(pose.elements, target, node)
            return np.concatenate([roe_m, hill_m, norm(hill_m)[..., None], extras], axis=-1)

        if self._ukf:
            mean, covariance = self._ukf.moments(readout)
        else:
            mean, covariance = self._provisional(readout, t_s)
        if not math.isfinite(covariance.sum()):
            return None
        sigma_range_m = math.sqrt(covariance[9, 9])
        quality = Quality.FILTERED if self._ukf else Quality.PROVISIONAL
        if sigma_range_m > _UNOBSERVABLE * mean[9]:
            quality = Quality.SHAPE_ONLY
        estimate = Estimate(
            t_s,
            tuple(mean[6:9].tolist()),
            sigma_range_m,
            tuple(mean[:6].tolist()),
            packed(covariance),
            quality,
        )
        if not self._sensor.has_mounting:
            return estimate
        return estimate._replace(
            bias_rad=(*mean[10:13].tolist(), 0.0),
            sigma_bias_rad=(*np.sqrt(np.diag(covariance)[10:13]).tolist(), 0.0),
        )

    def _provisional(self, readout: Readout, t_s: float) -> tuple[Array, Array]:
        """Where the ranges' weights have a long tail, σ is widened until 3σ covers it."""
        mean, within, between, values = self._bank.moments(readout)
        sigma_m = math.sqrt(between[9, 9])
        if sigma_m > 0.1 * mean[9]:
            order = np.argsort(-np.abs(values[:, 9] - mean[9]))
            furthest = order[np.searchsorted(np.cumsum(self._bank.weights[order]), 0.002)]
            between = between * max(1, abs(values[furthest, 9] - mean[9]) / (3 * sigma_m)) ** 2
        return mean, within + between + drift_since_fit(self._sensor, self._bank, readout, t_s)
