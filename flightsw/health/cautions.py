"""Says so when a run reaches a time at which the servicer's orbit or attitude is in doubt."""

import math
from collections.abc import Iterator
from itertools import pairwise

from flightsw.config.orbit import LONGEST_STEP_ORBITS, Caution, Servicer
from flightsw.constants import MU_M3_S2
from flightsw.records import Event, Level, Record

_SLACK_S = 600.0  # over this long, an integrated path loses nothing


def _beyond_the_ephemeris(servicer: Servicer) -> Iterator[Caution]:
    times_s = [row[0] for row in servicer.states]
    longest_s = LONGEST_STEP_ORBITS * math.tau * math.sqrt((1e3 * servicer.a_km) ** 3 / MU_M3_S2)
    for before_s, after_s in pairwise([-math.inf, *times_s, math.inf] if times_s else []):
        if after_s - before_s > longest_s:
            since = f" after t = {before_s:,.0f} s" if before_s > -math.inf else ""
            until = f" before t = {after_s:,.0f} s" if after_s < math.inf else ""
            yield Caution(
                name="ephemeris_left",
                text=f"The ephemeris holds no state{since}{' and' * bool(since and until)}{until}: "
                "the servicer's path is integrated there, through the listed burns only.",
                from_s=before_s + _SLACK_S if since else None,
                until_s=after_s - _SLACK_S if until else None,
            )


class Cautions:
    def __init__(self, servicer: Servicer | None) -> None:
        self._first_s: float | None = None
        self._raised: set[Caution] = set()
        self.follow(servicer)

    def follow(self, servicer: Servicer | None) -> None:
        origins = (servicer.orbit_origin, servicer.attitude_origin) if servicer else ()
        cautions = [each for origin in origins if origin for each in origin.cautions]
        cautions += _beyond_the_ephemeris(servicer) if servicer else ()
        self._ahead = sorted(cautions, key=lambda each: each.begins_s, reverse=True)
        self.next_s = -math.inf
        """`step` has nothing to do before this time."""

    def step(self, t_s: float) -> list[Record]:
        """Each is raised once, unless it was over before the first sample."""
        if self._first_s is None:
            self._first_s = t_s
        events: list[Record] = []
        while self._ahead and self._ahead[-1].begins_s <= t_s:
            caution = self._ahead.pop()
            if caution.covers(self._first_s, t_s) and caution not in self._raised:
                self._raised.add(caution)
                events.append(Event(t_s, Level.WARNING, caution.name, caution.text, True))
        self.next_s = self._ahead[-1].begins_s if self._ahead else math.inf
        return events
