"""CCSDS Orbit Ephemeris Messages (502.0-B), in keyword = value notation."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from flightsw.arrays import Array
from flightsw.errors import InputError
from hil.exchange import kvn
from hil.files.text import read_text

LIMIT_BYTES = 256 * 2**20
_FRAMES = ("EME2000", "J2000", "GCRF", "ICRF")  # within 0.03 arcseconds of each other
_AHEAD_OF_TAI_S = {"TAI": 0.0, "TT": 32.184, "TDB": 32.184, "GPS": -19.0}
_TAI_LESS_UTC_S, _SINCE = 37.0, datetime(2017, 1, 1, 0, 2, tzinfo=UTC)
_FARTHEST = timedelta(hours=1)


def oem_lines(
    epoch: datetime,
    times_s: Sequence[float] | Array,
    states: Array,
    covariances: Array,
    name: str = "TARGET",
    comments: Sequence[str] = (),
) -> Iterator[str]:
    """States (n, 6) and covariances (n, 6, 6) are inertial, in m and m/s. Lines have no ends."""
    stamps = [kvn.stamp(epoch, t_s) for t_s in times_s]
    yield from kvn.header("OEM", list(comments))
    yield "META_START"
    yield f"OBJECT_NAME = {kvn.one_line(name) or 'TARGET'}"
    yield from ("OBJECT_ID = UNKNOWN", "CENTER_NAME = EARTH", "REF_FRAME = EME2000")
    yield from ("TIME_SYSTEM = UTC", f"START_TIME = {stamps[0]}", f"STOP_TIME = {stamps[-1]}")
    yield "META_STOP"
    for stamp, state in zip(stamps, states, strict=True):
        yield f"{stamp} {_numbers(state / 1e3)}"
    yield "COVARIANCE_START"
    for stamp, covariance in zip(stamps, covariances, strict=True):
        yield f"EPOCH = {stamp}"
        for k, row in enumerate(covariance / 1e6):
            yield _numbers(row[: k + 1])
    yield "COVARIANCE_STOP"


def _numbers(values: Array) -> str:
    return " ".join(f"{value:.15e}" for value in values.tolist())  # the standard's 16 digits


def nearest_state(path: Path, epoch: datetime | None) -> tuple[datetime, Array]:
    """The state (m, m/s) nearest the epoch, or the first one, with its time in UTC."""
    states = read_states(path)
    found = next(states, None)
    if found is None:
        raise InputError(f"{path}: the OEM holds no states")
    if epoch is not None:
        for other in states:
            if abs(other[0] - epoch) <= abs(found[0] - epoch):  # after a burn, the later arc
                found = other
        if abs(found[0] - epoch) > _FARTHEST:
            raise InputError(
                f"{path}: no state within an hour of servicer.epoch, {epoch:%Y-%m-%d %H:%M:%S}; "
                f"the nearest is at {found[0]:%Y-%m-%d %H:%M:%S}"
            )
    return found[0], 1e3 * np.array(found[1])


def read_states(path: Path) -> Iterator[tuple[datetime, list[float]]]:
    lines = read_text(path, LIMIT_BYTES).upper().split("\n")
    if not any(line.lstrip().startswith("CCSDS_OEM_VERS") for line in lines[:50]):
        raise InputError(f"{path}: not an OEM in keyword = value form: CCSDS_OEM_VERS is missing")
    metadata: dict[str, str] = {}
    in_data = False
    for number, line in enumerate(lines, 1):
        words = line.split()
        try:
            if not words or words[0] == "COMMENT":
                continue
            if words[0] in ("META_START", "COVARIANCE_START"):
                metadata, in_data = {}, False
            elif words[0] == "META_STOP":
                _require_supported(metadata)
                in_data = True
            elif in_data:
                yield _state(words, metadata["TIME_SYSTEM"])
            else:
                key, _, value = line.partition("=")
                metadata[key.strip()] = value.strip()
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None


def _require_supported(metadata: dict[str, str]) -> None:
    for key, allowed in (
        ("CENTER_NAME", ("EARTH",)),
        ("REF_FRAME", _FRAMES),
        ("TIME_SYSTEM", ("UTC", *_AHEAD_OF_TAI_S)),
    ):
        if metadata.get(key) not in allowed:
            found = metadata.get(key, "missing")[:40]
            raise ValueError(f"{key} is {found}, and must be {' or '.join(allowed)}")


def _state(words: list[str], time_system: str) -> tuple[datetime, list[float]]:
    try:
        when = kvn.parse_stamp(words[0])
        state = [float(word.replace("D", "E")) for word in words[1:]]
    except ValueError:
        state = []
    if len(state) not in (6, 9):
        raise ValueError(f"expected a time and six numbers, not {' '.join(words)[:60]!r}")
    if time_system != "UTC":
        if when < _SINCE:
            raise ValueError(f"{time_system} is read from 2017 on only: give the times in UTC")
        when -= timedelta(seconds=_AHEAD_OF_TAI_S[time_system] + _TAI_LESS_UTC_S)
    return when, state[:6]
