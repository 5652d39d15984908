"""Each sharp edge's mean place and its spread, given its counts, in place of the fit's Gaussian.

A reading that such an edge has barely entered counts almost nothing and fixes it finely, while one
that it has almost left does not. So its likelihood is lopsided: the likeliest place makes every
pass seem short by up to a fifth of a σ, which no number of headings averages away, and the
curvature there misjudges σ either way. The posterior's own moments have neither fault.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flightsw.arrays import Array
from flightsw.measurement import response
from flightsw.measurement.fit import Fit
from flightsw.measurement.source import EXTENT, OFFSETS

_NODES = np.linspace(-1, 1, 33)[:, None]
_TAIL_SIGMAS, _FURTHEST_RAD = 20.0, np.radians(5)  # of the places that are tried
_RIDGE = 1e-6  # two edges may share their one reading
_VAGUEST_RAD = np.radians(1)  # an edge that is less sure has no one place to correct


def with_exact_edges(fit: Fit, k: int) -> Fit:
    """The same fit, but for the information and score of source k's edges. The change fades to
    nothing as an edge grows soft, or as other errors outweigh the counting noise."""
    block = fit.model.blocks[k]
    offsets = np.arange(block.start, block.stop)[OFFSETS]
    sure = np.flatnonzero(fit.information.diagonal()[offsets] > _VAGUEST_RAD**-2)
    if fit.model.exposure.on_off or fit.parameters[block][EXTENT].any() or not len(sure):
        return fit
    own = offsets[sure]
    precision, score = fit.information.diagonal()[own], fit.score[own]
    stepped = fit.information[own] @ fit.last_step / precision  # since the counts were expected
    likeliest, sigma = score / precision + stepped, precision**-0.5

    # Close together at the peak, and far enough out for a tail in the neighbouring reading.
    stretched = _NODES * np.arcsinh(np.minimum(_TAIL_SIGMAS, _FURTHEST_RAD / sigma))
    trials = likeliest + sigma * np.sinh(stretched)
    log_likelihood, sharpness = _tried(fit, k, sure, trials)
    weights = np.cosh(stretched) * np.exp(log_likelihood - log_likelihood.max(0))
    weights /= weights.sum(0)
    mean = (weights * trials).sum(0)
    variance = (weights * (trials - mean) ** 2).sum(0) + (0.05 * sigma) ** 2  # between nodes

    # Everything acts on these readings through the edges' places, so only their part is replaced.
    joint = fit.information[np.ix_(own, own)] + np.diag(_RIDGE * precision)
    moves = np.linalg.solve(joint, np.column_stack([fit.information[own], score]))
    moves, place = moves[:, :-1], moves[:, -1] + sharpness * (mean - likeliest)
    scale = (1 + sharpness * (variance * precision - 1)) ** -0.5
    exact = scale[:, None] * joint * scale
    return replace(
        fit,
        information=fit.information + moves.T @ (exact - joint) @ moves,
        score=fit.score + (exact @ place - score) @ moves,
    )


def _tried(fit: Fit, k: int, chosen: NDArray[np.intp], trials: Array) -> tuple[Array, Array]:
    """The log-likelihood of each of these offsets (trial, edge). Then, for each edge, the share
    of its information that comes from counting noise at a sharp step."""
    exposure, expected = fit.model.exposure, fit.expected
    instrument = fit.parameters - fit.last_step  # as it was for those counts
    seen, edges = expected.seen[k], fit.model.sources[k].edges[chosen]
    variance = max(instrument[response.EDGE_VARIANCE], 0) + 1e-14
    reach = seen.swept + 4 * variance**0.5 + np.abs(trials).max(0) @ edges
    near = exposure.summed((np.abs(seen.depth) < reach) * edges.sum(0)) > 0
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

    swept = (exposure.parts * seen.swept[rows][:: exposure.parts]) ** 2
    sharp = poisson * swept / (swept + variance / response.RAMP_VARIANCE)
    slopes = expected.jacobian[fit.model.blocks[k]][OFFSETS][chosen][:, near]
    telling = slopes**2 / expected.variance[near]
    return log_likelihood, (telling @ sharp) / (telling.sum(1) + 1e-300)
