"""Checks on the platform's angle. A wrong angle makes a wrong heading that looks right, and neither
device protects its readings well: one arbitrary word in four passes the encoder's parity, and the
stage sends no checksum unless it has been set to."""

import math
from enum import Enum
from typing import NamedTuple

JITTER_S = 0.005
"""What is allowed for in the time of any reading."""
MAX_DISAGREEMENT_RAD = math.radians(0.5)
"""Between encoder and stage. The AMT21 alone may be 0.2° off, either way."""

_PROMPT_S = 0.001
_NOISE_STEPS = 2
_SPEED_RIPPLE = 0.02
_STUCK_STEPS = 3
_MAX_STRETCH = 5  # how far a line through two readings is trusted, in their separations


class Angle(NamedTuple):
    t_s: float  # the earliest at which the device can have latched it
    rad: float
    slack_s: float = 0.0  # how much later it may have been, going by the reply's arrival


class Doubt(Enum):
    UNCHECKED = "too few readings yet"
    DELAYED = "its request was held up on the way"
    JUMPED = "its angle jumped"
    STUCK = "its angle stands still while the platform should be turning"


class AngleGuard:
    """Accepts a reading that lies on a line with two earlier ones. A change of speed thus costs a
    reading or two, across which the angle could not have been interpolated anyway."""

    def __init__(self, step_rad: float) -> None:
        self._step_rad = step_rad
        self._seen: tuple[Angle, ...] = ()
        self._accepted: tuple[Angle, ...] = ()
        self._owed_rad = 0.0

    @property
    def since_s(self) -> float:
        """The time of the older reading that the next is judged by."""
        return self._seen[0].t_s if self._seen else -math.inf

    def check(self, angle: Angle, rate_rad_s: float) -> Doubt | None:
        """`rate_rad_s` is how the platform should have turned since `since_s`, or zero if that is
        not known."""
        seen = self._seen
        self._seen = (seen[-1], angle) if seen else (angle,)
        if seen and angle.rad == seen[-1].rad:
            self._owed_rad += abs(rate_rad_s) * (angle.t_s - seen[-1].t_s)
            if self._owed_rad > _STUCK_STEPS * self._step_rad:
                return Doubt.STUCK
        else:
            self._owed_rad = 0.0
        doubts = []
        for pair in (self._accepted, seen):
            if (doubt := self._judge(pair, angle, rate_rad_s)) is None:
                # Two readings close together would make a line too short to judge the next by.
                crowded = 3 * (angle.t_s - pair[1].t_s) < pair[1].t_s - pair[0].t_s
                self._accepted = pair if crowded else (pair[1], angle)
                return None
            doubts.append(doubt)
        if Doubt.DELAYED in doubts:
            return Doubt.DELAYED
        return Doubt.JUMPED if Doubt.JUMPED in doubts else Doubt.UNCHECKED

    def _judge(self, pair: tuple[Angle, ...], third: Angle, rate_rad_s: float) -> Doubt | None:
        if len(pair) < 2:
            return Doubt.UNCHECKED
        first, second = pair
        before_s, after_s = second.t_s - first.t_s, third.t_s - second.t_s
        if before_s <= 0 or after_s > _MAX_STRETCH * before_s:
            return Doubt.UNCHECKED
        expected_rad = rate_rad_s * before_s  # settles the whole turns across a long gap
        turned_rad = expected_rad + math.remainder(second.rad - first.rad - expected_rad, math.tau)
        rate = turned_rad / before_s
        error_rad = math.remainder(third.rad - second.rad - rate * after_s, math.tau)
        speed, leverage = abs(rate), 1 + after_s / before_s
        allowed_rad = (_NOISE_STEPS * self._step_rad + speed * JITTER_S) * leverage
        allowed_rad += _SPEED_RIPPLE * speed * min(after_s, before_s)
        if third.slack_s > _PROMPT_S:
            # A slow reply alone proves nothing, since adapters hold replies back. But one that is
            # also ahead of the line was latched later than we thought.
            least_rad = (self._step_rad + speed * _PROMPT_S) * leverage
            ahead_rad = error_rad if rate > 0 else -error_rad
            if least_rad < ahead_rad <= 2 * least_rad + speed * third.slack_s:
                return Doubt.DELAYED
        if abs(error_rad) <= allowed_rad:
            return None
        held_up_s = max(first.slack_s, second.slack_s)  # which would have bent the line
        explained = abs(error_rad) <= allowed_rad + speed * held_up_s * leverage
        return Doubt.DELAYED if explained else Doubt.JUMPED
