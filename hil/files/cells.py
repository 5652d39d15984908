"""The header and cells of a count log, as spreadsheets and people write them."""

import csv
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from hil.exchange import timescales
from hil.files.text import WINDOWS_1252

SEPARATORS = (",", ";", "\t", "|", " ")
TIME_NAMES = ("ts", "t", "time", "times", "timestamp", "utc", "timeutc", "datetime")
UNIX_FROM_S = 5e8  # 1985: no run lasts sixteen years
_LATEST_S = 2e11
_YEARS = range(1600, 9000)  # a logger whose clock was never set may show 1601, 1900 or 1970
_DATE = re.compile(r"\d{4}([-/]\d\d[-/]\d\d[T ]|-\d{3}T|\d{4}T)\d", re.IGNORECASE)
_COUNT_NAME = re.compile(r"counts?(\d{1,4})")
NO_READING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{others} '\u2019]\d{{3}})+([{mark}]\d*)?")
    for mark, others in (".,", ",.")
}
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\x1a": "", "\0": ""})


class Header(NamedTuple):
    separator: str
    names: list[str]
    time: int  # column indices
    angle: int
    counts: tuple[int, ...]


def split(line: str, separator: str) -> list[str]:
    """Bare cells. Raises ValueError."""
    if not line.isascii() or "\x1a" in line or "\0" in line:
        line = line.translate(WINDOWS_1252).translate(_LOOKALIKES)
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(str(error)) from None
    return [cell.strip() for cell in cells]


def is_comment(row: Sequence[str]) -> bool:
    """A spreadsheet's #REF! begins alike, but stands for a value that is lost."""
    return row[0].startswith("#") and not _SHEET_ERROR.fullmatch(row[0])


def folded(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def find_header(line: str) -> Header | None:
    """None if the line is no header. Raises ValueError if it is a faulty one."""
    for separator in SEPARATORS:
        names = split(line.lstrip("# "), separator)
        keys = [folded(name) for name in names]
        counts = sorted(
            (int(found[1]), k)
            for k, key in enumerate(keys)
            if (found := _COUNT_NAME.fullmatch(key))
        )
        times = [k for k, key in enumerate(keys) if key == "ts"]
        times = times or [k for k, key in enumerate(keys) if key in TIME_NAMES]
        angles = [k for k, key in enumerate(keys) if key == "angledeg"]
        angles = angles or [k for k, key in enumerate(keys) if key == "angle"]
        if not counts or len(counts) + len(times) + len(angles) < 2:
            continue
        for name, columns in (("t_s", times), ("angle_deg", angles)):
            if len(columns) != 1:
                raise ValueError(f"the header needs one {name} column, and has {len(columns)}")
        numbers = [number for number, _ in counts]
        if numbers != list(range(1, len(counts) + 1)):
            raise ValueError(
                "the count columns must be counts_1, counts_2 and so on, once each; the header has "
                + ", ".join(map(str, numbers[:20]))
            )
        return Header(separator, names, times[0], angles[0], tuple(k for _, k in counts))
    return None


def is_units(header: Header, row: list[str]) -> bool:
    """True for a row that only states the units, and states ours."""
    return (
        folded(row[header.time]) in ("", "s", "sec", "seconds", "utc")
        and folded(row[header.angle]) in ("", "deg", "degrees")
        and not re.search(r"\d|/", "".join(row[k] for k in header.counts))
    )


def decimal_mark(header: Header, rows: Sequence[list[str]]) -> str | None:
    """None if these rows do not tell. An angle has no thousands, so a mark in one is decimal."""
    for cells in rows:
        if len(cells) > max(header.angle, header.time):
            time, angle = cells[header.time], cells[header.angle]
            if marks := re.findall(r"[.,]", angle):
                return str(marks[-1])
            if found := re.fullmatch(r"-?(?:0([.,])\d+|\d+([.,])(?!\d{3}$)\d+)", time):
                return found[1] or found[2]
    return "." if header.separator == "," else None


def number(cell: str, mark: str | None) -> float | None:
    """None for no reading. Raises ValueError."""
    if cell.lower() in NO_READING:
        return None
    readings = {_read(cell, each) for each in mark or ".,"} - {None}
    if not readings and mark and (other := _read(cell, "," if mark == "." else ".")) is not None:
        return other  # it cannot be thousands, so it is the other decimal mark
    if len(readings) > 1:
        raise ValueError(f"{cell} could be {' or '.join(f'{each:g}' for each in readings)}")
    if not readings:
        raise ValueError(f"{cell[:40]!r} is not a number")
    return readings.pop()


def _read(cell: str, mark: str) -> float | None:
    if _GROUPED[mark].fullmatch(cell):
        cell = re.sub(rf"[^-\d{mark}]", "", cell)
    elif mark == "," and "." in cell:
        return None
    cell = cell.replace(mark, ".")
    return float(cell) if _NUMBER.fullmatch(cell) and math.isfinite(float(cell)) else None


def time(cell: str, mark: str | None) -> tuple[float, int | None]:
    """Seconds since t = 0 and None, or else NaN and the instant of a date: ISO 8601, in UTC unless
    it says otherwise, or Unix seconds. Raises ValueError."""
    if _DATE.match(cell):
        return math.nan, timescales.read_utc(cell, _YEARS)
    try:
        t_s = number(cell, mark)
    except ValueError as error:
        raise ValueError(f"{error}; give seconds or a time like 2026-03-20T12:00:00") from None
    if t_s is None:
        raise ValueError("a row needs a time")
    if not -UNIX_FROM_S < t_s < _LATEST_S:
        raise ValueError(f"{cell[:40]} is out of range for a time in seconds")
    if t_s < UNIX_FROM_S:
        return t_s, None
    day, seconds = divmod(t_s, 86400)
    return math.nan, timescales.from_utc(int(day), 1000 * round(1e6 * seconds))
