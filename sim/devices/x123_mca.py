"""The emulated X-123's spectrum and SCA counters."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from drivers.x123.spectra import SCA_COUNT, Counts

FULL_SCALE_KEV = 20.48  # whatever the gain

Shape = Callable[[float, float, NDArray[np.float64]], NDArray[np.float64]]
"""(from, to, the bins' edges in keV) → the relative weight of each bin."""

_RESOLUTION_KEV = 0.190 / 2.355


def iron55(_t0_s: float, _t1_s: float, edges_kev: NDArray[np.float64]) -> NDArray[np.float64]:
    """The usual check source: manganese's two K lines over a low shelf."""
    kev = (edges_kev[:-1] + edges_kev[1:]) / 2
    lines = np.exp(-0.5 * ((kev[:, None] - (5.895, 6.490)) / _RESOLUTION_KEV) ** 2) @ (1.0, 0.14)
    return np.asarray(lines + 5e-4 * ((kev > 0.5) & (kev < 5.9)))


class Histogram:
    """Events get their energies only when a spectrum or an SCA is read, so a status costs little.

    ASSUMED: the SCAs do not count while the MCA is paused, ignore SCAO, and are not cleared with
    the spectrum.
    """

    def __init__(self, shape: Shape, random: np.random.Generator, t_s: float) -> None:
        self.unsorted = 0
        self.counts: Counts = np.zeros(0, np.int64)
        self.sca: Counts = np.zeros(SCA_COUNT, np.int64)
        self._shape = shape
        self._random = random
        self._sorted_s = t_s
        self._first = self._end = np.zeros(SCA_COUNT, np.int64)

    def set_up(self, channels: int, sca_bounds: list[tuple[int, int]]) -> None:
        if channels != len(self.counts):
            self.counts = np.zeros(channels, np.int64)
        low, high = np.array(sca_bounds).T
        self._first = np.minimum(low + 1, channels)  # both bounds are exclusive
        self._end = np.clip(high, self._first, channels)

    def sort(self, t_s: float, into_spectrum: bool = True) -> None:
        if self.unsorted:
            edges_kev = np.linspace(0, FULL_SCALE_KEV, len(self.counts) + 1)
            weights = self._shape(self._sorted_s, t_s, edges_kev) + 1e-30  # never all zero
            new = self._random.multinomial(self.unsorted, weights / weights.sum())
            self.counts += new * into_spectrum
            below = np.concatenate(([0], np.cumsum(new)))
            self.sca += below[self._end] - below[self._first]
        self.unsorted = 0
        self._sorted_s = t_s
