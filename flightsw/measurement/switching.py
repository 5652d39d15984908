"""A sudden change that every detector sees, as when a tube is switched. No fit spans one."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.detection.passes import Pass

_FEWEST_DETECTORS = 5  # more than can see one source
_EVIDENCE = 8.0  # log-likelihood, in each of them
_LEAST_FACTOR = 3.0  # a storm's glow changes less within a pass
_TRIALS = 200


class Steady(NamedTuple):
    from_s: float
    until_s: float
    background_cps: float | None  # then, if it differs from before or after


def longest_steady(found: Pass) -> Steady:
    """The longer side of a Poisson change point that all detectors share."""
    working = [k for k, each in enumerate(found.backgrounds) if each.counting]
    working.sort(key=lambda k: any(episode.detector == k for episode in found.episodes))
    whole = Steady(-math.inf, math.inf, None)
    if len(working) < _FEWEST_DETECTORS:
        return whole
    times_s = np.linspace(*found.stretch.span_s, _TRIALS)[1:-1]
    evidence, rates_cps = [], []
    for k in working:
        readings = found.stretch.readings(k)
        totals = np.zeros((2, len(readings.counts) + 1))
        np.cumsum([readings.counts, readings.span_s], axis=1, out=totals[:, 1:])
        before = totals[:, np.searchsorted(readings.end_s, times_s)]
        counts, seconds = np.stack([before, totals[:, -1:] - before], axis=1) + 1e-9
        rates_cps.append(counts / seconds)
        evidence.append((counts * np.log(rates_cps[-1] * seconds.sum(0) / counts.sum(0))).sum(0))
        if np.min(evidence, axis=0).max() < _EVIDENCE:  # mostly at the first dark detector
            return whole
    best = int(np.min(evidence, axis=0).argmax())
    before_cps, after_cps = np.min(rates_cps, axis=0)[:, best].tolist()
    if max(before_cps, after_cps) < _LEAST_FACTOR * min(before_cps, after_cps):
        return whole
    spare_s = 2 * (times_s[1] - times_s[0]) + found.stretch.cycle_s
    if 2 * best > len(times_s):
        return Steady(-math.inf, times_s[best] - spare_s, before_cps)
    return Steady(times_s[best] + spare_s, math.inf, after_cps)
