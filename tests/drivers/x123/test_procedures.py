import numpy as np
import pytest

from drivers.amptek_files.dppmca import parse_configuration
from drivers.x123 import procedures, settings
from drivers.x123.acquire import acquire, warm_up
from drivers.x123.channel import NoReply
from drivers.x123.packets import SCA_REQUEST, STATUS_REQUEST, Ack, Reply, Request, encode
from drivers.x123.procedures import WrongUnit, read_status, start
from drivers.x123.settings import Setting
from drivers.x123.spectra import decode_sca, decode_spectrum
from flightsw.config.x123 import X123
from flightsw.errors import DeviceError
from sim.devices.x123 import FULL_SCALE_KEV, X123Emulator
from tests.support.x123 import SERIAL_NUMBER, UNIT, Wire, emulator


def patched_status(offset, value):
    def spoil(reply):
        if reply[2:4] != b"\x80\x01":
            return reply
        block = bytearray(reply[6:-2])
        block[offset] = value
        return encode(Reply.STATUS, bytes(block))

    return spoil


def first_replies(*spoilers):
    left = list(spoilers)
    return lambda reply: left.pop(0)(reply) if left else reply


def test_by_default_start_changes_no_setting():
    wire = Wire()
    started = wire.channel().run(start(UNIT))
    assert {p.pid for p in wire.sent} == {Request.STATUS, Request.READBACK, Request.ENABLE}
    assert started.distrust(started.status) is None
    assert (started.notes, started.sca, started.status.rebooted) == ((), None, False)


def test_swapped_cables_are_caught_before_anything_else_is_sent():
    wire = Wire(emulator(999))
    with pytest.raises(WrongUnit, match=r"999 answers where the config expects 1234.*swapped"):
        wire.channel().run(start(UNIT, [Setting("HVSE", "100")]))
    assert len(wire.sent) == 1


def test_an_unchecked_serial_number_is_noted():
    assert "serial_number = 1234" in Wire().channel().run(start(X123())).notes[0]


@pytest.mark.parametrize(
    ("offset", "value", "cause"), [(38, 0x80, "supply is negative"), (39, 3, "MCA8000D")]
)
def test_another_kind_of_unit_is_refused(offset, value, cause):
    with pytest.raises(WrongUnit, match=cause):
        Wire(spoil=patched_status(offset, value)).channel().run(start(UNIT))


def test_old_firmware_gets_no_flash_write_in_place_of_a_plain_one():
    wire = Wire(spoil=patched_status(24, 0x67))
    with pytest.raises(DeviceError, match="without writing flash"):
        wire.channel().run(start(UNIT, [Setting("MCAC", "256")]))
    assert wire.unit.flash_writes == 0


@pytest.mark.parametrize("preset", [b"PRET=1.0;", b"PRER=1;", b"PREC=500;"])
def test_a_stored_preset_does_not_stop_a_run(preset):
    wire = Wire()
    wire.unit.receive(encode(Request.CONFIGURE_FLASH, preset), 0.0)
    channel, wire.t_s = wire.channel(), 5.0
    assert not channel.run(read_status()).counting
    started = channel.run(start(UNIT))
    wire.t_s += 10
    assert channel.run(read_status()).slow - started.status.slow == 10_000
    assert preset[:4].decode() in started.notes[0] and wire.unit.flash_writes == 1


def test_counts_are_distrusted_until_biased_and_cold():
    wire = Wire(emulator(cold=False))
    channel = wire.channel()
    started = channel.run(start(UNIT))
    causes = list(warm_up(channel, started, 180))
    assert causes[0].startswith("not biased") and causes[-1].startswith("too warm")
    assert channel.run(read_status()).detector_k == pytest.approx(239.5, abs=0.6)
    channel.run(procedures.command(Request.PAUSE))
    assert "MCA is disabled" in started.distrust(channel.run(read_status()))


@pytest.mark.parametrize(("model", "sca"), [(0, 15), (5, 7)])
def test_the_band_counts_exactly_its_channels(model, sca):
    unit = X123(band_kev=(5.8, 6.0), full_scale_kev=FULL_SCALE_KEV)
    wire = Wire(spoil=patched_status(39, model))
    channel = wire.channel(unit)
    assert channel.run(start(unit)).sca == sca
    wire.t_s = 100.0
    in_band = decode_sca(channel.ask(SCA_REQUEST))[sca]
    counts, _ = decode_spectrum(channel.ask(encode(Request.SPECTRUM)))
    kev = (np.arange(2048) + 0.5) * FULL_SCALE_KEV / 2048
    assert in_band == counts[(kev > 5.8) & (kev < 6.0)].sum()
    assert in_band / counts.sum() == pytest.approx(0.68, abs=0.02)  # ±1.24 σ of the Kα line


def test_settings_are_ordered_as_the_unit_needs():
    names = ["MCAE", "SOFF", "INOF", "MCAS", "RTDE", "AINP", "MCAC", "GAIN", "TPEA", "CLCK", "RESC"]
    ordered = [s.name for s in settings.in_device_order(Setting(name, "1") for name in names)]
    assert " ".join(ordered) == "RESC CLCK TPEA GAIN RTDE MCAS MCAC AINP SOFF INOF MCAE"


def test_a_long_configuration_is_split_between_commands_and_arrives_whole():
    wanted = [
        Setting(name, value, n)
        for n in range(1, 17)
        for name, value in (("SCAL", str(1000 + n)), ("SCAH", str(2000 + n)), ("SCAO", "OFF"))
    ]
    wire = Wire()
    channel = wire.channel()
    held = channel.run(procedures.configure(wanted, UNIT, channel.run(read_status())))
    payloads = [p.data for p in wire.sent if p.pid == Request.CONFIGURE]
    assert held == wanted and len(payloads) == 2
    assert all(len(p) <= 512 and p.startswith(b"SCAI=") and p.endswith(b";") for p in payloads)


@pytest.mark.parametrize(
    ("sent", "held", "agrees"),
    [
        ("TPEA=4", "4.000", True),
        ("GAIN=35", "34.994", True),
        ("SCOE=FALLING", "FA", True),
        ("MCST=0.00", "0.01", True),
        ("HVSE=180V", "180", True),
        ("PAPS=ON", "8.5", True),
        ("CUSP=OFF", "0", True),
        ("PURS=OFF", "0", True),
        ("PURS=110", "100", True),
        ("TFLA=0.7", "0.4", True),
        ("CUSP=20", "18", True),
        ("PAPS=8", "8.5", True),
        ("RESL=6553", "3226", True),
        ("CLCK=AU", "80", True),
        ("PAPS=5", "8.5", False),
        ("PAPS=ON", "OFF", False),
        ("CUSP=OFF", "18", False),
        ("RESL=819", "OFF", False),
        ("MCAC=2048", "1024", False),
        ("GAIN=35", "30.0", False),
        ("HVSE=180", "18", False),
        ("HVSE=180", "OFF", False),
        ("PURE=ON", "OFF", False),
        ("GPIN=AUX1", "AUX2", False),
        ("VOLU=ON", "??", False),
    ],
)
def test_readback_allows_rounding_and_nothing_more(sent, held, agrees):
    setting = Setting(*sent.split("="))
    assert (not settings.differences([setting], [Setting(setting.name, held)])) == agrees


def test_a_setting_that_did_not_take_is_named_and_never_saved():
    def spoil(reply):
        return encode(Reply.READBACK, b"MCAC=1024;") if reply[2:4] == b"\x82\x07" else reply

    wire = Wire(spoil=spoil)
    channel = wire.channel(may_write_flash=True)
    status = channel.run(read_status())
    with pytest.raises(DeviceError, match="MCAC=256 reads back as 1024"):
        channel.run(procedures.configure([Setting("MCAC", "256")], UNIT, status, save=True))
    assert wire.unit.flash_writes == 0


def send(wire, text, save=False):
    channel = wire.channel(may_write_flash=save)
    wanted = parse_configuration(text, "f").settings
    held = channel.run(procedures.configure(wanted, UNIT, channel.run(read_status()), save))
    return " ".join(map(str, held))


def test_what_the_guide_says_a_unit_makes_of_values_is_accepted():
    held = send(Wire(), "TPEA=32;TFLA=0.7;CUSP=20;PURS=110;PAPS=8;RESL=6553;RTDS=0;")
    assert held == "TPEA=32.000 TFLA=0.400 RESL=3226 CUSP=18 PURS=100 PAPS=8.5"
    assert emulator().receive(encode(Request.CONFIGURE, b"RTDS=0;"), 0)[3] == 0x05


def test_a_flat_top_may_be_rounded_far_only_at_long_peaking_times():
    sent = [Setting("TFLA", "0.7")]
    assert settings.differences(sent, [Setting("TPEA", "4.000"), Setting("TFLA", "0.400")])


def test_no_readback_could_be_long_and_the_scas_have_their_own():
    asked = [Setting(name, "") for name in sorted(settings.NAMES - set(settings.PER_SCA))]
    asked += [Setting("SCAL", "", n) for n in range(1, 17)]
    wire = Wire()
    assert len(wire.channel().run(procedures.read_back(asked))) == len(asked)
    assert all(p.data.count(b";") * len("NAME=0123456789;") <= 256 for p in wire.sent)
    assert all(p.data.startswith(b"SCAI") for p in wire.sent if b"SCAL" in p.data)


def test_papz_goes_to_the_boards_that_have_it_and_outlasts_a_reset():
    assert send(Wire(), "MCAC=256;PAPZ=50;") == "MCAC=256"
    wire = Wire(emulator(pole_zero=True))
    assert send(wire, "PAPZ=50;") == "PAPZ=50.0"
    assert send(wire, "RESC=Y;MCAC=256;") == "RESC=? MCAC=256 PAPZ=50.0"


def test_an_unknown_command_is_found_before_anything_is_changed():
    wire = Wire()
    with pytest.raises(DeviceError, match=r"no command THLS \(is it THSL\?\); nothing was"):
        send(wire, "RESC=Y;THLS=1;")
    assert {p.pid for p in wire.sent} == {Request.STATUS, Request.READBACK}


def test_a_refused_send_says_what_is_in_force():
    said = r"TPEA=0.1 reads back as 25.600. Now in force: MCAC HVSE; flash is unchanged"
    with pytest.raises(DeviceError, match=said):
        send(Wire(), "TPEA=0.1;MCAC=256;HVSE=100;", save=True)


def test_a_send_that_is_cut_off_says_what_was_applied():
    wire = Wire()
    wire.spoil = lambda reply: b"" if b"TPEA;" in wire.sent[-1].data and wire.sent[3:] else reply
    with pytest.raises(NoReply, match="Applied, but not verified: TPEA MCAC; flash is unchanged"):
        send(wire, "TPEA=4;MCAC=256;")


@pytest.mark.parametrize(("save", "after_reboot"), [(False, "2048"), (True, "256")])
def test_only_saved_settings_outlast_a_reboot(save, after_reboot):
    wire = Wire()
    channel = wire.channel(may_write_flash=save)
    status = channel.run(read_status())
    channel.run(procedures.configure([Setting("MCAC", "256")], UNIT, status, save))
    wire.unit.reboot(wire.t_s)
    assert channel.run(procedures.read_values("MCAC")) == {"MCAC": after_reboot}


def test_a_request_is_repeated_after_a_lost_or_garbled_exchange():
    wire = Wire(spoil=first_replies(lambda r: r[:40], lambda _: encode(Ack.BAD_CHECKSUM)))
    assert wire.channel().run(read_status()).serial_number == SERIAL_NUMBER
    assert len(wire.sent) == 3


def test_a_clearing_request_is_never_repeated():
    wire = Wire(spoil=lambda _: b"")
    with pytest.raises(NoReply):
        wire.channel().ask(encode(Request.SPECTRUM_CLEAR))
    assert len(wire.sent) == 1


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda _: b"", "no reply on wire"),
        (lambda _: b"@01 0 RJ IDLE -- BADCOMMAND\r\n", "another device"),
        (lambda reply: reply[:20] + b"\xaa" + reply[21:], "corrupt"),
    ],
)
def test_failures_are_told_apart(spoil, cause):
    with pytest.raises(NoReply, match=cause):
        Wire(spoil=spoil).channel().ask(STATUS_REQUEST)


def test_a_slow_reply_is_awaited_but_a_trickle_cannot_hold_us_for_ever():
    class Slow(Wire):
        bytes_a_read, held = 100, b""

        def read(self):
            self.held += super().read()
            data, self.held = self.held[: self.bytes_a_read], self.held[self.bytes_a_read :]
            return data

        def wait(self, timeout_s):
            self.t_s += 0.05

    wire = Slow()
    assert len(wire.channel().ask(encode(Request.SPECTRUM)).data) == 3 * 2048 and wire.t_s > 3
    wire.bytes_a_read = 1
    with pytest.raises(NoReply):
        wire.channel().ask(encode(Request.SPECTRUM))
    assert wire.t_s < 30


def test_an_acquired_spectrum_survives_its_channels_wrapping():
    def one_line(_t0, _t1, edges):
        return (np.arange(len(edges) - 1) == 7) * 1.0

    wire = Wire(X123Emulator(SERIAL_NUMBER, lambda a, b: (round(1e6 * (b - a)),) * 2, one_line))
    channel = wire.channel()
    *_, (counts, status) = acquire(channel, channel.run(start(UNIT)), 50)
    assert counts[7] == status.slow == 50_000_000 and status.real_ms == 50_000
