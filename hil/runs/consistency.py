"""How well a run's headings met their predictions, and how far σ was widened to make them."""

import math
from typing import Any

from flightsw.records import Consistency, Residual

MECHANISMS = ("pass", "innovation", "estimate")


class ConsistencyTally:
    def __init__(self) -> None:
        self._nis = self._raw_nis = 0.0
        self._residuals = self._raw_residuals = self._widened = 0
        self._largest = [1.0] * len(MECHANISMS)

    def add(self, record: Residual | Consistency) -> None:
        if isinstance(record, Residual):
            self._nis += record.nis
            self._residuals += 1
            return
        factors = record.pass_inflation, record.innovation_inflation, record.estimate_inflation
        self._largest = list(map(max, self._largest, factors))
        self._widened += record.pass_inflation * record.innovation_inflation > 1
        if record.raw_nis:
            self._raw_nis += record.raw_nis
            self._raw_residuals += 1

    def summary(self) -> dict[str, Any]:
        return {
            "nis_mean": self._nis / self._residuals if self._residuals else None,
            "raw_nis_mean": self._raw_nis / self._raw_residuals if self._raw_residuals else None,
            "widened_headings": self._widened,
            "largest_sigma_factor": dict(
                zip(MECHANISMS, map(math.sqrt, self._largest), strict=True)
            ),
        }
