"""Who may send: each test has a listener of its own, on loopback."""

import queue
import socket
import time
from collections import Counter
from contextlib import ExitStack, closing

import pytest

from flightsw.commands import FORMS, acknowledgement, command
from flightsw.config.uplink import Uplink
from flightsw.errors import InputError
from flightsw.records import Action, RefusedPackets
from flightsw.telemetry import telecommands
from hil.runs.folder import KEY
from hil.uplink import listener as listening
from hil.uplink.desk import Desk
from hil.uplink.key import read_key
from hil.uplink.sender import send

MARK = command(Action.MARK, text="tube on")


class Run:
    """Accepts whatever reaches it."""

    def __init__(self, folder):
        self.folder, self.taken, self.desk = folder, queue.SimpleQueue(), Desk(Uplink(), folder)
        self.desk.open(self._take)
        self.access, self.refused = read_key(folder), Counter()

    def _take(self, given):
        self.taken.put(given)
        self.desk.answer(acknowledgement(given, ""))

    def connect(self):
        return socket.create_connection(self.access[:2], timeout=60)

    def await_refused(self, **counts):
        deadline_s = time.monotonic() + 60
        while self.refused != Counter(counts) and time.monotonic() < deadline_s:
            time.sleep(0.005)
            for record in self.desk.refusals(0.0, at_once=True)[:1]:
                self.refused += dict(zip(RefusedPackets._fields[1:], record[1:], strict=True))
        assert self.refused == counts


@pytest.fixture
def run(tmp_path):
    run = Run(tmp_path)
    with closing(run.desk):
        yield run
    assert not (tmp_path / KEY).exists()


@pytest.mark.parametrize("action", FORMS)
def test_each_command_survives_its_packet_and_no_changed_byte_does(action):
    form, key = FORMS[action], b"k" * 32
    numbers = [-1.5 * (k + 1) for k in range(len(form.numbers))]
    given = command(action, *numbers, text="σ" * 500 * bool(form.text))._replace(serial=2**62)
    packet = telecommands.encode(given, key)
    assert packet[:2] == b"\x10\x1a" and int.from_bytes(packet[4:6]) == len(packet) - 7
    assert telecommands.decode(packet, key) == given
    for at in range(0, len(packet), 1 + len(packet) // 100):
        with pytest.raises(telecommands.BadPacket, match="not signed"):
            telecommands.decode(packet[:at] + bytes([packet[at] ^ 1]) + packet[at + 1 :], key)


def test_the_key_is_its_owners_and_the_port_is_on_loopback(run):
    assert (run.folder / KEY).stat().st_mode & 0o777 == 0o600
    assert run.access.address == "127.0.0.1"
    assert send(run.folder, [MARK], 60).text == "Accepted `mark tube on`."
    with pytest.raises(InputError, match=r"uplink\.port: cannot listen"):
        Desk(Uplink(port=run.access.port), run.folder)


def test_bad_packets_are_refused_and_counted(run):
    good = telecommands.encode(MARK._replace(serial=7), run.access.key)
    forged = telecommands.encode(MARK._replace(serial=8), b"another key")
    with run.connect() as link:
        for at in range(0, len(good), 100):
            link.sendall(good[at : at + 100])
        link.sendall(good + forged * 100 + bytes(7) + good[:500])
        run.await_refused(repeated=1, forged=101)
    with run.connect() as link:
        link.sendall(good[:4] + b"\xff\xff")
        assert b"longer than any command" in link.recv(1000)
    run.await_refused(repeated=1, forged=101, incomplete=1, oversized=1)
    assert run.taken.get().serial == 7 and run.taken.empty()


def test_stalled_senders_lock_nobody_out(run, monkeypatch):
    monkeypatch.setattr(listening, "STALLED_S", 0.05)
    with ExitStack() as stack:
        links = [stack.enter_context(run.connect()) for _ in range(listening.MAX_SENDERS + 10)]
        assert send(run.folder, [MARK], 60).accepted
        links[-1].sendall(b"\x10\x1a\xc0")
        run.await_refused(incomplete=1)
        assert links[-1].recv(1) == links[0].recv(1) == b""


def test_a_forgotten_serial_number_is_still_refused():
    serials = listening.Serials(size=3)
    for serial in (10, 30, 20, 50, 40, 25):
        serials.take(serial)
    for serial in (0, 10, 15, 20, 25, 30, 40, 50):
        with pytest.raises(telecommands.BadPacket):
            serials.take(serial)


def test_send_says_what_is_wrong(cli, run, tmp_path):
    for words, cause in [
        ("sping 3", "did you mean spin?"),
        ("burn 1 2", "expected `burn R T N [at TIME]`"),
        ("spin fast", "'fast' is not a number"),
        ("park nan", "'nan' is not a number"),
        ("stop now", "expected `stop`"),
        ("burn 0 0 1 at 12:30", "neither t_s nor a date"),
        ("mark " + "x" * 1001, "at most 1,000 bytes"),
    ]:
        status, _, said = cli("send", tmp_path, *words.split())
        assert (status, cause in said) == (2, True), said
    assert run.taken.empty()
    assert cli("send", tmp_path, "burn", "0", "-1e-3", "-.5", "at", "30").status == 0
    assert run.taken.get().values == (0, -1e-3, -0.5, 30)
    assert "\x1b" not in cli("send", tmp_path, "mark", "\x1b[2J").out

    key = (tmp_path / KEY).read_text()
    (tmp_path / KEY).write_text(key.replace(run.access.key.hex(), "00" * 32))
    status, _, said = cli("send", tmp_path, "stop")
    assert (status, "not signed with this run's key" in said) == (1, True)
    (tmp_path / KEY).write_text(key[:20])
    assert cli("send", tmp_path, "stop").status == cli("send", tmp_path / "x", "stop").status == 2
