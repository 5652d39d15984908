"""The beam profile: each detector's count rate against platform angle, over all of a run."""

from collections.abc import Sequence
from math import isfinite

import numpy as np

from flightsw.arrays import Array
from flightsw.records import Sample

_BINS = 360
_WIDEST_GAP_DEG = 15.0  # between two angles that are joined by a line
_CLEAR_SIGMAS = 8.0  # of one bin at the top, so that noise seldom takes it to half height


class Profile:
    def __init__(self, detectors: int) -> None:
        self._sums = np.zeros((3, detectors, _BINS))  # counts, seconds, seconds × degrees

    def add(self, samples: Sequence[Sample], counts: Array, spans_s: Array) -> None:
        """The arrays have a row for each sample. A missing reading has no span."""
        known = sorted(
            (s.t_s + s.angle_lag_s, s.angle_rad) for s in samples if isfinite(s.angle_rad)
        )
        if len(known) < 2:
            return
        times_s, angles_rad = np.array(known).T
        angles_deg = np.degrees(np.unwrap(angles_rad))
        ends_s = np.array([s.t_s for s in samples])[:, None] + [s.lag_s for s in samples]
        middles_s = ends_s - spans_s / 2
        after = np.clip(np.searchsorted(times_s, middles_s), 1, len(known) - 1)
        before = np.clip(np.searchsorted(times_s, ends_s - 0.9 * spans_s) - 1, 0, after - 1)
        used = (spans_s > 0) & (middles_s >= times_s[0]) & (middles_s <= times_s[-1])
        used &= np.abs(angles_deg[after] - angles_deg[before]) <= _WIDEST_GAP_DEG
        degrees = np.interp(middles_s[used], times_s, angles_deg) % 360
        cells = np.nonzero(used)[1], degrees.astype(int) % _BINS
        parts = counts[used], spans_s[used], spans_s[used] * degrees
        for sums, values in zip(self._sums, parts, strict=True):
            np.add.at(sums, cells, values)

    def curve(self, k: int) -> tuple[Array, Array, Array]:
        """The mean angle in degrees, the rate and the seconds of each bin that has readings."""
        counts, seconds, moments = self._sums[:, k, self._sums[1, k] > 0]
        return moments / seconds, counts / seconds, seconds

    def beam(self, k: int) -> dict[str, float] | None:
        """The brightest hump, if it is clear of the noise and both its sides were seen."""
        degrees, cps, seconds = self.curve(k)
        if len(cps) < 10:
            return None
        floor = float(np.percentile(cps, 25))
        peak = int(np.argmax((cps - floor) * np.sqrt(seconds)))
        lit = cps > (floor + cps[peak]) / 2
        if not lit.any() or lit.all():
            return None
        floor = float(np.median(cps[~lit]))
        # Twice round, with the peak in the middle.
        order = np.arange(peak - len(cps), peak + len(cps) + 1)
        degrees, rates = (
            degrees[order % len(cps)] + 360 * (order // len(cps)),
            cps[order % len(cps)],
        )
        top, middle = float(cps[peak]), len(cps)
        for _ in range(2):  # the first top is one bin's, and so too high
            dark = np.flatnonzero(rates <= (floor + top) / 2)
            if not dark.size or rates[middle] <= (floor + top) / 2:
                return None
            left, right = dark[dark < middle][-1], dark[dark > middle][0]
            half, top = (floor + top) / 2, float(np.median(rates[left + 1 : right]))
        if top - floor < _CLEAR_SIGMAS * np.sqrt(top / np.median(seconds)):
            return None
        if np.diff(degrees[left : right + 1]).max() > _WIDEST_GAP_DEG:
            return None
        rise = np.interp(half, rates[[left, left + 1]], degrees[[left, left + 1]])
        fall = np.interp(half, rates[[right, right - 1]], degrees[[right, right - 1]])
        return {
            "centre_deg": float((rise + fall) / 2 % 360),
            "fwhm_deg": float(fall - rise),
            "peak_cps": top - floor,
            "background_cps": floor,
        }
