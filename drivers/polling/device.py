"""What all polled devices share: connection, health, and reconnection with backoff."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple

from drivers.links.link import Link, LinkError
from drivers.polling.port import Clock, Port, Task
from drivers.x123.channel import REPLY_TIMEOUT_S
from flightsw.config import Config
from flightsw.errors import DeviceError
from flightsw.health.monitor import Monitor
from flightsw.records import Condition, Level, Record


class Context(NamedTuple):
    config: Config
    clock: Clock
    open_link: Callable[[str], Link]  # by the device's name
    # Opening and closing a port can block for seconds, so in real time they get a thread.
    in_background: Callable[[Callable[[], Any]], Future[Any]]
    notes: list[Record]


class Device(ABC):
    """Runs one task at a time and never waits. A subclass says how to start and how to poll."""

    def __init__(self, name: str, baud: int | None, context: Context) -> None:
        self.name = name
        self.monitor = Monitor(name, context.config.health, context.notes)
        self.port: Port | None = None
        self.task: Task[None] | None = None
        self.started = False
        self.lingering = False
        """Whether its task has gone on to something that no sample should wait for."""
        self._context = context
        self._clock = context.clock
        self._baud = baud
        self._misses = 0
        self._retry_s = -float("inf")
        self._opening: Future[Link] | None = None
        self._closing: Future[None] | None = None

    @abstractmethod
    def _start(self, port: Port) -> Task[None]:
        """Identifies the device and makes it ready to be polled. Moves nothing."""

    @abstractmethod
    def _poll(self) -> Task[None]:
        """Raises DeviceError for a bad or missing reply, and zeroes `_misses` for a good one."""

    def connect(self) -> None:
        """Opens and starts the device, waiting for it. Raises DeviceError."""
        port = self._attach(self._context.open_link(self.name))
        try:
            port.run(self._start_patiently(port))
        except DeviceError:  # once more, as a program before us may have left half a request
            port.run(self._start_patiently(port))

    def begin(self) -> None:
        """Starts this cycle's work, unless that of an earlier cycle is still under way."""
        if self.task is not None:
            return
        port = self.port or self._reopen()
        if port is not None:
            self.lingering = False
            self.task = self._poll() if self.started else self._start_patiently(port)
            self.advance()

    def advance(self) -> None:
        assert self.task is not None
        try:
            if next(self.task, True):
                self.task = None
        except DeviceError as error:
            self.task = None
            self._misses += 1
            limit = self._context.config.health.failed_after_polls
            if isinstance(error, LinkError) or not self.started or self._misses >= limit:
                self.fail(error)
            else:
                condition = max(self.monitor.condition, Condition.SUSPECT)
                self.monitor.trouble(self._clock.now(), condition, "reply", str(error))

    def fail(self, error: DeviceError) -> None:
        self.monitor.trouble(self._clock.now(), Condition.FAILED, type(error).__name__, str(error))
        self._retry_s = self.monitor.next_retry_s()
        if self.port is not None:  # at once: while it is held, a replugged port takes a new name
            self._closing = self._context.in_background(self.port.link.close)
        self.port, self.task, self.started, self._misses = None, None, False, 0

    def close(self) -> None:
        if self._opening is not None:
            self._opening.add_done_callback(_close_when_open)
        if self.port is not None:
            self.port.link.close()
        self.port = self.task = self._opening = None

    def note(self, level: Level, name: str, text: str) -> None:
        self.monitor.note(self._clock.now(), level, name, text)

    def _attach(self, link: Link) -> Port:
        self.port = Port(link, self._clock, self._baud, self._context.config.loop.timeout_s)
        return self.port

    def _reopen(self) -> Port | None:
        if self._opening is None:
            if self._clock.now() < self._retry_s or (self._closing and not self._closing.done()):
                return None
            self._opening = self._context.in_background(lambda: self._context.open_link(self.name))
        if not self._opening.done():
            return None
        opened, self._opening = self._opening, None
        try:
            return self._attach(opened.result())
        except DeviceError as error:
            self.fail(error)
            return None

    def _start_patiently(self, port: Port) -> Task[None]:
        poll_timeout_s = self._context.config.loop.timeout_s
        port.timeout_s = max(poll_timeout_s, REPLY_TIMEOUT_S)
        yield from self._start(port)
        port.timeout_s = poll_timeout_s
        self.started = True


def _close_when_open(opening: Future[Link]) -> None:
    if opening.exception() is None:
        opening.result().close()
