"""Watches the filter's innovations for two different troubles.

Large ones that jump about mean that headings are noisier than their σ: widen it. Ones that stay
on one side mean that the track is wrong: start again. The second is the test of an
innovation's mean in Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and
Navigation", section 5.4.
"""

import math
from collections import deque

from flightsw.inflation import InnovationScatter
from flightsw.records import Residual

_WATCHED = 12
_DIVERGED_SIGMA = 2.0  # of their mean: 7 standard errors, which leaves room for heavy tails


class InnovationMonitor:
    def __init__(self) -> None:
        self.scatter = InnovationScatter()
        self._recent: deque[complex] = deque(maxlen=_WATCHED)

    @property
    def diverged(self) -> bool:
        return abs(sum(self._recent)) > _DIVERGED_SIGMA * _WATCHED

    def add(self, residual: Residual) -> None:
        angles = complex(residual.across_rad, residual.up_rad)
        in_sigmas = angles / (abs(angles) + 1e-300) * math.sqrt(residual.nis)
        self._recent.append(in_sigmas)
        self.scatter.add(in_sigmas)

    def restart(self) -> None:
        self._recent.clear()
        self.scatter.interrupt()
