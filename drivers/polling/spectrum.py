"""A spectrum during a run. It is the difference of two read-outs, so no counter is cleared."""

import math

from drivers.x123.packets import ProtocolError
from drivers.x123.spectra import CHANNEL_WRAP, Counts
from drivers.x123.status import Status
from flightsw.records import SPECTRUM_PART, Spectrum

LONGEST_S = 500.0  # at the detector's 30,000 counts/s, no channel can go round its 24 bits


class SpectrumOrder:
    def __init__(self, detector: int, duration_s: float) -> None:
        self.due_s = -math.inf
        self.attempts_left = 3
        self._detector, self._duration_s = detector, duration_s
        self._first: tuple[Counts, Status] | None = None

    def take(self, t_s: float, counts: Counts, status: Status | None) -> list[Spectrum]:
        """Nothing for the first read-out, and the spectrum's parts for the second."""
        if status is None or (self._first and len(self._first[0]) != len(counts)):
            raise ProtocolError("the unit's spectrum changed its form")
        if self._first is None:
            self._first, self.due_s = (counts, status), t_s + self._duration_s
            return []
        earlier, then = self._first
        gathered = ((counts - earlier) % CHANNEL_WRAP).reshape(-1, SPECTRUM_PART).tolist()
        real_s = (status.real_ms - then.real_ms) % 2**32 / 1e3
        accumulation_s = (status.accumulation_ms - then.accumulation_ms) % (100 * 2**24) / 1e3
        whole = t_s, self._detector, real_s, accumulation_s, len(counts)
        return [Spectrum(*whole, k * SPECTRUM_PART, tuple(part)) for k, part in enumerate(gathered)]
