"""The parameters that make a pass's counts most probable, by Fisher scoring under Gaussian priors.

The counts are Poisson, with some more variance where the model is not exact: the quasi-likelihood
of McCullagh and Nelder, "Generalized Linear Models". A sharp edge makes the likelihood jagged, and
its curvature no guide to σ. So each edge is blurred by as much as its place is still uncertain,
as in the posterior linearisation of García-Fernández and others (2015).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flightsw.arrays import Array, Mask
from flightsw.measurement import response
from flightsw.measurement.counts import CountsModel, Expected
from flightsw.measurement.source import (
    ANGLES,
    CORE,
    EXTENT,
    PLACE,
    RATE,
    TREND,
    WANDER,
    piece_count,
)
from flightsw.work import pause

FIRST_BLUR_RAD = math.radians(0.7)
_BLUR_SIGMAS = 1.0  # of an edge's place
_WIDEST_BLUR_RAD = math.radians(3)
_LARGEST_RAD = math.radians(12)  # a source's σ
_HUBER_SIGMAS = 4.0  # a reading further off than this pulls no harder
_MOST_ROUNDS = 20
_ANNEALING_ROUNDS = 5  # after these, the blur changes by halves
_SETTLED_CHI2 = 0.5  # of a step
_PLAUSIBLE_SIGMAS = 6.0  # of a χ² above its mean
_BLOCK_RAD = math.radians(4)


class Prior(NamedTuple):
    """Independent Gaussians. A σ of zero pins a parameter."""

    mean: Array
    sigma: Array
    flicker: float  # a source's fractional variance from one reading to the next


@dataclass
class Fit:
    model: CountsModel
    prior: Prior
    parameters: Array
    blurs: list[Array]
    expected: Expected  # one small step before those parameters
    information: Array  # of the counts alone
    score: Array  # their log-likelihood's gradient at the parameters
    covariance: Array
    last_step: Array
    at_bounds: Mask
    rounds: int
    settled: bool

    @cached_property
    def residuals(self) -> Array:
        """Each reading's, over its σ."""
        expected = self.expected
        return np.asarray((self.model.exposure.counts - expected.counts) / expected.variance**0.5)

    @cached_property
    def log_evidence(self) -> float:
        """By Laplace's method, but for a constant of the pass."""
        measured, expected = self.model.exposure.counts, self.expected
        if self.model.exposure.on_off:
            misfit = self.residuals**2
        else:
            spread = expected.variance / expected.counts
            surplus = measured * np.log((measured + 1e-9) / expected.counts)
            misfit = 2 * (surplus - measured + expected.counts) / spread + np.log(spread)
        return -0.5 * float(misfit.sum()) + self.gain_under(self.prior)

    def gain_under(self, prior: Prior) -> float:
        """The log evidence under this prior, less the log-likelihood at these parameters, were
        the model linear."""
        free = np.flatnonzero(prior.sigma)
        away, sigma = prior.mean - self.parameters, prior.sigma[free]
        pull = self.information @ away
        normal = sigma[:, None] * self.information[np.ix_(free, free)] * sigma + np.eye(len(free))
        gradient = sigma * (self.score - pull)[free]
        regained = gradient @ np.linalg.solve(normal, gradient) - np.linalg.slogdet(normal)[1]
        return float((self.score - pull / 2) @ away + regained / 2)

    def marginal(self, part: slice, *blocks: slice) -> tuple[Array, Array]:
        """The information and score of this part of some blocks, with no prior of its own and all
        other parameters integrated out."""
        own = np.concatenate([np.arange(block.start, block.stop)[part] for block in blocks])
        others = self.prior.sigma > 0
        others[own] = False
        information, score = self._integrated(own, np.flatnonzero(others))
        if not (others & self.at_bounds).any():
            return information, score
        # One that rests on a bound still costs information, but must not move the maximum.
        pinned, score = self._integrated(own, np.flatnonzero(others & ~self.at_bounds))
        scale = np.sqrt(np.abs(pinned.diagonal())) + 1e-150
        normal = pinned / scale / scale[:, None] + 1e-9 * np.eye(len(own))
        return information, information @ (np.linalg.solve(normal, score / scale) / scale)

    def _integrated(self, own: NDArray[np.intp], rest: NDArray[np.intp]) -> tuple[Array, Array]:
        sigma = self.prior.sigma[rest]
        normal = sigma[:, None] * self.information[rest[:, None], rest] * sigma + np.eye(len(rest))
        shared = sigma[:, None] * self.information[rest[:, None], own]
        gain = np.linalg.solve(normal, shared).T
        pull = sigma * self.score[rest] - (self.parameters - self.prior.mean)[rest] / sigma
        return self.information[own[:, None], own] - gain @ shared, self.score[own] - gain @ pull

    @cached_property
    def wander_modes(self) -> tuple[Array, Array]:
        """The precisions of the independent combinations of the sources' wander, and their
        scores at no wander."""
        information, score = self.marginal(WANDER, *self.model.blocks)
        steps = np.concatenate([self.parameters[block][WANDER] for block in self.model.blocks])
        precisions, axes = np.linalg.eigh(information)
        return np.maximum(precisions, 0), (score + information @ steps) @ axes

    def significance(self, index: int) -> float:
        """A brightness over its σ, were the instrument known: that only scales it."""
        chosen = [index, *np.flatnonzero(self.prior.sigma[self.model.instrument])]
        if not self.prior.sigma[index]:
            return math.inf
        scale = self.prior.sigma[chosen]
        precision = np.linalg.inv(self.covariance[np.ix_(chosen, chosen)] / np.outer(scale, scale))
        return float(self.parameters[index] / scale[0]) * math.sqrt(abs(precision[0, 0]))

    @cached_property
    def contradicted(self) -> bool:
        """By Pearson's χ², of single readings and of blocks of a few degrees."""
        exposure, variance = self.model.exposure, self.expected.variance
        turned = exposure.angle_rad[1, :: exposure.parts] // _BLOCK_RAD
        starts = np.flatnonzero(np.diff(turned + 1e6 * exposure.reading_detector, prepend=-1e9))
        # One stray reading on a flat stretch is a particle, not a contradiction.
        flat = self.expected.from_sources < variance**0.5
        residuals = np.where(flat, np.minimum(self.residuals, _HUBER_SIGMAS), self.residuals)
        each = residuals * variance**0.5, variance
        for excess, spread in (each, [np.add.reduceat(column, starts) for column in each]):
            sigma = math.sqrt((2 + 1 / np.maximum(spread, 0.1)).sum())
            if (excess**2 / spread).sum() > 1.1 * len(spread) + _PLAUSIBLE_SIGMAS * sigma:
                return True
        return False


async def fit(model: CountsModel, prior: Prior, start: Array, blurs: list[Array]) -> Fit:
    free = np.flatnonzero(prior.sigma)
    parameters, sigma = np.where(prior.sigma > 0, start, prior.mean), prior.sigma[free]
    low, high = _bounds(model)
    covariance = np.zeros((model.size, model.size))
    earlier, damping, square = np.zeros(len(free)), 1.0, np.ix_(free, free)
    moving = [_moving_its_edges(block) for block in model.blocks]
    for round_ in range(_MOST_ROUNDS):
        expected = model.expected(parameters, blurs, prior.flicker)
        residual = model.exposure.counts - expected.counts
        outlying = np.abs(residual) / (_HUBER_SIGMAS * expected.variance**0.5)
        weight = 1 / (expected.variance * np.maximum(outlying, 1))
        information, score = _normal_equations(expected, residual, weight)

        # In units of each prior's σ, where the normal matrix is never singular.
        normal = sigma[:, None] * information[square] * sigma + np.eye(len(free))
        gradient = sigma * score[free] - (parameters - prior.mean)[free] / sigma
        inverse = np.linalg.inv(normal)
        covariance[square] = sigma[:, None] * inverse * sigma
        step = np.zeros(model.size)
        step[free] = sigma * (inverse @ gradient)
        step = _within(step, covariance, low - parameters, high - parameters)
        scaled = step[free] / sigma
        chi2 = scaled @ normal @ scaled
        # A step back across a kink would be repeated for ever.
        damping = (
            max(damping / 2, 0.1)
            if scaled @ normal @ earlier < -0.5 * chi2
            else min(1.5 * damping, 1)
        )
        step *= damping * _trusted_share(model, parameters, step)
        earlier = step[free] / sigma
        parameters = (parameters + step).clip(low, high)

        used, blurs, steady = blurs, [], True
        for own, seen, blur in zip(moving, expected.seen, used, strict=True):
            rows = seen.depth_jacobian
            uncertain = np.einsum("ij,ij->j", rows, covariance[own[:, None], own] @ rows)
            wanted = _BLUR_SIGMAS**2 * uncertain + 0.25 * (step[own] @ rows) ** 2
            wanted = wanted if round_ < _ANNEALING_ROUNDS else (wanted + blur) / 2
            blurs.append(np.minimum(np.maximum(wanted, blur / 100), _WIDEST_BLUR_RAD**2))
            felt = seen.variance + (0.1 * seen.swept) ** 2
            change = np.abs(blurs[-1] - blur) * (blur + blurs[-1]) / felt**2
            steady &= change @ seen.slope <= 0.5 * seen.slope.sum()
        pieces = sum(piece_count(parameters[block]) for block in model.blocks)
        await pause((0.3 + 0.3 * pieces) * (1 + len(model.exposure.span_s) / 1000))
        if settled := bool(steady and chi2 * damping < _SETTLED_CHI2):
            break
    score = score - information @ step
    return Fit(
        model,
        prior,
        parameters,
        blurs,
        expected,
        information,
        score,
        covariance,
        step,
        np.minimum(parameters - low, high - parameters) <= 1e-9 * prior.sigma,  # but for rounding
        round_ + 1,
        settled,
    )


def _normal_equations(expected: Expected, residual: Array, weight: Array) -> tuple[Array, Array]:
    """The information and the score. The real edges are not blurred, so each edge's blur is
    integrated out: no parameter is to be moved to make up for it."""
    size = len(expected.jacobian) + 1
    rows = np.concatenate([expected.jacobian, [residual], expected.by_blur])
    rows *= np.sqrt(weight)
    sums = rows @ rows.T
    blurs = sums[size:, size:] + np.eye(len(sums) - size) / 2  # χ²₁ has a variance of 2
    sums = sums[:size, :size] - sums[:size, size:] @ np.linalg.solve(blurs, sums[size:, :size])
    return sums[:-1, :-1], sums[-1, :-1]


def _moving_its_edges(block: slice) -> NDArray[np.intp]:
    """The parameters of a source's `depth_jacobian`."""
    own = range(block.start + PLACE.start, block.stop)
    return np.array([response.CONE_ERROR, response.NEARNESS, *own])


def _bounds(model: CountsModel) -> tuple[Array, Array]:
    low, high = np.full(model.size, -math.inf), np.full(model.size, math.inf)
    low[[response.EDGE_VARIANCE, response.ROUNDNESS, response.DEAD_TIME, response.NEARNESS]] = 0
    high[response.ROUNDNESS] = 1
    low[response.COSINE_POWER], high[response.COSINE_POWER] = -2, 8
    for block in model.blocks:
        high[block][EXTENT] = _LARGEST_RAD**2
        low[block][EXTENT] = 0, -(_LARGEST_RAD**2), 0
        low[block][CORE], high[block][CORE] = -0.25, 0.8
    if model.exposure.cones.off_centre:  # no source lies among the detectors
        high[response.NEARNESS] = (
            0.8 / np.linalg.norm(model.exposure.cones.position_m, axis=1).max()
        )
    return low, high


def _within(step: Array, covariance: Array, least: Array, most: Array) -> Array:
    """The step, given that each parameter which would pass a bound stops at it."""
    stopped = np.flatnonzero((step < least) | (step > most))
    if not len(stopped):
        return step
    excess = (step - np.clip(step, least, most))[stopped]
    return np.asarray(
        step
        - covariance[:, stopped] @ np.linalg.solve(covariance[np.ix_(stopped, stopped)], excess)
    )


def _trusted_share(model: CountsModel, parameters: Array, step: Array) -> float:
    """Of a step: as far as the model is roughly linear."""
    sizes = [
        1.0,
        np.abs(step[model.background]).max(),
        np.abs(step[response.EFFICIENCY : model.instrument.stop]).max(),
    ]
    for block in model.blocks:
        own, rate_cps = step[block], parameters[block][RATE]
        sizes.append(np.abs(own[ANGLES]).max() / _WIDEST_BLUR_RAD)
        sizes.append(np.abs(own[TREND.start : WANDER.stop]).max())
        sizes.append(-own[RATE] / (0.7 * rate_cps))
    return 1 / float(max(sizes))
