"""The measurement model: from the target's mean elements to what a heading should have been.

A filter state may end in extra terms: three mounting errors (rad), then the logarithm of the
source's strength over the configured one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.dynamics import brouwer
from flightsw.dynamics.constants import EARTH_RADIUS_M, J2
from flightsw.dynamics.elements import propagate
from flightsw.dynamics.servicer import Pose, ServicerOrbit
from flightsw.geometry import apply, rotate, sky_axes, sky_offset
from flightsw.measurement.brightness import apparent_log_range
from flightsw.measurement.heading import direction_of, sky_covariance
from flightsw.records import Heading


class Sightings(NamedTuple):
    """Headings with all that does not depend on the state worked out, along the first axis."""

    t_s: Array
    pose: Pose
    axes: Array  # sky axes at the measured direction
    noise: Array  # covariance across and up
    log_rate: Array  # less that of the configured strength at 1 m
    log_rate_variance: Array


class Sensor:
    def __init__(self, config: Config) -> None:
        assert config.servicer is not None
        self.servicer = ServicerOrbit(config.servicer, config.mounting)
        self.brightness, self._dead_time_us = config.brightness, config.detection.dead_time_us
        mounting_sigma = math.radians(config.filter.mounting_sigma_deg)
        self._acceleration_noise = config.filter.process_noise_m_s15
        # The orbit model leaves out J2², which matters in low orbits.
        oblateness = J2 * (EARTH_RADIUS_M / (self.servicer.a_m * (1 - config.servicer.e**2))) ** 2
        self._truncation_noise = 3 * oblateness**2 * self.servicer.mean_motion**1.5
        self.has_mounting = mounting_sigma > 0
        sigmas = [mounting_sigma] * 3 if self.has_mounting else []
        self.extra_sigmas = np.array(sigmas + ([self.brightness.sigma] if self.brightness else []))
        wander = self.brightness.wander_per_sqrt_hour if self.brightness else 0.0
        self.wander_per_s = wander**2 / 3600

    def acceleration_noise(self, size_m: float) -> float:
        """In m/s^1.5, for a relative orbit of this size."""
        return math.hypot(self._acceleration_noise, self._truncation_noise * size_m)

    def sightings(self, headings: Sequence[Heading]) -> Sightings:
        t_s = np.array([h.t_s for h in headings])
        log_rate, variance = np.zeros((2, len(headings)))
        if source := self.brightness:
            for k, h in enumerate(headings):
                log_range, sigma = apparent_log_range(h, source, self._dead_time_us) or (0.0, 1e3)
                log_rate[k], variance[k] = -2 * log_range, (2 * sigma) ** 2
        return Sightings(
            t_s,
            self.servicer.pose(t_s),
            sky_axes(np.array([direction_of(h) for h in headings])),
            np.array([sky_covariance(h) for h in headings]),
            log_rate,
            variance,
        )

    def relative(self, target: Array, extras: Array, dt_s: Array, pose: Pose) -> Array:
        """The target's position as the platform sees it, dt_s after its elements hold.
        The times form a new axis, before the last."""
        position = brouwer.position(propagate(target[..., None, :], dt_s))
        seen = apply(pose.platform, position - pose.position)
        return rotate(seen, -extras[..., None, :3]) if self.has_mounting else seen

    def misses(self, target: Array, extras: Array, epoch_s: float, seen: Sightings) -> Array:
        """Predicted less measured: across, up, and log count rate if that is used."""
        relative = self.relative(target, extras, seen.t_s - epoch_s, seen.pose)
        angles = sky_offset(apply(seen.axes, relative))
        if not self.brightness:
            return angles
        log_rate = extras[..., -1:] - np.log((relative * relative).sum(-1))
        return np.concatenate([angles, (log_rate - seen.log_rate)[..., None]], axis=-1)

    def noise(self, seen: Sightings) -> Array:
        """Covariance of the first sighting's misses."""
        if not self.brightness:
            return np.asarray(seen.noise[0])
        noise = np.diag([0, 0, seen.log_rate_variance[0]])
        noise[:2, :2] = seen.noise[0]
        return noise


def state_jacobian(elements: Array) -> Array:
    """Of the inertial state by the mean elements."""
    steps = (
        np.eye(6)
        * np.concatenate([elements[..., :1], np.ones_like(elements[..., 1:])], -1)[..., None]
        * 1e-6
    )
    centre = elements[..., None, :]
    change = brouwer.to_state(centre + steps) - brouwer.to_state(centre - steps)
    return np.asarray((change / (2 * steps.sum(-1))[..., None]).swapaxes(-1, -2))


def kicks(elements: Array) -> Array:
    """Rows: the change of mean elements for 1 m/s along each of three axes."""
    return np.asarray(np.linalg.inv(state_jacobian(elements))[..., 3:].swapaxes(-1, -2))
