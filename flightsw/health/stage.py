"""When the stage may move: homing, spinning or sweeping, and starting again after a fault.

Positions are from the stage's home, right-handed about the platform's axis.
"""

import math
from collections.abc import Generator
from enum import Enum, auto
from typing import NamedTuple

from flightsw.config import Config
from flightsw.health.angles import Angle
from flightsw.health.monitor import Backoff, Monitor
from flightsw.records import Condition, Level

_HOMING_LIMIT_S = 600.0
_SETTLING_S = 0.05


class Limits(NamedTuple):
    travel_rad: tuple[float, float]
    counter_rad: float  # beyond this, its position could overflow
    speed_rad_s: float
    acceleration_rad_s2: float


class Status(NamedTuple):
    """What a stage says with each acknowledgement."""

    t_s: float
    moving: bool
    fault: str  # why it is not turning as told, or does not know where it is
    broken: bool  # homing would not mend the fault


class Order(NamedTuple):
    action: str  # "stop", "clear" (its latched faults), "home" or "spin"
    rate_rad_s: float = 0.0


Orders = Generator[Order, Status, None]
"""Is resumed only once an order is acknowledged, so one whose reply was lost is given again."""


class Phase(Enum):
    STARTING = auto()
    HOMING = auto()
    TURNING = auto()
    STOPPED = auto()  # by a fault


class StageControl:
    def __init__(self, config: Config, monitor: Monitor) -> None:
        self.monitor = monitor
        self.phase = Phase.STARTING
        self.up_to_speed_s = math.inf  # since it was last started
        self.has_moved = False
        self._platform = platform = config.platform
        self._period_s = 1 / config.loop.rate_hz
        self._sweep = [math.radians(end) for end in platform.sweep_deg or ()]
        self._limits: Limits
        self._rate = self._wanted_rate = 0.0
        self._steady_s = self._phase_ends_s = math.inf
        self._must_home = False
        self._restarts = 0
        self._restart_wait = Backoff(config.health)
        self._fault = ""
        self._last = Angle(0.0, 0.0)  # unwrapped, even if the stage wraps at each turn
        self._travel_rad = 0.0

    def is_steady(self, since_s: float) -> bool:
        return self.phase is Phase.TURNING and self._steady_s <= since_s

    def steady_rate(self, since_s: float) -> float:
        """In rad/s, if the platform has been told to turn at one rate since then; else zero."""
        return self._rate if self.is_steady(since_s) else 0.0

    def refusal(self, limits: Limits, t_s: float) -> str | None:
        """Takes a newly connected stage's limits. Says why it cannot do as configured, if so."""
        self._limits = limits
        if abs(self._platform.rate_deg_s) > (top := math.degrees(limits.speed_rad_s)):
            return f"platform.rate_deg_s is above the stage's top speed, {top:.4g}°/s"
        if self._sweep and not self.has_moved:
            (low, high), (least, most) = self._sweep, limits.travel_rad
            if low < least or high > most:
                return (
                    "platform.sweep_deg goes beyond the stage's own limits, "
                    f"{math.degrees(least):.6g}° to {math.degrees(most):.6g}°"
                )
            if least < low - math.tau or most > high + math.tau:
                text = "a lost link would let it turn on: set its limits to what the cables allow"
                self.monitor.note(t_s, Level.WARNING, "sweep_unguarded", text)
        return None

    def halt(self, t_s: float, cause: str) -> None:
        """Stops at the next poll, and homes and starts again unless that has failed too often."""
        self.phase, self._must_home = Phase.STOPPED, True
        if self._restarts < self._platform.restarts:
            self._restarts += 1
            self._phase_ends_s = t_s + self._restart_wait.next_wait_s()
            self._fault = cause
            text = f"{cause}; it will be homed and started again"
            self.monitor.note(t_s, Level.ERROR, "stage_fault", text)
        else:
            self._phase_ends_s = math.inf
            self._fault = f"{cause}; stopped for good after {self._restarts} restarts"
            self.monitor.note(t_s, Level.ERROR, "stage_given_up", self._fault)

    def step(self, position: Angle, status: Status) -> Orders:
        if self.phase is Phase.TURNING:
            self._watch(position, status)
        if self.phase is Phase.TURNING:
            if self._wanted_rate != self._rate:
                yield from self._set_rate()
        elif self.phase is Phase.HOMING:
            yield from self._await_home(position, status)
        else:
            if self.phase is Phase.STOPPED:
                self.monitor.trouble(position.t_s, Condition.FAILED, "halted", self._fault)
            if status.moving:
                yield Order("stop")
            elif self.phase is Phase.STARTING or position.t_s >= self._phase_ends_s:
                yield from self._set_off(position)

    def _set_off(self, position: Angle) -> Orders:
        status = yield Order("clear")
        if status.broken:
            self.halt(status.t_s, status.fault)
        elif status.fault or self._must_home or abs(position.rad) > self._limits.counter_rad:
            self.has_moved = True
            status = yield Order("home")
            self.phase, self._phase_ends_s = Phase.HOMING, position.t_s + _HOMING_LIMIT_S
            self.monitor.note(status.t_s, Level.INFO, "stage_homing", "homing")
        else:
            yield from self._spin_up(position)

    def _await_home(self, position: Angle, status: Status) -> Orders:
        if status.moving:
            if position.t_s > self._phase_ends_s:
                self.halt(status.t_s, f"it did not find home in {_HOMING_LIMIT_S:g} s")
        elif status.fault:
            self.halt(status.t_s, f"homing failed: {status.fault}")
        else:
            self._must_home, self.phase = False, Phase.STARTING
            yield from self._spin_up(position)

    def _spin_up(self, position: Angle) -> Orders:
        rate_deg_s = self._platform.rate_deg_s
        self._rate, self._wanted_rate = 0.0, math.radians(rate_deg_s)
        self._last, self._travel_rad, self.has_moved = position, 0.0, True
        self._steer()
        t_s = yield from self._set_rate()
        self.phase, self.up_to_speed_s = Phase.TURNING, self._steady_s
        self.monitor.note(t_s, Level.INFO, "stage_turning", f"turning at {rate_deg_s:g}°/s")

    def _set_rate(self) -> Generator[Order, Status, float]:
        self._steady_s, rate = math.inf, self._wanted_rate
        status = yield Order("spin", rate)
        ramp_s = abs(rate - self._rate) / self._limits.acceleration_rad_s2
        self._rate, self._steady_s = rate, status.t_s + ramp_s + _SETTLING_S
        return status.t_s

    def _watch(self, position: Angle, status: Status) -> None:
        t_s, limits = status.t_s, self._limits
        turned_rad = self._rate * (position.t_s - self._last.t_s)
        self._travel_rad += abs(turned_rad)
        turned_rad += math.remainder(position.rad - self._last.rad - turned_rad, math.tau)
        self._last = Angle(position.t_s, self._last.rad + turned_rad)
        self._steer()
        if status.fault or (self._rate and not status.moving):
            if min(abs(position.rad - end) for end in limits.travel_rad) >= math.radians(1):
                self.halt(t_s, status.fault or "it stopped unasked")
            elif self._travel_rad >= math.tau:
                self._rewind(t_s, "it reached its travel limit")
            else:
                self.halt(t_s, "it reached its travel limit within a turn; use platform.sweep_deg")
        elif abs(position.rad) > limits.counter_rad:
            self._rewind(t_s, "its position counter is nearly full")
        elif self._restarts and self._travel_rad >= math.tau:
            self._restarts = 0
            self._restart_wait.reset()

    def _rewind(self, t_s: float, cause: str) -> None:
        self.phase, self._must_home = Phase.STARTING, True
        self.monitor.note(t_s, Level.WARNING, "stage_limit", f"{cause}; homing to carry on")

    def _steer(self) -> None:
        """Turns back at the last poll that keeps the stage inside the sweep."""
        if self._sweep:
            speed = abs(self._wanted_rate)
            braking_s = speed / self._limits.acceleration_rad_s2 / 2
            ahead_rad = speed * (self._period_s + braking_s + _SETTLING_S)
            if self._last.rad + ahead_rad >= self._sweep[1]:
                self._wanted_rate = -speed
            elif self._last.rad - ahead_rad <= self._sweep[0]:
                self._wanted_rate = speed
