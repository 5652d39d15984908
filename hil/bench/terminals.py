"""Serves a rig's devices on pseudo-terminals, in real time and at their baud rates. POSIX only."""

import contextlib
import math
import os
import select
import tty
from collections import deque
from collections.abc import Callable
from pathlib import Path

from drivers.polling.port import Clock
from sim.devices.line import Line
from sim.devices.rig import Rig

_BURST_BYTES = 16  # a UART hands over its FIFO, not single bytes
_MAX_BURSTS = 4096  # waiting on one line; past that, new replies are lost as in an overrun
_LONGEST_NAP_S = 0.1


class _Terminal:
    """Reached through a symbolic link, so that it keeps its name when replugged."""

    def __init__(self, path: Path, line: Line) -> None:
        self.path, self.line = path, line
        self.descriptors: tuple[int, ...] = ()
        self.bursts: deque[tuple[float, bytes]] = deque()
        self._heard_until_s = self._busy_until_s = 0.0
        self.follow_plug()

    def fileno(self) -> int:
        return self.descriptors[0]

    @property
    def due_s(self) -> float:
        return min(self.bursts[0][0] if self.bursts else math.inf, self.line.unasked_s)

    def follow_plug(self) -> None:
        if self.line.unplugged:
            self.close()
        elif not self.descriptors:
            # The far end stays open here too: otherwise reading fails whenever no client has it.
            near, far = self.descriptors = os.openpty()
            tty.setraw(far)
            os.set_blocking(near, False)
            self.path.symlink_to(os.ttyname(far))

    def hear(self, t_s: float) -> None:
        try:
            data = os.read(self.fileno(), 4096)
        except BlockingIOError:  # the client flushed them
            return
        self._heard_until_s = max(t_s, self._heard_until_s) + len(data) * self.line.byte_s
        reply, delay_s = self.line.exchange(data, self._heard_until_s)
        self._queue(reply, self._heard_until_s + delay_s)

    def _queue(self, reply: bytes, t_s: float) -> None:
        if len(self.bursts) < _MAX_BURSTS:
            self._busy_until_s = max(self._busy_until_s, t_s)
            for start in range(0, len(reply), _BURST_BYTES):
                burst = reply[start : start + _BURST_BYTES]
                self._busy_until_s += len(burst) * self.line.byte_s
                self.bursts.append((self._busy_until_s, burst))

    def speak(self, t_s: float) -> None:
        while self.line.unasked_s <= t_s:
            self._queue(*self.line.unasked())
        while self.bursts and self.bursts[0][0] <= t_s:
            with contextlib.suppress(BlockingIOError):  # nobody reads
                os.write(self.fileno(), self.bursts.popleft()[1])

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        for descriptor in self.descriptors:
            os.close(descriptor)
        self.descriptors = ()
        self.bursts.clear()


class TerminalServer:
    def __init__(self, rig: Rig, folder: Path) -> None:
        self._rig = rig
        self.ports = {name: folder / name.replace(" ", "-") for name in rig.lines}
        self._terminals = [_Terminal(self.ports[name], line) for name, line in rig.lines.items()]

    def serve(self, clock: Clock, stopped: Callable[[], bool], end_s: float = math.inf) -> None:
        rig, terminals = self._rig, self._terminals
        while not stopped() and (now_s := clock.now()) < end_s:
            plugged = [terminal for terminal in terminals if terminal.descriptors]
            due_s = (terminal.due_s for terminal in plugged)
            until_s = min(now_s + _LONGEST_NAP_S, end_s, rig.next_change_s, *due_s)
            asked, _, _ = select.select(plugged, (), (), max(until_s - now_s, 0))
            now_s = clock.now()
            if now_s >= rig.next_change_s:
                rig.advance(now_s)
                for terminal in terminals:
                    terminal.follow_plug()
                continue
            for terminal in asked:
                terminal.hear(now_s)
            for terminal in plugged:
                terminal.speak(now_s)

    def close(self) -> None:
        for terminal in self._terminals:
            terminal.close()
