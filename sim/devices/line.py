"""The cable and adapter between the host and one emulated device, and what goes wrong on them."""

import math
import random
from collections.abc import Callable

from drivers.polling.port import BITS_PER_BYTE
from sim.faults import Fault


class Line:
    def __init__(
        self, receive: Callable[[bytes, float], bytes], baud: int, seed: str, echo: bool = False
    ) -> None:
        self.byte_s = BITS_PER_BYTE / baud
        self.faults: list[Fault] = []
        """Those in force now."""
        self.device_late_s: Callable[[], float] = float
        """How long the device itself held its latest reply back."""
        self.unasked_s = self._period_s = math.inf
        """When the device next speaks unasked."""
        self._receive = receive
        self._echo = echo
        self._random = random.Random(seed)

    @property
    def unplugged(self) -> bool:
        return any(fault.kind == "unplug" for fault in self.faults)

    def speak_every(self, period_s: float, from_s: float) -> None:
        self._period_s, self.unasked_s = period_s, from_s + self._random.random() * period_s

    def unasked(self) -> tuple[bytes, float]:
        """What the device says at `unasked_s`, and when that begins to arrive."""
        t_s, self.unasked_s = self.unasked_s, self.unasked_s + self._period_s
        data, delay_s = self.exchange(b"", t_s)
        return data, t_s + delay_s

    def exchange(self, data: bytes, t_s: float) -> tuple[bytes, float]:
        """For bytes that have reached the device at `t_s`: what comes back, and how late."""
        if not self.faults and not self._echo:
            return self._receive(data, t_s), self.device_late_s()
        kinds = {fault.kind for fault in self.faults}
        reply = b"" if kinds & {"unplug", "reboot"} else self._receive(data, t_s)
        if reply and "corrupt" in kinds:
            damaged = bytearray(reply)
            damaged[self._random.randrange(len(reply))] ^= self._random.randrange(1, 256)
            reply = bytes(damaged)
        if reply and "partial" in kinds:
            reply = reply[: self._random.randrange(1, len(reply))]
        if "lost" in kinds:
            reply = b""
        if "noise" in kinds:
            reply = self._random.randbytes(self._random.randint(1, 16)) + reply
        if self._echo or "echo" in kinds:
            reply = data + reply
        late_s = sum(fault.delay_s for fault in self.faults if fault.kind == "late")
        return reply, late_s + self.device_late_s()
