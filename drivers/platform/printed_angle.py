"""Any device that prints an angle on each line, unasked, as the angle source."""

import math
import re

from drivers.platform.lines import Lines
from drivers.polling.port import Port, Task
from drivers.x123.channel import NoReply
from flightsw.config.devices import Encoder
from flightsw.errors import DeviceError
from flightsw.health.angles import Angle

_START_UP_S = 5.0  # opening its port resets an Arduino, which may then print a greeting
_LONGEST_PAUSE_S = 1.2
# One number, with perhaps a label before it and a unit after it.
_LINE = re.compile(
    rb"\s*(?:[A-Za-z][\w ()]*[:=]\s*|[A-Za-z]+\s+)?"
    rb"([+-]?(?:\d{1,12}(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d\d?)?)"
    rb"\s*(?:deg|degrees|rad|\xc2?\xb0)?\s*"
)


def parse(line: bytes) -> float | None:
    match = _LINE.fullmatch(line)
    return float(match[1]) if match else None


class PrintedAngle:
    def __init__(self, settings: Encoder) -> None:
        self.description = "an angle on each line"
        self.step_rad = math.radians(settings.step_deg)
        self._settings = settings
        self._lines = Lines()

    def read(self, port: Port) -> Task[Angle]:
        self._lines.rest = b"?"  # the port may have been opened in the middle of a line
        return self._next_angle(port, _START_UP_S)

    def poll(self, port: Port) -> Task[Angle | None]:
        return self._next_angle(port, max(_LONGEST_PAUSE_S, port.timeout_s))

    def _next_angle(self, port: Port, patience_s: float) -> Task[Angle]:
        """A line can be dated only by its arrival, so those that came while we were not looking
        are dropped, with any that had begun."""
        link, settings = port.link, self._settings
        port.reply_due_s = port.clock.now()
        port.deadline_s = port.reply_due_s + patience_s
        self._lines.feed(link.read())
        stale, other = bool(self._lines.rest), b""
        while True:
            yield
            lines, t_s = self._lines.feed(link.read()), port.clock.now()
            if lines and stale:
                lines, stale = lines[1:], False
            if lines and (value := parse(other := lines[-1])) is not None:
                sent_s = t_s - (len(other) + 2 + len(self._lines.rest)) * port.byte_s
                turns = (-value if settings.reversed else value) / settings.per_turn
                return Angle(sent_s - settings.delay_s, turns % 1 * math.tau)
            if t_s < port.deadline_s:
                continue
            if heard := other or self._lines.rest.removeprefix(b"?"):
                raise DeviceError(
                    f"{link.name} prints {heard[:40]!r}, not one angle on each line: "
                    "check the baud rate and what the device prints"
                )
            raise NoReply(f"no line on {link.name} within {patience_s:g} s")
