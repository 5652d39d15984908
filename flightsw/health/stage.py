"""When the stage may move: setting off, homing, and starting again after a fault.

Positions are the stage's own, but right-handed about the platform's axis.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from enum import Enum, auto
from typing import Literal, NamedTuple

from flightsw.commands import Refusal
from flightsw.config import Config
from flightsw.health.angles import Angle
from flightsw.health.monitor import Backoff, Monitor
from flightsw.records import Condition, Level

HOMING_LIMIT_S = 600.0
POLLS_A_SWEEP = 8  # at least
SETTLING_S = 0.05
SAME_RAD = math.radians(0.01)
_SLOWEST_DEG_S, _FASTEST_DEG_S = 0.01, 180.0
_PARKING_RAD_S = math.radians(5)  # unless it has been turning faster


class Limits(NamedTuple):
    travel_rad: tuple[float, float]
    counter_rad: float  # beyond this, its position could overflow
    speed_rad_s: float
    acceleration_rad_s2: float
    home_rad: float
    homing_sense: int  # the way that it turns to find home, whatever its limits; 0 if not known


class Status(NamedTuple):
    """What a stage says with each acknowledgement."""

    t_s: float
    moving: bool
    fault: str  # why it is not turning as told, or does not know where it is
    broken: bool  # homing would not mend the fault


class Order(NamedTuple):
    """`clear` is for latched faults. A `spin` goes on for ever, and a `move` ends by itself."""

    action: Literal["stop", "clear", "home", "spin", "move"]
    rate_rad_s: float = 0.0
    target_rad: float = 0.0


Orders = Generator[Order, Status, None]
"""Is resumed only once an order is acknowledged, so one whose reply was lost is given again."""


class Phase(Enum):
    STARTING = auto()
    HOMING = auto()
    PARKING = auto()
    TURNING = auto()  # at the rate asked for, which may be zero
    STOPPED = auto()  # by a fault


class StageControl(ABC):
    """A subclass says how the platform turns, and when it must not be homed."""

    def __init__(self, config: Config, monitor: Monitor) -> None:
        self.monitor = monitor
        self.phase = Phase.STARTING
        self.up_to_speed_s = math.inf  # since it was last started
        self.has_moved = False
        self.contradicted = False
        """Whether the encoder disagrees with its position."""
        self.rate_deg_s = config.platform.rate_deg_s
        self._platform, self._rate_hz = config.platform, config.loop.rate_hz
        self._limits: Limits
        self._identified = False
        self._commanded: tuple[float, float | None] | None = None  # a rate, and where to park
        self._park_rad: float | None = None
        self._parking = Order("move", _PARKING_RAD_S)
        self._rate = 0.0
        self._steady_s = self._steady_until_s = self._phase_ends_s = math.inf
        self._must_home = False
        self._restarts = 0
        self._restart_wait = Backoff(config.health)
        self._fault = ""
        self._before = self._last = Angle(-math.inf, math.inf)  # the latest two readings
        self._travel_rad = 0.0  # since it was last started

    @abstractmethod
    def _start(self, position: Angle) -> Orders:
        """From rest, with a reference position."""

    @abstractmethod
    def _carry_on(self, position: Angle, status: Status) -> Orders: ...

    @abstractmethod
    def _travel(self) -> tuple[float, float]:
        """The positions between which it may be parked."""

    def _homing_hazard(self) -> str | None:
        return None

    def spin(self, rate_deg_s: float) -> None:
        """It comes to rest first, and sets off as at the start of a run. Raises Refusal."""
        self._require_fit()
        # At half a turn between polls, the angles no longer tell which way it turns.
        top = min(_FASTEST_DEG_S, math.degrees(self._limits.speed_rad_s), 179 * self._rate_hz)
        if sweep := self._platform.sweep_deg:
            top = min(top, (sweep[1] - sweep[0]) * self._rate_hz / POLLS_A_SWEEP)
        if rate_deg_s and not _SLOWEST_DEG_S <= abs(rate_deg_s) <= top:
            raise Refusal(f"this platform turns at {_SLOWEST_DEG_S:g} to {top:.4g}°/s, or at 0")
        self._commanded = rate_deg_s, None

    def park(self, angle_rad: float, offset_rad: float) -> None:
        """At a platform angle, which is the stage's own plus the offset. Raises Refusal."""
        self._require_fit()
        if self._nearest(angle_rad - offset_rad, 0.0) is None:
            low, high = (math.degrees(end + offset_rad) for end in self._travel())
            raise Refusal(f"the platform's travel is from {low:z.1f}° to {high:z.1f}°")
        self._commanded = 0.0, angle_rad - offset_rad

    def _require_fit(self) -> None:
        if self.phase is Phase.STOPPED:
            raise Refusal(f"the stage is halted: {self._fault}")
        if not self._identified or self.monitor.condition is Condition.FAILED:
            raise Refusal("the stage does not answer")
        if self.contradicted:
            raise Refusal("the encoder and the stage disagree on where the platform stands")

    def _nearest(self, angle_rad: float, position_rad: float) -> float | None:
        """The position within its travel that has this angle."""
        low, high = self._travel()
        least = math.ceil((low - angle_rad) / math.tau - 1e-12)
        most = math.floor((high - angle_rad) / math.tau + 1e-12)
        turns = min(max(round((position_rad - angle_rad) / math.tau), least), most)
        return angle_rad + turns * math.tau if least <= most else None

    def is_steady(self, since_s: float, until_s: float) -> bool:
        turning = self.phase is Phase.TURNING
        return turning and self._steady_s <= since_s and until_s < self._steady_until_s

    def steady_rate(self, since_s: float, until_s: float) -> float:
        """In rad/s, if the platform should have turned at one rate meanwhile; else zero."""
        return self._rate if self.is_steady(since_s, until_s) else 0.0

    def refusal(self, limits: Limits, position: Angle, status: Status) -> str | None:
        """Takes a newly connected stage. Says why it cannot do as configured, if so."""
        self._limits, self._identified = limits, True
        if abs(self.rate_deg_s) > (top := math.degrees(limits.speed_rad_s)):
            return f"platform.rate_deg_s is above the stage's top speed, {top:.4g}°/s"
        return None

    def halt(self, t_s: float, cause: str) -> None:
        """Stops at the next poll, and homes and starts again if that is allowed and safe."""
        if self._restarts >= self._platform.restarts:
            self.give_up(t_s, cause, f" after {self._restarts} restarts")
        elif hazard := self._homing_hazard():
            self.give_up(t_s, cause, f", as {hazard}")
        else:
            self._restarts += 1
            self.phase, self._must_home, self._fault = Phase.STOPPED, True, cause
            self._phase_ends_s = t_s + self._restart_wait.next_wait_s()
            text = f"{cause}; it will be homed and started again"
            self.monitor.note(t_s, Level.ERROR, "stage_fault", text)

    def give_up(self, t_s: float, cause: str, reason: str = "") -> None:
        self.phase, self._phase_ends_s, self._must_home = Phase.STOPPED, math.inf, True
        self._fault = f"{cause}; stopped for good{reason}"
        self.monitor.note(t_s, Level.ERROR, "stage_given_up", self._fault)
        self.monitor.trouble(t_s, Condition.FAILED, "given up", self._fault)

    def step(self, position: Angle, status: Status) -> Orders:
        """Call with each reading."""
        self._before, self._last = self._last, position
        if self._commanded:  # only now, as an order may have been on its way when it came
            self._take_command(*self._commanded)
        if self.phase is Phase.TURNING:
            self._note_travel(position.t_s)
            yield from self._carry_on(position, status)
        elif self.phase is Phase.HOMING:
            yield from self._await_home(position, status)
        elif self.phase is Phase.PARKING:
            self._await_park(position, status)
        else:
            yield from self._set_off(position, status)

    def _take_command(self, rate_deg_s: float, park_rad: float | None) -> None:
        speed = max(abs(math.radians(self.rate_deg_s)), _PARKING_RAD_S)
        self._parking = Order("move", min(speed, self._limits.speed_rad_s))
        self.rate_deg_s, self._park_rad, self._commanded = rate_deg_s, park_rad, None
        if self.phase in (Phase.TURNING, Phase.PARKING):
            self.phase = Phase.STARTING

    def _is_confirmed(self, position: Angle) -> bool:
        """Replies may lack a checksum, so a position at rest is believed when it comes twice."""
        return abs(position.rad - self._before.rad) <= SAME_RAD

    def _stand(self, position: Angle) -> Orders:
        """From rest: where it is, or where it is to be parked."""
        target = None if self._park_rad is None else self._nearest(self._park_rad, position.rad)
        if target is None or abs(target - position.rad) <= SAME_RAD:
            yield from self._turn(Order("stop"))
            return
        self._parking, self.has_moved = self._parking._replace(target_rad=target), True
        status = yield self._parking
        if status.broken:
            self.halt(status.t_s, status.fault)
        else:
            self.phase = Phase.PARKING

    def _await_park(self, position: Angle, status: Status) -> None:
        if status.fault:
            self.halt(status.t_s, status.fault)
        elif not status.moving and self._is_confirmed(position):
            if abs(position.rad - self._parking.target_rad) <= SAME_RAD:
                self.phase = Phase.STARTING
            else:
                self.halt(status.t_s, "it stopped unasked")

    def _note_travel(self, t_s: float) -> None:
        self._travel_rad += abs(self._rate) * (t_s - self._before.t_s)
        if self._restarts and self._travel_rad >= math.tau:
            self._restarts = 0
            self._restart_wait.reset()

    def _set_off(self, position: Angle, status: Status) -> Orders:
        if self.phase is Phase.STOPPED:
            kind = "halted" if self._phase_ends_s < math.inf else "given up"
            self.monitor.trouble(position.t_s, Condition.FAILED, kind, self._fault)
        if status.moving:
            yield Order("stop")
        elif status.fault and not self._must_home and (self.has_moved or self._homing_hazard()):
            self.halt(status.t_s, status.fault)
        elif self.phase is Phase.STARTING or position.t_s >= self._phase_ends_s:
            status = yield Order("clear")
            if status.broken:
                self.halt(status.t_s, status.fault)
            elif status.fault or self._must_home or abs(position.rad) > self._limits.counter_rad:
                yield from self._home(status)
            else:
                yield from self._start(position)

    def _home(self, status: Status) -> Orders:
        if hazard := self._homing_hazard():
            self.give_up(status.t_s, status.fault or "it needs homing", f", as {hazard}")
            return
        self.has_moved = True
        status = yield Order("home")
        if status.broken:
            self.halt(status.t_s, status.fault)
            return
        # A stage may home no faster than it was last told to move.
        a_turn_s = math.tau / abs(self._rate) if self._rate else 0.0
        self.phase, self._phase_ends_s = Phase.HOMING, status.t_s + HOMING_LIMIT_S + a_turn_s
        self.monitor.note(status.t_s, Level.INFO, "stage_homing", "homing")

    def _await_home(self, position: Angle, status: Status) -> Orders:
        if status.moving:
            if position.t_s > self._phase_ends_s:
                self.halt(status.t_s, "it did not find home in time")
        elif status.fault:
            self.halt(status.t_s, f"homing failed: {status.fault}")
        else:
            self._must_home, self.phase = False, Phase.STARTING
            yield from self._start(position)

    def _turn(self, order: Order) -> Orders:
        """Gives an order to spin or move, from rest."""
        self._steady_s, self.has_moved = math.inf, True
        status = yield order
        if status.broken:
            self.halt(status.t_s, status.fault)
            return
        self._rate, ramp = order.rate_rad_s, self._limits.acceleration_rad_s2
        self._steady_s = status.t_s + abs(self._rate) / ramp + SETTLING_S
        if self.phase is not Phase.TURNING:
            self.phase, self.up_to_speed_s, self._travel_rad = Phase.TURNING, self._steady_s, 0.0
            if self._park_rad is None:
                text = f"turning at {self.rate_deg_s:g}°/s"
                self.monitor.note(status.t_s, Level.INFO, "stage_turning", text)
            else:
                self.monitor.note(status.t_s, Level.INFO, "stage_parked", "parked")
