"""What `run` shows in the terminal while it runs."""

import io
import math
import os
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import TextIO

from drivers.polling.detector import detector_name
from flightsw.config import Config
from flightsw.records import MISSING, Acknowledgement, Health, Housekeeping, Record, Sample, Trigger
from flightsw.records import Condition as State
from hil.bench.wiring import devices
from hil.report.wording import counted
from hil.runs.conclude import findings
from hil.runs.folder import printable
from hil.runs.tally import Tally

_KEPT_WRITES = 1000  # while the terminal is blocked; older ones are dropped
_BAR_PER_DECADE = 4


class Dashboard:
    def __init__(self, config: Config, tally: Tally, hint: str = "") -> None:
        self._hint, self._answer = hint, ""
        self._config, self._tally = config, tally
        self._health = {name: Health(0.0, name, State.HEALTHY, "") for name in devices(config)}
        self._on: dict[int, bool] = {}
        self._kelvin: dict[int, float] = {}
        self._counted: dict[int, tuple[int, float]] = {}  # counts and seconds since last shown
        self._t_s, self._angle_rad = 0.0, math.nan

    def see(self, records: Iterable[Record]) -> None:
        for record in records:
            match record:
                case Sample():
                    self._t_s, self._angle_rad = record.t_s, record.angle_rad
                    for k, counts in enumerate(record.counts):
                        if counts != MISSING:
                            total, span_s = self._counted.get(k, (0, 0.0))
                            self._counted[k] = total + counts, span_s + record.span_s[k]
                case Health():
                    self._health[record.device] = record
                case Acknowledgement():
                    self._answer = f"{'Command':<12}t = {record.t_s:.1f} s: {record.text}"
                case Trigger():
                    self._on[record.detector] = record.on
                case Housekeeping():
                    self._kelvin[record.detector] = record.detector_k

    def lines(self) -> list[str]:
        """The first is a summary of the rest."""
        tally = self._tally
        angle = "-" if math.isnan(self._angle_rad) else f"{math.degrees(self._angle_rad):.2f}°"
        lines = [
            f"t = {self._t_s:.1f} s  {tally.mode.name.lower()}  angle {angle}  "
            f"{counted(tally.headings, 'heading')}  {counted(tally.missed_cycles, 'missed cycle')}"
        ]
        readings = {detector_name(k): self._reading(k) for k in range(len(self._config.detectors))}
        for name, health in self._health.items():
            cause = f": {health.cause}" if health.condition != State.HEALTHY else ""
            state = State(health.condition).name.lower()
            lines.append(f"{name:<12}{readings.get(name, ''):<49}{state}{cause}")
        if tally.heading or tally.estimate or tally.track:
            found = findings(tally.results())
            shown = ("Heading", "Mean", "Direction", "Position", "Closest")
            lines += (
                f"{label:<12}{text}"
                for label, text in found
                if label in shown or (label == "Range" and tally.estimate)
            )
        lines += filter(None, (self._answer, self._hint))
        self._counted.clear()
        return [printable(line) for line in lines]

    def _reading(self, k: int) -> str:
        counts, span_s = self._counted.get(k, (0, 0.0))
        rate = f"{counts / span_s:.0f}" if span_s else "-"
        bar = "#" * round(_BAR_PER_DECADE * math.log10(1 + counts / span_s)) if span_s else ""
        kelvin = f"{self._kelvin[k]:.1f} K" if k in self._kelvin else ""
        return f"{rate:>7} counts/s {bar:<18.18} {'ON' if self._on.get(k) else '':<3}{kelvin:>8}"


class Screen(io.TextIOBase):
    """Stands in for stderr. A thread does the writing, so a blocked terminal holds nothing up.
    On a terminal, log lines scroll above a block that is redrawn in place; elsewhere the block's
    first line is printed every ten seconds."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._terminal = stream.isatty()
        self._interval_s = 0.25 if self._terminal else 10.0
        self._due_s = time.monotonic() + self._interval_s
        self._writes: deque[str] = deque(maxlen=_KEPT_WRITES)
        self._block: list[str] = []
        self._changed = threading.Event()
        self._ending = False
        self._painter = threading.Thread(target=self._paint_on, daemon=True)
        self._painter.start()

    def write(self, text: str) -> int:
        self._writes.append(text)
        if text.endswith("\n"):
            self._changed.set()
        return len(text)

    def is_due(self) -> bool:
        return time.monotonic() >= self._due_s

    def show(self, block: list[str]) -> None:
        self._due_s = time.monotonic() + self._interval_s
        if self._terminal:
            self._block = block
            self._changed.set()
        else:
            self.write(f"{block[0]}\n")

    def close(self) -> None:
        """Takes the block away and writes what is left."""
        self._ending = True
        self._changed.set()
        self._painter.join(timeout=2.0)

    def _paint_on(self) -> None:
        ending = False
        while not ending:
            self._changed.wait()
            self._changed.clear()
            ending = self._ending
            text = "".join(self._writes.popleft() for _ in range(len(self._writes)))
            with suppress(OSError):  # the terminal has gone
                if self._terminal:
                    text = f"\x1b[J{text}{'' if ending else self._drawn_block()}"
                self._stream.write(text)
                self._stream.flush()

    def _drawn_block(self) -> str:
        """It leaves the cursor at its own top, where the next text will replace it."""
        columns, rows = os.get_terminal_size(self._stream.fileno())
        block = [line[: (columns or 80) - 1] for line in self._block[: (rows or 24) - 1]]
        return "".join(f"{line}\n" for line in block) + f"\x1b[{len(block)}A" * bool(block)
