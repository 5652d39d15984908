"""The platform's angle, from the encoder, the stage or both, with each checked by the other."""

import math

from flightsw.health.angles import JITTER_S, MAX_DISAGREEMENT_RAD, Angle, AngleGuard, Doubt
from flightsw.health.monitor import Monitor
from flightsw.health.stage import Phase, StageControl
from flightsw.records import Condition, Readiness

_STAGE_STEP_RAD = math.radians(0.002)  # microsteps are finer than a stepper really moves
_PATIENCE_S = 3.0  # with an encoder that moves, but not as the stage does


class PlatformHealth:
    def __init__(
        self,
        rate_deg_s: float,
        stage: StageControl | None,
        encoder: Monitor | None = None,
        encoder_step_rad: float = 0.0,
    ) -> None:
        self.smooth_since_s = math.inf
        """The cycle since which the angle can be interpolated between its readings."""
        self._stage, self._encoder = stage, encoder
        self._source = encoder or (stage.monitor if stage else None)
        self._stage_guard = AngleGuard(_STAGE_STEP_RAD)
        self._encoder_guard = AngleGuard(encoder_step_rad)
        self._nominal_rad_s = math.radians(rate_deg_s)
        self._offset_rad: float | None = None  # the encoder's reading at the stage's home
        self._disagreeing_since_s: float | None = None

    def readiness(self, t_s: float) -> Readiness:
        stage = self._stage
        if self._source and self._source.condition is Condition.FAILED:
            return Readiness.SAFE
        if stage is None or (stage.phase is Phase.TURNING and t_s >= stage.up_to_speed_s):
            return Readiness.READY
        stopped = stage.phase is Phase.STOPPED or stage.monitor.condition is Condition.FAILED
        return Readiness.SAFE if stopped else Readiness.STANDBY

    def angle(self, t_s: float, by_stage: Angle | None, by_encoder: Angle | None) -> Angle | None:
        """From this cycle's readings, if they can be trusted."""
        angle = self._checked(by_stage, by_encoder)
        if self._stage and not self._stage.is_steady(t_s):
            self.smooth_since_s = math.inf
        elif angle is not None and self.smooth_since_s == math.inf:
            self.smooth_since_s = t_s
        return angle

    def _checked(self, by_stage: Angle | None, by_encoder: Angle | None) -> Angle | None:
        stage, encoder = self._stage, self._encoder
        if stage and by_stage and self._passes(stage.monitor, self._stage_guard, by_stage):
            stage.monitor.good(by_stage.t_s)
        else:
            by_stage = None
        if encoder is None:
            return by_stage
        if by_encoder is None or not self._passes(encoder, self._encoder_guard, by_encoder):
            return None
        if stage and by_stage:
            self._compare(stage, encoder, by_stage, by_encoder)
        if self._disagreeing_since_s is not None:
            self.smooth_since_s = math.inf
            return None
        encoder.good(by_encoder.t_s)
        return by_encoder if stage is None or stage.phase is Phase.TURNING else None

    def _passes(self, monitor: Monitor, guard: AngleGuard, angle: Angle) -> bool:
        rate = self._stage.steady_rate(guard.since_s) if self._stage else self._nominal_rad_s
        doubt = guard.check(angle, rate)
        if doubt is None:
            return True
        if doubt is not Doubt.DELAYED and monitor is self._source:
            self.smooth_since_s = math.inf
        if doubt is Doubt.STUCK or (doubt is Doubt.JUMPED and rate):
            monitor.trouble(angle.t_s, Condition.SUSPECT, doubt.name, doubt.value)
        return False

    def _compare(
        self, stage: StageControl, encoder: Monitor, by_stage: Angle, by_encoder: Angle
    ) -> None:
        t_s = by_encoder.t_s
        rate = stage.steady_rate(min(by_stage.t_s, t_s))
        if not rate:
            return
        offset_rad = by_encoder.rad - by_stage.rad - rate * (t_s - by_stage.t_s)
        if self._offset_rad is None:
            self._offset_rad = offset_rad
        error_rad = math.remainder(offset_rad - self._offset_rad, math.tau)
        mistimed_s = max(by_stage.slack_s, by_encoder.slack_s, JITTER_S)
        if abs(error_rad) <= MAX_DISAGREEMENT_RAD + abs(rate) * mistimed_s:
            self._disagreeing_since_s = None
            return
        cause = (
            f"encoder and stage differ by {math.degrees(abs(error_rad)):.2f}°: lost steps, a "
            "slipping coupling, or `reversed` is wrong for one of them"
        )
        encoder.trouble(t_s, Condition.SUSPECT, "disagrees", cause)
        if self._disagreeing_since_s is None:
            self._disagreeing_since_s = t_s
        elif t_s - max(self._disagreeing_since_s, stage.up_to_speed_s) > _PATIENCE_S:
            stage.halt(t_s, cause)  # homing mends lost steps
