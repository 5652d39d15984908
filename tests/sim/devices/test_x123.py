import math
import random

import pytest

from drivers.x123.packets import STATUS_REQUEST, Ack, Deframer, Request, encode
from drivers.x123.spectra import decode_spectrum
from drivers.x123.status import decode_status
from tests.support.bench import Flight
from tests.support.x123 import emulator


def ask(unit, pid, data=b"", t_s=0.0):
    (packet,) = Deframer().feed(unit.receive(encode(pid, data), t_s))
    return packet


def status(unit, t_s):
    return decode_status(ask(unit, Request.STATUS, t_s=t_s))


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        ("F5 FA F0 02 00 00 FD 1F", "F5 FA FF 00 00 00 FD 12"),
        ("F5 FA F0 02 00 00 FD 1E", "F5 FA FF 04 00 00 FD 0E"),
        ("F5 FA F1 7F 00 02 41 42 FC 1C", "F5 FA 8F 7F 00 02 41 42 FC 7E"),
        ("F5 FB F0 02 00 00 FD 1F", ""),
    ],
)
def test_answers_the_guides_bytes(request_, reply):
    assert emulator().receive(bytes.fromhex(request_), 0.0) == bytes.fromhex(reply)


def test_status_fields_lie_at_the_guides_offsets():
    block = ask(emulator(35908), Request.STATUS, t_s=298.849).data
    assert block[4:8] == (298849).to_bytes(4, "little")
    assert block[12:16] == bytes.fromhex("31 AC 0B 00")
    assert block[24:34] == bytes.fromhex("6A 77 44 8C 00 00 01 68 08 34")


def test_counters_are_cumulative_and_match_the_spectrum():
    unit = emulator()
    assert [status(unit, t).slow for t in (1.0, 2.5, 2.5)] == [1000, 2500, 2500]
    counts, last = decode_spectrum(ask(unit, Request.SPECTRUM_STATUS_CLEAR, t_s=30.0))
    assert counts.sum() == last.slow == 30_000 and abs(counts.argmax() - 589) < 6
    assert (status(unit, 31.0).slow, status(unit, 31.0).real_ms) == (1000, 1000)


def test_a_gap_in_a_request_drops_it():
    unit = emulator()
    assert unit.receive(STATUS_REQUEST[:3], 0.0) == b""
    assert len(unit.receive(STATUS_REQUEST[3:], 0.09)) == 72
    assert unit.receive(STATUS_REQUEST[:3], 1.0) + unit.receive(STATUS_REQUEST[3:], 1.11) == b""


def test_bad_commands():
    unit = emulator()
    assert ask(unit, 0x7777).pid == Ack.UNKNOWN_PACKET
    assert ask(unit, Request.STATUS, b"x").pid == Ack.BAD_LENGTH
    assert ask(unit, Request.CONFIGURE, b"HVSE=-110;").pid == Ack.BAD_PARAMETER
    assert ask(unit, Request.CONFIGURE, b"MCAC=3;VOLU=ON;") == (Ack.UNKNOWN_COMMAND, b"VOLU=ON;")
    assert ask(unit, Request.READBACK, b"MCAC;VOLU;RESC;").data == b"MCAC=1024;VOLU=??;RESC=?;"


def test_cools_as_the_manual_says_and_warms_without_its_cooler():
    unit = emulator(cold=False)
    assert status(unit, 50.0).detector_k == pytest.approx(230, abs=0.5)
    unit.set_cooler(300.0, working=False)
    before, after = status(unit, 400.0), status(unit, 401.0)
    assert after.detector_k > 285 and after.slow - before.slow > 2000


def test_reboot():
    unit = emulator()
    assert [status(unit, t).rebooted for t in (1.0, 2.0)] == [True, False]
    unit.reboot(10.0)
    assert unit.receive(STATUS_REQUEST, 11.9) == b""
    after = status(unit, 12.1)
    assert after.rebooted and after.slow == 100 and after.bias_v < 100
    assert status(unit, 15.0).bias_v == 180


def test_counter_wrap_and_clock_error():
    unit = emulator(clock_error_ppm=50)
    unit.wrap_in(1500)
    assert [status(unit, t).slow for t in (1.0, 2.0)] == [2**32 - 500, 500]
    assert status(unit, 1000.0).real_ms == 1_000_050


def test_a_flood_paralyses_the_slow_channel():
    unit = emulator()
    unit.flood(0.0, 50_000)
    after = status(unit, 10.0)
    assert after.slow / after.fast == pytest.approx(math.exp(-5e4 * 55e-6), rel=0.03)


def test_fuzzed_requests_get_only_whole_replies():
    rng, unit, t_s, replies = random.Random(4), emulator(), 0.0, 0
    words = [
        b"MCAC",
        b"SCAI",
        b"SCAH",
        b"TPEA",
        b"PRET",
        b"PREC",
        b"RESC",
        b"TECS",
        b"HVSE",
        b"\xb2",
    ]
    values = [b"Y", b"0", b"16", b"256", b"-1", b"OFF", b"", b"9999999999", b".", b"\xff"]
    for _ in range(3000):
        text = b"".join(rng.choice(words) + b"=" + rng.choice(values) + b";" for _ in range(3))
        frame = encode(rng.choice(list(Request)), rng.choice([b"", text]))
        t_s += rng.choice([0, 0.01, 0.5])
        deframer = Deframer()
        data = rng.choice([frame, frame, frame[:5], rng.randbytes(20)])
        replies += len(deframer.feed(unit.receive(data, t_s)))
        assert not deframer.pending and not deframer.damaged
    assert replies > 500 and status(unit, t_s + 1).serial_number == 1234


def test_a_request_during_a_flash_write_is_answered_late_on_the_line():
    line = Flight(1).rig.lines["detector 1"]
    assert line.exchange(encode(Request.CONFIGURE_FLASH, b"MCAC=256;"), 0.5) == (encode(Ack.OK), 0)
    reply, delay_s = line.exchange(encode(Request.READBACK, b"MCAC;"), 0.53)
    assert b"MCAC=256;" in reply and delay_s == pytest.approx(0.07)
    assert line.exchange(encode(Request.STATUS), 0.61)[1] == 0


def test_a_preset_stops_the_spectrum_but_not_the_scas():
    unit = emulator()
    unit.receive(encode(Request.CONFIGURE, b"PRET=1.0;"), 0.0)
    sca = unit.receive(encode(Request.SCA), 3.0)[6:10]
    slow = unit.receive(encode(Request.STATUS), 3.0)[10:14]
    assert [int.from_bytes(word, "little") for word in (sca, slow)] == [3000, 1000]
