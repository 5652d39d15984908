"""Finding the intact packets in a stream of bytes that may be torn or corrupt."""

import re
from binascii import crc_hqx
from collections.abc import Iterable, Iterator
from itertools import chain

from flightsw.telemetry.packets import (
    CRC_BYTES,
    CRC_START,
    HEADER,
    MAX_PACKET_BYTES,
    SEQUENCE_MASK,
    UNSEGMENTED,
)

OVERHEAD_BYTES = HEADER.size + CRC_BYTES
_LIKELY_HEADER = re.compile(rb"\x00[^\x00][\xc0-\xff].[\x00-\x05]", re.DOTALL)


def frames(chunks: Iterable[bytes]) -> Iterator[tuple[int, int, int, bytes]]:
    """(offset, APID, sequence count, body) of every intact packet. Whatever lies between two of
    them is damage. The search goes on from the next byte, as a damaged length is no guide."""
    data, base, at = b"", 0, 0
    unpack_header, header_bytes = HEADER.unpack_from, HEADER.size
    for chunk in chain(chunks, [None]):
        data, base, at = data[at:] + (chunk or b""), base + at, 0
        size = len(data)
        stop = size - (OVERHEAD_BYTES if chunk is None else MAX_PACKET_BYTES)
        while at < stop:
            apid, sequence, length = unpack_header(data, at)
            end = at + header_bytes + length + 1
            if (
                0 < apid < 256
                and sequence >= UNSEGMENTED
                and OVERHEAD_BYTES < end - at <= MAX_PACKET_BYTES
                and end <= size
                and not crc_hqx(data[at:end], CRC_START)  # zero over data and its own CRC
            ):
                body = data[at + header_bytes : end - CRC_BYTES]
                yield base + at, apid, sequence & SEQUENCE_MASK, body
                at = end
            else:
                found = _LIKELY_HEADER.search(data, at + 1)
                at = found.start() if found else stop
