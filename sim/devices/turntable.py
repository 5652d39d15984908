"""The platform itself: where it truly points, as the stage moves it."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

_KEPT_MOVES = 4096


class Move(NamedTuple):
    """Motion at one acceleration, from `t_s` until the next move. Angles are unwrapped."""

    t_s: float
    angle_rad: float
    rate_rad_s: float = 0.0
    acceleration_rad_s2: float = 0.0


class Turntable:
    def __init__(self, angle_rad: float, rate_rad_s: float = 0.0) -> None:
        self._moves = [Move(0.0, angle_rad, rate_rad_s)]
        self._starts_s = [0.0]

    def angle(self, t_s: float) -> float:
        start_s, angle, rate, acceleration = self._moves[bisect_right(self._starts_s, t_s, 1) - 1]
        return angle + (t_s - start_s) * (rate + (t_s - start_s) * acceleration / 2)

    def rate(self, t_s: float) -> float:
        start_s, _, rate, acceleration = self._moves[bisect_right(self._starts_s, t_s, 1) - 1]
        return rate + (t_s - start_s) * acceleration

    def is_moving(self, t_s: float) -> bool:
        return t_s < self._starts_s[-1] or self._moves[-1].rate_rad_s != 0

    def stretches(self, t0_s: float, t1_s: float) -> list[tuple[float, float, float, float]]:
        """The interval, cut wherever the motion changes: each piece's two times and two angles."""
        last = bisect_right(self._starts_s, t1_s, 1)
        start_s, angle, rate, acceleration = self._moves[last - 1]
        if start_s <= t0_s and not acceleration:
            return [(t0_s, t1_s, angle + rate * (t0_s - start_s), angle + rate * (t1_s - start_s))]
        cuts_s = t0_s, *self._starts_s[bisect_right(self._starts_s, t0_s) : last], t1_s
        return [(a_s, b_s, self.angle(a_s), self.angle(b_s)) for a_s, b_s in pairwise(cuts_s)]

    def halt(self, t_s: float) -> None:
        self._plan(Move(t_s, self.angle(t_s)))

    def travel(self, t_s: float, angle_rad: float, speed_rad_s: float) -> float:
        """Goes to an angle at one speed. Returns the time of arrival."""
        here = self.angle(t_s)
        arrival_s = t_s + abs(angle_rad - here) / speed_rad_s
        rate = math.copysign(speed_rad_s, angle_rad - here)
        self._plan(Move(t_s, here, rate), Move(arrival_s, angle_rad))
        return arrival_s

    def spin(self, t_s: float, rate_rad_s: float, ramp_rad_s2: float, end_rad: float) -> None:
        """Ramps to a rate and holds it, but stops dead at `end_rad`, which may be infinite."""
        here, now = self.angle(t_s), self.rate(t_s)
        ramp_s = abs(rate_rad_s - now) / ramp_rad_s2
        steady = Move(t_s + ramp_s, here + (now + rate_rad_s) / 2 * ramp_s, rate_rad_s)
        moves = [Move(t_s, here, now, math.copysign(ramp_rad_s2, rate_rad_s - now)), steady]
        if rate_rad_s and math.isfinite(end_rad):
            cruise_s = (end_rad - steady.angle_rad) / rate_rad_s
            moves = [*moves, Move(steady.t_s + cruise_s, end_rad)] if cruise_s > 0 else []
        self._plan(*moves or [Move(t_s, here)])

    def move(self, t_s: float, end_rad: float, speed_rad_s: float, ramp_rad_s2: float) -> None:
        """Ramps up, cruises and ramps down, to come to rest at `end_rad`."""
        here, now, moves = self.angle(t_s), self.rate(t_s), []
        braking_rad = now * abs(now) / ramp_rad_s2 / 2
        if now * (end_rad - here - braking_rad) < 0:  # it must stop first, and come back
            moves.append(Move(t_s, here, now, -math.copysign(ramp_rad_s2, now)))
            t_s, here, now = t_s + abs(now) / ramp_rad_s2, here + braking_rad, 0.0
        way, distance = math.copysign(1, end_rad - here), abs(end_rad - here)
        if top := min(speed_rad_s, math.sqrt(ramp_rad_s2 * distance + now**2 / 2)):
            ramp_s, brake_s = abs(way * top - now) / ramp_rad_s2, top / ramp_rad_s2
            cruise = Move(t_s + ramp_s, here + (now + way * top) / 2 * ramp_s, way * top)
            brake_rad = end_rad - way * top * brake_s / 2
            moves += Move(t_s, here, now, math.copysign(ramp_rad_s2, way * top - now)), cruise
            t_s = cruise.t_s + max((brake_rad - cruise.angle_rad) / cruise.rate_rad_s, 0.0)
            moves.append(Move(t_s, brake_rad, way * top, -way * ramp_rad_s2))
            t_s += brake_s
        self._plan(*moves, Move(t_s, end_rad))

    def _plan(self, *moves: Move) -> None:
        past = bisect_right(self._starts_s, moves[0].t_s)
        self._moves[past:] = moves
        self._starts_s[past:] = (move.t_s for move in moves)
        del self._moves[:-_KEPT_MOVES], self._starts_s[:-_KEPT_MOVES]
