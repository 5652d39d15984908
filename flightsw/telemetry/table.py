"""The one table of packets, from which both the codec and the XTCE are made.

A layout that has been released never changes: give a new one a new APID, which older releases
skip. FORMAT_VERSION rises only when they could no longer make sense of a log.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple, get_args

from flightsw import records

FORMAT_VERSION = 1


class Opening(NamedTuple):
    """Opens a log. In every version the first field is the version."""

    format_version: int
    started_unix_s: float  # the wall clock at t = 0
    config_parts: int


class ConfigPart(NamedTuple):
    """A piece of the config, which is JSON with every key written out."""

    part: int  # from 0
    text: str


class Milestone(IntEnum):
    FINISHED = 0  # the samples have ended; what navigation still held back follows
    RESUMED = 1  # the run goes on after all, which withdraws that


class Marker(NamedTuple):
    milestone: int


Content = records.Record | Opening | ConfigPart | Marker

TEXT = "s"
"""The code of a text field: 16 bits of length, then that many bytes of UTF-8."""


class Field(NamedTuple):
    name: str
    code: str  # as in `struct`, big-endian
    parts: tuple[str, ...] = ()  # names of an array's items
    labels: type[IntEnum] | None = None
    offset: int = 0  # added on the wire


class Packet(NamedTuple):
    apid: int
    record: Any  # the NamedTuple class
    fields: tuple[Field, ...]  # in wire order


_CODES = {float: "d", int: "I", bool: "?", str: TEXT}
_XYZ = ("x", "y", "z")
_ROE = ("da", "dlambda", "dex", "dey", "dix", "diy")
_TRIANGLE = tuple(f"{row}_{column}" for k, row in enumerate(_ROE) for column in _ROE[: k + 1])
_BIASES = (*_XYZ, "cone")


def _packet(apid: int, record: Any, **special: tuple[str, ...] | type[IntEnum]) -> Packet:
    """The record's fields in their own order, but text last."""
    fields = []
    for name, kind in record.__annotations__.items():
        detail = special.get(name)
        if isinstance(detail, tuple):
            fields.append(Field(name, _CODES[get_args(kind)[0]], parts=detail))
        elif detail is not None:
            fields.append(Field(name, "B", labels=detail))
        elif name == "detector":
            fields.append(Field(name, "B", offset=1))  # people count them from 1
        elif name == "serial":
            fields.append(Field(name, "Q"))
        else:
            fields.append(Field(name, _CODES[kind]))
    return Packet(apid, record, tuple(sorted(fields, key=lambda field: field.code == TEXT)))


SAMPLE = Packet(
    16,
    records.Sample,
    (
        Field("t_s", "d"),
        Field("angle_rad", "d"),
        Field("angle_lag_s", "f"),
        Field("readiness", "B", labels=records.Readiness),
        Field("detectors", "B"),
    ),
)
PER_DETECTOR = (Field("counts", "i"), Field("lag_s", "f"), Field("span_s", "f"))
"""A sample ends with these arrays, each of `detectors` items."""

PACKETS = (
    _packet(1, Opening),
    _packet(2, ConfigPart),
    _packet(3, Marker, milestone=Milestone),
    SAMPLE,
    _packet(17, records.Health, condition=records.Condition),
    _packet(18, records.Housekeeping),
    _packet(19, records.Timing),
    _packet(20, records.Event, level=records.Level),
    _packet(21, records.NavigationLoad),
    _packet(27, records.Command, action=records.Action, values=("1", "2", "3", "4")),
    _packet(28, records.RefusedPackets),
    _packet(29, records.Spectrum, counts=tuple(map(str, range(records.SPECTRUM_PART)))),
    _packet(32, records.Trigger),
    _packet(33, records.Edge),
    _packet(34, records.Heading),
    _packet(35, records.Residual),
    _packet(36, records.Rejection),
    _packet(
        37,
        records.Estimate,
        hill_m=("r", "t", "n"),
        roe_m=_ROE,
        roe_covariance_m2=_TRIANGLE,
        quality=records.Quality,
        bias_rad=_BIASES,
        sigma_bias_rad=_BIASES,
    ),
    _packet(
        38, records.Track, heading=_XYZ, rate_per_s=_XYZ, sigma_heading=_XYZ, sigma_rate_per_s=_XYZ
    ),
    _packet(39, records.ModeChange, mode=records.Mode),
    _packet(40, records.Consistency),
    _packet(41, records.ClosestApproach),
    _packet(42, records.Source),
    _packet(44, records.Acknowledgement, action=records.Action),
)
BY_RECORD: Mapping[type, Packet] = {packet.record: packet for packet in PACKETS}

_FIRST_DERIVED_APID = 32
UNDERIVED = tuple(
    kind
    for kind in get_args(records.Record)
    if kind is records.Event or BY_RECORD[kind].apid < _FIRST_DERIVED_APID
)
"""The kinds of record that may come from the instrument."""


def is_derived(record: Content) -> bool:
    """True if navigation made it, so that a replay makes it afresh."""
    if isinstance(record, records.Event):
        return record.derived
    return BY_RECORD[type(record)].apid >= _FIRST_DERIVED_APID
