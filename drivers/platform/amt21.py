"""The AMT21 encoder's RS-485 words. No I/O."""

from flightsw.errors import DeviceError

COUNTS_PER_TURN = 1 << 14  # 12-bit parts use the same scale and leave the two low bits zero
POSITION, TURNS, EXTENDED = 0, 1, 2  # added to the node address
SET_ZERO, RESET = 0x5E, 0x75  # the byte after EXTENDED


def _check_bits(value: int) -> int:
    odd, even = (value & 0x2AAA).bit_count(), (value & 0x1555).bit_count()
    return (~odd & 1) << 15 | (~even & 1) << 14


def encode_request(address: int, command: int, *extended: int) -> bytes:
    return bytes((address + command, *extended))


def encode_word(value: int) -> bytes:
    value %= COUNTS_PER_TURN
    return (value | _check_bits(value)).to_bytes(2, "little")


def decode_word(data: bytes) -> int:
    word = int.from_bytes(data, "little")
    value = word % COUNTS_PER_TURN
    if len(data) != 2 or word != value | _check_bits(value):
        raise DeviceError(f"the reply {data[:8].hex(' ')} fails its parity check")
    return value
