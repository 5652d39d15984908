"""The on-board heading tracker."""

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Self

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.estimation.kalman import SquareRootFilter, root_of
from flightsw.estimation.tracker import motion
from flightsw.geometry import sky_axes, sky_offset, unit
from flightsw.measurement.heading import direction_of, sky_covariance
from flightsw.measurement.prediction import Prediction
from flightsw.records import Event, Heading, Residual, Track


class HeadingTracker:
    """A linear Kalman filter on heading and heading rate, in the platform frame.

    The state stays at the latest heading's time and is extrapolated for each output, so the track
    does not depend on `filter.step_s`.
    """

    headings_to_start = 1
    inflation = 1.0

    def __init__(self, config: Config) -> None:
        revolution_s = 360 / abs(config.platform.rate_deg_s)
        self._start_rate_sigma = math.radians(config.tracker.travel_deg) / revolution_s
        self._density = 3 * math.radians(config.tracker.swerve_deg) ** 2 / revolution_s**3
        self._state: SquareRootFilter
        self.direction: Array
        self._t_s = 0.0

    async def start(self, headings: Sequence[Heading]) -> list[Event]:
        first = headings[0]
        axes = sky_axes(direction_of(first))
        root = np.zeros((4, 6))
        root[:2, :3] = root_of(sky_covariance(first)) @ axes[:2]
        root[2:, 3:] = self._start_rate_sigma * axes[:2]
        self._state = SquareRootFilter(np.concatenate([axes[2], np.zeros(3)]), root)
        self._t_s = first.t_s
        for heading in headings[1:]:
            await self.update(heading)
        return []

    def predict(self, times_s: Array) -> Prediction:
        heading, rate = self._state.mean[:3], self._state.mean[3:]
        covariance = motion.constrained(self._at(times_s[0])).covariance
        return Prediction(
            directions=unit(heading + np.outer(times_s - self._t_s, rate)),
            covariance=covariance[:3, :3],
            rate_sigma_rad_s=math.sqrt(np.trace(covariance[3:, 3:]) / 2),
        )

    async def update(self, heading: Heading) -> tuple[Residual, list[Event]]:
        # Constrained first, so that the innovation and its covariance are angles.
        state = motion.constrained(self._at(heading.t_s))
        axes = sky_axes(direction_of(heading))
        local = axes @ state.mean[:3]
        innovation = state.innovation_linear(
            -local[:2], np.hstack([axes[:2], np.zeros((2, 3))]), root_of(sky_covariance(heading))
        )
        state.update(innovation)
        self._state, self._t_s = motion.constrained(state), heading.t_s
        across, up = (-sky_offset(local)).tolist()
        return Residual(heading.t_s, across, up, innovation.nis, used=True), []

    def step(self, t_s: float) -> Track:
        state = motion.constrained(self._at(t_s))
        self.direction = state.mean[:3]
        return motion.as_track(t_s, state.mean, motion.component_sigmas(state))

    def snapshot(self) -> Self:
        return deepcopy(self)

    def follow(self, config: Config) -> None:
        """No command changes how the target moves."""

    def _at(self, t_s: float) -> SquareRootFilter:
        return motion.advanced(self._state, self._density, t_s - self._t_s)
