"""Says so when a run reaches a time at which the servicer's orbit or attitude is in doubt."""

from flightsw.config.orbit import Servicer
from flightsw.records import Event, Level, Record


class Cautions:
    def __init__(self, servicer: Servicer | None) -> None:
        origins = (servicer.orbit_origin, servicer.attitude_origin) if servicer else ()
        cautions = [each for origin in origins if origin for each in origin.cautions]
        self._ahead = sorted(cautions, key=lambda each: each.begins_s, reverse=True)
        self._first_s: float | None = None

    def step(self, t_s: float) -> list[Record]:
        """Each is raised once, unless it was over before the first sample."""
        if self._first_s is None:
            self._first_s = t_s
        events: list[Record] = []
        while self._ahead and self._ahead[-1].begins_s <= t_s:
            caution = self._ahead.pop()
            if caution.covers(self._first_s, t_s):
                events.append(Event(t_s, Level.WARNING, caution.name, caution.text, True))
        return events
