"""The mean and scatter of the headings of sources that stand still, in constant memory."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flightsw.arrays import Array
from flightsw.records import Heading
from hil.chi_square import chi_square_band

_SAME_RAD, _SAME_SIGMAS = math.radians(3), 5.0
_MOST_SOURCES = 6  # headings in more places than this are of something that moves
_EXCESS = 1.5  # of scatter over σ


class _Source:
    """Sums over azimuth and elevation, from its first heading."""

    def __init__(self, first: Heading) -> None:
        self.headings = 0
        self._first = first
        self._weight, self._weighted, self._weighted2 = np.zeros((3, 2))

    def _offsets(self, heading: Heading) -> tuple[Array, Array]:
        az_rad = math.remainder(heading.az_rad - self._first.az_rad, math.tau)
        sigmas = np.array([heading.sigma_az_rad, heading.sigma_el_rad])
        return np.array([az_rad, heading.el_rad - self._first.el_rad]), sigmas

    def holds(self, heading: Heading) -> bool:
        offsets, sigmas = self._offsets(heading)
        reach = np.maximum(_SAME_SIGMAS * np.sqrt(sigmas**2 + 1 / self._weight), _SAME_RAD)
        return bool((np.abs(offsets - self._weighted / self._weight) < reach).all())

    def add(self, heading: Heading) -> None:
        offsets, sigmas = self._offsets(heading)
        self.headings += 1
        self._weight += sigmas**-2
        self._weighted += offsets / sigmas**2
        self._weighted2 += (offsets / sigmas) ** 2

    def summary(self) -> dict[str, Any]:
        """No σ is claimed for the mean: errors of pointing are common to all its headings."""
        n, mean = self.headings, self._weighted / self._weight
        az_deg, el_deg = np.degrees(mean + np.array([self._first.az_rad, self._first.el_rad]))
        sigmas = np.degrees(np.sqrt(n / self._weight))
        scatter, steady = [None, None], True
        if n > 1:
            reduced = np.maximum(self._weighted2 - self._weight * mean**2, 0) / (n - 1)
            scatter = (sigmas * np.sqrt(reduced)).tolist()
            steady = bool(reduced.max() <= max(_EXCESS**2, chi_square_band(1, n - 1, 0.999)[1]))
        return {
            "headings": n,
            "az_deg": math.remainder(az_deg, 360),
            "el_deg": float(el_deg),
            **dict(zip(("scatter_az_deg", "scatter_el_deg"), scatter, strict=True)),
            **dict(zip(("sigma_az_deg", "sigma_el_deg"), sigmas.tolist(), strict=True)),
            "steady": steady,
        }


class FixedSources:
    def __init__(self) -> None:
        self._sources: list[_Source] = []

    def add(self, heading: Heading) -> None:
        sigmas = heading.sigma_az_rad, heading.sigma_el_rad
        usable = math.isfinite(heading.az_rad + heading.el_rad) and all(
            1e-12 < s < 1e6 for s in sigmas
        )
        if not usable or len(self._sources) > _MOST_SOURCES:
            return
        source = next((source for source in self._sources if source.holds(heading)), None)
        if source is None:
            self._sources.append(source := _Source(heading))
        source.add(heading)

    def summary(self) -> list[dict[str, Any]]:
        """The one with most headings first."""
        if len(self._sources) > _MOST_SOURCES:
            return []
        return [source.summary() for source in sorted(self._sources, key=lambda s: -s.headings)]


def scatter_text(source: Mapping[str, Any]) -> str:
    """Of a source with two headings or more."""
    text = (
        f"{source['scatter_az_deg']:.2g}° in azimuth and {source['scatter_el_deg']:.2g}° in "
        f"elevation, where σ is {source['sigma_az_deg']:.2g}° and {source['sigma_el_deg']:.2g}°"
    )
    return text if source["steady"] else f"{text}: the source moved, or σ is too small"
