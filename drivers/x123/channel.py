"""Requests and replies over one link. Nothing else writes to an X-123."""

from collections.abc import Generator
from typing import TypeVar

from drivers.links.link import Link
from drivers.x123 import packets, safety
from drivers.x123.packets import SCA_REQUEST, STATUS_REQUEST, Packet, Request
from flightsw.config.x123 import X123
from flightsw.errors import DeviceError

T = TypeVar("T")
Procedure = Generator[bytes, Packet, T]
"""Yields each request and is sent its reply. It does no I/O, so a loop can run many at once."""

REPLY_TIMEOUT_S = 1.0

LONGEST_REPLY_S = 20.0  # 8192 channels at 19200 baud take 13 s
_DRAIN_READS = 16  # a babbling port must not hold the caller
_ATTEMPTS = 3
_KEEP_ALIVE = packets.encode(Request.KEEP_ALIVE)
_NOT_REPEATABLE = frozenset(
    {
        Request.SPECTRUM_CLEAR,
        Request.SPECTRUM_STATUS_CLEAR,
        Request.SCA_CLEAR,
        Request.LIST_DATA,
        Request.CONFIGURE_FLASH,
    }
)


class NoReply(DeviceError):
    pass


class Channel:
    def __init__(self, link: Link, unit: X123, may_write_flash: bool = False) -> None:
        self.link = link
        self.repeats = 0
        """Requests that `ask` had to send again."""
        self._unit = unit
        self._may_write_flash = may_write_flash
        self._deframer = packets.Deframer()
        self._packets: list[Packet] = []
        self._bytes_heard = 0
        self._sent_since_tended = True
        self._idle_since_s = 0.0
        self._keep_alive_unanswered = False

    @property
    def damaged(self) -> int:
        """Replies that failed their checksum so far."""
        return self._deframer.damaged

    @property
    def bytes_heard(self) -> int:
        return self._bytes_heard

    def send(self, frame: bytes) -> None:
        if frame is not STATUS_REQUEST and frame is not SCA_REQUEST:  # constants, and harmless
            safety.check_frame(frame, self._unit, self._may_write_flash)
        self._sent_since_tended = True
        self.link.write(frame)

    def receive(self) -> Packet | None:
        """The next whole reply, without waiting."""
        if not self._packets:
            data = self.link.read()
            if not data:
                return None
            self._bytes_heard += len(data)
            self._packets = self._deframer.feed(data)
            if self._keep_alive_unanswered and self._packets:
                self._keep_alive_unanswered = False
                if self._packets[0].pid in packets.GOOD_ACKS:
                    del self._packets[0]
        return self._packets.pop(0) if self._packets else None

    def discard(self) -> None:
        """Forgets what has arrived. Replies are not numbered, so a late one would pass for the
        answer to the next request."""
        for _ in range(_DRAIN_READS):
            if not self.link.read():
                break
        self._deframer.reset()
        self._packets.clear()
        self._keep_alive_unanswered = False

    def tend(self) -> None:
        """Call every few seconds while no reply is due: keeps a networked unit bound to us."""
        now_s, limit_s = self.link.now(), self.link.idle_limit_s
        if self._sent_since_tended:
            self._idle_since_s = now_s
        elif limit_s is not None and now_s - self._idle_since_s >= limit_s / 3:
            self.discard()
            self.send(_KEEP_ALIVE)
            self._keep_alive_unanswered = True
            self._idle_since_s = now_s
        self._sent_since_tended = False

    def ask(self, frame: bytes, attempts: int = _ATTEMPTS) -> Packet:
        """Waits for the reply, and repeats the request if that is harmless."""
        if int.from_bytes(frame[2:4], "big") in _NOT_REPEATABLE:
            attempts = 1
        heard, damaged = self._bytes_heard, self.damaged
        for attempt in range(attempts):
            self.repeats += attempt > 0
            self.discard()
            self.send(frame)
            packet = self._await_reply()
            if packet and (packet.pid != packets.Ack.BAD_CHECKSUM or attempt == attempts - 1):
                return packet
        if self.damaged > damaged:
            raise NoReply(f"replies on {self.link.name} arrive corrupt: check the cable")
        if self._bytes_heard > heard:
            raise NoReply(
                f"{self._bytes_heard - heard} bytes on {self.link.name} but no X-123 reply: "
                "another device, a wrong baud rate or lost bytes"
            )
        advice = "check power, cable and baud rate"
        if self.link.idle_limit_s is not None:
            advice = (
                "check power and address; a unit ignores us until "
                f"{self.link.idle_limit_s:g} s after another program last spoke to it"
            )
        raise NoReply(f"no reply on {self.link.name}: {advice}")

    def run(self, procedure: Procedure[T]) -> T:
        try:
            frame = next(procedure)
            while True:
                try:
                    packet = self.ask(frame)
                except DeviceError as error:  # the procedure may have something to add
                    frame = procedure.throw(error)
                else:
                    frame = procedure.send(packet)
        except StopIteration as stop:
            result: T = stop.value
            return result

    def pause(self, seconds: float) -> None:
        end_s = self.link.now() + seconds
        while (left_s := end_s - self.link.now()) > 0:
            self.link.wait(left_s)
            self.discard()

    def _await_reply(self) -> Packet | None:
        started_s = self.link.now()
        deadline_s = started_s + REPLY_TIMEOUT_S
        heard = self._bytes_heard
        while (packet := self.receive()) is None:
            now_s = self.link.now()
            if self._bytes_heard > heard and len(self._deframer.pending) >= packets.HEADER.size:
                deadline_s = min(now_s + REPLY_TIMEOUT_S, started_s + LONGEST_REPLY_S)
            heard = self._bytes_heard
            if now_s >= deadline_s:
                break
            self.link.wait(deadline_s - now_s)
        return packet
