import math
import random
from itertools import accumulate
from typing import get_args

import pytest

from flightsw.records import MISSING, Event, Health, Level, Mode, ModeChange, Record, Sample
from flightsw.telemetry.packets import MAX_PACKET_BYTES, UNPACKERS, Encoder, as_stored
from flightsw.telemetry.table import BY_RECORD, PACKETS, is_derived
from hil.runs.framing import frames
from tests.support.runs import ONE_OF_EACH, quiet_sample


def decoded(*chunks):
    return [UNPACKERS[apid](body) for _, apid, _, body in frames(chunks)]


def crc_by_long_division(data):
    register = 0xFFFF
    for byte in data:
        register ^= byte << 8
        for _ in range(8):
            register = (register << 1 ^ (0x1021 if register & 0x8000 else 0)) & 0xFFFF
    return register


def test_every_record_type_has_a_packet_and_an_example():
    assert set(get_args(Record)) == {type(record) for record in ONE_OF_EACH} <= set(BY_RECORD)
    assert len({packet.apid for packet in PACKETS}) == len(PACKETS)


@pytest.mark.parametrize("record", ONE_OF_EACH, ids=lambda record: type(record).__name__)
def test_a_record_comes_back_unchanged(record):
    (back,) = decoded(Encoder().encode(record))
    assert type(back) is type(record)
    assert back == record


def test_a_packet_is_laid_out_as_the_standard_says():
    assert crc_by_long_division(b"123456789") == 0x29B1  # the published check value
    encoder = Encoder()
    encoder.encode(ModeChange(0.0, Mode.SEARCH))
    packet = encoder.encode(ModeChange(1.0, Mode.TRACK))
    assert packet[:-2] == bytes.fromhex("0027 c001 000a 3ff0000000000000 02")
    assert int.from_bytes(packet[-2:]) == crc_by_long_division(packet[:-2])


def test_the_sequence_count_wraps_at_14_bits():
    encoder = Encoder()
    data = b"".join(encoder.encode(ModeChange(0.0, 0)) for _ in range(2**14 + 1))
    assert [count for _, _, count, _ in frames([data])][-2:] == [2**14 - 1, 0]


def test_a_sample_of_six_detectors_takes_102_bytes():
    assert len(Encoder().encode(quiet_sample(1))) == 102


def test_navigation_sees_the_sample_that_a_replay_will():
    sample = Sample(0.1, 0.2, 0.003, (5, 6), (0.001, -0.002), (0.1, 0.2))
    stored = as_stored(sample)
    assert stored != sample
    assert stored.span_s == pytest.approx(sample.span_s, rel=1e-7)
    assert decoded(Encoder().encode(sample)) == [stored] == [as_stored(stored)]
    assert math.isnan(as_stored(sample._replace(angle_rad=math.nan)).angle_rad)


def test_a_count_too_large_to_store_is_missing():
    assert as_stored(quiet_sample(1, 2)._replace(counts=(2**32 - 1, 3))).counts == (MISSING, 3)


def test_long_text_is_cut_between_characters():
    packet = Encoder().encode(Health(0.0, "x", 0, "σ" * 5000))
    assert len(packet) <= MAX_PACKET_BYTES
    assert decoded(packet)[0].cause == "σ" * 599


def test_only_navigations_records_are_derived():
    carried = [type(record).__name__ for record in ONE_OF_EACH if not is_derived(record)]
    assert carried == [
        *("Sample", "Health", "Housekeeping", "Timing", "Event"),
        *("NavigationLoad", "Command", "RefusedPackets", "Spectrum"),
    ]
    assert is_derived(Event(0.0, Level.INFO, "a", "b", derived=True))


def test_chunk_boundaries_do_not_matter():
    data = b"".join(map(Encoder().encode, ONE_OF_EACH * 4))
    assert decoded(*(data[k : k + 1] for k in range(len(data)))) == ONE_OF_EACH * 4


def test_any_flipped_bit_costs_its_own_packet_and_no_other():
    packets = list(map(Encoder().encode, ONE_OF_EACH))
    data, starts = b"".join(packets), [0, *accumulate(map(len, packets))][:-1]
    for bit in range(8 * len(data)):
        flipped = bytearray(data)
        flipped[bit // 8] ^= 1 << bit % 8
        hit = max(start for start in starts if start <= bit // 8)
        assert [frame[0] for frame in frames([bytes(flipped)])] == [s for s in starts if s != hit]


def test_packets_are_found_after_any_length_of_noise():
    rng = random.Random(1)
    packets = list(map(Encoder().encode, ONE_OF_EACH))
    data = b"".join(rng.randbytes(rng.randrange(5000)) + packet for packet in packets)
    assert decoded(*(data[k : k + 700] for k in range(0, len(data), 700))) == ONE_OF_EACH


def test_the_sequence_count_wraps_at_fourteen_bits_however_long_the_run():
    encoder, record = Encoder(), ModeChange(0.0, 0)
    words = [int.from_bytes(encoder.encode(record)[2:4]) for _ in range(2**16 + 2)]
    assert words == [0xC000 + k % 2**14 for k in range(len(words))]
