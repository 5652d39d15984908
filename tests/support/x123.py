"""An emulated X-123 on a link in memory, in simulated time, and on UDP."""

import math
import socket
import threading
import time

from drivers.links.link import Link
from drivers.x123.channel import Channel
from drivers.x123.packets import Deframer
from flightsw.config.x123 import X123
from sim.devices.x123 import X123Emulator

SERIAL_NUMBER = 1234
UNIT = X123(serial_number=SERIAL_NUMBER, max_bias_v=180)
RATE_CPS = 1000


def steady(t0_s, t1_s):
    counts = round(t1_s * RATE_CPS) - round(t0_s * RATE_CPS)
    return counts, counts


def emulator(serial_number=SERIAL_NUMBER, **options):
    return X123Emulator(serial_number, steady, **options)


def bench_config(folder, *ports):
    """A config file with a detector on each port, numbered on from SERIAL_NUMBER."""
    tables = (
        f"[[detectors]]\nelevation_deg = 0\nmax_bias_v = 180\nport = '{port}'\n"
        f"serial_number = {SERIAL_NUMBER + k}\n"
        for k, port in enumerate(ports)
    )
    (folder / "bench.toml").write_text("".join(tables), "utf-8")
    return folder / "bench.toml"


class Wire(Link):
    """Keeps every request. `spoil` may change each reply."""

    name = "wire"

    def __init__(self, unit=None, spoil=lambda reply: reply):
        self.unit = unit or emulator()
        self.spoil = spoil
        self.t_s = 0.0
        self.sent = []
        self._inbox = b""

    def write(self, data):
        self.sent += Deframer(lambda *_: True).feed(data)
        self._inbox += self.spoil(self.unit.receive(data, self.t_s))
        self.t_s += self.unit.late_s

    def read(self):
        data, self._inbox = self._inbox, b""
        return data

    def now(self):
        return self.t_s

    def wait(self, timeout_s):
        self.t_s += timeout_s

    def channel(self, unit=UNIT, **options):
        return Channel(self, unit, **options)


class UdpUnit:
    """An emulated unit's Ethernet port, on the loopback interface. Like the real one it serves one
    sender until that has been silent for 15 s, and cuts replies into bare datagrams."""

    def __init__(self, unit=None):
        self.unit = unit or emulator()
        self.skipped_s = 0.0  # lets a test move the unit's clock on
        self.spoil = lambda datagrams: datagrams
        self.delay_s = 0.0
        self.senders = []
        self.requests = []  # their PIDs
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.settimeout(0.02)
        self.url = f"udp://127.0.0.1:{self._socket.getsockname()[1]}"
        self._closing = False
        self._thread = threading.Thread(target=self._serve)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()
        self._socket.close()

    def _serve(self):
        started_s, owner, heard_s = time.monotonic(), None, -math.inf
        while not self._closing:
            try:
                request, sender = self._socket.recvfrom(2048)
            except (TimeoutError, ConnectionError):
                continue
            t_s = time.monotonic() - started_s + self.skipped_s
            if sender == owner or t_s - heard_s > 15:
                owner, heard_s = sender, t_s
                self.senders.append(sender)
                self.requests.append(request[2:4])
                time.sleep(self.delay_s)
                reply = self.unit.receive(request, t_s)
                time.sleep(self.unit.late_s)
                for datagram in self.spoil([reply[k : k + 520] for k in range(0, len(reply), 520)]):
                    self._socket.sendto(datagram, sender)
