"""Events for the keep-out distance: raised when the closest approach's 3σ reaches it."""

from flightsw.records import ClosestApproach, Event, Level, Quality

_CLEAR_MARGIN = 1.2  # so that a bound which hovers at the distance gives one event
_ENTERED, _UNKNOWN, _CLEAR = "keep_out", "keep_out_unknown", "keep_out_clear"


class KeepOut:
    def __init__(self, distance_m: float | None) -> None:
        self._distance_m = distance_m
        self._said = _CLEAR

    def check(self, approach: ClosestApproach, quality: int) -> list[Event]:
        if (distance_m := self._distance_m) is None:
            return []
        zone = f"the keep-out distance of {distance_m:g} m"
        nearest_m = approach.range_m - 3 * approach.sigma_range_m
        figures = (
            f"the closest approach is {approach.range_m:,.1f} m ± {3 * approach.sigma_range_m:,.1f}"
            f" m (3σ), at t = {approach.at_s:,.0f} s"
        )
        if quality == Quality.SHAPE_ONLY:
            if self._said == _ENTERED:  # losing the range withdraws no warning
                return []
            name, text = _UNKNOWN, f"With no range, the target cannot be shown to be beyond {zone}."
        elif nearest_m < distance_m:
            name, text = _ENTERED, f"The target may come within {zone}: {figures}."
        elif nearest_m > _CLEAR_MARGIN * distance_m:
            name, text = _CLEAR, f"The target stays beyond {zone}: {figures}."
        else:
            return []
        if name == self._said:
            return []
        self._said = name
        level = Level.INFO if name == _CLEAR else Level.WARNING
        return [Event(approach.t_s, level, name, text, True)]
