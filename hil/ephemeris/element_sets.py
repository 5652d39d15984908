"""TLEs and Orbit Mean-Elements Messages as a table of states, through SGP4."""

import csv
import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from flightsw.amendments import FELT_BURN_M_S, burn_left_out
from flightsw.config.orbit import MAX_STATES
from hil.ephemeris import coasting
from hil.ephemeris.craft import Craft
from hil.ephemeris.document import Document
from hil.ephemeris.frames import Frame
from hil.ephemeris.ndm import Segment, read_segments
from hil.ephemeris.orbit import DAY_S, Orbit, Request, require_near, staleness
from hil.exchange import timescales
from hil.exchange.timescales import DAY, JD_1970, SECOND
from hil.files import cells

FORMATS = ("TLE", "OMM", "OMM JSON", "OMM CSV")
DAYS_BEFORE, DAYS_AFTER = 1, 14
_ROWS_AN_ORBIT = 25
_JD_SGP4 = 2433281.5  # 1949-12-31, from which sgp4init counts days
_ELEMENTS = ("ECCENTRICITY", "ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "MEAN_MOTION")
_REQUIRED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "2"),  # 4 is SGP4-XP, whose elements mean something else
    "REF_FRAME": ("TEME",),
    "CENTER_NAME": ("EARTH",),
    "TIME_SYSTEM": ("UTC",),
}


class _Entry(NamedTuple):
    craft: Craft
    build: Callable[[], Any]  # sgp4's record; a catalogue's other objects are never checked


def read_element_sets(document: Document, request: Request) -> Orbit:
    entries = list(_entries(document))
    if not entries:
        raise document.refusal("it holds no element set")
    chosen = request.entries_of_servicer(document, [entry.craft for entry in entries])
    records = [entries[k].build() for k in reversed(chosen)]  # of two equals, the later stands
    dates = [_instant(record) for record in records]
    epoch = request.epoch_for(min(dates), max(dates), DAYS_AFTER * DAY_S)
    zero, use_s = timescales.instant_of(epoch), request.use_s(epoch)
    k = int(np.abs((np.array(dates) - zero) / SECOND - use_s).argmin())
    record, dated_s = records[k], (dates[k] - zero) / SECOND
    require_near(document, epoch, use_s, dated_s, dated_s)
    if len(records) > 1:
        which = timescales.shown(epoch, dated_s)
        document.warn(f"of its {len(records)} element sets, only the nearest, of {which}, is used")

    at_perigee_s = 60 * math.tau / record.no_kozai * (1 - record.ecco) ** 1.5
    step_s = max(round(at_perigee_s / _ROWS_AN_ORBIT), 60)
    first = math.floor((use_s - DAYS_BEFORE * DAY_S) / step_s)
    count = min(math.ceil((DAYS_BEFORE + DAYS_AFTER) * DAY_S / step_s) + 2, MAX_STATES)
    t_s = np.append(0, step_s * (first + np.arange(count)))
    whole = np.full(len(t_s), record.jdsatepoch)
    errors, *km = record.sgp4_array(whole, record.jdsatepochF + (t_s - dated_s) / DAY_S)
    states = Frame("TEME", None).inertial_states(zero + SECOND * t_s, 1e3 * np.hstack(km))
    table, failed = np.column_stack([t_s, states]), (errors != 0) | ~coasting.in_orbit(states)

    # Past a decay, SGP4 may give plausible numbers again.
    after_s = t_s[failed & (t_s >= min(dated_s, use_s))].min(initial=2**62)
    before_s = t_s[failed & (t_s <= max(dated_s, use_s))].max(initial=-(2**62))
    if failed[0] or not before_s + step_s <= use_s <= after_s - step_s:
        when = timescales.shown(epoch, 0.0 if failed[0] else use_s)
        raise document.refusal(f"by SGP4, its elements give no orbit at {when}: has it decayed?")
    kept = table[1:][(t_s[1:] > before_s) & (t_s[1:] < after_s)]
    cautions = staleness("element set", epoch, dated_s, float(coasting.perigee_m(states[0])))
    later = [burn for burn in request.manoeuvres if burn.t_s >= dated_s]
    felt = [burn for burn in later if math.hypot(*burn.dv_m_s) > FELT_BURN_M_S]
    cautions += [burn_left_out(burn, "element set") for burn in felt[:1]]
    return Orbit(epoch, entries[chosen[-1]].craft, states[0], kept, cautions)


def _instant(record: Any) -> int:
    day, share = divmod(record.jdsatepoch - JD_1970 + record.jdsatepochF, 1)
    share = record.jdsatepoch - JD_1970 - day + record.jdsatepochF  # without the sum's rounding
    return timescales.from_utc(int(day), 1000 * round(share * DAY / 1000))


def _entries(document: Document) -> Iterator[_Entry]:
    if document.format == "TLE":
        yield from _tle_entries(document)
        return
    readers = {"OMM JSON": _json_fields, "OMM CSV": _csv_fields}
    if document.format in readers:
        sets = readers[document.format](document)
    else:
        sets = map(_ndm_fields, read_segments(document))
    for fields in sets:
        craft = Craft.named(*map(fields.get, ("OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID")))
        yield _Entry(craft, partial(_from_fields, document, fields))


def _tle_entries(document: Document) -> Iterator[_Entry]:
    lines = [
        (k, line.strip(' \t",;')) for k, line in enumerate(document.text.upper().split("\n"), 1)
    ]
    lines = [(number, line) for number, line in lines if line and not line.startswith("#")]
    kinds = "".join(s[0] if re.match(r"[12]\s.{30}", s) else "n" for _, s in lines)
    if stray := re.search(r"1(?!2)|(?<!1)2", kinds):
        cause = f"line {stray[0]} of a TLE has no line {3 - int(stray[0])} beside it"
        raise document.refusal(cause, lines[stray.start()][0])
    for pair in re.finditer("12", kinds):
        k = pair.start()
        name = lines[k - 1][1].removeprefix("0 ") if kinds[:k].endswith("n") else ""
        number, launch = lines[k][1][2:7], lines[k][1][9:17].strip()
        if re.match(r"\d{5}", launch):
            launch = f"{19 if launch >= '57' else 20}{launch[:2]}-{launch[2:]}"
        yield _Entry(
            Craft.named(name, launch, number), partial(_from_tle, document, lines[k : k + 2])
        )


def _from_tle(document: Document, lines: list[tuple[int, str]]) -> Any:
    from sgp4 import io
    from sgp4.api import Satrec
    from sgp4.earth_gravity import wgs72

    (first_number, first), (_, second) = lines
    for number, line in lines:
        if len(line.split("  ")[0]) > 69 or len(line) < 68 or not line.isascii():
            cause = f"a TLE line has 69 ASCII characters, and this has {len(line)}"
            raise document.refusal(f"{cause}: keep its spaces as they were", number)
        if line[68:69].strip() not in ("", str(io.compute_checksum(line))):
            cause = f"its checksum is {line[68]}, but its digits give {io.compute_checksum(line)}"
            raise document.refusal(f"{cause}: the line is damaged", number)
    if first[2:7] != second[2:7]:
        raise document.refusal("the TLE's two lines are of different objects", first_number)
    if first[62] not in " 02":
        cause = f"its ephemeris type is {first[62]}, so its elements are not SGP4's: give an OEM"
        raise document.refusal(cause, first_number)
    for start in (44, 53):  # older sets leave a second derivative or B* of zero blank
        if first[start : start + 8].isspace():
            first = f"{first[:start]} 00000-0{first[start + 8 :]}"
    try:
        io.twoline2rv(first, second, wgs72)  # the compiled reader checks no columns
    except (ValueError, ArithmeticError, TypeError):
        cause = "the TLE's fields are out of their columns or out of range"
        raise document.refusal(cause, first_number) from None
    return _checked(document, Satrec.twoline2rv(first, second), first_number)


def _checked(document: Document, record: Any, at: int | str) -> Any:
    if not (
        1e-4 < record.no_kozai < 0.08 and 0 <= record.ecco < 1 and 0 <= record.inclo <= math.pi
    ):
        cause = "the mean motion, eccentricity or inclination is not that of an Earth orbit"
        raise document.refusal(cause, at)
    return record


def _ndm_fields(segment: Segment) -> dict[str, Any]:
    parts = segment.metadata, segment.data.mean_elements, segment.data.tle_parameters
    keys = (*_REQUIRED, *_ELEMENTS, "OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "EPOCH")
    return {
        key: getattr(part, key.lower())
        for key in (*keys, "RA_OF_ASC_NODE", "BSTAR", "REF_FRAME_EPOCH")
        for part in parts
        if hasattr(part, key.lower())
    }


def _json_fields(document: Document) -> Iterator[dict[str, Any]]:
    try:
        found = json.loads(document.text)
    except (ValueError, RecursionError) as error:
        cause = f"not JSON: {getattr(error, 'msg', 'it is too large or too deep')}"
        raise document.refusal(cause, getattr(error, "lineno", None)) from None
    for entry in found if isinstance(found, list) else [found]:
        if not isinstance(entry, dict):
            raise document.refusal("expected a list of objects, each with an OMM's keywords")
        yield {key.strip().upper(): value for key, value in entry.items()}


def _csv_fields(document: Document) -> Iterator[dict[str, Any]]:
    header: list[str] = []
    separator = ","
    for number, line in enumerate(document.text.split("\n"), 1):
        if not header and "MEAN_MOTION" not in line.upper().replace(" ", "_"):
            continue
        separator = separator if header else max(",;\t|", key=line.count)
        try:
            row = cells.split(line, separator)
        except (ValueError, csv.Error) as error:
            raise document.refusal(error, number) from None
        names = [re.sub(r"[ -]", "_", cell.upper()) for cell in row]
        header = header or names
        if names != header and any(row) and not line.startswith("#"):
            if any(row[len(header) :]) or len(row) < len(header) - header.count(""):
                raise document.refusal(
                    f"{len(row)} cells, but the header has {len(header)}", number
                )
            yield dict(zip(header, row, strict=False))


def _from_fields(document: Document, fields: Mapping[str, Any]) -> Any:
    from sgp4.api import WGS72, Satrec

    stamp = str(fields.get("EPOCH") or "").strip()
    for key, allowed in _REQUIRED.items():
        value = str(fields.get(key) or allowed[0]).strip().upper()
        if value not in allowed:
            cause = f"{key} is {value[:40]}, and only SGP4's {allowed[0]} is read: give an OEM"
            raise document.refusal(cause.replace("SGP4's SGP4", "SGP4"), key)

    def number(key: str) -> float:
        try:
            value = float(str(fields.get(key)).replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) < 1e6:
            given = fields.get(key) not in (None, "")
            cause = f"{str(fields[key])[:40]!r}, not a number in range" if given else "missing"
            raise document.refusal(f"{key} is {cause}", str(fields[key]) if given else stamp)
        return value

    try:
        day, time = timescales.read_label(stamp)
    except ValueError as error:
        raise document.refusal(f"EPOCH: {error}", stamp) from None
    if fields.get("EPOCH_MICROSECONDS") and not time % SECOND:  # Space-Track's older files
        time += round(1000 * number("EPOCH_MICROSECONDS"))
    if fields.get("REF_FRAME_EPOCH") not in (None, "", stamp):
        raise document.refusal("SGP4's TEME is of date: it has no other epoch", "REF_FRAME_EPOCH")
    e, perigee, i, anomaly, revolutions = map(number, _ELEMENTS)
    record = Satrec()
    # SGP4 does not use the mean motion's derivatives.
    record.sgp4init(
        *(WGS72, "i", 0, JD_1970 - _JD_SGP4 + day + time / DAY, number("BSTAR"), 0.0, 0.0, e),
        *map(math.radians, (perigee, i, anomaly, revolutions / 4, number("RA_OF_ASC_NODE"))),
    )
    return _checked(document, record, stamp)
