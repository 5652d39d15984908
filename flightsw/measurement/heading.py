"""A source's heading: what its counts say, joined with what is known of how it moved."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import azimuth_elevation, direction, norm, sky_axes
from flightsw.inflation import EdgeMisfit, edge_variance
from flightsw.records import Heading

_VAGUE_RAD = math.radians(10)  # about the fit, for a direction that the counts leave open
_LINEAR_RAD = math.radians(5)  # from the fit, beyond which its Gaussian says nothing
# Of how far a path curves in a pass: what a parabola misses, and more if the fit had not known it.
_BEND_ERROR, _LATE_BEND_ERROR = 0.1, 0.5
_ANGLES, _SPEEDS, _OFFSETS = slice(0, 2), slice(2, 4), slice(4, None)


class Motion(NamedTuple):
    """How a source's unit vector moved during a pass."""

    velocity: Array  # per second
    sigma_rad_s: float
    bend: Array | None = None  # its mean at the pass's two ends, less its middle; None if unknown

    @staticmethod
    def along(path: Array, times_s: Array, sigma_rad_s: float) -> "Motion":
        """From its directions at `Transit.times_s`."""
        velocity = (path[2] - path[1]) / (times_s[2] - times_s[1])
        return Motion(velocity, sigma_rad_s, (path[1] + path[2]) / 2 - path[0])


class Solution(NamedTuple):
    direction: Array
    covariance: Array  # 2 × 2, across and up
    misfit: EdgeMisfit | None = None  # where there are edges to spare
    inflation: float = 1.0  # the pass's own factor, already in the covariance
    poor: bool = False  # its edges disagree far more than edges usually do

    @property
    def sigma_rad(self) -> float:
        return math.sqrt(np.trace(self.covariance))

    def heading(self, transit: "Transit") -> Heading:
        az, el = map(float, azimuth_elevation(self.direction))
        across, up = map(float, np.sqrt(np.diag(self.covariance)))
        return Heading(
            transit.t_s,
            az,
            el,
            across / max(math.cos(el), 1e-9),
            up,
            float(self.covariance[0, 1]) / (across * up),
            transit.rate_cps,
            transit.sigma_rate_cps,
            transit.edges,
        )


class Likelihood(NamedTuple):
    """Of a source's angles, their speeds and its edges' offsets, as a Gaussian about one maximum
    of the fit. Everything else in the fit has been integrated out."""

    axes: Array  # of the plane that the angles lie in
    place: Array  # those parameters at that maximum
    information: Array
    score: Array
    bend: Array  # as the fit took it
    shape_variance: float  # of each edge, for not knowing an extended source's shape

    def solve(self, motion: Motion, usual_variance: float) -> Solution:
        """`usual_variance` is that of the edges' offsets in recent passes."""
        wanted = np.concatenate([self.place[_ANGLES], self.axes[:2] @ motion.velocity])
        away = np.concatenate([wanted, np.zeros(len(self.place) - 4)]) - self.place
        gradient = self.score - self.information @ away

        def posterior(offset_variance: float) -> tuple[Array, Array]:
            sigma = np.full(len(away), math.sqrt(offset_variance))
            sigma[_ANGLES], sigma[_SPEEDS] = _VAGUE_RAD, motion.sigma_rad_s
            normal = sigma[:, None] * self.information * sigma + np.eye(len(sigma))
            covariance = sigma[:, None] * np.linalg.inv(normal) * sigma
            return covariance @ gradient, covariance

        shift, covariance = posterior(self.shape_variance)
        misfit = EdgeMisfit.of(
            (self.information - self.information @ covariance @ self.information)[
                _OFFSETS, _OFFSETS
            ],
            (gradient - self.information @ shift)[_OFFSETS],
        )
        unwidened = np.trace(covariance[_ANGLES, _ANGLES])
        variance, poor = edge_variance(misfit, usual_variance)
        if variance:
            shift, covariance = posterior(self.shape_variance + variance)

        line = self.axes[2] + (wanted[_ANGLES] + shift[_ANGLES]) @ self.axes[:2]
        if motion.bend is not None:
            line -= motion.bend - self.bend
        to_sky = sky_axes(line)[:2] @ self.axes[:2].T / norm(line)
        angles = covariance[_ANGLES, _ANGLES]
        if norm(shift[_ANGLES]) > _LINEAR_RAD:  # it may as well be where the fit left it
            angles = angles + np.outer(shift[_ANGLES], shift[_ANGLES])
        inflation = float(np.trace(angles) / unwidened)
        if motion.bend is not None:
            unsure = (
                _BEND_ERROR * norm(motion.bend),
                _LATE_BEND_ERROR * norm(motion.bend - self.bend),
            )
            angles = angles + math.hypot(*unsure) ** 2 * np.eye(2)
        return Solution(line / norm(line), to_sky @ angles @ to_sky.T, misfit, inflation, poor)


class Transit(NamedTuple):
    """One source in one pass."""

    t_s: float
    half_s: float  # about how long it was in view on each side of that
    travel_rad: float
    spin_rad_s: float
    speed_sigma_rad_s: float  # of its angular rate, with nothing else known
    likelihoods: tuple[Likelihood, ...]  # two where a mirror image fits about as well
    rate_cps: float
    sigma_rate_cps: float
    extent: Array  # its angular covariance, across and up; zero for a point
    edges: int
    sure: bool  # it cannot be noise
    contradicted: bool  # by the counts, whatever was tried

    @property
    def times_s(self) -> Array:
        return times_of(self.t_s, self.half_s)


def times_of(t_s: float, half_s: float) -> Array:
    return np.array([t_s, t_s - half_s, t_s + half_s])


def direction_of(heading: Heading) -> Array:
    return direction(heading.az_rad, heading.el_rad)


def sky_covariance(heading: Heading) -> Array:
    """Of the angles across and up."""
    across = heading.sigma_az_rad * max(math.cos(heading.el_rad), 1e-9)
    shared = heading.correlation * across * heading.sigma_el_rad
    return np.array([[across**2, shared], [shared, heading.sigma_el_rad**2]])
