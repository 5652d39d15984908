"""Sends commands to a run and waits for its answers."""

import socket
import time
from binascii import crc_hqx
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from flightsw.errors import DeviceError
from flightsw.records import Acknowledgement, Command
from flightsw.telemetry import telecommands
from flightsw.telemetry.packets import CRC_BYTES, CRC_START, HEADER, MALFORMED, UNPACKERS
from flightsw.telemetry.table import BY_RECORD
from hil.uplink.key import read_key

_WINDOW = 64  # pieces of a table that are on their way at once


def send(folder: Path, commands: Sequence[Command], timeout_s: float) -> Acknowledgement:
    """The first refusal, or else the last answer. Raises DeviceError if one does not come."""
    address, port, key = read_key(folder)
    try:
        link = socket.create_connection((address, port), timeout_s)
    except (OSError, UnicodeError):
        raise DeviceError(f"{folder}: the run has ended: nothing listens at its port") from None
    serial, told = 0, []
    with link, link.makefile("rb") as answers:
        try:
            for first in range(0, len(commands), _WINDOW):
                window = commands[first : first + _WINDOW]
                for given in window:
                    serial = max(serial + 1, time.time_ns() // 1000)
                    link.sendall(telecommands.encode(given._replace(serial=serial), key))
                told = [_read(answers) for _ in window]
                if refused := [each for each in told if not each.accepted]:
                    return refused[0]
        except TimeoutError:
            raise DeviceError(
                f"{folder}: no answer within {timeout_s:g} s. The command may yet be carried out, "
                "as when navigation is still catching up after --resume: see the run's events"
            ) from None
        except (OSError, *MALFORMED):
            raise DeviceError(f"{folder}: the run ended before it answered") from None
    return told[-1]


def _read(answers: BinaryIO) -> Acknowledgement:
    header = answers.read(HEADER.size)
    apid, _, length = HEADER.unpack(header)
    rest = answers.read(length + 1)
    if apid != BY_RECORD[Acknowledgement].apid or crc_hqx(header + rest, CRC_START):
        raise ValueError("not an acknowledgement")
    told = UNPACKERS[apid](rest[:-CRC_BYTES])
    assert isinstance(told, Acknowledgement)
    return told
