"""A source's brightness through one pass, from the readings that lie wholly inside a cone.

An edge is timed against the full count at that moment and in that detector, so the fit allows
for a trend in time, for detectors of unequal efficiency, and for area lost off axis.
"""

import math
from collections.abc import Sequence

import numpy as np

from flightsw.arrays import Array
from flightsw.detection.history import Readings
from flightsw.measurement.chords import Chord

# Prior σ of each term, in the logarithm of the brightness.
_LEVEL, _TREND, _DROOP, _BEND, _EFFICIENCY = 1.0, 0.3, 0.03, 0.003, 0.1


class Plateau:
    def __init__(
        self, parts: Sequence[tuple[Chord, Readings, Array]], flicker: float, usual_trend: float
    ) -> None:
        """Each part: a chord, its flat readings, and their off-axis angles over the half-cone."""
        self._detectors = sorted({chord.detector for chord, _, _ in parts})
        self._begin_s = min(chord.readings.start_s[chord.first] for chord, _, _ in parts)
        self._end_s = max(chord.readings.end_s[chord.last] for chord, _, _ in parts)
        terms = np.concatenate([self._terms(c.detector, r.middle_s, u) for c, r, u in parts])
        span_s = np.concatenate([r.span_s for _, r, _ in parts])
        background = np.concatenate([c.background_cps * r.span_s for c, r, _ in parts])
        source = np.concatenate([r.counts for _, r, _ in parts]) - background
        self.readings = len(source)

        brightest = max(chord.rate_cps for chord, _, _ in parts)
        self._scale_cps = (
            max(source.sum() / span_s.sum(), brightest / 4) if len(source) else brightest
        )
        level = _LEVEL if len(source) else 0.3
        bend = (
            _BEND + usual_trend / 2
        )  # a source that varies slowly does not do so in straight lines
        prior = np.array([level, _TREND, _DROOP, bend] + [_EFFICIENCY] * len(self._detectors))
        self._fit = np.zeros(len(prior))
        for _ in range(6):  # Fisher scoring; one round unless the source changes much
            full = self._scale_cps * span_s * np.exp(terms @ self._fit)
            poisson = background + full
            weight = full / (poisson + flicker * full**2)
            self._covariance = np.linalg.inv(terms.T * (weight * full) @ terms + np.diag(prior**-2))
            step = self._covariance @ (terms.T @ (weight * (source - full)) - self._fit / prior**2)
            self._fit += np.clip(step, -1, 1)
            if np.abs(terms @ step).max(initial=0) < 0.02:
                break
            prior[3] = bend + self._fit[1] ** 2  # 1/r² bends about as the square of its trend

        self.trend = max(abs(self._fit[1]) - math.sqrt(self._covariance[1, 1]), 0.0)

        # Scatter beyond counting noise, as a fractional variance, and its standard error.
        # The wander is the part of it that neighbouring readings share.
        self.flicker, self.wander, self.sigma_flicker = 0.0, 0.0, math.inf
        if len(source) >= 12:
            fitted = self._scale_cps * span_s * np.exp(terms @ self._fit)
            excess = (source - fitted) ** 2 * len(source) / (len(source) - 3) - (
                background + fitted
            )
            self.flicker = float(excess.sum() / (full**2).sum())
            off = source - fitted
            self.wander = float(off[1:] @ off[:-1] / (full[1:] @ full[:-1]))
            self.sigma_flicker = math.sqrt((2 * poisson**2 + poisson).sum()) / (full**2).sum()

    def _terms(self, detector: int, t_s: Array, off_axis: Array | float) -> Array:
        terms = np.zeros((len(t_s), 4 + len(self._detectors)))
        terms[:, 0] = 1
        terms[:, 1] = (2 * t_s - self._begin_s - self._end_s) / (self._end_s - self._begin_s)
        terms[:, 2] = off_axis**2 - 0.5
        terms[:, 3] = terms[:, 1] ** 2
        terms[:, 4 + self._detectors.index(detector)] = 1
        return terms

    def _rate(self, terms: Array) -> tuple[float, float]:
        level = math.exp(terms @ self._fit)
        return float(self._scale_cps * level), math.sqrt(terms @ self._covariance @ terms)

    def at_edge(self, detector: int, t_s: float) -> tuple[float, float]:
        """The full rate in counts/s, and its fractional σ."""
        return self._rate(self._terms(detector, np.array([t_s]), 1.0)[0])

    def change(self, from_s: float, to_s: Array) -> Array:
        """The factor by which the trend changes the rate between times."""
        return np.asarray(
            np.exp(2 * self._fit[1] * (to_s - from_s) / (self._end_s - self._begin_s))
        )

    def overall(self) -> tuple[float, float]:
        """The same at mid-pass, averaged over the detectors as well as each was measured."""
        terms = np.zeros((len(self._detectors), len(self._fit)))
        terms[:, 0] = 1
        terms[:, 4:] = np.eye(len(self._detectors))
        weights = 1 / np.diag(terms @ self._covariance @ terms.T)
        return self._rate(weights @ terms / weights.sum())
