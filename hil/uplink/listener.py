"""Takes telecommands over TCP, in a thread of the recorder's process, far from any poll."""

import heapq
import math
import secrets
import select
import socket
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from flightsw.config.uplink import Uplink
from flightsw.records import Acknowledgement, Action, Command
from flightsw.telemetry import telecommands
from flightsw.telemetry.packets import HEADER, Encoder
from flightsw.telemetry.telecommands import BadPacket
from hil.runs.live import listen
from hil.uplink.key import Access

MAX_SENDERS = 64
STALLED_S = 5.0  # for the rest of a packet
REMEMBERED = 100_000  # serial numbers
_ACCEPTS_A_ROUND = 16  # well under MAX_SENDERS, so that each is read before it can be displaced
_BYTES_A_ROUND = 2**14  # of each sender
_LEAST_REST_S = 0.01  # so that a flood does not wake it for each packet
_REST = 4  # times as long as it has worked, which holds a flood to a fifth of a core
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@dataclass
class _Sender:
    pending: bytearray = field(default_factory=bytearray)
    due_s: float = math.inf  # for the rest of a packet
    has_key: bool = False
    awaits: set[int] = field(default_factory=set)  # the answers to these serial numbers


class Serials:
    """Each is taken once. Once the lowest have been forgotten, none so low is taken."""

    def __init__(self, size: int = REMEMBERED) -> None:
        self._size, self._floor = size, 0
        self._heap: list[int] = []
        self._seen: set[int] = set()

    def take(self, serial: int) -> None:
        if serial <= self._floor or serial in self._seen:
            raise BadPacket("repeated", "its serial number has been used")
        self._seen.add(serial)
        heapq.heappush(self._heap, serial)
        if len(self._heap) > self._size:
            self._floor = heapq.heappop(self._heap)
            self._seen.remove(self._floor)


class Listener:
    """Its key is new, so no packet of an earlier run, or from before a resume, is of any use."""

    def __init__(self, settings: Uplink) -> None:
        self._socket = listen("uplink.port", settings.address, settings.port or 0)
        address, port = self._socket.getsockname()[:2]
        self.access = Access(_ANY_ADDRESS.get(address, address), port, secrets.token_bytes(32))
        self._senders: dict[socket.socket, _Sender] = {}  # the oldest first
        self._serials = Serials()
        self._refused: Counter[str] = Counter()
        self._encode = Encoder().encode
        self._lock = threading.Lock()
        self._closing = False
        self._thread: threading.Thread | None = None

    def start(self, deliver: Callable[[Command], None]) -> None:
        self._thread = threading.Thread(target=self._serve, args=(deliver,), daemon=True)
        self._thread.start()

    def answer(self, told: Acknowledgement) -> None:
        with self._lock:
            for link, sender in self._senders.items():
                if told.serial in sender.awaits:
                    sender.awaits.remove(told.serial)
                    self._tell(link, told)

    def take_refused(self) -> Counter[str]:
        """Packets by what was wrong with them, since the last call."""
        with self._lock:
            refused, self._refused = self._refused, Counter()
        return refused

    def close(self) -> None:
        self._closing = True
        if self._thread:
            self._thread.join()
        with self._lock:
            for link in list(self._senders):
                self._drop(link)
        self._socket.close()

    def _serve(self, deliver: Callable[[Command], None]) -> None:
        while not self._closing:
            began_s, taken = time.thread_time(), []
            readable = select.select([self._socket, *self._senders], [], [], 0.1)[0]
            with self._lock:
                for link, sender in list(self._senders.items()):
                    if link in readable:
                        taken += self._read(link, sender)
                    elif time.monotonic() > sender.due_s:
                        self._drop(link)
                if self._socket in readable:
                    self._accept()
            for given in taken:
                deliver(given)
            time.sleep(max(_REST * (time.thread_time() - began_s), _LEAST_REST_S))

    def _accept(self) -> None:
        with suppress(OSError):
            for _ in range(_ACCEPTS_A_ROUND):
                link, _ = self._socket.accept()
                link.setblocking(False)
                if len(self._senders) == MAX_SENDERS:  # or idle ones would lock all others out
                    self._drop(min(self._senders, key=lambda each: self._senders[each].has_key))
                self._senders[link] = _Sender()

    def _read(self, link: socket.socket, sender: _Sender) -> list[Command]:
        try:
            data = link.recv(_BYTES_A_ROUND)
        except BlockingIOError:
            return []
        except OSError:
            data = b""
        pending, taken = sender.pending, []
        pending += data
        while len(pending) >= HEADER.size:
            size = HEADER.size + HEADER.unpack_from(pending)[2] + 1
            if size > telecommands.MAX_BYTES:
                self._refuse(link, BadPacket("oversized", "it is longer than any command"))
                pending.clear()
                data = b""  # there is no telling where the next would begin
            elif size > len(pending):
                break
            else:
                packet, sender.due_s = bytes(pending[:size]), math.inf
                del pending[:size]
                taken += self._check(link, sender, packet)
        if not data or (pending and time.monotonic() > sender.due_s):
            self._drop(link)
        elif pending:
            sender.due_s = min(sender.due_s, time.monotonic() + STALLED_S)
        return taken

    def _check(self, link: socket.socket, sender: _Sender, packet: bytes) -> list[Command]:
        try:
            given = telecommands.decode(packet, self.access.key)
            self._serials.take(given.serial)
        except BadPacket as bad:
            self._refuse(link, bad)
            return []
        sender.has_key = True
        sender.awaits.add(given.serial)
        return [given]

    def _refuse(self, link: socket.socket, bad: BadPacket) -> None:
        self._refused[bad.kind] += 1
        self._tell(link, Acknowledgement(0.0, 0, Action.NONE, False, f"Refused a packet: {bad}."))

    def _tell(self, link: socket.socket, told: Acknowledgement) -> None:
        with suppress(OSError):  # whoever does not read the answers goes without
            link.send(self._encode(told))

    def _drop(self, link: socket.socket) -> None:
        if self._senders.pop(link).pending:
            self._refused["incomplete"] += 1
        link.close()
