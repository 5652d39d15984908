"""How long the target has gone unseen."""

import math

from flightsw.measurement.heading import Transit
from flightsw.records import Event, Level, Record

TARGET_FAINT = "target_faint"

_LATELY_TURNS = 2.5
_EMPTY_SKY_TURNS = 8
_DARK_LOOKS, _FAINT_LOOKS = 2, 5


class Search:
    """From the start of a run, or from the loss of a track."""

    def __init__(self, travel_rad: float) -> None:
        self.latest: Transit | None = None  # the target's
        self._empty_looks = 0
        self._report_at_rad = travel_rad + _EMPTY_SKY_TURNS * math.tau

    def see(self, transit: Transit) -> None:
        self.latest, self._empty_looks = transit, 0

    def looked(self, t_s: float, records: list[Record]) -> None:
        """After a pass over the target's predicted place in which no source is sure."""
        self._empty_looks += 1
        if self._empty_looks == _FAINT_LOOKS:
            text = (
                "Nothing shows where the target is predicted: it is too faint. The estimate coasts."
            )
            records.append(Event(t_s, Level.INFO, TARGET_FAINT, text, True))

    @property
    def dark(self) -> bool:
        return self._empty_looks >= _DARK_LOOKS

    def seen_lately(self, t_s: float) -> bool:
        seen = self.latest
        return seen is not None and (t_s - seen.t_s) * seen.spin_rad_s < _LATELY_TURNS * math.tau

    def check(self, t_s: float, travel_rad: float, records: list[Record]) -> None:
        """Says once that the sky is empty."""
        if self.latest is None and travel_rad > self._report_at_rad:
            self._report_at_rad = math.inf
            text = f"No target in {_EMPTY_SKY_TURNS} turns of searching; the search goes on."
            records.append(Event(t_s, Level.WARNING, "no_target", text, True))
