import random

import pytest

from drivers.platform import amt21
from flightsw.errors import DeviceError

WORDS = {
    "CD 5D": 7629,  # captured from a real AMT212D-V
    "AB 61": 8619,  # the datasheet's examples
    "E4 F9": 14820,
    "00 C0": 0,
    "01 80": 1,
    "00 90": 4096,
    "00 60": 8192,
    "FF 3F": 16383,
    "FE 7F": 16382,
}


@pytest.mark.parametrize(("wire", "value"), WORDS.items())
def test_words(wire, value):
    assert amt21.decode_word(bytes.fromhex(wire)) == value
    assert amt21.encode_word(value) == bytes.fromhex(wire)


def test_requests():
    assert amt21.encode_request(0x54, amt21.POSITION) == bytes.fromhex("54")
    assert amt21.encode_request(0x54, amt21.TURNS) == bytes.fromhex("55")
    assert amt21.encode_request(0x54, amt21.EXTENDED, amt21.SET_ZERO) == bytes.fromhex("56 5E")
    assert amt21.encode_request(0x54, amt21.EXTENDED, amt21.RESET) == bytes.fromhex("56 75")


@pytest.mark.parametrize("wire", ["00 00", "FF FF", "", "CD", "CD 5D 00"])
def test_invalid_words(wire):
    with pytest.raises(DeviceError, match="parity"):
        amt21.decode_word(bytes.fromhex(wire))


def test_every_flipped_bit_is_caught():
    for value in random.Random(0).sample(range(2**14), 300):
        word = int.from_bytes(amt21.encode_word(value), "little")
        for bit in range(16):
            with pytest.raises(DeviceError):
                amt21.decode_word((word ^ 1 << bit).to_bytes(2, "little"))


def test_of_all_words_one_in_four_passes_and_the_rest_raise_our_error():
    values = []
    for word in range(2**16):
        try:
            values.append(amt21.decode_word(word.to_bytes(2, "little")))
        except DeviceError:
            continue
    assert sorted(values) == list(range(2**14))
