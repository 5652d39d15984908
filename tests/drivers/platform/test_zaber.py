import random

import pytest

from drivers.platform import zaber
from drivers.platform.lines import MAX_LINE, Lines
from drivers.platform.zaber import Command, Reply
from drivers.platform.zaber_axis import number
from flightsw.config.devices import Encoder, Stage
from flightsw.errors import DeviceError
from sim.devices.amt21 import EncoderEmulator
from sim.devices.turntable import Turntable
from sim.devices.zaber import StageEmulator
from sim.faults import Emulators

# As Zaber's own client sends them.
COMMANDS = {
    "/0 0 00:00": (0, 0, 0, ""),
    "/1 0 01 get comm.packet.size.max:CF": (1, 0, 1, "get comm.packet.size.max"),
    "/1 1 02 get pos:2A": (1, 1, 2, "get pos"),
    "/1 1 03 get encoder.pos:1B": (1, 1, 3, "get encoder.pos"),
    "/1 1 04 move vel 69905:8F": (1, 1, 4, "move vel 69905"),
    "/1 1 05 stop:13": (1, 1, 5, "stop"),
    "/1 1 06 estop:AD": (1, 1, 6, "estop"),
    "/1 1 07 home:2E": (1, 1, 7, "home"),
    "/1 1 08 get resolution:22": (1, 1, 8, "get resolution"),
    "/1 0 09 get deviceid:39": (1, 0, 9, "get deviceid"),
    "/1 1 10 get pos:2B": (1, 1, 10, "get pos"),
    "/1 1 11 get pos:2A": (1, 1, 11, "get pos"),
    "/1 1 12 move vel 69905:90": (1, 1, 12, "move vel 69905"),
    "/1 1 13 stop:14": (1, 1, 13, "stop"),
    "/1 1 15 home:2F": (1, 1, 15, "home"),
    "/1 1 16:F7": (1, 1, 16, ""),
    "/1 1 17:F6": (1, 1, 17, ""),
    "/1 1 18 warnings:6C": (1, 1, 18, "warnings"),
    "/1 1 00 move abs -725333:4D": (1, 1, 0, "move abs -725333"),
    "/1 1 01 move abs 725333 69905:4C": (1, 1, 1, "move abs 725333 69905"),
    "/1 1 02 set maxspeed 69905:EC": (1, 1, 2, "set maxspeed 69905"),
    "/0 0 set comm.alert 1:B1": (0, 0, None, "set comm.alert 1"),
}
REPLY = b"@01 1 00 OK IDLE -- 12345:3D"


@pytest.mark.parametrize(("line", "fields"), COMMANDS.items())
def test_commands(line, fields):
    assert zaber.encode_command(Command(*fields)) == line.encode() + b"\n"
    assert zaber.decode_command(line.encode()) == fields


def test_commands_with_parts_left_out():
    assert zaber.frame(b"/", "01 tools echo", checksum=True) == b"/01 tools echo:8F"
    assert zaber.decode_command(b"/01 tools echo:8F") == (1, 0, None, "tools echo")
    assert zaber.decode_command(b"/1 1 get pos") == (1, 1, None, "get pos")
    assert zaber.decode_command(b"/1 1 -- stop") == (1, 1, None, "stop")
    assert zaber.decode_command(b"/") == (0, 0, None, "")


@pytest.mark.parametrize("text", ["stop\n/1 home", "x" * 80])
def test_a_command_is_one_packet(text):
    with pytest.raises(ValueError, match="one packet"):
        zaber.encode_command(Command(1, 1, 0, text))


def test_replies():
    reply = Reply(1, 1, 0, True, False, "--", "12345")
    assert zaber.decode_reply(REPLY) == zaber.decode_reply(REPLY[:-3]) == reply
    assert zaber.decode_reply(b"\xff@\x00" + REPLY) == reply
    assert zaber.encode_reply(reply, checksum=True) == REPLY + b"\r\n"
    assert zaber.decode_reply(b"@01 0 RJ BUSY WR BADCOMMAND") == (
        (1, 0, None, False, True, "WR", "BADCOMMAND")
    )
    with pytest.raises(DeviceError, match="checksum"):
        zaber.decode_reply(REPLY.replace(b"345", b"346"))


def test_alerts_info_and_echoes_are_no_replies():
    assert zaber.frame(b"!", "01 1 IDLE --", checksum=True) == b"!01 1 IDLE --:96"
    for line in (b"!01 1 IDLE --:96", b"#01 0 some help", b"/1 1 02 get pos:2A"):
        assert zaber.decode_reply(line) is None


def test_velocity_units():
    speeds = [round(deg_s / 360 * 1_536_000 * zaber.VELOCITY_UNITS) for deg_s in (0.125, 10)]
    assert speeds == [874, 69905]


@pytest.mark.parametrize("ending", [b"\r\n", b"\n", b"\r"])
def test_lines_whole_or_byte_by_byte(ending):
    stream, lines = (REPLY + ending) * 2, Lines()
    assert Lines().feed(stream) == [REPLY] * 2
    assert [line for byte in stream for line in lines.feed(bytes([byte]))] == [REPLY] * 2


def test_fuzzing_raises_only_our_error_and_fills_no_buffer():
    draw, lines, table = random.Random(1), Lines(), Turntable(0.0)
    emulators = StageEmulator(table, Stage(), Emulators()), EncoderEmulator(table, Encoder())
    seeds = [REPLY, REPLY[:-3], *(line.encode() for line in COMMANDS)]
    seeds += [b"/1 tools echo hi", b"/1 1 set limit.max 5", *(seed[:-3] for seed in seeds)]
    outcomes = set()
    for step in range(10_000):
        data = bytearray(draw.choice(seeds))
        for _ in range(draw.randrange(3)):
            at = draw.randrange(len(data) + 1)
            data[at : at + draw.randrange(3)] = draw.choice(
                [
                    draw.randbytes(draw.randrange(4)),
                    b"9" * draw.choice([1, 30, 5000]),
                    b" ",
                    b"\xb2",
                ]
            )
        data = bytes(data) + draw.choice([b"\r\n", b"\n", b""])
        for emulator in emulators:
            emulator.receive(data, step / 100)
        for line in lines.feed(data):
            for decode in (zaber.decode_command, zaber.decode_reply):
                try:
                    message = decode(line)
                    outcomes.add(type(number(message) if type(message) is Reply else message))
                except DeviceError:
                    outcomes.add(DeviceError)
        assert len(lines.rest) <= MAX_LINE
    assert outcomes == {Command, int, type(None), DeviceError}
