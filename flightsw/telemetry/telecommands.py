"""Commands as CCSDS telecommand packets: primary header, serial number, action, arguments and an
HMAC-SHA-256 (RFC 2104) of all those. Each action's packet has one length."""

import hmac
import struct

from flightsw.commands import FORMS, MAX_TEXT_BYTES, Refusal, command, require_well_formed
from flightsw.records import Action, Command
from flightsw.telemetry.packets import HEADER, UNSEGMENTED

APID = 26
IDENTIFICATION = 0x1000 | APID  # with the type bit of a telecommand
SIGNATURE_BYTES = 32
_PREFIX = struct.Struct(">QB")  # serial number, action
_ARGUMENTS = {
    # The text is padded with NULs, of which there is always one.
    action: struct.Struct(f">{len(form.numbers)}d{(MAX_TEXT_BYTES + 1) * bool(form.text)}s")
    for action, form in FORMS.items()
}


class BadPacket(Refusal):
    """`kind` is the field of `RefusedPackets` that counts it."""

    def __init__(self, kind: str, cause: str) -> None:
        super().__init__(cause)
        self.kind = kind


def packet_bytes(action: Action) -> int:
    return HEADER.size + _PREFIX.size + _ARGUMENTS[action].size + SIGNATURE_BYTES


MAX_BYTES = max(map(packet_bytes, FORMS))


def encode(given: Command, key: bytes) -> bytes:
    require_well_formed(given)
    action = Action(given.action)
    numbers = given.values[: len(FORMS[action].numbers)]
    packet = (
        HEADER.pack(IDENTIFICATION, UNSEGMENTED, packet_bytes(action) - HEADER.size - 1)
        + _PREFIX.pack(given.serial, action)
        + _ARGUMENTS[action].pack(*numbers, given.text.encode(errors="replace"))
    )
    return packet + hmac.digest(key, packet, "sha256")


def decode(packet: bytes, key: bytes) -> Command:
    """Nothing is read from a packet until its signature holds. Raises BadPacket."""
    signed, signature = packet[:-SIGNATURE_BYTES], packet[-SIGNATURE_BYTES:]
    if not hmac.compare_digest(signature, hmac.digest(key, signed, "sha256")):
        raise BadPacket("forged", "it is not signed with this run's key")
    try:
        serial, code = _PREFIX.unpack_from(signed, HEADER.size)
        *numbers, padded = _ARGUMENTS[Action(code)].unpack(signed[HEADER.size + _PREFIX.size :])
        text = padded.partition(b"\0")[0].decode()
        if HEADER.unpack_from(signed)[0] == IDENTIFICATION and serial < 2**63:
            return command(Action(code), *numbers, text=text)._replace(serial=serial)
    except (struct.error, ValueError, KeyError):
        pass
    raise BadPacket("malformed", "it is no command that this release knows")
