"""The CSV files of a run folder. A row is a function of records alone, so a replay repeats it."""

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from flightsw.records import ClosestApproach, Estimate, Heading, Quality, Source, Track

ROE_COLUMNS = ("da_m", "dlambda_m", "dex_m", "dey_m", "dix_m", "diy_m")
_DIAGONAL = (0, 2, 5, 9, 14, 20)


class Companion(NamedTuple):
    """More columns for a row, from a record of the same t_s that comes before the row's own.
    A released packet never changes, so this is how a file grows."""

    kind: type
    absent: dict[str, Any]  # the columns, and what they hold when no such record came
    values: Callable[[Any], tuple[Any, ...]]


class Table(NamedTuple):
    file_name: str
    own_columns: tuple[str, ...]
    own_values: Callable[[Any], tuple[Any, ...]]
    companions: tuple[Companion, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.own_columns, *(name for each in self.companions for name in each.absent)

    def values(self, record: Any, latest: Mapping[type, Any]) -> tuple[Any, ...]:
        """`latest` holds the last record of each companion's kind."""
        values = self.own_values(record)
        for each in self.companions:
            other = latest.get(each.kind)
            matches = other is not None and other.t_s == record.t_s
            values += each.values(other) if matches else tuple(each.absent.values())
        return values

    def line(self, record: Any, latest: Mapping[type, Any]) -> bytes:
        """Ten figures keep 0.01 mm at 100 km; times keep a microsecond for years."""
        values = self.values(record, latest)
        return (_line_format(tuple(map(type, values))) % values).encode()

    def row(self, record: Any, latest: Mapping[type, Any]) -> dict[str, Any]:
        """An absent number becomes None, as JSON has it."""
        cells = (None if value is math.nan else value for value in self.values(record, latest))
        return dict(zip(self.columns, cells, strict=True))


@cache
def _line_format(kinds: tuple[type, ...]) -> str:
    cells = ("%s" if issubclass(kind, str) else "%.10g" for kind in kinds[1:])
    return f"%.14g,{','.join(cells)}\n"


def _heading(h: Heading) -> tuple[Any, ...]:
    angles = map(math.degrees, (h.az_rad, h.el_rad, h.sigma_az_rad, h.sigma_el_rad))
    return h.t_s, *angles, h.correlation, h.rate_cps, h.sigma_rate_cps


def _estimate(e: Estimate) -> tuple[Any, ...]:
    sigmas = (math.sqrt(max(e.roe_covariance_m2[k], 0.0)) for k in _DIAGONAL)
    place = (*e.hill_m, math.hypot(*e.hill_m), e.sigma_range_m)
    return e.t_s, *place, *e.roe_m, *sigmas, Quality(e.quality).name.lower()


def _track(t: Track) -> tuple[Any, ...]:
    x, y, z = t.heading
    angles = map(math.degrees, (math.atan2(y, x), math.atan2(z, math.hypot(x, y))))
    return t.t_s, *angles, *t.heading, *t.rate_per_s, *t.sigma_heading, *t.sigma_rate_per_s


def _sigmas(columns: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(f"sigma_{column}" for column in columns)


_ANGLES = ("az_deg", "el_deg")
_PLACE = ("r_m", "t_m", "n_m", "range_m", "sigma_range_m")
_TRACKED = ("x", "y", "z", "rate_x_per_s", "rate_y_per_s", "rate_z_per_s")
_CLOSEST = Companion(
    ClosestApproach,
    dict.fromkeys(("closest_t_s", "closest_range_m", "sigma_closest_range_m"), math.nan),
    lambda approach: tuple(approach[1:]),
)
_SOURCE = Companion(
    Source,
    {"source": "", "length_deg": math.nan, "width_deg": math.nan},
    lambda source: (source.label, math.degrees(source.length_rad), math.degrees(source.width_rad)),
)

TABLES: dict[type, Table] = {
    Heading: Table(
        "headings.csv",
        ("t_s", *_ANGLES, *_sigmas(_ANGLES), "correlation", "rate_cps", "sigma_rate_cps"),
        _heading,
        (_SOURCE,),
    ),
    Estimate: Table(
        "estimates.csv",
        ("t_s", *_PLACE, *ROE_COLUMNS, *_sigmas(ROE_COLUMNS), "quality"),
        _estimate,
        (_CLOSEST,),
    ),
    Track: Table("tracks.csv", ("t_s", *_ANGLES, *_TRACKED, *_sigmas(_TRACKED)), _track),
}
COMPANION_KINDS = frozenset(each.kind for table in TABLES.values() for each in table.companions)
