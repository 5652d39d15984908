"""The factors by which a σ is widened because the data scatter more than the model allows.

None acts unless the excess is significant. They form three
mechanisms, whose factors the `Consistency` record holds for each heading:

- pass: the edges of this pass, or of recent ones, disagree (`edge_variance`, `EdgeScatter`);
- innovation: headings jump about the track (`InnovationScatter`);
- estimate: the start-up fit's residuals are too large, or its range has a long tail
  (`fit_inflation`, `tail_inflation`).

Two things widen the model instead, and so have no factor: the variability that is learnt of a
source, and the states and noise that the `model_widened` event announces.

The tests are χ² tests of consistency: Bar-Shalom, Li and Kirubarajan, "Estimation with
Applications to Tracking and Navigation", section 5.4.
"""

import math
from collections import deque
from statistics import median_low
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array

SIGNIFICANT_SIGMAS = 4.0  # of a χ², or of a mean of them, above what is expected
SIGNIFICANT_MEDIAN_SIGMAS = 5.0  # a median is noisier than a mean
ODD_PASS_CHI2 = 22.0  # about this much χ² to spare, and a pass widens its own σ
POOR_PASS_CHI2 = 60.0  # this much, and it is rejected
WORST_EDGE_RAD = math.radians(2)  # edges that scatter more than this give no heading
TAIL_WEIGHT = 0.002  # of the ranges, which may lie beyond 3σ
SKEWED_RANGE = 0.1  # σ over range, below which its distribution has no tail to speak of
_VAGUEST_EDGE_RAD = math.radians(2)  # an edge less sure than this tests nothing
_LEAST_SHARE = 0.01  # of the best precision; below it lies only what the edges' shapes hint at


def _plausible_chi2(freedom: int) -> float:
    return freedom + SIGNIFICANT_SIGMAS * math.sqrt(2 * freedom)


class EdgeMisfit(NamedTuple):
    """How far a pass's edges lie from where its heading puts them."""

    precisions: Array  # of each independent combination of them, in 1/rad²
    chi2: Array  # of each

    @staticmethod
    def of(information: Array, score: Array) -> "EdgeMisfit | None":
        """From the likelihood of the edges' offsets. None if the heading takes up all of it."""
        precisions, axes = np.linalg.eigh(information)
        spare = precisions > max(_VAGUEST_EDGE_RAD**-2, _LEAST_SHARE * precisions[-1])
        chi2 = (score @ axes)[spare] ** 2 / precisions[spare]
        return EdgeMisfit(precisions[spare], chi2) if spare.any() else None

    def ratio(self, variance: float) -> float:
        """χ² over its median, if each edge had an offset of this variance."""
        spare = len(self.chi2)
        median = spare * (1 - 2 / (9 * spare)) ** 3
        return float((self.chi2 / (1 + variance * self.precisions)).sum()) / median

    def variance_for(self, ratio: float) -> float:
        """The least variance of the offsets that brings `ratio` down to this."""
        if self.ratio(0.0) <= ratio:
            return 0.0
        variance = 0.1 / float(self.precisions.max())
        while self.ratio(variance) > ratio:
            variance *= 1.3
        return variance


class EdgeScatter:
    """The variance of the offsets that recent passes' edges share, as with cones that do not
    point where the config says."""

    def __init__(self) -> None:
        self.variance = 0.0
        self._recent: deque[tuple[float, float]] = deque(
            [(1.0, 0.0)], maxlen=41
        )  # one bad pass is no rule

    def add(self, misfit: EdgeMisfit) -> None:
        self._recent.append((misfit.ratio(0.0), misfit.variance_for(1.0)))
        ratio, variance = map(median_low, zip(*self._recent, strict=True))
        significant = ratio > 1 + SIGNIFICANT_MEDIAN_SIGMAS / math.sqrt(len(self._recent))
        self.variance = min(variance, WORST_EDGE_RAD**2) if significant else 0.0


def edge_variance(misfit: EdgeMisfit | None, usual: float) -> tuple[float, bool]:
    """The variance of the offsets to allow for in one pass, and whether it is too poor to use."""
    if misfit is None:
        return usual, False
    spare = len(misfit.chi2)
    odd, poor = (1 + excess / spare for excess in (ODD_PASS_CHI2, POOR_PASS_CHI2))
    if misfit.ratio(usual) <= odd:
        return usual, usual >= WORST_EDGE_RAD**2
    variance = misfit.variance_for(1.0)
    return variance, misfit.ratio(usual) > poor or variance > WORST_EDGE_RAD**2


class InnovationScatter:
    """Judged by the jumps from one innovation to the next, which a wrong track does not cause."""

    def __init__(self) -> None:
        self.factor = 1.0
        self._jumps: deque[float] = deque(maxlen=120)
        self._last: complex | None = None

    def add(self, in_sigmas: complex) -> None:
        in_sigmas *= math.sqrt(self.factor)  # as it was before widening
        if self._last is not None:
            self._jumps.append(abs(in_sigmas - self._last) ** 2 / 4)  # 1 on average, if σ is right
            mean = sum(self._jumps) / len(self._jumps)
            significant = mean > 1 + SIGNIFICANT_SIGMAS / math.sqrt(len(self._jumps))
            self.factor = mean if significant else 1.0
        self._last = in_sigmas

    def interrupt(self) -> None:
        """The next innovation is of another track."""
        self._last = None


def fit_inflation(chi2: float, freedom: int) -> float:
    few_headings = 5.0  # χ² is skewed while it has few degrees of freedom
    return chi2 / freedom if chi2 > _plausible_chi2(freedom) + few_headings else 1.0


def tail_inflation(ranges_m: Array, weights: Array) -> float:
    """What makes 3σ cover all but TAIL_WEIGHT of a weighted set of ranges."""
    mean_m = weights @ ranges_m
    apart_m = np.abs(ranges_m - mean_m)
    sigma_m = math.sqrt(weights @ apart_m**2)
    if not sigma_m > SKEWED_RANGE * mean_m:
        return 1.0
    order = np.argsort(-apart_m)
    furthest = order[np.searchsorted(np.cumsum(weights[order]), TAIL_WEIGHT)]
    return float(max(1, apart_m[furthest] / (3 * sigma_m)) ** 2)
