"""The factors by which a σ is widened because the data scatter more than the model allows.

Each gives a factor on a variance, which is 1 unless the excess is significant. They form three
mechanisms, whose factors the `Consistency` record holds for each heading:

- pass: the counts at an edge, or the edges of a pass, disagree (`edge_inflation`, `PassScatter`);
- innovation: headings jump about the track (`InnovationScatter`);
- estimate: the start-up fit's residuals are too large, or its range has a long tail
  (`fit_inflation`, `tail_inflation`).

Two things widen the model instead, and so have no factor: the flicker that `Calibration` learns,
and the states and noise that the `model_widened` event announces.

The tests are χ² tests of consistency: Bar-Shalom, Li and Kirubarajan, "Estimation with
Applications to Tracking and Navigation", section 5.4.
"""

import math
from collections import deque

import numpy as np

from flightsw.arrays import Array

SIGNIFICANT_SIGMAS = 4.0  # of a χ², or of a mean of them, above what is expected
SIGNIFICANT_MEDIAN_SIGMAS = 5.0  # a median is noisier than a mean
ODD_PASS_MISFIT = 6.0  # χ² over its median, above which a pass widens its own σ
POOR_PASS_MISFIT = 20.0  # the same over that of recent passes, above which it is rejected
TAIL_WEIGHT = 0.002  # of the ranges, which may lie beyond 3σ
SKEWED_RANGE = 0.1  # σ over range, below which its distribution has no tail to speak of


def _plausible_chi2(freedom: int) -> float:
    return freedom + SIGNIFICANT_SIGMAS * math.sqrt(2 * freedom)


def edge_inflation(deviance: float, readings: int) -> float:
    return max(1.0, deviance / _plausible_chi2(readings))


class PassScatter:
    """How far the edges of recent passes missed their own headings."""

    def __init__(self) -> None:
        self.usual = 1.0
        self._misfits: deque[float] = deque(maxlen=41)

    @property
    def poor_misfit(self) -> float:
        return POOR_PASS_MISFIT * self.usual if len(self._misfits) >= 5 else math.inf

    def add(self, misfit: float) -> None:
        self._misfits.append(misfit)
        median = float(np.median(self._misfits))
        significant = median > 1 + SIGNIFICANT_MEDIAN_SIGMAS / math.sqrt(len(self._misfits))
        self.usual = median if significant else 1.0


def pass_inflation(misfit: float, usual: float) -> float:
    return max(usual, misfit / ODD_PASS_MISFIT)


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
