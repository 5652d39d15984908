"""A microcontroller that prints the platform's angle on a line, over and over."""

import math

from flightsw.config.devices import Encoder
from sim.devices.turntable import Turntable


class AnglePrinter:
    def __init__(self, table: Turntable, encoder: Encoder, error_deg: float = 0.0) -> None:
        self._table = table
        self._encoder = encoder
        self._error_deg = error_deg
        self._stuck_at: float | None = None

    def receive(self, data: bytes, t_s: float) -> bytes:
        """It ignores what it is sent. Given nothing, it prints the line for that time."""
        value = self._value(t_s) if self._stuck_at is None else self._stuck_at
        return b"" if data else b"%.4f\r\n" % value

    def stick(self, t_s: float, stuck: bool) -> None:
        self._stuck_at = self._value(t_s) if stuck else None

    def _value(self, t_s: float) -> float:
        encoder, angle = self._encoder, self._table.angle(t_s - self._encoder.delay_s)
        steps = round((math.degrees(angle) + self._error_deg * math.sin(angle)) / encoder.step_deg)
        return (
            (-steps if encoder.reversed else steps) * encoder.step_deg / 360 % 1 * encoder.per_turn
        )
