"""A link with a clock: when a request reached its device, and how long to wait for the reply."""

import time
from collections.abc import Generator, Sequence
from typing import Protocol, TypeVar

from drivers.links.link import Link, wait
from drivers.x123.channel import NoReply

T = TypeVar("T")
Task = Generator[None, None, T]
"""Yields whenever it has to wait for bytes, so that one thread can run a task on every port."""

BITS_PER_BYTE = 10  # 8N1


class Clock(Protocol):
    def now(self) -> float:
        """Seconds since t = 0."""

    def wait(self, links: Sequence[Link], until_s: float) -> None:
        """Returns when one of the links may have bytes, and at `until_s` at the latest."""


class RealClock:
    """Monotonic. The wall clock is read once, to place t = 0."""

    def __init__(self, start_unix_s: float | None = None) -> None:
        unix_s, counter_s = time.time(), time.perf_counter()
        self.start_unix_s = unix_s if start_unix_s is None else start_unix_s
        self._origin_s = counter_s - (unix_s - self.start_unix_s)

    def now(self) -> float:
        return time.perf_counter() - self._origin_s

    def skip(self, seconds: float) -> None:
        self._origin_s -= seconds

    def wait(self, links: Sequence[Link], until_s: float) -> None:
        wait(links, until_s - self.now())


class Port:
    def __init__(self, link: Link, clock: Clock, baud: int | None, timeout_s: float) -> None:
        """`baud` is None where bytes take no time worth counting: USB and UDP."""
        self.link = link
        self.clock = clock
        self.timeout_s = timeout_s
        self.delivered_s = 0.0
        """When the latest request's last byte reached the device, at the earliest. Devices latch
        their reading then; the reply's arrival says less, as adapters hold bytes back."""
        self.reply_due_s = 0.0  # no use looking before this
        self.deadline_s = 0.0
        self.byte_s = BITS_PER_BYTE / baud if baud else 0.0

    def begin(self, request_bytes: int, reply_bytes: int) -> None:
        """Call just before writing a request."""
        self.delivered_s = self.clock.now() + request_bytes * self.byte_s
        self.reply_due_s = self.delivered_s + reply_bytes * self.byte_s
        self.deadline_s = self.reply_due_s + self.timeout_s

    def slack_s(self) -> float:
        """How much longer than the line itself needs the exchange has taken."""
        return self.clock.now() - self.reply_due_s

    def check_deadline(self) -> None:
        """Call after a read that gave nothing, so that our own delay is never the device's."""
        if self.clock.now() >= self.deadline_s:
            raise NoReply(f"no whole reply on {self.link.name} within {self.timeout_s:g} s")

    def run(self, task: Task[T]) -> T:
        """Runs a task to its end, for callers with nothing else to do."""
        while True:
            try:
                next(task)
            except StopIteration as stop:
                result: T = stop.value
                return result
            self.clock.wait([self.link], self.deadline_s)
