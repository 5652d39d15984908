"""Where a source would best explain the counts that a model leaves over: a fit's first guess."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import direction, wrap
from flightsw.measurement.counts import Expected
from flightsw.measurement.exposure import Exposure


class Peak(NamedTuple):
    direction: Array
    rate_cps: float
    significance: float  # that rate over its σ
    nearness: float


def strongest(exposure: Exposure, expected: Expected, nearness: float) -> Peak:
    """At each direction of a grid, least squares for a source seen through sharp cones.
    `nearness` is one over its distance in metres."""
    cones, detector = exposure.cones, exposure.reading_detector
    weight = exposure.reading_s / expected.variance
    terms = np.array([weight * (exposure.counts - expected.counts), weight * exposure.reading_s])
    cone_az, cone_el, cone_half = cones.from_centre(nearness)
    azimuth = exposure.summed(exposure.angle_rad[1]) / exposure.parts + cone_az[detector]
    middle = math.atan2(np.sin(azimuth).sum(), np.cos(azimuth).sum())
    azimuth = wrap(azimuth - middle)

    present = np.unique(detector)
    el_b, half = cone_el[present], cone_half[present]
    step = min(math.radians(1.5), half.min() / 6)
    el = np.arange(max((el_b - half).min(), -1.56), min((el_b + half).max(), 1.56), step) + step / 3
    az = np.arange(azimuth.min(), azimuth.max() + step, step)
    sums = np.zeros((2, len(el), len(az)))
    for k, boresight_el, half_angle in zip(present, el_b, half, strict=True):
        cosine = math.cos(half_angle) - np.sin(el) * math.sin(boresight_el)
        cosine /= np.cos(el) * math.cos(boresight_el) + 1e-12
        seen = cosine < 1
        reach = np.arccos(np.maximum(cosine[seen], -1))[:, None]
        own = np.flatnonzero(detector == k)
        places = azimuth[own]
        if np.abs(az).max() + reach.max(initial=0) > math.pi:  # a cone reaches round the back
            own, places = np.tile(own, 3), (places + math.tau * np.array([[-1], [0], [1]])).ravel()
        order = np.argsort(places, kind="stable")
        totals = np.zeros((2, len(own) + 1))
        np.cumsum(terms[:, own[order]], axis=1, out=totals[:, 1:])
        first, last = np.searchsorted(places[order], [az - reach, az + reach])
        sums[:, seen] += totals.take(last, 1) - totals.take(first, 1)

    significance = sums[0] / np.sqrt(sums[1] + 1e-9 * sums[1].max() + 1e-300)
    row, column = np.unravel_index(significance.argmax(), significance.shape)
    rate_cps = sums[0, row, column] / (sums[1, row, column] + 1e-300)
    best = direction(middle + az[column], el[row])
    return Peak(best, float(rate_cps), float(significance[row, column]), nearness)
