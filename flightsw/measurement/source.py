"""A source whose direction is fitted, as each row of an exposure sees it.

An extended source is a bar with a brighter middle, blurred to its width. A long one is summed
from pieces, since a cone's edge curves across it.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import sky_axes, unit
from flightsw.measurement.exposure import Exposure, dot, off_axis
from flightsw.measurement.response import (
    CONE_ERROR,
    COSINE_POWER,
    EDGE_VARIANCE,
    EFFICIENCY,
    NEARNESS,
    RAMP_VARIANCE,
    ROUNDNESS,
    along_curved_path,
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
_QUARTER_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]])  # the spin axis, crossed with
_TURNED = np.array([[1], [-1], [1]])  # with their order reversed: terms along an edge, not across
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
    grazing: Array  # from 0 to 1: the row may hold both crossings of a sharp edge
    by_angle: Array  # the depth's derivative by the platform's angle


def piece_count(own: Array) -> int:
    """How many pieces a source with these parameters is summed from."""
    return _PIECES if abs(own[EXTENT] @ _BY_EXTENT) >= _LONG_RAD**2 else 1


class FreeSource:
    def __init__(
        self, exposure: Exposure, direction: Array, t_s: float, half_s: float, bend: Array
    ) -> None:
        """It is in view for about half_s on each side of t_s, by when its path has curved by
        `bend`, a vector."""
        self.t_s, self.half_s, self.bend = t_s, half_s, bend
        self.axes = sky_axes(direction)
        self._exposure, self._dt_s = exposure, exposure.t_s - t_s
        self._curve = (self.axes[:2] @ bend)[:, None, None] * (self._dt_s / half_s) ** 2
        self._boresight = self._in_own_axes(exposure.boresight)
        self._aperture_m = (
            self._in_own_axes(exposure.aperture_m) if exposure.cones.off_centre else None
        )
        self._round_the_spin_axis = self.axes @ _QUARTER_TURN @ self.axes.T
        self._curvature = 0.5 / np.tan(exposure.half_angle_rad)
        phase = np.clip(self._dt_s[1] / half_s, -1.5, 1.5)
        steps = WANDER.stop - WANDER.start
        ramps = np.clip((phase / 2.4 + 0.5) * steps - np.arange(steps)[:, None], 0, 1)
        ramps -= (np.arange(steps) < steps / 2)[:, None]  # the walk is zero in the middle
        self._variation = np.concatenate([[phase, phase**2], ramps])  # TREND and WANDER
        side = 2 * exposure.detector + (self._boresight[0, 1] > 0)
        self.edges = (side == np.arange(2 * len(exposure.cones.enabled))[:, None]).astype(float)
        """For each of OFFSETS, the rows that it acts on."""
        self.edges_in_view = self.edges[self.edges.any(1)]

    def _in_own_axes(self, vectors: Array) -> Array:
        return np.asarray((self.axes @ vectors.reshape(3, -1)).reshape(vectors.shape))

    def direction(self, own: Array) -> Array:
        line = self.axes[2] + own[ANGLES] @ self.axes[:2]
        return unit(line)

    def seen(self, own: Array, instrument: Array, blur: Array) -> Seen:
        """`blur` is the least variance of its edges, for each row."""
        if piece_count(own) == 1:
            return self._piece(own, instrument, blur, own[ANGLES], own[EXTENT])
        squared = complex(own[EXTENT] @ _BY_EXTENT)  # the square of the bar's σ along its axis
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
        summed = [
            sum(weight * each for weight, each in zip(weights, field, strict=True))
            for field in list(zip(*pieces, strict=True))[:6]
        ]
        whole = Seen._make([*summed, *pieces[_PIECES // 2][6:]])
        whole.by_own[CORE] = core @ [piece.rate_cps for piece in pieces]
        return whole

    def _piece(
        self, own: Array, instrument: Array, blur: Array, angles: Array, extent: Array
    ) -> Seen:
        exposure, lines = self._exposure, np.ones_like(self._boresight)
        lines[:2] = angles[:, None, None] + own[SPEEDS, None, None] * self._dt_s + self._curve
        length = np.sqrt(dot(lines, lines))
        lines, distance = lines / length, np.ones(1)
        if self._aperture_m is not None:  # each detector sees it from its own aperture
            lines -= instrument[NEARNESS] * self._aperture_m
            distances = np.sqrt(dot(lines, lines))
            lines, distance = lines / distances, distances[1]
        off_axis_rad, swept, bow = off_axis(self._boresight, lines)

        # On the sky, the way from the source towards the boresight.
        line, boresight = lines[:, 1], self._boresight[:, 1]
        inwards = boresight - dot(boresight, line) * line
        inwards /= np.sqrt(dot(inwards, inwards)) + 1e-12
        x, y = inwards[:2]
        normal = np.array([x * x, 2 * x * y, y * y])
        # An extended source's ends lie further off the axis than its middle.
        sag = normal[::-1] * _TURNED * self._curvature
        depth = exposure.half_angle_rad + instrument[CONE_ERROR] - off_axis_rad
        depth += own[OFFSETS] @ self.edges - extent @ sag

        real = instrument[EDGE_VARIANCE] + np.maximum(extent @ normal, 0) + 1e-14
        variance = np.sqrt(real * real + blur * blur)
        own_share = instrument[EDGE_VARIANCE] / variance
        roundness = own_share * instrument[ROUNDNESS] + 1 - real / variance
        if exposure.on_off:  # an instant's yes or no puts the edge anywhere in its reading
            real = RAMP_VARIANCE * swept**2
            variance, roundness = np.maximum(real, blur), 0 * roundness
        depth, grazing = along_curved_path(depth, swept, bow, variance, real)
        edge = edge_response(depth, swept, variance, roundness)

        varied = (own[TREND.start : WANDER.stop] @ self._variation).clip(-5, 5)
        droop = log_cosine(off_axis_rad)
        gain = np.exp(varied + instrument[COSINE_POWER] * droop) / distance**2
        full_cps = own[RATE] * gain
        rate_cps, by_depth, by_variance, by_roundness = full_cps * np.array(edge)
        by_angles = inwards[:2] / (length[1] * distance)
        depth_jacobian = np.concatenate(
            [np.ones((2, len(gain))), by_angles, by_angles * self._dt_s[1], self.edges]
        )

        by_own, by_instrument = np.empty((len(own), len(gain))), np.zeros((EFFICIENCY, len(gain)))
        by_own[RATE], by_own[CORE] = gain * edge.value, 0
        np.multiply(rate_cps, self._variation, out=by_own[TREND.start : WANDER.stop])
        by_own[EXTENT] = by_variance * normal - by_depth * sag
        np.multiply(by_depth, depth_jacobian[2:], out=by_own[PLACE])
        by_instrument[EDGE_VARIANCE], by_instrument[CONE_ERROR] = by_variance, by_depth
        by_instrument[ROUNDNESS] = by_roundness * own_share
        by_instrument[COSINE_POWER], depth_jacobian[1] = rate_cps * droop, 0
        if self._aperture_m is not None:
            aperture = self._aperture_m[:, 1] / distance
            nearer, depth_jacobian[1] = dot(aperture, line), -dot(aperture, inwards)
            by_instrument[NEARNESS] = 2 * rate_cps * nearer + by_depth * depth_jacobian[1]
        by_angle = dot(self._round_the_spin_axis @ line, inwards)
        return Seen(
            *(rate_cps, full_cps, edge.by_depth, by_own, by_instrument),
            by_variance * (variance - real),
            *(depth, swept, variance, depth_jacobian, grazing, by_angle),
        )
