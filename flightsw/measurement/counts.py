"""The one model of the instrument: the counts to expect in a pass, and their derivatives.

    rate = background + efficiency × Σ over sources of brightness × cosine × edge response

and paralysable dead time then takes its share. A source is seen from each detector's own aperture.
All parameters stand in one vector: the instrument's, the background's, the known sources'
brightness, and then a block for each free source.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import norm, sky_axes
from flightsw.measurement.exposure import Exposure
from flightsw.measurement.response import RAMP_VARIANCE, EdgeResponse, edge_response

# The instrument's parameters. A log efficiency for each detector follows them.
EDGE_VARIANCE, ROUNDNESS, COSINE_POWER, DEAD_TIME, CONE_ERROR, NEARNESS, EFFICIENCY = range(7)

# A free source's. Angles are across and up, in the plane that touches the sky at its first guess.
RATE = 0  # counts/s on the axis, before dead time
TREND = slice(1, 3)  # of the logarithm of that through the pass, linear and square
WANDER = slice(3, 23)  # steps of a random walk in that logarithm
EXTENT = slice(23, 26)  # its angular covariance: across², across × up, up²
ANGLES, SPEEDS = slice(26, 28), slice(28, 30)
OFFSETS = slice(30, None)  # of each detector's two edges, outwards, from where they should be
PLACE = slice(26, None)  # the three together

KNOWN_SIGMA_RAD = math.radians(0.25)  # of a known source's place, with the mounting's error
_SHAPE_ERROR = 0.005  # of the full count: no real response is flatter than this
_EXTENT_ROUNDNESS = 0.5  # between a bar and a Gaussian
_EXTENT_SHAPE_ERROR = 0.1  # of the full count, half-way across an edge that a target has blurred
_ON_OFF_VARIANCE = 1 / 24  # gives an edge the variance of a place anywhere in its reading


class Template(NamedTuple):
    """A source whose direction is known, for each row."""

    response: Array
    slope: Array  # by depth
    log_cosine: Array
    sigma_rad: float


def geometry(exposure: Exposure, lines: Array) -> tuple[Array, Array]:
    """The mean angle off the axis of unit vectors (3, rows, 3), and how much of it was swept."""
    start, middle, end = np.arccos(np.clip((exposure.boresight * lines).sum(-1), -1, 1))
    return (start + 4 * middle + end) / 6, np.abs(end - start)


def _log_cosine(off_axis: Array) -> Array:
    return np.log(np.cos(np.minimum(off_axis, 1.2)))


def template(exposure: Exposure, lines: Array, instrument: Array, sigma_rad: float) -> Template:
    off_axis, swept = geometry(exposure, lines)
    variance = np.full(len(swept), instrument[EDGE_VARIANCE] + sigma_rad**2)
    depth = exposure.half_angle_rad + instrument[CONE_ERROR] - off_axis
    edge = edge_response(depth, swept, variance, np.array(0.5))
    return Template(edge.value, edge.by_depth, _log_cosine(off_axis), sigma_rad)


class FreeSource:
    """What stays fixed of a source while its parameters are fitted."""

    def __init__(
        self, exposure: Exposure, direction: Array, t_s: float, half_s: float, bend: Array
    ) -> None:
        """It is in view for about half_s on each side of t_s, by when its path has curved by
        `bend`, a vector."""
        self.t_s, self.half_s, self.bend = t_s, half_s, bend
        self.axes = sky_axes(direction)
        self.dt_s = exposure.t_s - t_s
        self.curve = (self.dt_s / half_s)[..., None] ** 2 * (self.axes[:2] @ bend)
        phase = np.clip(self.dt_s[1] / half_s, -1.5, 1.5)
        steps = WANDER.stop - WANDER.start
        ramps = np.clip((phase / 2.4 + 0.5) * steps - np.arange(steps)[:, None], 0, 1)
        ramps -= (np.arange(steps) < steps / 2)[:, None]  # the walk is zero in the middle
        self.variation = np.concatenate([[phase, phase**2], ramps])  # TREND and WANDER
        side = 2 * exposure.detector + (exposure.boresight[1] @ self.axes[0] > 0)
        self.edges = (side == np.arange(2 * len(exposure.cones.enabled))[:, None]).astype(float)


class Seen(NamedTuple):
    """A free source as each row sees it."""

    rate_cps: Array  # before the detector's efficiency
    full_cps: Array  # the same, were it inside the cone
    depth: Array
    swept: Array
    edge: EdgeResponse
    variance: Array  # of the edge's slope
    extent_share: Array  # of that variance
    depth_jacobian: Array  # by the parameters of PLACE, a row for each
    by_angle: Array  # the depth's derivative by the platform's angle


class Expected(NamedTuple):
    counts: Array
    variance: Array
    jacobian: Array  # (parameter, reading)
    from_sources: Array  # the counts that are due to free sources
    seen: list[Seen]


class CountsModel:
    def __init__(
        self,
        exposure: Exposure,
        background_cps: Array,
        known: Sequence[Template],
        sources: Sequence[FreeSource],
        on_off: bool,
    ) -> None:
        self.exposure, self.known, self.sources, self.on_off = exposure, known, sources, on_off
        self.background_cps = background_cps
        detectors, t_s = len(background_cps), exposure.t_s[1]
        self._own = (exposure.detector == np.arange(detectors)[:, None]).astype(float)
        phase = 2 * (t_s - t_s.min()) / (np.ptp(t_s) + 1e-9) - 1
        # Of the logarithm: a level, a trend and a bend that all share, then each detector's level.
        self._background_terms = np.concatenate([[phase**0, phase, phase**2], self._own])

        self.instrument = slice(0, EFFICIENCY + detectors)
        self.background = slice(self.instrument.stop, self.instrument.stop + 3 + detectors)
        self.brightness = slice(self.background.stop, self.background.stop + len(known))
        size, first = OFFSETS.start + 2 * detectors, self.brightness.stop
        self.blocks = [slice(first + k * size, first + (k + 1) * size) for k in range(len(sources))]
        self.size = first + len(sources) * size

    def expected(self, parameters: Array, blurs: Sequence[Array], flicker: float) -> Expected:
        """`blurs` are the least variance of each source's edges, for each row. `flicker` is the
        fractional variance of a source from one reading to the next."""
        exposure, instrument = self.exposure, parameters[self.instrument]
        jacobian = np.zeros((self.size, len(exposure.span_s)))
        level = np.exp(parameters[self.background] @ self._background_terms)
        background_cps = self.background_cps[exposure.detector] * level
        jacobian[self.background] = background_cps * self._background_terms

        efficiency = np.exp(instrument[EFFICIENCY:])[exposure.detector]
        known_cps, free_cps, uneven, model_variance = np.zeros((4, len(efficiency)))
        for k, each in enumerate(self.known, self.brightness.start):
            gain = efficiency * np.exp(instrument[COSINE_POWER] * each.log_cosine)
            jacobian[k] = gain * each.response
            known_cps += parameters[k] * jacobian[k]
            model_variance += (parameters[k] * gain * each.slope * each.sigma_rad) ** 2

        all_seen = []
        for source, block, blur in zip(self.sources, self.blocks, blurs, strict=True):
            seen = self._see(source, parameters[block], instrument, blur, jacobian, block)
            full_cps, response = efficiency * seen.full_cps, seen.edge.value
            free_cps += full_cps * response
            across = 4 * response * (1 - response) * full_cps
            # The variance of the rate within a reading, which dead time feels.
            uneven += across * full_cps / (4 + 120 * seen.variance / (seen.swept**2 + 1e-18))
            timing = seen.edge.by_depth * seen.by_angle * exposure.angle_noise_rad
            model_variance += (full_cps * timing) ** 2
            model_variance += (_EXTENT_SHAPE_ERROR * seen.extent_share * across) ** 2
            jacobian[block] *= efficiency
            all_seen.append(seen)
        jacobian[:EFFICIENCY] *= efficiency
        jacobian[EFFICIENCY : self.instrument.stop] = self._own * (free_cps + known_cps)

        true_cps = np.maximum(background_cps + known_cps + free_cps, 0.2 * background_cps)
        felt_cps = true_cps + uneven / true_cps
        load = np.minimum(felt_cps * instrument[DEAD_TIME], 0.8)  # past 1, more gives less
        live_s = exposure.span_s * np.exp(-load)
        jacobian *= live_s * (1 - load * true_cps / felt_cps)
        jacobian[DEAD_TIME] = -live_s * true_cps * felt_cps

        rows = np.array([true_cps, free_cps, known_cps, np.sqrt(model_variance)]) * live_s
        counts, free, known, model_error = exposure.summed(rows)
        variance = counts + 0.02 + model_error**2 + flicker * free**2 + (0.03 * known) ** 2
        variance += (_SHAPE_ERROR * counts) ** 2
        if self.on_off:
            variance = _ON_OFF_VARIANCE + model_error**2
        return Expected(counts, variance, exposure.summed(jacobian), free, all_seen)

    def _see(
        self,
        source: FreeSource,
        own: Array,
        instrument: Array,
        blur: Array,
        jacobian: Array,
        block: slice,
    ) -> Seen:
        """Also adds the derivatives of its rate to the Jacobian."""
        exposure, (across, up) = self.exposure, source.axes[:2]
        offset = own[ANGLES] + source.dt_s[..., None] * own[SPEEDS] + source.curve
        lines = source.axes[2] + offset @ source.axes[:2]
        length = norm(lines)[..., None]
        lines, distance = lines / length, np.ones_like(length)
        if exposure.cones.off_centre:
            lines = lines - instrument[NEARNESS] * exposure.aperture_m
            distance = norm(lines)[..., None]
            lines = lines / distance
        off_axis, swept = geometry(exposure, lines)

        # On the sky, the way from the source towards the boresight.
        line, boresight = lines[1], exposure.boresight[1]
        inwards = boresight - (boresight * line).sum(-1, keepdims=True) * line
        inwards /= norm(inwards)[:, None] + 1e-12
        x, y = inwards @ across, inwards @ up
        normal = np.array([x * x, 2 * x * y, y * y])
        extent = np.maximum(own[EXTENT] @ normal, 0)
        # An extended source's ends lie further off the axis than its middle.
        sag = np.array([y * y, -2 * x * y, x * x]) / (2 * np.tan(exposure.half_angle_rad))
        depth = exposure.half_angle_rad + instrument[CONE_ERROR] - off_axis
        depth += own[OFFSETS] @ source.edges - own[EXTENT] @ sag

        real = instrument[EDGE_VARIANCE] + extent + 1e-14
        variance = RAMP_VARIANCE * swept**2 + 1e-12 if self.on_off else np.hypot(real, blur)
        real_share, extent_share = np.minimum(real / variance, 1), extent / variance
        own_share = real_share * instrument[EDGE_VARIANCE] / real
        roundness = own_share * instrument[ROUNDNESS] + extent_share * _EXTENT_ROUNDNESS
        roundness = 0 * swept if self.on_off else roundness + 1 - real_share
        edge = edge_response(depth, swept, variance, roundness)

        log_cosine = _log_cosine(off_axis)
        varied = own[TREND.start : WANDER.stop] @ source.variation
        gain = np.exp(np.minimum(varied, 5) + instrument[COSINE_POWER] * log_cosine)
        gain /= distance[1, :, 0] ** 2
        full_cps = own[RATE] * gain
        rate_cps, by_depth = full_cps * edge.value, full_cps * edge.by_depth
        by_variance = full_cps * edge.by_variance
        by_angles = np.array([x, y]) / (length[1, :, 0] * distance[1, :, 0])
        depth_jacobian = np.concatenate([by_angles, by_angles * source.dt_s[1], source.edges])

        rows = jacobian[block]
        rows[RATE] = gain * edge.value
        rows[TREND.start : WANDER.stop] = rate_cps * source.variation
        rows[EXTENT] = by_variance * normal - by_depth * sag
        rows[PLACE] = by_depth * depth_jacobian
        jacobian[EDGE_VARIANCE] += by_variance
        jacobian[ROUNDNESS] += full_cps * edge.by_roundness * own_share
        jacobian[COSINE_POWER] += rate_cps * log_cosine
        jacobian[CONE_ERROR] += by_depth
        if exposure.cones.off_centre:
            aperture = exposure.aperture_m[1] / distance[1]
            jacobian[NEARNESS] += 2 * rate_cps * (aperture * line).sum(-1)
            jacobian[NEARNESS] -= by_depth * (aperture * inwards).sum(-1)
        by_angle = line[:, 0] * inwards[:, 1] - line[:, 1] * inwards[:, 0]
        return Seen(
            rate_cps, full_cps, depth, swept, edge, variance, extent_share, depth_jacobian, by_angle
        )
