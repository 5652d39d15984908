"""Records to space packets (CCSDS 133.0-B) and back: primary header, fields, CRC-16."""

import struct
from binascii import crc_hqx
from collections.abc import Callable, Mapping
from typing import Any

from flightsw.records import MISSING, Sample
from flightsw.telemetry.table import PACKETS, PER_DETECTOR, SAMPLE, TEXT, Content, Packet

HEADER = struct.Struct(">HHH")  # APID; sequence flags and count; bytes that follow, less one
UNSEGMENTED = 0xC000
SEQUENCE_MASK = 0x3FFF
CRC_START = 0xFFFF
CRC_BYTES = 2
MAX_PACKET_BYTES = 1400  # ground systems commonly take 1500
MAX_TEXT_BYTES = 1200  # of all the text in one packet
MAX_COUNT = 2**31 - 1

_SAMPLE_CODES = ">" + "".join(field.code for field in SAMPLE.fields)
_DETECTORS_AT = struct.calcsize(_SAMPLE_CODES) - 1
_SAMPLE_LAYOUTS = [  # by the number of detectors
    struct.Struct(_SAMPLE_CODES + "".join(f"{n}{field.code}" for field in PER_DETECTOR))
    for n in range(256)
]
_new = tuple.__new__  # a NamedTuple's own constructor takes twice as long


def _pack_sample(sample: Sample) -> bytes:
    t_s, angle, angle_lag, counts, lags, spans, readiness = sample
    n = len(counts)
    pack = _SAMPLE_LAYOUTS[n].pack
    try:
        return pack(t_s, angle, angle_lag, readiness, n, *counts, *lags, *spans)
    except struct.error:  # no detector counts that high: a counter has gone wrong
        counts = tuple(count if 0 <= count <= MAX_COUNT else MISSING for count in counts)
        return pack(t_s, angle, angle_lag, readiness, n, *counts, *lags, *spans)


def _unpack_sample(body: bytes) -> Sample:
    n = body[_DETECTORS_AT]
    v = _SAMPLE_LAYOUTS[n].unpack(body)
    lags_at, spans_at = 5 + n, 5 + 2 * n
    return _new(Sample, (v[0], v[1], v[2], v[5:lags_at], v[lags_at:spans_at], v[spans_at:], v[3]))


def as_stored(sample: Sample) -> Sample:
    """The sample as a replay will read it. Navigation must see no other."""
    return _unpack_sample(_pack_sample(sample))


class _Codec:
    """Any packet but a sample. Only the fields that are no plain number cost any work."""

    def __init__(self, packet: Packet) -> None:
        self._record, index = packet.record, packet.record._fields.index
        numbers = [field for field in packet.fields if field.code != TEXT]
        self._texts = [index(field.name) for field in packet.fields if field.code == TEXT]
        self._special = [
            (k, len(field.parts), field.labels, field.offset)
            for k, field in enumerate(numbers)
            if field.parts or field.labels or field.offset
        ]
        codes = (field.code * (len(field.parts) or 1) for field in numbers)
        self._layout = struct.Struct(">" + "".join(codes))

    def pack(self, record: Any) -> bytes:
        values = list(record)
        for k in self._texts[::-1]:
            del values[k]
        for k, parts, _, offset in self._special[::-1]:
            if parts:
                values[k : k + 1] = values[k]
            else:
                values[k] += offset
        body, room = self._layout.pack(*values), MAX_TEXT_BYTES
        for k in self._texts:
            cut = record[k].encode(errors="replace")[:room]
            text = cut.decode(errors="ignore").encode()  # never half a character
            body += len(text).to_bytes(2) + text
            room -= len(text)
        return body

    def unpack(self, body: bytes) -> Any:
        values, at = list(self._layout.unpack_from(body)), self._layout.size
        for k, parts, labels, offset in self._special:
            if parts:
                values[k : k + parts] = [tuple(values[k : k + parts])]
            else:
                values[k] = labels(values[k]) if labels else values[k] - offset
        for k in self._texts:
            start = at + 2
            at = start + int.from_bytes(body[at:start])
            values.insert(k, body[start:at].decode())
        if at != len(body):
            raise ValueError("the packet's length does not fit its fields")
        return _new(self._record, values)


_CODECS = [(packet, _Codec(packet)) for packet in PACKETS if packet is not SAMPLE]
_PACKERS: Mapping[type, tuple[int, Callable[[Any], bytes]]] = {
    Sample: (SAMPLE.apid, _pack_sample),
    **{packet.record: (packet.apid, codec.pack) for packet, codec in _CODECS},
}
UNPACKERS: Mapping[int, Callable[[bytes], Content]] = {
    SAMPLE.apid: _unpack_sample,
    **{packet.apid: codec.unpack for packet, codec in _CODECS},
}
"""By APID, from the bytes between header and CRC."""
MALFORMED = (struct.error, ValueError, IndexError)
"""What an unpacker raises on bytes that do not fit."""


def pack(record: Content) -> bytes:
    """The bytes between header and CRC."""
    return _PACKERS[type(record)][1](record)


class Encoder:
    """Counts the packets of each APID."""

    def __init__(self) -> None:
        self._sequence = dict.fromkeys(UNPACKERS, 0)

    def encode(self, record: Content) -> bytes:
        apid, packer = _PACKERS[type(record)]
        body = packer(record)
        count = self._sequence[apid]
        self._sequence[apid] = (count + 1) & SEQUENCE_MASK
        packet = HEADER.pack(apid, UNSEGMENTED | count, len(body) + CRC_BYTES - 1) + body
        return packet + crc_hqx(packet, CRC_START).to_bytes(CRC_BYTES)
