"""Which warnings have cleared. The summary and the report both go by this."""

import math
from collections import defaultdict

from flightsw.records import Estimate, Event, Heading, Quality, Record


def _near_end_m(estimate: Estimate) -> float:
    """How near an estimate puts the target. A start-up's wide σ says only that little is known
    yet, so it counts for no more than a tenth of the range."""
    if estimate.quality == Quality.SHAPE_ONLY:
        return math.inf
    range_m = math.hypot(*estimate.hill_m)
    return range_m - 3 * min(estimate.sigma_range_m, range_m / 10)


class Standing:
    def __init__(self, keep_out_m: float | None) -> None:
        self.close_pass: Estimate | None = None
        """The nearest estimate, if it put the target within or near the keep-out distance."""
        self._nearest_m = keep_out_m or -math.inf
        self._said_s: dict[str, float] = defaultdict(lambda: -math.inf)  # each event's last time
        self._seen_s = -math.inf
        self._has_range = False

    def add(self, record: Record) -> None:
        match record:
            case Heading():
                self._seen_s = record.t_s
            case Event():
                self._said_s[record.name] = record.t_s
            case Estimate():
                self._has_range = record.quality != Quality.SHAPE_ONLY
                if (near_m := _near_end_m(record)) < self._nearest_m:
                    self.close_pass, self._nearest_m = record, near_m

    def cleared(self) -> list[str]:
        """The names of the warnings that were raised, and no longer hold."""
        said_s = self._said_s
        judged_s = max(said_s["keep_out"], said_s["keep_out_clear"])
        is_over = {
            "no_target": self._seen_s > said_s["no_target"],
            "range_unobservable": self._has_range,
            "keep_out_unknown": self._has_range and judged_s > said_s["keep_out_unknown"],
            # A target that did come that near is not forgotten because it left again.
            "keep_out": said_s["keep_out_clear"] > said_s["keep_out"] and not self.close_pass,
        }
        return [name for name, over in is_over.items() if over and said_s[name] > -math.inf]
