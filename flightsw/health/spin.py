"""Turning one way for ever, on a slip ring."""

import math

from flightsw.health.angles import Angle
from flightsw.health.stage import Order, Orders, Phase, StageControl, Status
from flightsw.records import Level

_AT_LIMIT_RAD = math.radians(1)


class Spin(StageControl):
    def _start(self, position: Angle) -> Orders:
        if self._park_rad is None:
            yield from self._turn(Order("spin", math.radians(self.rate_deg_s)))
        else:
            yield from self._stand(position)

    def _travel(self) -> tuple[float, float]:
        (low, high), counter_rad = self._limits.travel_rad, self._limits.counter_rad
        return max(low, -counter_rad), min(high, counter_rad)

    def _carry_on(self, position: Angle, status: Status) -> Orders:
        t_s, limits = status.t_s, self._limits
        if status.fault or (self._rate and not status.moving):
            if min(abs(position.rad - end) for end in limits.travel_rad) >= _AT_LIMIT_RAD:
                self.halt(t_s, status.fault or "it stopped unasked")
            elif self._travel_rad >= math.tau:
                self._rewind(t_s, "it reached its travel limit")
            else:
                advice = "widen its limits, turn the other way, or use platform.sweep_deg"
                self.halt(t_s, f"it reached its travel limit within a turn; {advice}")
        elif abs(position.rad) > limits.counter_rad:
            self._rewind(t_s, "its position counter is nearly full")
        yield from ()

    def _rewind(self, t_s: float, cause: str) -> None:
        self.phase, self._must_home = Phase.STARTING, True
        self.monitor.note(t_s, Level.WARNING, "stage_limit", f"{cause}; homing to carry on")
