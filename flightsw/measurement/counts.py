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
from flightsw.measurement.exposure import Exposure, off_axis
from flightsw.measurement.response import (
    CONE_ERROR,
    COSINE_POWER,
    DEAD_TIME,
    EDGE_VARIANCE,
    EFFICIENCY,
    edge_response,
    log_cosine,
)
from flightsw.measurement.source import EXTENT, OFFSETS, FreeSource, Seen

KNOWN_SIGMA_RAD = math.radians(0.25)  # of a known source's place, with the mounting's error
# Errors of the model in each reading, as shares of a source's full count.
_UNEVEN = 0.005  # no real response is flatter than this
_KNOWN_FLICKER = 0.03
_SHAPE_ERROR = 0.03  # half-way across an edge that a large target has blurred
_LARGE_RAD = math.radians(2)  # such a target's σ
_ON_OFF_VARIANCE = 1 / 24  # gives an edge the variance of a place anywhere in its reading


class Template(NamedTuple):
    """A source whose direction is known, for each row."""

    response: Array
    slope: Array  # by depth
    log_cosine: Array
    sigma_rad: float


def template(exposure: Exposure, lines: Array, instrument: Array, sigma_rad: float) -> Template:
    off_axis_rad, swept, _ = off_axis(exposure.boresight, lines)
    variance = np.full(len(swept), instrument[EDGE_VARIANCE] + sigma_rad**2)
    depth = exposure.half_angle_rad + instrument[CONE_ERROR] - off_axis_rad
    edge = edge_response(depth, swept, variance, np.full(len(swept), 0.5))
    return Template(edge.value, edge.by_depth, log_cosine(off_axis_rad), sigma_rad)


class Expected(NamedTuple):
    counts: Array
    variance: Array
    jacobian: Array  # (parameter, reading)
    by_blur: Array  # (edge, reading): the counts that each edge's blur adds
    from_sources: Array  # the counts that are due to free sources
    seen: list[Seen]


class CountsModel:
    def __init__(
        self,
        exposure: Exposure,
        background_cps: Array,
        known: Sequence[Template],
        sources: Sequence[FreeSource],
    ) -> None:
        self.exposure, self.known, self.sources = exposure, known, sources
        self.background_cps = background_cps
        detectors, t_s = len(background_cps), exposure.t_s[1]
        self._own = (exposure.detector == np.arange(detectors)[:, None]).astype(float)
        phase = 2 * (t_s - t_s.min()) / (np.ptp(t_s) + 1e-9) - 1
        # Of the logarithm: a level, a trend and a bend that all share, then each detector's level.
        self._background_terms = np.concatenate([[np.ones_like(phase), phase, phase**2], self._own])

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

        all_seen, by_blur = [], [np.zeros((0, len(efficiency)))]
        for source, block, blur in zip(self.sources, self.blocks, blurs, strict=True):
            seen = source.seen(parameters[block], instrument, blur)
            np.multiply(efficiency, seen.by_own, out=jacobian[block])
            jacobian[:EFFICIENCY] += efficiency * seen.by_instrument
            free_cps += efficiency * seen.rate_cps
            full_cps = efficiency * seen.full_cps
            share = (seen.rate_cps / seen.full_cps).clip(0, 1)
            across = 4 * share * (1 - share) * full_cps
            # The variance of the rate within a reading, which dead time feels.
            uneven += across * full_cps / (4 + 120 * seen.variance / (seen.swept**2 + 1e-18))
            model_variance += (
                full_cps * seen.slope * seen.by_angle * exposure.angle_noise_rad
            ) ** 2
            model_variance += seen.grazing * (0.5 * full_cps) ** 2
            if (size := parameters[block][EXTENT][::2].sum() / _LARGE_RAD**2) > 0:
                model_variance += min(size, 1) * (_SHAPE_ERROR * across) ** 2
            all_seen.append(seen)
            by_blur.append(source.edges_in_view * seen.by_blur)
        jacobian[EFFICIENCY : self.instrument.stop] = self._own * (free_cps + known_cps)

        true_cps = np.maximum(background_cps + known_cps + free_cps, 0.2 * background_cps)
        felt_cps = true_cps + uneven / true_cps
        load = np.minimum(felt_cps * instrument[DEAD_TIME], 0.8)  # past 1, more gives less
        live_s = exposure.span_s * np.exp(-load)
        jacobian *= live_s * (1 - load * true_cps / felt_cps)
        jacobian[DEAD_TIME] = -live_s * true_cps * felt_cps

        rows = np.array([true_cps, free_cps, known_cps, np.sqrt(model_variance)]) * live_s
        counts, free, known, model_error = exposure.summed(rows)
        variance = (
            counts + 0.02 + model_error**2 + flicker * free**2 + (_KNOWN_FLICKER * known) ** 2
        )
        variance += (_UNEVEN * counts) ** 2
        if exposure.on_off:
            variance = _ON_OFF_VARIANCE + model_error**2
        blurred = exposure.summed(np.concatenate(by_blur) * (efficiency * live_s))
        return Expected(counts, variance, exposure.summed(jacobian), blurred, free, all_seen)
