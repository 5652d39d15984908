"""Attitude Ephemeris Messages (CCSDS 504.0-B) and CSV tables, as timed quaternions."""

import re
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import norm
from hil.ephemeris import frames
from hil.ephemeris.craft import Craft, choose, label_for
from hil.ephemeris.document import Document
from hil.ephemeris.ndm import Segment, read_segments
from hil.exchange import timescales
from hil.exchange.timescales import SECOND
from hil.files import cells

MAX_ROWS = 2_000_000
_BODY = re.compile(r"(SC_?)?BODY\w*")
_OTHER_TIME_UNIT = re.compile(r"[mun]s(ec)?|milli\w+|min\w*|h(rs?|ours?)?|d(ays?)?|tai|tt|gps")
_COLUMNS = (  # w, x, y, z
    ("qw", "qx", "qy", "qz"),
    ("qc", "q1", "q2", "q3"),
    ("q0", "q1", "q2", "q3"),
    ("q4", "q1", "q2", "q3"),
    ("w", "x", "y", "z"),
)


class Series(NamedTuple):
    t_s: Array  # rising
    quaternions: Array  # (x, y, z, w); each takes body components to the frame's
    frame: str
    start_s: float  # of the useable part
    stop_s: float


class Attitudes(NamedTuple):
    series: list[Series]
    craft: Craft
    is_dated: bool


def _zero(document: Document, epoch: datetime | None) -> int:
    if epoch is None:
        raise document.refusal("its times are dates, so [servicer] needs an epoch")
    return timescales.instant_of(epoch)


def _first_fault(t_s: Array, quaternions: Array) -> tuple[int, str] | None:
    with np.errstate(over="ignore"):
        lengths = norm(quaternions)
    if len(bad := np.flatnonzero(~(abs(lengths - 1) <= 1e-3))):
        return int(bad[0]), f"a quaternion must have length 1, not {lengths[bad[0]]:.4g}"
    if len(bad := np.flatnonzero(np.diff(t_s) <= 0)):
        return int(bad[0]) + 1, "time does not advance"
    return None


def read_aem(
    document: Document, epoch: datetime | None, wanted: str | None, orbit: Craft
) -> Attitudes:
    zero, segments = _zero(document, epoch), list(read_segments(document))
    crafts = [segment.craft for segment in segments]
    asked = Craft.named(wanted).keys
    if len(set(crafts)) == 1:
        wanted = None
    elif asked <= orbit.keys and not any(asked & craft.keys for craft in crafts):
        wanted = label_for(document, crafts, orbit)  # the two files may share only a designator
    chosen = choose(document, crafts, wanted)
    series = [_series(segments[k], zero) for k in chosen]
    bodies = {segments[k].word(f"REF_FRAME_{end}") for k in chosen for end in "AB"}
    if len(bodies := {name for name in bodies if _BODY.fullmatch(name)}) > 1:
        raise document.refusal(f"it has several body frames, {', '.join(sorted(bodies))}: keep one")
    return Attitudes(series, crafts[chosen[0]], True)


def _series(segment: Segment, zero: int) -> Series:
    from scipy.spatial.transform import Rotation

    document, stamps = segment.document, segment.data.attitude_states_epochs
    a_is_body, b_is_body = (bool(_BODY.fullmatch(segment.word(f"REF_FRAME_{k}"))) for k in "AB")
    if a_is_body == b_is_body:
        cause = f"and REF_FRAME_A is {segment.word('REF_FRAME_A')[:40]}: one must be an SC_BODY"
        raise segment.refusal("REF_FRAME_B", cause)
    key = "REF_FRAME_B" if a_is_body else "REF_FRAME_A"
    name = segment.word(key)
    if not frames.is_local(name) and not frames.is_of_date(name):
        raise segment.refusal(key, f"and must be RTN, RSW, LVLH, TNW, VNC, {frames.CHOICES}")
    if frames.is_local(name) and segment.word("CENTER_NAME") not in ("EARTH", "NONE"):
        raise segment.refusal("CENTER_NAME", "and must be EARTH")
    kind = segment.word("ATTITUDE_TYPE").partition("/")[0]
    if kind not in ("QUATERNION", "EULER_ANGLE"):
        raise segment.refusal("ATTITUDE_TYPE", "and must be quaternions or Euler angles")

    instants, values = segment.series(stamps, segment.data.attitude_states_numpy)
    if kind == "EULER_ANGLE":
        turns = Rotation.from_euler(segment.word("EULER_ROT_SEQ"), values[:, :3], degrees=True)
        quaternions = np.asarray(turns.as_quat())
    else:
        is_first = _version_1(segment, "QUATERNION_TYPE", "LAST", "FIRST")
        quaternions = np.roll(values[:, :4], -int(is_first), axis=1)
    t_s = (instants - zero) / SECOND
    if fault := _first_fault(t_s, quaternions):
        raise document.refusal(fault[1], stamps[fault[0]])
    # "From A to B" turns A's axes onto B's, and so takes B's components to A's.
    if a_is_body != _version_1(segment, "ATTITUDE_DIR", "A2B", "B2A"):
        quaternions = quaternions * [-1, -1, -1, 1]
    start, stop = segment.useable(instants)
    return Series(t_s, quaternions, name, (start - zero) / SECOND, (stop - zero) / SECOND)


def _version_1(segment: Segment, key: str, usual: str, other: str) -> bool:
    """Whether a keyword that version 1 requires departs from what version 2 fixes."""
    value = segment.version_1.get(key, usual)
    if value not in (usual, other):
        cause = f"{key} is {value[:40] or 'missing'}, and must be {usual} or {other}"
        raise segment.document.refusal(cause, key if value else "REF_FRAME_A")
    return value == other


def read_table(document: Document, epoch: datetime | None) -> Attitudes:
    numbers, times, values, has_commas = [], [], [], False
    for number, (time, *parts) in _rows(document):
        if all(part.lower() in cells.NO_READING for part in parts):
            continue  # a star tracker's outage: a gap like any other
        try:
            quaternion = [float(part.replace(",", ".")) for part in parts]
        except ValueError:
            cause = f"expected four numbers for the quaternion, not {' '.join(parts)[:60]!r}"
            raise document.refusal(cause, number) from None
        has_commas = has_commas or "," in "".join(parts)
        numbers.append(number)
        times.append(time)
        values.append(quaternion)
        if len(numbers) > MAX_ROWS:
            raise document.refusal(f"it has more than the limit of {MAX_ROWS:,} rows")
    if not numbers:
        raise document.refusal("it holds no rows under its header")

    # A quaternion has no thousands, so a mark in one is decimal.
    mark = "," if has_commas else "."
    t_s, is_dated, zero = np.empty(len(times)), None, 0
    for k, time in enumerate(times):
        try:
            seconds, instant = cells.time(time, mark)
            if is_dated is None:
                is_dated = instant is not None
                zero = _zero(document, epoch) if is_dated else 0
            if is_dated != (instant is not None):
                raise ValueError("dates and seconds since t = 0 are mixed")
        except ValueError as error:
            raise document.refusal(error, numbers[k]) from None
        t_s[k] = seconds if instant is None else (instant - zero) / SECOND
    quaternions = np.roll(values, -1, axis=1)
    if fault := _first_fault(t_s, quaternions):
        raise document.refusal(fault[1], numbers[fault[0]])
    series = Series(t_s, quaternions, "GCRF", t_s[0], t_s[-1])
    return Attitudes([series], Craft(()), bool(is_dated))


def _header(line: str) -> tuple[str, list[str], list[int]] | None:
    """The separator, the names, and the columns of the time and of w, x, y and z."""
    for separator in cells.SEPARATORS:
        keys = [cells.folded(name) for name in cells.split(line.lstrip("# "), separator)]
        times = [name for name in cells.TIME_NAMES if name in keys]
        found = [names for names in _COLUMNS if all(keys.count(name) == 1 for name in names)]
        if times and (len(found) == 1 or found[1:] == [_COLUMNS[-1]]):
            return separator, keys, [keys.index(name) for name in (times[0], *found[0])]
    return None


def _rows(document: Document) -> Iterator[tuple[int, list[str]]]:
    header = None
    for number, line in enumerate(document.text.split("\n"), 1):
        try:
            if header is None:
                if number > 1000:
                    break
                header = _header(line[:4000])
                continue
            separator, keys, columns = header
            row = cells.split(line, separator)
        except ValueError as error:
            raise document.refusal(error, number) from None
        if not any(row) or cells.is_comment(row):
            continue
        if len(row) <= max(columns) or any(row[len(keys) :]):
            raise document.refusal(f"{len(row)} cells, but the header has {len(keys)}", number)
        picked = [row[k] for k in columns]
        if _OTHER_TIME_UNIT.fullmatch(cells.folded(picked[0])):
            cause = f"its times are in {picked[0][:40]}: give seconds, or dates in UTC"
            raise document.refusal(cause, number)
        is_units = cells.folded(picked[0]) in ("s", "sec", "seconds", "utc")
        if not is_units and cells.folded(picked[0]) != keys[columns[0]]:
            yield number, picked
    if header is None:
        raise document.refusal("neither an AEM nor a table with a header like t_s,qw,qx,qy,qz")
