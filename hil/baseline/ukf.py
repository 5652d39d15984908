"""The paper's filter: a plain UKF on the relative elements, with no process noise and no gate."""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.config.orbit import Prior
from flightsw.covariance import packed
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import propagate
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.estimation.kalman import SquareRootFilter
from flightsw.geometry import azimuth_elevation, norm, vectors, wrap
from flightsw.records import Estimate, Heading, Quality, Residual

# The paper gives no spread for its sigma points. Of 0.01, 0.5 and 1, this serves its cases best.
_ALPHA = 0.5
_NO_NOISE = np.zeros((0, 6))


class PlainFilter:
    """The state stays at the latest heading's time; estimates are predicted from there. A filter
    that has diverged raises ArithmeticError."""

    def __init__(self, orbit: ServicerOrbit, prior: Prior) -> None:
        self._orbit = orbit
        self._filter = SquareRootFilter(np.array(prior.roe_m), np.diag(prior.sigma_m), _ALPHA)
        self._t_s = 0.0

    def update(self, heading: Heading) -> Residual:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            t_s, pose = heading.t_s, self._orbit.pose(heading.t_s)
            self._filter.predict(lambda roe: self._orbit.roe(t_s, self._at(t_s, roe)), _NO_NOISE)
            self._t_s = t_s

            def bearings(roe_m: Array) -> Array:
                offset = brouwer.position(self._orbit.target(t_s, roe_m)) - pose.position
                return vectors(*azimuth_elevation(offset @ pose.platform.T))

            innovation = self._filter.innovation(
                bearings,
                np.array([heading.az_rad, heading.el_rad]),
                np.diag([heading.sigma_az_rad, heading.sigma_el_rad]),
                lambda a, b: wrap(a - b),
            )
        if not math.isfinite(innovation.nis):
            raise FloatingPointError
        self._filter.update(innovation)
        azimuth, up = innovation.residual.tolist()
        return Residual(t_s, azimuth * math.cos(heading.el_rad), up, innovation.nis, used=True)

    def estimate(self, t_s: float) -> Estimate:
        with np.errstate(divide="raise", over="raise", invalid="raise"):
            pose = self._orbit.pose(t_s)
            targets = self._at(t_s, self._filter.sigma_points())
            roe_m, rows = self._filter.moments(self._orbit.roe(t_s, targets))
            hill_m = (brouwer.position(targets) - pose.position) @ pose.hill.T
            _, range_rows = self._filter.moments(norm(hill_m)[:, None])
        return Estimate(
            t_s,
            tuple(hill_m[0].tolist()),
            float(np.linalg.norm(range_rows)),
            tuple(roe_m.tolist()),
            packed(rows.T @ rows),
            Quality.FILTERED,
        )

    def _at(self, t_s: float, roe_m: Array) -> Array:
        """The mean elements at t_s of targets with these states."""
        return propagate(self._orbit.target(self._t_s, roe_m), t_s - self._t_s)
