"""A source whose direction is fitted, as each row of an exposure sees it.

An extended source is a bar with a brighter middle, blurred to its width. A long one is summed
from pieces, since a cone's edge curves across it.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import norm, sky_axes, unit
from flightsw.measurement.exposure import Exposure
from flightsw.measurement.response import (
    CONE_ERROR,
    COSINE_POWER,
    EDGE_VARIANCE,
    EFFICIENCY,
    NEARNESS,
    RAMP_VARIANCE,
    ROUNDNESS,
    edge_response,
    log_cosine,
)

# Its parameters. Angles are across and up, in the plane that touches the sky at its first guess.
RATE = 0  # counts/s on the axis, before dead time
TREND = slice(1, 3)  # of the logarithm of that through the pass, linear and square
WANDER = slice(3, 23)  # steps of a random walk in that logarithm
CORE = 23  # the share of its light that the middle piece has beyond its own
EXTENT = slice(24, 27)  # its angular covariance: across², across × up, up²
ANGLES, SPEEDS = slice(27, 29), slice(29, 31)
OFFSETS = slice(31, None)  # of each detector's two edges, outwards, from where they should be
PLACE = slice(27, None)  # the three together

_PIECES = 5
_PLACES = math.sqrt(12) * (np.arange(_PIECES) - _PIECES // 2) / _PIECES  # in the bar's σ
_LONG_RAD = math.radians(1)  # a bar's σ, above which it is cut into pieces
_BY_EXTENT = np.array([1, 2j, -1])  # how across² − up² + 2i across × up changes with each


class Seen(NamedTuple):
    """Rates are before the detector's efficiency and dead time."""

    rate_cps: Array
    full_cps: Array  # were it wholly inside the cone
    slope: Array  # of its response, by depth
    by_own: Array  # that rate's derivatives, a row for each parameter
    by_instrument: Array  # the same for the instrument's, up to the efficiencies
    by_blur: Array  # what the blur adds to that rate, to first order
    # Of its middle:
    depth: Array
    swept: Array
    variance: Array  # of the edge's slope
    depth_jacobian: Array  # by CONE_ERROR, NEARNESS and the parameters of PLACE
    by_angle: Array  # the depth's derivative by the platform's angle


class FreeSource:
    def __init__(
        self, exposure: Exposure, direction: Array, t_s: float, half_s: float, bend: Array
    ) -> None:
        """It is in view for about half_s on each side of t_s, by when its path has curved by
        `bend`, a vector."""
        self.t_s, self.half_s, self.bend = t_s, half_s, bend
        self.axes = sky_axes(direction)
        self._exposure, self._dt_s = exposure, exposure.t_s - t_s
        self._curve = (self._dt_s / half_s)[..., None] ** 2 * (self.axes[:2] @ bend)
        phase = np.clip(self._dt_s[1] / half_s, -1.5, 1.5)
        steps = WANDER.stop - WANDER.start
        ramps = np.clip((phase / 2.4 + 0.5) * steps - np.arange(steps)[:, None], 0, 1)
        ramps -= (np.arange(steps) < steps / 2)[:, None]  # the walk is zero in the middle
        self._variation = np.concatenate([[phase, phase**2], ramps])  # TREND and WANDER
        side = 2 * exposure.detector + (exposure.boresight[1] @ self.axes[0] > 0)
        self.edges = (side == np.arange(2 * len(exposure.cones.enabled))[:, None]).astype(float)
        """For each of OFFSETS, the rows that it acts on."""

    def direction(self, own: Array) -> Array:
        line = self.axes[2] + own[ANGLES] @ self.axes[:2]
        return unit(line)

    def seen(self, own: Array, instrument: Array, blur: Array) -> Seen:
        """`blur` is the least variance of its edges, for each row."""
        squared = complex(own[EXTENT] @ _BY_EXTENT)  # the square of the bar's σ along its axis
        if abs(squared) < _LONG_RAD**2:
            return self._piece(own, instrument, blur, own[ANGLES], own[EXTENT])
        bar, spread = cmath.sqrt(squared), 1 - _PIECES**-2
        axis, by_extent = np.array([bar.real, bar.imag]), _BY_EXTENT / (2 * bar)
        axis_jacobian = np.array([by_extent.real, by_extent.imag])
        square = np.array([[axis[0], 0], axis[::-1] / 2, [0, axis[1]]])
        left, left_jacobian = (
            own[EXTENT] - spread * square @ axis,
            np.eye(3) - 2 * spread * square @ axis_jacobian,
        )

        pieces = [self._piece(own, instrument, blur, own[ANGLES] + c * axis, left) for c in _PLACES]
        for place, piece in zip(_PLACES, pieces, strict=True):
            rows = piece.by_own
            rows[EXTENT] = left_jacobian.T @ rows[EXTENT] + place * axis_jacobian.T @ rows[ANGLES]
        core = (_PLACES == 0) - 1 / _PIECES
        weights = 1 / _PIECES + own[CORE] * core
        summed = [np.tensordot(weights, each, 1) for each in list(zip(*pieces, strict=True))[:6]]
        whole = Seen._make([*summed, *pieces[_PIECES // 2][6:]])
        whole.by_own[CORE] = core @ [piece.rate_cps for piece in pieces]
        return whole

    def _piece(
        self, own: Array, instrument: Array, blur: Array, angles: Array, extent: Array
    ) -> Seen:
        exposure, (across, up) = self._exposure, self.axes[:2]
        offset = angles + self._dt_s[..., None] * own[SPEEDS] + self._curve
        lines = self.axes[2] + offset @ self.axes[:2]
        length = norm(lines)[..., None]
        lines, distance = lines / length, np.ones_like(length)
        if exposure.cones.off_centre:  # each detector sees it from its own aperture
            lines = lines - instrument[NEARNESS] * exposure.aperture_m
            distance = norm(lines)[..., None]
            lines = lines / distance
        off_axis, swept = exposure.off_axis(lines)

        # On the sky, the way from the source towards the boresight.
        line, boresight = lines[1], exposure.boresight[1]
        inwards = boresight - (boresight * line).sum(-1, keepdims=True) * line
        inwards /= norm(inwards)[:, None] + 1e-12
        x, y = inwards @ across, inwards @ up
        normal = np.array([x * x, 2 * x * y, y * y])
        # An extended source's ends lie further off the axis than its middle.
        sag = np.array([y * y, -2 * x * y, x * x]) / (2 * np.tan(exposure.half_angle_rad))
        depth = exposure.half_angle_rad + instrument[CONE_ERROR] - off_axis
        depth += own[OFFSETS] @ self.edges - extent @ sag

        real = instrument[EDGE_VARIANCE] + np.maximum(extent @ normal, 0) + 1e-14
        variance = np.hypot(real, blur)
        own_share = instrument[EDGE_VARIANCE] / variance
        roundness = own_share * instrument[ROUNDNESS] + 1 - real / variance
        if exposure.on_off:  # an instant's yes or no puts the edge anywhere in its reading
            real = RAMP_VARIANCE * swept**2
            variance, roundness = np.maximum(real, blur), 0 * roundness
        edge = edge_response(depth, swept, variance, roundness)

        varied = np.clip(own[TREND.start : WANDER.stop] @ self._variation, -5, 5)
        droop = log_cosine(off_axis)
        gain = np.exp(varied + instrument[COSINE_POWER] * droop) / distance[1, :, 0] ** 2
        full_cps = own[RATE] * gain
        rate_cps, by_depth, by_variance, by_roundness = full_cps * np.array(edge)
        by_angles = np.array([x, y]) / (length[1, :, 0] * distance[1, :, 0])
        depth_jacobian = np.concatenate([by_angles, by_angles * self._dt_s[1], self.edges])

        by_own, by_instrument = np.zeros((len(own), len(gain))), np.zeros((EFFICIENCY, len(gain)))
        by_own[RATE] = gain * edge.value
        by_own[TREND.start : WANDER.stop] = rate_cps * self._variation
        by_own[EXTENT] = by_variance * normal - by_depth * sag
        by_own[PLACE] = by_depth * depth_jacobian
        by_instrument[[EDGE_VARIANCE, CONE_ERROR]] = by_variance, by_depth
        by_instrument[[ROUNDNESS, COSINE_POWER]] = by_roundness * own_share, rate_cps * droop
        aside = np.zeros_like(depth)
        if exposure.cones.off_centre:
            aperture = exposure.aperture_m[1] / distance[1]
            nearer, aside = (aperture * line).sum(-1), (aperture * inwards).sum(-1)
            by_instrument[NEARNESS] = 2 * rate_cps * nearer - by_depth * aside
        depth_jacobian = np.concatenate([[np.ones_like(depth), -aside], depth_jacobian])
        by_angle = line[:, 0] * inwards[:, 1] - line[:, 1] * inwards[:, 0]
        return Seen(
            *(rate_cps, full_cps, edge.by_depth, by_own, by_instrument),
            by_variance * (variance - real),
            *(depth, swept, variance, depth_jacobian, by_angle),
        )
