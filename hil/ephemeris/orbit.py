"""What a reader of orbits is asked, and what it answers. Times are seconds from t = 0."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.config.orbit import Caution, Manoeuvre, Servicer
from hil.ephemeris.craft import Craft, choose, label_for
from hil.ephemeris.document import Document, is_element_set
from hil.exchange import timescales

DAY_S = 86400.0
FARTHEST_DAYS = 30
"""How far from its data an orbit may be asked for."""
_FRESH_DAYS_LOW, _FRESH_DAYS_HIGH = 3, 14  # drag spoils a low orbit's prediction sooner
_ELEMENT_SET_SIGMA_M = 1000.0  # at best
_LOW_PERIGEE_M = 8.4e6  # from the Earth's centre


class Request(NamedTuple):
    epoch: datetime | None  # of t = 0; None leaves it to the file
    craft: str | None
    manoeuvres: Sequence[Manoeuvre]
    date: datetime | None  # when the samples begin, if they say
    likely_epoch: datetime | None  # t = 0 if there is no other, and the file agrees
    followed: Craft  # by the run that the file is sent to
    counts_from_first_row: bool  # of an OEM, useable or not, if there is no other t = 0
    is_sent: bool = False  # to a run, which keeps its own rows for the time before the file's

    def entries_of_servicer(self, document: Document, crafts: Sequence[Craft]) -> list[int]:
        return choose(document, crafts, self.craft or label_for(document, crafts, self.followed))

    def use_s(self, epoch: datetime) -> float:
        """When the orbit is first needed."""
        return timescales.elapsed_s(epoch, self.date) if self.date else 0.0

    def epoch_for(self, first: int, last: int, slack_s: float) -> datetime:
        """For a file whose data run between these instants."""
        if self.epoch:
            return self.epoch
        if self.likely_epoch:
            slack = slack_s * timescales.SECOND
            if first - slack <= timescales.instant_of(self.likely_epoch) <= last + slack:
                return self.likely_epoch
        return timescales.date_of(first)


class Orbit(NamedTuple):
    epoch: datetime
    craft: Craft
    state: Array  # at t = 0, in GCRF, m and m/s
    table: Array | None  # rows of t_s and such a state
    cautions: Sequence[Caution] = ()
    manoeuvres: Sequence[Manoeuvre] | None = None  # the config's and the file's, if it has any


def require_near(
    document: Document, epoch: datetime, needed_s: float, first_s: float, last_s: float
) -> None:
    days = max(first_s - needed_s, needed_s - last_s) / DAY_S
    if days > FARTHEST_DAYS:
        nearest = timescales.shown(epoch, first_s if needed_s < first_s else last_s)
        raise document.refusal(
            f"the orbit is needed at {timescales.shown(epoch, needed_s)}, {days:.0f} days from "
            f"the nearest known state, at {nearest}; the limit is {FARTHEST_DAYS}"
        )


def fresh_days(perigee_m: float) -> int:
    """For how long one state or element set may be trusted."""
    return _FRESH_DAYS_LOW if perigee_m < _LOW_PERIGEE_M else _FRESH_DAYS_HIGH


def staleness(what: str, epoch: datetime, dated_s: float, perigee_m: float) -> list[Caution]:
    """For a run that is far in time from the one state or element set that it rests on."""
    days = fresh_days(perigee_m)
    text = (
        f"The servicer's {what} is of {timescales.shown(epoch, dated_s)}, over {days} days away, "
        "so its place may be kilometres off. Give a fresher orbit."
    )
    return [
        Caution(name="orbit_stale", text=text, until_s=dated_s - days * DAY_S),
        Caution(name="orbit_stale", text=text, from_s=dated_s + days * DAY_S),
    ]


def roughness_left_out(config: Config) -> str | None:
    """For a result in inertial space, which is only as good as the servicer's orbit."""
    origin = config.servicer.orbit_origin if config.servicer else None
    sigma_m = config.forces.ephemeris_sigma_m
    if config.real_forces and is_element_set(origin) and sigma_m < _ELEMENT_SET_SIGMA_M:
        return (
            "The servicer's orbit is an element set, which may be kilometres off, but only "
            f"{sigma_m:g} m is allowed for: raise forces.ephemeris_sigma_m, or give an OEM."
        )
    return None


def staleness_of_elements(servicer: Servicer, first_s: float) -> str | None:
    """For real data that begin at first_s, and an orbit typed into the config."""
    days = abs(first_s) / DAY_S
    is_typed = not (servicer.states or servicer.orbit_origin)
    if is_typed and days > fresh_days(1e3 * servicer.a_km * (1 - servicer.e)):
        return (
            f"the samples begin {days:.0f} days from servicer.epoch, so the servicer's place may "
            "be kilometres off: give a fresher orbit"
        )
    return None
