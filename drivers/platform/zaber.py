"""Zaber's ASCII protocol, in both directions. No I/O."""

import re
from functools import lru_cache
from typing import NamedTuple

from flightsw.errors import DeviceError

VELOCITY_UNITS = 1.6384  # of `move vel`, for one microstep a second
ACCELERATION_UNITS = VELOCITY_UNITS / 10_000  # of `accel`, for one microstep a second squared
MAX_PACKET = 80

_COMMAND = re.compile(r"(?:(\d+)(?: +|$))?(?:(\d+)(?: +|$))?(?:(\d+|--)(?: +|$))?(.*)")
_REPLY = re.compile(r"(\d\d) (\d)(?: (\d\d))? (OK|RJ) (IDLE|BUSY) (--|[A-Z]{2}) ([ -9;-~]+)")


class Command(NamedTuple):
    device: int  # 0 is every device
    axis: int  # 0 is the whole device
    message_id: int | None
    text: str


class Reply(NamedTuple):
    device: int
    axis: int
    message_id: int | None
    accepted: bool
    busy: bool
    warning: str  # the most severe, or "--"
    data: str


def frame(lead: bytes, body: str, checksum: bool) -> bytes:
    """One line, without its ending. `lead` is /, @, ! or #."""
    data = body.encode("ascii")
    return b"%b%b:%02X" % (lead, data, -sum(data) % 256) if checksum else lead + data


def _body(line: bytes) -> str:
    """What stands between the first character and the checksum, if there is one."""
    body = line[1:]
    if body[-3:-2] == b":":
        body, stated = body[:-3], body[-2:]
        if stated.upper() != b"%02X" % (-sum(body) % 256):
            raise DeviceError(f"the line {line[:MAX_PACKET]!r} fails its checksum")
    return body.decode("latin-1")


@lru_cache(maxsize=256)  # a poll comes round again with each of the hundred ids
def encode_command(command: Command) -> bytes:
    device, axis, message_id, text = command
    tag = "" if message_id is None else f" {message_id:02d}"
    line = frame(b"/", f"{device} {axis}{tag} {text}".rstrip(), checksum=True) + b"\n"
    if len(line) > MAX_PACKET or not text.isprintable():
        raise ValueError(f"{text!r} does not make one packet")
    return line


@lru_cache(maxsize=256)
def decode_command(line: bytes) -> Command:
    match = _COMMAND.fullmatch(_body(line)) if line[:1] == b"/" else None
    if match is None:
        raise DeviceError(f"{line[:MAX_PACKET]!r} is no command")
    device, axis, tag, text = match.groups()
    return Command(
        int(device or 0), int(axis or 0), int(tag) if tag and tag != "--" else None, text
    )


def encode_reply(reply: Reply, checksum: bool) -> bytes:
    device, axis, message_id, accepted, busy, warning, data = reply
    tag = "" if message_id is None else f" {message_id:02d}"
    state = f"{'OK' if accepted else 'RJ'} {'BUSY' if busy else 'IDLE'}"
    return frame(b"@", f"{device:02d} {axis}{tag} {state} {warning} {data}", checksum) + b"\r\n"


def decode_reply(line: bytes) -> Reply | None:
    """None for an alert, an info line, an echoed command or noise. Noise before a reply is
    passed over."""
    start = line.rfind(b"@")
    if start < 0:
        return None
    match = _REPLY.fullmatch(_body(line[start:]))
    if match is None:
        raise DeviceError(f"the reply {line[:MAX_PACKET]!r} is malformed")
    device, axis, tag, verdict, state, warning, data = match.groups()
    message_id = None if tag is None else int(tag)
    return Reply(
        int(device), int(axis), message_id, verdict == "OK", state == "BUSY", warning, data
    )
