"""Dates as instants, and back. An instant is whole nanoseconds of TAI since 1970-01-01 TAI, so the
difference of two is SI time whatever leap seconds lie between. ERFA loads on first use."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from flightsw.arrays import Array

Instants = NDArray[np.int64]

YEARS = range(1950, 2201)
SECOND = 10**9
DAY = 86400 * SECOND
JD_1970 = 2440587.5
_1970 = datetime(1970, 1, 1, tzinfo=UTC)
_AHEAD_OF_TAI_S = {"TAI": 0.0, "TT": 32.184, "TDT": 32.184, "GPS": -19.0, "BDT": -33.0}
SYSTEMS = ("UTC", *_AHEAD_OF_TAI_S, "TDB", "TCB", "TCG", "UT1")
_STAMP = re.compile(
    r"(\d{4}(?:[-/]\d\d[-/]\d\d|-\d{3}|\d{4}))"
    r"(?:[T ](\d\d?):?(\d\d)(?::?(\d\d)(?:[.,](\d*))?)?)?"
    r" ?(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?",
    re.ASCII,
)


class StampError(ValueError):
    def __init__(self, stamp: str, cause: str) -> None:
        super().__init__(f"{stamp[:40]!r} {cause}")
        self.stamp = stamp


@cache
def _load_leap_seconds() -> None:
    """The IERS table is renewed more often than ERFA's own."""
    import erfa
    from astropy_iers_data import IERS_LEAP_SECOND_FILE

    columns = [("month", "i4"), ("year", "i4"), ("tai_utc", "f8")]
    erfa.leap_seconds.update(np.loadtxt(IERS_LEAP_SECOND_FILE, columns, usecols=(2, 3, 4)))


@lru_cache(4096)
def _tai_less_utc(day: int) -> tuple[int, int]:
    """As the day begins and ends, before any leap second. The two differ until 1972."""
    import erfa

    _load_leap_seconds()
    when = _1970 + timedelta(days=day)
    first, last = erfa.ufunc.dat(when.year, when.month, when.day, [0.0, 1.0])[0]
    return round(first * SECOND), round(last * SECOND)


def from_utc(day: int, time: int) -> int:
    first, last = _tai_less_utc(day)
    return day * DAY + time + first + (last - first) * time // DAY


def _to_utc(instant: int) -> tuple[int, int]:
    """The day since 1970 and the time of day, which a leap second takes past 24 h."""
    day = instant // DAY
    day -= instant < from_utc(day, 0)
    first, last = _tai_less_utc(day)
    return day, (instant - day * DAY - first) * DAY // (DAY + last - first)


@lru_cache(4096)
def _day(text: str) -> int:
    digits = re.sub(r"\D", "", text)
    year = int(digits[:4])
    if len(digits) == 7:
        found = date(year, 1, 1) + timedelta(days=int(digits[4:]) - 1)
    else:
        found = date(year, int(digits[4:6]), int(digits[6:]))
    if found.year != year:
        raise ValueError
    return (found - _1970.date()).days


def read_label(stamp: str, years: range = YEARS) -> tuple[int, int]:
    """The day since 1970 and the time of day that a calendar or day-of-year stamp shows, less its
    zone. A second numbered 60 takes the time past 24 h."""
    found = _STAMP.fullmatch(stamp.upper())
    if not found:
        raise StampError(stamp, "is not a time like 2026-03-20T12:00:00")
    calendar, hour, minute, second, fraction, sign, zone_h, zone_min = found.groups("0")
    if int(calendar[:4]) not in years:
        raise StampError(stamp, f"is not in the years {years[0]} to {years[-1]}")
    try:
        day = _day(calendar)
    except ValueError:
        raise StampError(stamp, "is not in the calendar") from None
    zone = (60 * int(zone_h) + int(zone_min)) * (-1 if sign == "-" else 1)
    days, minutes = divmod(60 * int(hour) + int(minute) - zone, 1440)
    if int(hour) > 23 or int(minute) > 59 or int(second) > 59 + (minutes == 1439):
        raise StampError(stamp, "is not a time of day")
    return day + days, (60 * minutes + int(second)) * SECOND + int(fraction[:9].ljust(9, "0"))


def read_utc(stamp: str, years: range = YEARS) -> int:
    day, time = read_label(stamp, years)
    instant = from_utc(day, time)
    if time >= DAY and instant >= from_utc(day + 1, 0):
        raise StampError(
            stamp, "is not a known leap second; for a new one, upgrade astropy-iers-data"
        )
    return instant


def read_instants(stamps: Iterable[str], system: str) -> Instants:
    """`system` is one of SYSTEMS. Raises StampError."""
    if system == "UTC":
        return np.fromiter(map(read_utc, stamps), np.int64)

    def label(stamp: str) -> int:
        day, time = read_label(stamp)
        if time >= DAY:
            raise StampError(stamp, f"is a leap second, which {system} does not have")
        return day * DAY + time

    labels = np.fromiter(map(label, stamps), np.int64)
    return labels - np.rint(_ahead_of_tai_s(labels, system) * SECOND).astype(np.int64)


def _ahead_of_tai_s(labels: Instants, system: str) -> Array:
    import erfa

    if system in _AHEAD_OF_TAI_S:
        return np.full(len(labels), _AHEAD_OF_TAI_S[system])
    if system == "UT1":
        return earth_orientation(labels)[0]
    days = labels / DAY
    ahead_s = np.full(len(labels), _AHEAD_OF_TAI_S["TT"])
    if system in ("TCG", "TCB"):
        convert = erfa.tcgtt if system == "TCG" else erfa.tcbtdb
        ahead_s -= 86400 * convert(JD_1970 + days, 0.0)[1]
    if system in ("TDB", "TCB"):
        nodes = np.union1d(np.floor(days), np.ceil(days))  # the series is long, and slow to change
        ahead_s += np.interp(days, nodes, erfa.dtdb(JD_1970, nodes, 0.0, 0.0, 0.0, 0.0))
    return ahead_s


def instant_of(when: datetime) -> int:
    since = when - _1970
    return from_utc(since.days, since.seconds * SECOND + since.microseconds * 1000)


def date_of(instant: int) -> datetime:
    """In UTC, to the microsecond. A leap second, which a datetime cannot hold, gives its end."""
    day, time = _to_utc(int(instant))
    return _1970 + timedelta(days=day, microseconds=(min(time, DAY) + 500) // 1000)


def elapsed_s(start: datetime, end: datetime) -> float:
    return (instant_of(end) - instant_of(start)) / SECOND


def leap_s(start: datetime, end: datetime) -> float:
    """What the difference of two calendar or Unix times leaves out."""
    return round(elapsed_s(start, end) - (end - start).total_seconds(), 6)


def stamp(epoch: datetime, t_s: float = 0.0) -> str:
    """UTC to the nanosecond: a microsecond is 8 mm in low orbit."""
    day, time = _to_utc(instant_of(epoch) + round(t_s * SECOND))
    minutes = min(time // (60 * SECOND), 1439)
    second, fraction = divmod(time - 60 * SECOND * minutes, SECOND)
    minute = _1970 + timedelta(days=day, minutes=minutes)
    return f"{minute:%Y-%m-%dT%H:%M}:{second:02d}.{fraction:09d}"


def shown(epoch: datetime, t_s: float = 0.0) -> str:
    """For a message."""
    return stamp(epoch, t_s)[:23].removesuffix(".000") + "Z"


@cache
def _orientation_table() -> Array:
    """Daily rows of the day since 1970, UT1 - TAI (s) and the pole's x and y (arcseconds)."""
    import erfa
    from astropy_iers_data import IERS_A_FILE

    _load_leap_seconds()
    with Path(IERS_A_FILE).open(encoding="ascii") as file:
        rows = [(s[7:15], s[58:68], s[18:27], s[37:46]) for s in file if s[58:68].strip()]
    table = np.array(rows).astype(float)
    table[:, 1] -= erfa.ufunc.dat(*erfa.jd2cal(erfa.DJM0, table[:, 0]))[0]
    table[:, 0] += erfa.DJM0 - JD_1970
    return table


def earth_orientation(instants: Instants) -> tuple[Array, Array, Array]:
    """UT1 - TAI (s) and the pole's x and y (rad). Over the year beyond either end of the IERS
    table they fade to UT1 = UTC and no offset, so that no orbit jumps there."""
    import erfa

    table, days = _orientation_table(), instants / DAY
    first, last = int(table[0, 0]) - 365, int(table[-1, 0]) + 365
    ends = [[day, -_tai_less_utc(day)[0] / SECOND, 0, 0] for day in (first, last)]
    nodes, *columns = np.vstack([ends[0], table, ends[1]]).T
    ut1_s, x, y = (np.interp(days, nodes, column) for column in columns)
    early = days < first
    ut1_s[early] = -erfa.ufunc.dat(*erfa.jd2cal(JD_1970, days[early]))[0]
    return ut1_s, x * erfa.DAS2R, y * erfa.DAS2R


def orientation_is_known(instants: Instants) -> bool:
    first, last = _orientation_table()[[0, -1], 0]
    return bool(first <= instants.min() / DAY and instants.max() / DAY <= last)
