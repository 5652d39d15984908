"""Every kind of record as a table, derived from the packet table. The names of tables and columns
are public: angles are in degrees, detectors count from 1, and a missing number is NaN."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from operator import attrgetter
from typing import Any, NamedTuple, get_args

from flightsw import records
from flightsw.telemetry.table import BY_RECORD, TEXT, Field
from hil.runs.log import Log
from hil.runs.tables import TABLES, Table

Row = tuple[Any, ...]
Columns = dict[str, type]
"""Each holds float, int, bool or str."""

_ODD_PLURALS = {"spectrum": "spectra"} | {
    name: name for name in ("health", "housekeeping", "timing", "navigation_load", "consistency")
}


class Layout(NamedTuple):
    kind: type
    columns: Callable[[int], Columns]  # for so many detectors
    rows: Callable[[Any, Mapping[type, Any]], Iterable[Row]]  # of a record, given its companions
    companions: tuple[type, ...] = ()

    def read(self, log: Log) -> tuple[Columns, Iterator[Row]]:
        first = next(log.records(self.kind), None) if self.kind is records.Sample else None
        # A log whose config is lost still has its samples.
        detectors = len(first.counts) if first else 0
        if self.kind is records.Sample and not first:
            detectors = len(log.config.detectors)
        return self.columns(detectors), self._stream(log)

    def _stream(self, log: Log) -> Iterator[Row]:
        latest: dict[type, Any] = {}
        for record in log.records(self.kind, *self.companions):
            if type(record) is self.kind:
                yield from self.rows(record, latest)
            else:
                latest[type(record)] = record


def _table_name(kind: type) -> str:
    name = re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower()
    if name in _ODD_PLURALS or name.endswith("s"):
        return _ODD_PLURALS.get(name, name)
    return name + ("es" if name.endswith(("ch", "sh", "x")) else "s")


def _field_columns(field: Field) -> Iterator[tuple[str, type, Callable[[Any], Any]]]:
    """Each column's name and type, and how to get it from a record."""
    kind = {"d": float, "f": float, "?": bool, TEXT: str}.get(field.code, int)
    shown: Callable[[Any], Any] = kind
    stem, unit = field.name, ""
    if found := re.fullmatch(r"(.+)(_rad|_m2?|_s)", field.name):
        stem, unit = found.groups()
    if labels := field.labels:
        kind, shown = str, lambda value: labels(value).name.lower()
    elif field.offset:
        shown = field.offset.__add__
    elif unit == "_rad":
        unit, shown = "_deg", math.degrees
    get = attrgetter(field.name)
    if not field.parts:
        yield stem + unit, kind, lambda record: shown(get(record))
    for k, part in enumerate(field.parts):
        yield f"{stem}_{part}{unit}", kind, lambda r, k=k: shown(get(r)[k])  # type: ignore[misc]


def _of_packet(kind: type, *only: str) -> Layout:
    fields = [field for field in BY_RECORD[kind].fields if not only or field.name in only]
    found = [column for field in fields for column in _field_columns(field)]
    return Layout(
        kind,
        lambda _: {name: held for name, held, _ in found},
        lambda record, _: [tuple(get(record) for _, _, get in found)],
    )


def _of_file(kind: type, table: Table) -> Layout:
    """A blank record shows which columns hold text, even where a run has no rows."""
    blank = kind(**{field.name: _blank(field) for field in BY_RECORD[kind].fields})
    row = table.row(blank, {})
    columns: Columns = {name: str if isinstance(row[name], str) else float for name in row}
    return Layout(
        kind,
        lambda _: columns,
        lambda record, latest: [table.values(record, latest)],
        tuple(each.kind for each in table.companions),
    )


def _blank(field: Field) -> Any:
    return "" if field.code == TEXT else (0,) * len(field.parts) or 0


def _sample_columns(detectors: int) -> Columns:
    def each(pattern: str) -> list[str]:
        return [pattern.format(k + 1) for k in range(detectors)]

    numbers = ["t_s", "angle_deg", *each("counts_{}"), *each("span_{}_s"), *each("lag_{}_s")]
    return {**dict.fromkeys(numbers, float), "angle_lag_s": float, "readiness": str}


_READINESS = {readiness.value: readiness.name.lower() for readiness in records.Readiness}


def _sample_rows(sample: records.Sample, _: object) -> list[Row]:
    t_s, angle_rad, angle_lag_s, counts, lags_s, spans_s, readiness = sample
    read: Iterable[float] = counts
    if records.MISSING in counts:  # which would pass for a count in a sum
        read = (math.nan if count == records.MISSING else count for count in counts)
    state = _READINESS.get(readiness, "")
    return [(t_s, math.degrees(angle_rad), *read, *spans_s, *lags_s, angle_lag_s, state)]


_SPECTRUM_COLUMNS: Columns = {
    "t_s": float,
    "detector": int,
    "real_s": float,
    "accumulation_s": float,
    "channel": int,
    "counts": int,
}


def _spectrum_rows(part: records.Spectrum, _: object) -> Iterator[Row]:
    for channel, counts in enumerate(part.counts, part.first_channel):
        yield part.t_s, part.detector + 1, part.real_s, part.accumulation_s, channel, counts


def _layout(kind: type) -> Layout:
    if kind is records.Spectrum:
        return Layout(kind, lambda _: _SPECTRUM_COLUMNS, _spectrum_rows)
    if kind is records.Sample:
        return Layout(kind, _sample_columns, _sample_rows)
    return _of_file(kind, TABLES[kind]) if kind in TABLES else _of_packet(kind)


LAYOUTS: Mapping[str, Layout] = {
    **{_table_name(kind): _layout(kind) for kind in get_args(records.Record)},
    # What an estimate holds beyond its row in estimates.csv.
    "covariances": _of_packet(records.Estimate, "t_s", "roe_covariance_m2"),
    "biases": _of_packet(records.Estimate, "t_s", "bias_rad", "sigma_bias_rad"),
}
