"""The measurement model: from the target's mean elements to what a heading should have been.

A state may end in bias states: the dynamics' parameters, three mounting errors (rad), then the
logarithm of the source's strength over the configured one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.dynamics import brouwer
from flightsw.dynamics.motion import MotionModel
from flightsw.dynamics.servicer import Pose
from flightsw.geometry import apply, rotate, sky_axes, sky_offset
from flightsw.measurement.brightness import apparent_log_range
from flightsw.measurement.heading import direction_of, sky_covariance
from flightsw.records import Heading

_NO_RANGE = 0.0, 1e3  # a log range and its σ that say nothing


class Measurements(NamedTuple):
    """Headings with all that does not depend on the state worked out, along the first axis."""

    t_s: Array
    pose: Pose
    axes: Array  # sky axes at the measured direction
    noise: Array  # covariance across and up
    log_rate: Array  # less that of the configured strength at 1 m
    log_rate_variance: Array


class PointingError(NamedTuple):
    """A Gauss-Markov error in each axis of every heading."""

    sigma_rad: float
    time_s: float


class MeasurementModel:
    def __init__(self, config: Config) -> None:
        self.motion = MotionModel(config)
        self.servicer = self.motion.servicer
        lroe = config.lroe if config.filter.model == "lroe" else None
        self.brightness = None if lroe and lroe.form == "non-dimensional" else config.brightness
        self._dead_time_us = config.detection.dead_time_us
        sigmas = list(self.motion.dynamics.parameter_sigmas)
        self.mounting: slice | None = None
        """Where those errors are among the biases."""
        if config.filter.mounting_sigma_deg:
            self.mounting = slice(len(sigmas), len(sigmas) + 3)
            sigmas += [math.radians(config.filter.mounting_sigma_deg)] * 3
        self.bias_sigmas = np.array(sigmas + ([self.brightness.sigma] if self.brightness else []))
        wander = self.brightness.wander_per_sqrt_hour if self.brightness else 0.0
        self.wander_per_s = wander**2 / 3600

        stated = [(lroe.drift_deg, lroe.drift_time_s)] if lroe else []
        if config.real_forces:
            stated.append((config.forces.attitude_sigma_deg, config.forces.attitude_time_s))
        errors = [PointingError(math.radians(deg), time_s) for deg, time_s in stated if deg]
        turn_s = 360 / max(abs(config.platform.rate_deg_s), 1e-9)
        self.pointing_variance = sum(error.sigma_rad**2 for error in errors)
        self.drifts = [error for error in errors if error.time_s > turn_s / 2]
        """Those that last from one heading to the next."""
        self._jitter = self.pointing_variance - sum(each.sigma_rad**2 for each in self.drifts)
        # A filter takes a drift as white noise of the same power at an orbit's low frequencies.
        self._white_drift = sum(
            d.sigma_rad**2 / math.tanh(turn_s / d.time_s / 2) for d in self.drifts
        )

    def bias_noise(self, biases: Array) -> Array:
        """How far each wanders in a second, as a random walk."""
        noise, parameters = np.zeros(len(biases)), self.motion.parameters
        noise[parameters] = self.motion.dynamics.parameter_noise(biases[parameters])
        if self.brightness:
            noise[-1] = math.sqrt(self.wander_per_s)
        return noise

    def measurements(self, headings: Sequence[Heading]) -> Measurements:
        t_s = np.array([h.t_s for h in headings])
        log_rate, variance = np.zeros((2, len(headings)))
        if source := self.brightness:
            for k, h in enumerate(headings):
                log_range, sigma = apparent_log_range(h, source, self._dead_time_us) or _NO_RANGE
                log_rate[k], variance[k] = -2 * log_range, (2 * sigma) ** 2
        return Measurements(
            t_s,
            self.servicer.pose(t_s),
            sky_axes(np.array([direction_of(h) for h in headings])),
            np.array([sky_covariance(h) for h in headings]) + self._jitter * np.eye(2),
            log_rate,
            variance,
        )

    def line_of_sight(self, target: Array, biases: Array, epoch_s: float, pose: Pose) -> Array:
        """The position, as the platform sees it, of a target with these elements at the epoch.
        The pose's times form a new axis, before the last."""
        then = self.motion.propagate(target[..., None, :], biases[..., None, :], epoch_s, pose.t_s)
        seen = apply(pose.platform, brouwer.position(then) - pose.position)
        return rotate(seen, -biases[..., None, self.mounting]) if self.mounting else seen

    def residuals(
        self, target: Array, biases: Array, epoch_s: float, measured: Measurements
    ) -> Array:
        """Predicted less measured: across, up, and log count rate if that is used."""
        line = self.line_of_sight(target, biases, epoch_s, measured.pose)
        angles = sky_offset(apply(measured.axes, line))
        if not self.brightness:
            return angles
        log_rate = biases[..., -1:] - np.log((line * line).sum(-1))
        return np.concatenate([angles, (log_rate - measured.log_rate)[..., None]], axis=-1)

    def noise(self, measured: Measurements) -> Array:
        """Covariance of the first measurement's residuals, for a filter's update."""
        angles = measured.noise[0] + self._white_drift * np.eye(2)
        if not self.brightness:
            return np.asarray(angles)
        noise = np.diag([0, 0, measured.log_rate_variance[0]])
        noise[:2, :2] = angles
        return noise
