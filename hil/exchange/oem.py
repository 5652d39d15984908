"""Writing CCSDS Orbit Ephemeris Messages (502.0-B), in keyword = value notation."""

from collections.abc import Iterator, Sequence
from datetime import datetime

from flightsw.arrays import Array
from hil.exchange import kvn, timescales


def oem_lines(
    epoch: datetime,
    times_s: Sequence[float] | Array,
    states: Array,
    covariances: Array,
    name: str = "TARGET",
    comments: Sequence[str] = (),
) -> Iterator[str]:
    """States (n, 6) and covariances (n, 6, 6) are inertial, in m and m/s. Lines have no ends."""
    stamps = [timescales.stamp(epoch, t_s) for t_s in times_s]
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
