"""CCSDS Tracking Data Messages (503.0-B), in keyword = value notation."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import azimuth_elevation
from hil.exchange import kvn, timescales


def tdm_lines(
    epoch: datetime, times_s: Array, directions: Array, comments: Sequence[str] = ()
) -> Iterator[str]:
    """Inertial directions (n, 3) from the servicer to the target, as right ascension and
    declination."""
    stamps = [timescales.stamp(epoch, t_s) for t_s in times_s]
    yield from kvn.header("TDM", list(comments))
    yield from ("META_START", "TIME_SYSTEM = UTC")
    yield from (f"START_TIME = {stamps[0]}", f"STOP_TIME = {stamps[-1]}")
    yield from ("PARTICIPANT_1 = SERVICER", "PARTICIPANT_2 = TARGET")
    yield from ("MODE = SEQUENTIAL", "PATH = 2,1", "TIMETAG_REF = RECEIVE")
    yield from ("ANGLE_TYPE = RADEC", "REFERENCE_FRAME = EME2000", "META_STOP", "DATA_START")
    for stamp, ra_deg, dec_deg in zip(
        stamps, *np.degrees(azimuth_elevation(directions)), strict=True
    ):
        yield f"ANGLE_1 = {stamp} {round(ra_deg, 8) % 360:.8f}"
        yield f"ANGLE_2 = {stamp} {dec_deg:.8f}"
    yield "DATA_STOP"
