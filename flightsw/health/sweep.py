"""Turning back and forth, for a platform with cables.

Every move is to a stated position inside the sweep, so it ends there whatever becomes of us or of
the link. Homing has no such bound, and is done only where it cannot leave the sweep.
"""

import math

from flightsw.config import Config
from flightsw.health.angles import Angle
from flightsw.health.monitor import Monitor
from flightsw.health.stage import SAME_RAD, SETTLING_S, Limits, Order, Orders, StageControl, Status

_INSET_RAD = math.radians(1)  # of each turning point, to keep clear of a limit and the home sensor
_HOW_TO_HOME = "see `flightsw home --help`"


def homes_directly(limits: Limits, angle_rad: float) -> bool:
    """Whether homing from this angle goes straight home, and not on round a further turn."""
    distance_rad = (limits.home_rad - angle_rad) * limits.homing_sense
    return bool(limits.homing_sense) and 0 <= distance_rad < math.tau - _INSET_RAD


class Sweep(StageControl):
    def __init__(self, config: Config, monitor: Monitor) -> None:
        super().__init__(config, monitor)
        self._low, self._high = map(math.radians, config.platform.sweep_deg or ())
        inset_rad = min(_INSET_RAD, (self._high - self._low) / 10)
        self._turning_points = self._low + inset_rad, self._high - inset_rad
        self._move = Order("move")
        self._under_way = False  # the move has been acknowledged

    def refusal(self, limits: Limits, position: Angle, status: Status) -> str | None:
        refusal = super().refusal(limits, position, status)
        if refusal or self.has_moved:
            return refusal
        least, most = limits.travel_rad
        if self._low < least - SAME_RAD or self._high > most + SAME_RAD:
            return (
                "platform.sweep_deg goes beyond the stage's own limits, "
                f"{math.degrees(least):z.6g}° to {math.degrees(most):z.6g}°"
            )
        if status.fault:
            return f"{status.fault}, and homing unasked could wind the cables: {_HOW_TO_HOME}"
        return self._out_of_place(position)

    def _out_of_place(self, position: Angle) -> str | None:
        """Beyond the sweep, its count may be whole turns from where the cables were fixed."""
        home = self._limits.home_rad
        if min(self._low, home) - SAME_RAD <= position.rad <= max(self._high, home) + SAME_RAD:
            return None
        where = f"it stands at {math.degrees(position.rad):.1f}°, outside platform.sweep_deg"
        return f"{where}: turn it inside by its knob, or {_HOW_TO_HOME}"

    def _homing_hazard(self) -> str | None:
        limits = self._limits
        if not self.has_moved or self.contradicted:
            return f"it is not known where the platform stands: {_HOW_TO_HOME}"
        ends = self._low, self._high
        if limits.home_rad in ends and all(homes_directly(limits, end) for end in ends):
            return None
        return f"homing could take it out of the sweep: {_HOW_TO_HOME}"

    def _travel(self) -> tuple[float, float]:
        return self._turning_points

    def _start(self, position: Angle) -> Orders:
        if not self._is_confirmed(position):
            return
        if cause := self._out_of_place(position):
            self.give_up(position.t_s, cause)
        elif not self.rate_deg_s:
            self._steady_until_s = math.inf
            yield from self._stand(position)
        else:
            low, high = self._turning_points
            onwards = self.rate_deg_s > 0
            self._aim(position.rad <= low or (onwards and position.rad < high))
            yield from self._go(position)

    def _carry_on(self, position: Angle, status: Status) -> Orders:
        if status.fault:
            self.halt(status.t_s, status.fault)
        elif not self.rate_deg_s:
            return
        elif not self._under_way:
            yield from self._go(position)
        elif status.moving:
            self._foresee_braking(position)
        elif abs(position.rad - self._move.target_rad) <= SAME_RAD:
            if not self.contradicted:
                self._aim(self._move.rate_rad_s < 0)
                yield from self._go(position)
            elif self._rate:  # steps lost on the way here would be overshot on the way back
                self._rate, self._steady_s, self._steady_until_s = 0.0, status.t_s, math.inf
        elif self._is_confirmed(position):
            self.halt(status.t_s, "it stopped unasked")

    def _aim(self, upwards: bool) -> None:
        speed = abs(math.radians(self.rate_deg_s))
        self._move = Order("move", speed if upwards else -speed, self._turning_points[upwards])
        self._under_way = False

    def _go(self, position: Angle) -> Orders:
        yield from self._turn(self._move)
        self._under_way = True
        self._foresee_braking(position)

    def _foresee_braking(self, position: Angle) -> None:
        _, rate, target_rad = self._move
        braking_s = abs(rate) / self._limits.acceleration_rad_s2 / 2 + SETTLING_S
        self._steady_until_s = position.t_s + (target_rad - position.rad) / rate - braking_s
