"""A transit's heading, by weighted least squares on the unit sphere.

Each crossing puts the source on a cone about a boresight, as in López, Hammerl and Schaub,
"Relative Orbit Estimation with Wide Field of View Binary X-ray Sensing".
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.detection.cones import off_axis
from flightsw.geometry import (
    azimuth_elevation,
    cross,
    direction,
    rotate,
    rotation_between,
    sky_axes,
    unit,
)
from flightsw.inflation import pass_inflation
from flightsw.records import Heading

_FLOOR_RAD = 2e-6  # no edge is trusted beyond this
_BAND_SLACK_RAD = math.radians(1)  # allowance for uncalibrated cones


class Crossing(NamedTuple):
    """At t_s the source stood at a known angle from a detector's boresight."""

    t_s: float
    detector: int
    rising: bool
    angle_rad: float  # the platform's
    boresight: Array
    off_axis_rad: float  # the half-cone, unless the source only grazed a soft edge
    sigma_off_axis_rad: float
    sigma_angle_rad: float
    rate_cps: float
    brightness_share: float = 0.0  # of its variance: the part that nearby edges have in common
    inflation: float = 1.0  # already in its variance


class Transit(NamedTuple):
    """One source's crossings in one turn."""

    t_s: float
    travel_rad: float
    spin_rad_s: float
    speed_sigma_rad_s: float  # of the source's angular rate, with nothing else known
    crossings: tuple[Crossing, ...]
    direction: Array  # rough: as if the source stood still, and either of a mirror pair
    rate_cps: float
    sigma_rate_cps: float
    # With two edges: the bands of elevation that are ruled out, the pole's last.
    excluded: tuple[tuple[float, float], ...]
    sure: bool  # it cannot be noise

    @property
    def times_s(self) -> Array:
        """Its own time, then each crossing's."""
        return np.array([self.t_s, *(c.t_s for c in self.crossings)])


class Motion(NamedTuple):
    """How the source moved during a pass."""

    turns_rad: Array  # rotation vectors from its direction at the pass's time to each crossing's
    rate_sigma_rad_s: float

    @staticmethod
    def along(path: Array, rate_sigma_rad_s: float) -> "Motion":
        """From its directions at `Transit.times_s`."""
        return Motion(rotation_between(path[0], path[1:]), rate_sigma_rad_s)

    @staticmethod
    def steady(transit: Transit, spin: Array, rate_sigma_rad_s: float) -> "Motion":
        """From its angular velocity."""
        return Motion((transit.times_s[1:, None] - transit.t_s) * spin, rate_sigma_rad_s)


class Solution(NamedTuple):
    direction: Array
    covariance: Array  # 2 × 2, across and up
    misfit: float = math.nan  # χ² over its median, where there are edges to spare
    plausible: bool = True  # False if a detector that saw nothing should have seen it
    cone: tuple[float, float] | None = None  # the cone error and its variance, after this pass
    inflation: float = 1.0  # the pass's own factor, already in the covariance
    poor: bool = False  # its edges disagree far more than edges usually do

    @property
    def sigma_rad(self) -> float:
        return math.sqrt(np.trace(self.covariance))

    def heading(self, transit: Transit) -> Heading:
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
            len(transit.crossings),
        )


def direction_of(heading: Heading) -> Array:
    return direction(heading.az_rad, heading.el_rad)


def sky_covariance(heading: Heading) -> Array:
    """Of the angles across and up."""
    across = heading.sigma_az_rad * max(math.cos(heading.el_rad), 1e-9)
    shared = heading.correlation * across * heading.sigma_el_rad
    return np.array([[across**2, shared], [shared, heading.sigma_el_rad**2]])


def crossing_sigmas(crossings: Sequence[Crossing], source: Array) -> Array:
    """Of each off-axis angle. An error in the platform's angle counts as squarely as the source
    crosses the cone; the last term is what remains of it in a graze."""
    boresights = np.array([c.boresight for c in crossings])
    angles, own, turn = np.array(
        [(c.off_axis_rad, c.sigma_off_axis_rad, c.sigma_angle_rad) for c in crossings]
    ).T
    squarely = (boresights[:, 0] * source[1] - boresights[:, 1] * source[0]) / np.sin(angles)
    grazing = turn**2 * (1 - boresights[:, 2] ** 2) / np.tan(angles)
    return np.asarray(np.sqrt(own**2 + (turn * squarely) ** 2 + grazing**2 + _FLOOR_RAD**2))


def _linearise(boresights: Array, angles: Array, source: Array) -> tuple[Array, Array, Array]:
    """Sky axes, measured less modelled off-axis angles, and their jacobian across and up."""
    axes, modelled = sky_axes(source)[:2], off_axis(boresights, source)
    return axes, angles - modelled, -(boresights @ axes.T) / np.sin(modelled + 1e-9)[:, None]


def refine(crossings: Sequence[Crossing], source: Array) -> Array:
    """The direction that fits best if the source stood still, with lenient weights."""
    boresights = np.array([c.boresight for c in crossings])
    angles = np.array([c.off_axis_rad for c in crossings])
    weights = 1 / (crossing_sigmas(crossings, source) ** 2 + math.radians(0.2) ** 2)
    damping = np.eye(2) / math.radians(3) ** 2
    for _ in range(2):
        axes, residual, jacobian = _linearise(boresights, angles, source)
        weighted = jacobian.T * weights
        source = unit(
            source + np.linalg.solve(weighted @ jacobian + damping, weighted @ residual) @ axes
        )
    return source


def _edge_inflation(transit: Transit) -> float:
    return sum(c.inflation for c in transit.crossings) / len(transit.crossings)


class HeadingSolver(NamedTuple):
    cone_error_rad: float
    cone_variance: float
    scatter: float  # factor on the edges' variances
    poor_misfit: float

    def solve(self, transit: Transit, motion: Motion) -> list[Solution]:
        """One solution, or up to two from two edges."""
        # Turning each boresight back by the source's motion leaves a source that stands still.
        boresights = rotate(np.array([c.boresight for c in transit.crossings]), -motion.turns_rad)
        angles = np.array([c.off_axis_rad for c in transit.crossings]) + self.cone_error_rad
        if len(angles) > 2:
            return [self._least_squares(transit, boresights, angles, motion)]
        if transit.crossings[0].detector != transit.crossings[1].detector:
            return []
        return self._from_chord(transit, boresights, angles, motion)

    def _noise(
        self, transit: Transit, source: Array, jacobian: Array, motion: Motion
    ) -> tuple[Array, Array]:
        """Covariance of the off-axis angles from the counts, and from the motion."""
        drift = jacobian * ((transit.times_s[1:] - transit.t_s) * motion.rate_sigma_rad_s)[:, None]
        sigmas = crossing_sigmas(transit.crossings, source)
        # An error in the brightness moves edges alike if they are close in time, or in one cone.
        shared = sigmas * np.sqrt([c.brightness_share for c in transit.crossings])
        t_s, detector = transit.times_s[1:], np.array([c.detector for c in transit.crossings])
        apart = np.abs(t_s[:, None] - t_s) / (np.ptp(t_s) + 1e-9)
        alike = np.exp(-apart) * np.where(detector[:, None] == detector, 1.0, 0.6)
        counting = np.outer(shared, shared) * alike
        np.fill_diagonal(counting, sigmas**2)
        return counting, drift @ drift.T

    def _least_squares(
        self, transit: Transit, boresights: Array, angles: Array, motion: Motion
    ) -> Solution:
        source = transit.direction
        for _ in range(8):
            axes, residual, jacobian = _linearise(boresights, angles, source)
            counting, moving = self._noise(transit, source, jacobian, motion)
            weight = np.linalg.inv(counting + moving + self.cone_variance)
            covariance = np.linalg.inv(jacobian.T @ weight @ jacobian + np.eye(2) / 0.1**2)
            gain = covariance @ jacobian.T @ weight
            step = gain @ residual
            source = unit(source + step @ axes)
            if step @ step < 3e-4**2:  # what is left is of second order: 1e-7 rad
                break
        residual = residual - jacobian @ step
        spare = len(angles) - 2
        misfit = float(residual @ weight @ residual) / (spare * (1 - 2 / (9 * spare)) ** 3)
        scatter = pass_inflation(misfit, self.scatter)
        covariance = covariance + (scatter - 1) * gain @ counting @ gain.T

        # What the direction cannot absorb of the residuals measures the cones.
        cone = None
        if self.cone_variance:
            unabsorbed = (weight - weight @ jacobian @ gain).sum() / scatter
            shift = -self.cone_variance * (weight @ residual).sum() / scatter
            variance = self.cone_variance * max(1 - self.cone_variance * unabsorbed, 1e-6)
            cone = self.cone_error_rad + float(shift), float(variance)
        inflation, poor = scatter * _edge_inflation(transit), misfit > self.poor_misfit
        return Solution(source, covariance, misfit, cone=cone, inflation=inflation, poor=poor)

    def _from_chord(
        self, transit: Transit, boresights: Array, angles: Array, motion: Motion
    ) -> list[Solution]:
        """Two edges put the source on the great circle that bisects them, on either side.

        Near the cone's middle the two sides merge and silent neighbours say more than the edges
        do, so the posterior along that circle is summed on a grid.
        """
        middle, chord = unit(boresights.sum(0)), boresights[1] - boresights[0]
        half_length = math.asin(min(float(np.linalg.norm(chord)) / 2, 1))
        if not 1e-4 < half_length < 1.5:  # as when a sweep turns back inside the cone
            return []
        along = unit(chord)
        _, _, jacobian = _linearise(boresights, angles, transit.direction)
        counting, moving = self._noise(transit, transit.direction, jacobian, motion)
        mix = np.array([[0.5, 0.5], [0.5, -0.5]])
        noise = mix @ (self.scatter * counting + moving + self.cone_variance) @ mix.T
        radius, skew = mix @ angles
        sigma = math.sqrt(noise[0, 0])
        radius = max(radius, half_length - 2 * sigma)
        nearest, furthest = (
            math.acos(min(math.cos(min(max(r, 0), math.pi / 2)) / math.cos(half_length), 1))
            for r in (radius - 5 * sigma, radius + 5 * sigma)
        )
        one_side = np.linspace(nearest, furthest, 401)
        sides = [one_side, -one_side] if nearest else [np.concatenate([-one_side, one_side])]
        lever = math.sin(radius) / math.sin(half_length)  # along the chord, per radian of skew
        grid_variance = (one_side[1] - one_side[0]) ** 2 / 12
        inflation = self.scatter * _edge_inflation(transit)

        solutions = []
        for aside in sides:
            points = np.outer(np.cos(aside), middle) + np.outer(np.sin(aside), cross(middle, along))
            in_sigmas = (np.arccos(np.cos(aside) * math.cos(half_length)) - radius) / sigma
            weights = np.exp(-0.5 * in_sigmas**2)
            elevation = np.arcsin(np.clip(points[:, 2], -1, 1))
            depth = np.full(len(aside), -math.inf)
            for low, high in transit.excluded:
                depth = np.maximum(depth, np.minimum(elevation - low, high - elevation))
            # A band is firm, except where nothing else fits: then the cones are not as configured.
            weights *= (depth < 0) + 1e-4 * np.exp(-np.clip(depth / _BAND_SLACK_RAD, 0, 100))
            # The pole lies on the top cone at every angle, so it mirrors any chord through it.
            low, high = transit.excluded[-1]
            is_pole = len(sides) == 2 and bool(((low < elevation) & (elevation < high)).any())
            plausible = bool(depth.min() < _BAND_SLACK_RAD) and not is_pole
            weights = weights / weights.sum()
            centre = unit(weights @ points)
            source = unit(centre + skew * lever * along)
            axes = sky_axes(source)[:2]
            spread = (points - centre) @ axes.T
            covariance = spread.T * weights @ spread + grid_variance * np.eye(2)
            covariance += np.outer(axes @ along, axes @ along) * noise[1, 1] * lever**2
            solutions.append(Solution(source, covariance, plausible=plausible, inflation=inflation))
        return solutions
