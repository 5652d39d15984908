"""Where a sharp edge lies on average, given its counts, rather than where it is likeliest.

A reading that such an edge has barely entered counts almost nothing and fixes it finely, while one
that it has almost left does not. So its likelihood is lopsided, and the likeliest place makes every
pass seem short by up to a fifth of a σ, which no number of headings averages away. The posterior
mean has no such bias, however the headings are weighted.
"""

import numpy as np

from flightsw.arrays import Array
from flightsw.measurement import response
from flightsw.measurement.fit import Fit
from flightsw.measurement.source import EXTENT, OFFSETS

_TRIALS = np.linspace(-5, 5, 41)[:, None]  # in an edge's σ
_VAGUEST_RAD = np.radians(1)  # an edge that is less sure has no one place to correct


def to_mean_rad(fit: Fit, k: int) -> Array:
    """How far each of source k's OFFSETS is from its likeliest value to its mean. It fades to zero
    as an edge grows soft, or as other errors outweigh the counting noise."""
    exposure, expected, block = fit.model.exposure, fit.expected, fit.model.blocks[k]
    seen, edges, instrument = expected.seen[k], fit.model.sources[k].edges, fit.parameters
    information = fit.information.diagonal()[block][OFFSETS]
    sure = information > _VAGUEST_RAD**-2
    if exposure.on_off or fit.parameters[block][EXTENT].any() or not sure.any():
        return np.zeros(len(edges))
    sigma = np.where(sure, information, np.inf) ** -0.5
    likeliest = (fit.score + fit.information @ fit.last_step)[block][OFFSETS] * sigma**2
    trials = likeliest + _TRIALS * sigma

    variance = instrument[response.EDGE_VARIANCE] + 1e-14
    reach = seen.swept + 4 * variance**0.5 + np.abs(trials).max(0) @ edges
    near = exposure.summed((np.abs(seen.depth) < reach) * (sure @ edges)) > 0
    rows = np.repeat(near, exposure.parts)
    depth = seen.depth[rows] + trials @ edges[:, rows]
    given = np.broadcast_arrays(depth, seen.swept[rows], variance, instrument[response.ROUNDNESS])
    inside = response.edge_response(*map(np.ravel, given)).value.reshape(depth.shape)
    efficiency = np.exp(instrument[response.EFFICIENCY + exposure.detector[rows]])
    full_cps = efficiency * seen.full_cps[rows]
    live_s = exposure.span_s[rows] * np.exp(-full_cps * instrument[response.DEAD_TIME])
    change = (inside * full_cps - efficiency * seen.rate_cps[rows]) * live_s
    change = change.reshape(len(trials), near.sum(), exposure.parts).sum(-1)
    counts = np.maximum(expected.counts[near] + change, 1e-3)

    poisson = (expected.counts / expected.variance)[near]  # the share of counting noise
    own = edges[:, rows][:, :: exposure.parts]
    log_likelihood = (poisson * (exposure.counts[near] * np.log(counts) - counts)) @ own.T
    weights = np.exp(log_likelihood - log_likelihood.max(0))
    mean = (weights * trials).sum(0) / weights.sum(0)

    swept = (exposure.parts * seen.swept[rows][:: exposure.parts]) ** 2
    sharp = poisson * swept / (swept + variance / response.RAMP_VARIANCE)
    telling = expected.jacobian[block][OFFSETS][:, near] ** 2 / expected.variance[near]
    shift = (mean - likeliest) * (telling @ sharp) / (telling.sum(1) + 1e-300)
    # Only a cone's width is biased. Where it lies is better left to the fit of all edges together.
    pairs, precisions = shift.reshape(-1, 2), (information * sure).reshape(-1, 2)
    return np.repeat((pairs * precisions).sum(1) / (precisions.sum(1) + 1e-300), 2)
