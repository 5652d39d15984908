"""The on-board model: headings in, mean relative orbit elements out."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.covariance import packed
from flightsw.dynamics.constants import EARTH_RADIUS_M, J2
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.estimation.estimator import Prediction
from flightsw.estimation.kalman import SquareRootFilter, root_of
from flightsw.estimation.lroe import elements as lroe
from flightsw.estimation.lroe.bank import Bank, Setup
from flightsw.estimation.lroe.dynamics import Dynamics
from flightsw.estimation.lroe.hypothesis import SlowErrors
from flightsw.estimation.lroe.sighting import Sighting
from flightsw.geometry import apply, sky_axes
from flightsw.measurement.brightness import apparent_log_range
from flightsw.measurement.heading import direction_of, sky_covariance
from flightsw.records import Estimate, Event, Heading, Level, Quality, Record, Residual

GATING_SHAPE = 0.2
"""Above this σ of the shape, a prediction is too rough to gate on tightly."""
MODEL_ERROR_GAIN = 5.0
"""The Clohessy-Wiltshire equations omit terms of a few times e or J2 (R/a)²."""


class LroeEstimator:
    headings_to_start = 3  # enough for the navigator to tell a target from a star

    def __init__(self, config: Config) -> None:
        assert config.servicer is not None
        self._config = config
        self._orbit = ServicerOrbit(config.servicer, config.mounting)
        self._dead_time_us = config.detection.dead_time_us
        self._brightness = None if config.lroe.form == "non-dimensional" else config.brightness
        curved = config.lroe.form == "curvilinear"
        self._dynamics = Dynamics(self._orbit.a_m, curved, config.servicer.manoeuvres)
        errors = SlowErrors(math.radians(config.lroe.drift_deg), config.lroe.drift_time_s)
        if self._brightness is not None:  # range goes as the root of the strength
            errors = errors._replace(
                log_range=self._brightness.sigma / 2,
                log_range_per_sqrt_s=self._brightness.wander_per_sqrt_hour / 2 / 60,
            )
        self._setup = Setup(
            self._dynamics,
            errors,
            (config.filter.min_range_m, config.filter.max_range_m),
            self._model_error(),
            config.filter.process_noise_m_s15,
        )
        self._prior: SquareRootFilter | None = None
        if config.prior is not None:
            from_roe = np.linalg.inv(self._to_roe(0.0))
            root = np.diag(config.prior.sigma_m) @ from_roe.T
            self._prior = SquareRootFilter(from_roe @ config.prior.roe_m, root)
        self._bank: Bank | None = None

    def start(self, headings: Sequence[Heading]) -> list[Record]:
        events: list[Record] = []
        first = self._sighting(headings[0])
        bank = Bank(self._setup, first, self._prior)
        if self._prior is not None and bank.chi2 > 6 + self._config.filter.gate_sigma**2:
            text = "The first heading contradicts [prior], which is set aside."
            events.append(Event(first.t_s, Level.WARNING, "prior_rejected", text, derived=True))
            bank = Bank(self._setup, first, None)
        for heading in headings[1:]:
            bank.update(self._sighting(heading))
        self._bank = bank
        return events

    def predict(self, times_s: Array) -> Prediction | None:
        if self._bank is None:
            return None
        to_platform = self._to_platform(times_s)
        hill = self._bank.directions(times_s)
        belief = self._bank.belief(times_s[0])
        position, jacobian = self._dynamics.position(belief.elements)
        range_m = math.hypot(*position)
        along = position / range_m
        across = (np.eye(3) - np.outer(along, along)) / range_m
        turn = across @ jacobian
        velocity_matrix = self._dynamics.mean_motion * lroe.velocity_matrix(0.0)
        velocity = velocity_matrix @ belief.elements
        turn_rate = across @ (velocity_matrix - np.outer(velocity, along @ jacobian) / range_m)
        turn_rate -= along @ velocity / range_m * turn
        drift = (self._setup.errors.bearing_rad * range_m) ** 2 * across @ across
        covariance = turn @ belief.covariance @ turn.T + drift
        return Prediction(
            directions=apply(to_platform, hill),
            covariance=to_platform[0] @ covariance @ to_platform[0].T,
            rate_sigma_rad_s=math.sqrt(np.trace(turn_rate @ belief.covariance @ turn_rate.T) / 2),
            settled=belief.sigma_shape < GATING_SHAPE,
        )

    def update(self, heading: Heading) -> list[Record]:
        assert self._bank is not None
        self._prior = None  # a later start means that the track was lost: the prior is stale
        innovation = self._bank.update(self._sighting(heading))
        residual = innovation.residual[:2]
        whitened = np.linalg.solve(innovation.residual_root[:2, :2].T, residual)
        across, up = residual.tolist()
        return [Residual(heading.t_s, across, up, float(whitened @ whitened), used=True)]

    def step(self, t_s: float) -> Estimate | None:
        if self._bank is None:
            return None
        if t_s > self._bank.epoch_s + 2 * self._orbit.period_s:  # keeps a long coast's steps cheap
            self._bank.coast(t_s - self._orbit.period_s)
        belief = self._bank.belief(t_s)
        position, _ = self._dynamics.position(belief.elements)
        range_m, sigma_log = math.hypot(*position), belief.sigma_log_range
        sigma_range_m = self._sigma_range_m(range_m, sigma_log)

        # These elements osculate; they differ from mean ones by what the dynamics omit.
        curvature_m = belief.elements @ belief.elements / self._orbit.a_m
        osculation_m = math.hypot(*(belief.elements * self._setup.model_error), curvature_m)
        to_roe = self._to_roe(t_s)
        covariance = to_roe @ belief.covariance @ to_roe.T + osculation_m**2 * np.eye(6)
        covariance *= (sigma_range_m / (sigma_log * range_m)) ** 2  # every error grows with size
        quality = Quality.PROVISIONAL if self._bank.starting else Quality.FILTERED
        return Estimate(
            t_s,
            hill_m=tuple(position.tolist()),
            # What the dynamics omit also skews the size that a burn implies.
            sigma_range_m=math.hypot(sigma_range_m, max(self._setup.model_error) * range_m),
            roe_m=tuple((to_roe @ belief.elements).tolist()),
            roe_covariance_m2=packed(covariance),
            quality=Quality.SHAPE_ONLY if 3 * sigma_range_m > range_m else quality,
        )

    def _sigma_range_m(self, range_m: float, sigma_log: float) -> float:
        """The RMS error of a log-normal range, but no more than reaches the farthest allowed."""
        variance = min(sigma_log**2, 100.0)
        spread = math.sqrt(math.expm1(2 * variance) - 2 * math.expm1(variance / 2))
        return max(min(spread * range_m, self._config.filter.max_range_m / 3), sigma_log * range_m)

    def _model_error(self) -> tuple[float, ...]:
        """The differential acceleration due to eccentricity and J2, over n², for each metre of
        each element. Round the equator J2 is the same everywhere, so y_off feels none of it."""
        arcs = self._orbit.elements(np.concatenate([[0.0], self._orbit.burn_times_s + 1]))
        eccentricity = float(np.hypot(arcs[:, 2], arcs[:, 3]).max())
        tilt = float(np.sin(np.hypot(arcs[:, 4], arcs[:, 5])).max())
        oblateness = J2 * (EARTH_RADIUS_M / self._orbit.a_m) ** 2
        shares = (1, 1, 1, tilt, 1, 1)
        return tuple(MODEL_ERROR_GAIN * (eccentricity + share * oblateness) for share in shares)

    def _to_roe(self, t_s: float) -> Array:
        _, longitude, _, _, ix, iy = self._orbit.elements(t_s)
        node = self._orbit.fixed_node_rad
        if node is None:
            return lroe.roe_matrix(longitude - math.atan2(iy, ix))
        matrix = lroe.roe_matrix(longitude - node)
        # Here δλ is a difference of mean longitudes, which a turn of the node adds to.
        tilt = complex(ix, iy) * cmath.exp(-1j * node)
        matrix[1] += (tilt.real * matrix[5] - tilt.imag * matrix[4]) / 2
        return matrix

    def _to_platform(self, t_s: Array | float) -> Array:
        """From Hill components."""
        pose = self._orbit.pose(t_s)
        return pose.platform @ pose.hill.swapaxes(-1, -2)

    def _sighting(self, heading: Heading) -> Sighting:
        axes = sky_axes(direction_of(heading)) @ self._to_platform(heading.t_s)
        bearings = root_of(sky_covariance(heading))
        apparent = (
            apparent_log_range(heading, self._brightness, self._dead_time_us)
            if self._brightness
            else None
        )
        if apparent is None:
            return Sighting(heading.t_s, axes, bearings)
        root = np.zeros((3, 3))
        root[:2, :2] = bearings
        root[2, 2] = apparent[1]
        return Sighting(heading.t_s, axes, root, math.exp(apparent[0]))
