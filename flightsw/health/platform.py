"""The platform's angle, from the encoder, the stage or both, with each checked by the other."""

import math

from flightsw.commands import Refusal
from flightsw.config import Config
from flightsw.health.angles import JITTER_S, MAX_DISAGREEMENT_RAD, Angle, AngleGuard, Doubt
from flightsw.health.monitor import Monitor
from flightsw.health.spin import Spin
from flightsw.health.stage import Phase, StageControl
from flightsw.health.sweep import Sweep
from flightsw.records import Condition, Readiness

_STAGE_STEP_RAD = math.radians(0.002)  # microsteps are finer than a stepper really moves
_PATIENCE_S = 3.0  # with an encoder that moves, but not as the stage does
_RATE_CHECK_RAD = math.radians(20)  # of nominal travel, over which a rate is judged


def stage_control(config: Config, monitor: Monitor) -> StageControl:
    return Sweep(config, monitor) if config.platform.sweep_deg else Spin(config, monitor)


class PlatformHealth:
    def __init__(
        self,
        rate_deg_s: float,
        stage: StageControl | None,
        encoder: Monitor | None = None,
        encoder_step_rad: float = 0.0,
    ) -> None:
        self.smooth_since_s = math.inf if stage or encoder else -math.inf
        """The cycle since which the angle, if any, can be interpolated between its readings."""
        self._stage, self._encoder = stage, encoder
        self._source = encoder or (stage.monitor if stage else None)
        self._stage_guard = AngleGuard(_STAGE_STEP_RAD)
        self._encoder_step_rad = encoder_step_rad
        self._encoder_guard = AngleGuard(encoder_step_rad)
        self._nominal_rad_s = math.radians(rate_deg_s)
        self._offset_rad: float | None = None  # the encoder's reading at the stage's home
        self._mirrored_offset_rad = 0.0  # the same, if one of them counts the other way
        self._homed_for_it = False
        self._previous: Angle | None = None
        self._turned_rad = self._nominal_rad = 0.0
        self._rate_trouble = ""
        self._disagreeing_since_s: float | None = None

    def readiness(self, t_s: float) -> Readiness:
        stage = self._stage
        if self._source and self._source.condition is Condition.FAILED:
            return Readiness.SAFE
        if stage is None or (stage.phase is Phase.TURNING and t_s >= stage.up_to_speed_s):
            return Readiness.READY
        stopped = stage.phase is Phase.STOPPED or stage.monitor.condition is Condition.FAILED
        return Readiness.SAFE if stopped else Readiness.STANDBY

    def spin(self, rate_deg_s: float) -> None:
        self._own_stage().spin(rate_deg_s)

    def park(self, angle_deg: float) -> None:
        stage = self._own_stage()
        if abs(angle_deg) > 720:
            raise Refusal("the angle must be within ±720°")
        if self._encoder and self._offset_rad is None:
            raise Refusal("the encoder has not been compared with the stage yet")
        stage.park(math.radians(angle_deg), math.remainder(self._offset_rad or 0.0, math.tau))

    def _own_stage(self) -> StageControl:
        if self._stage is None:
            raise Refusal("this run has no [platform.stage] to turn the platform")
        return self._stage

    def angle(self, t_s: float, by_stage: Angle | None, by_encoder: Angle | None) -> Angle | None:
        """From this cycle's readings, if they can be trusted."""
        angle = self._checked(by_stage, by_encoder)
        if self._stage and not self._stage.is_steady(t_s, t_s):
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
            self._previous = None if by_encoder else self._previous
            return None
        if stage is None:
            self._check_rate(encoder, by_encoder)
        elif by_stage:
            self._compare(stage, encoder, by_stage, by_encoder)
        if self._disagreeing_since_s is not None:
            self.smooth_since_s = math.inf
            return None
        encoder.good(by_encoder.t_s)
        return by_encoder if stage is None or stage.phase is Phase.TURNING else None

    def _passes(self, monitor: Monitor, guard: AngleGuard, angle: Angle) -> bool:
        stage = self._stage
        rate = stage.steady_rate(guard.since_s, angle.t_s) if stage else self._nominal_rad_s
        doubt = guard.check(angle, rate)
        if doubt is None:
            return True
        if doubt is not Doubt.DELAYED and monitor is self._source:
            self.smooth_since_s = math.inf
        if doubt is Doubt.STUCK or (doubt is Doubt.JUMPED and rate):
            monitor.trouble(angle.t_s, Condition.SUSPECT, doubt.name, doubt.value)
        return False

    def _check_rate(self, encoder: Monitor, angle: Angle) -> None:
        """With no stage to check it against, only this shows a wrong scale or sense."""
        previous, self._previous = self._previous, angle
        if previous and abs(due_rad := self._nominal_rad_s * (angle.t_s - previous.t_s)) < 1:
            self._nominal_rad += due_rad
            self._turned_rad += math.remainder(angle.rad - previous.rad, math.tau)
        if abs(self._nominal_rad) >= _RATE_CHECK_RAD:
            ratio, nominal = self._turned_rad / self._nominal_rad, math.degrees(self._nominal_rad_s)
            self._turned_rad = self._nominal_rad = 0.0
            self._rate_trouble = (not 0.5 < ratio < 2) * (
                f"it turns at {ratio * nominal:.3g}°/s where platform.rate_deg_s is {nominal:g}: "
                "correct that, `reversed` or `per_turn`"
            )
        if self._rate_trouble:
            encoder.trouble(angle.t_s, Condition.SUSPECT, "rate", self._rate_trouble)

    def _compare(
        self, stage: StageControl, encoder: Monitor, by_stage: Angle, by_encoder: Angle
    ) -> None:
        t_s, times_s = by_encoder.t_s, sorted((by_stage.t_s, by_encoder.t_s))
        if not stage.is_steady(*times_s):
            return
        rate = stage.steady_rate(*times_s)
        stage_rad = by_stage.rad + rate * (t_s - by_stage.t_s)
        if self._offset_rad is None:
            self._offset_rad = by_encoder.rad - stage_rad
            self._mirrored_offset_rad = by_encoder.rad + stage_rad
        error_rad = math.remainder(by_encoder.rad - stage_rad - self._offset_rad, math.tau)
        mistimed_s = max(by_stage.slack_s, by_encoder.slack_s, JITTER_S)
        allowed_rad = MAX_DISAGREEMENT_RAD + self._encoder_step_rad + abs(rate) * mistimed_s
        stage.contradicted = abs(error_rad) > allowed_rad
        if not stage.contradicted:
            self._disagreeing_since_s, self._homed_for_it = None, False
            return
        cause = (
            f"encoder and stage differ by {math.degrees(abs(error_rad)):.2f}°: lost steps, a "
            "slipping coupling, or `reversed` is wrong for one of them"
        )
        encoder.trouble(t_s, Condition.SUSPECT, "disagrees", cause)
        mirrored_rad = by_encoder.rad + stage_rad - self._mirrored_offset_rad
        if self._disagreeing_since_s is None:
            self._disagreeing_since_s = t_s
        elif t_s - max(self._disagreeing_since_s, stage.up_to_speed_s) <= _PATIENCE_S:
            return
        elif abs(math.remainder(mirrored_rad, math.tau)) <= allowed_rad:
            stage.give_up(t_s, "encoder and stage count opposite ways: set `reversed` for one")
        elif self._homed_for_it:
            stage.give_up(t_s, cause, ", as homing did not mend it")
        else:
            self._homed_for_it = True
            stage.halt(t_s, cause)  # homing mends lost steps
