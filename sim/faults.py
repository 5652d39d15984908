"""The scenario tables that set up the emulators and break them at stated times."""

import math
import re
from typing import Literal, Self

from pydantic import Field, model_validator

from flightsw.config.section import Section

Kind = Literal[
    "corrupt",
    "partial",
    "late",
    "lost",
    "noise",
    "echo",
    "unplug",
    "reboot",
    "counter-wrap",
    "saturation",
    "warm",
    "stuck",
    "stall",
]

_ONLY_FOR = {
    "counter-wrap": "detector",
    "saturation": "detector",
    "warm": "detector",
    "stuck": "encoder",
    "stall": "stage",
}


class Fault(Section):
    """One timed fault in one emulated device."""

    kind: Kind
    """What goes wrong."""
    device: str
    """`detector 1`, `detector 2` …, `stage` or `encoder`."""
    at_s: float = Field(ge=0)
    """When it begins."""
    duration_s: float | None = Field(None, gt=0)
    """How long it lasts. Unset, it lasts to the end, but a reboot takes 2 s."""
    delay_s: float = Field(0.5, gt=0, le=60)
    """For `late`: how long each reply is held back."""

    @property
    def end_s(self) -> float:
        return self.at_s + (self.duration_s or (2.0 if self.kind == "reboot" else math.inf))

    @model_validator(mode="after")
    def _fits_device(self) -> Self:
        if not re.fullmatch(r"detector [1-9][0-9]?|stage|encoder", self.device):
            raise ValueError("device must be `stage`, `encoder`, or `detector 1`, `detector 2` …")
        needed = _ONLY_FOR.get(self.kind, "")
        if not self.device.startswith(needed):
            raise ValueError(f"`{self.kind}` is a fault of the {needed}, not of {self.device}")
        return self


class Emulators(Section):
    """How the emulated devices behave where real ones differ."""

    platform: bool = True
    """False gives a scenario that names no stage or encoder neither of them, and nothing turns."""
    cold: bool = True
    """False starts the detectors at room temperature, cooling down."""
    clock_error_ppm: float = Field(50.0, ge=0, le=100)
    """The detectors' clocks run fast or slow by up to this much."""
    stage_travel: Literal["limit", "wrap"] = "limit"
    """Whether the stage's position counts on to a limit and stops, or wraps at each turn."""
    stage_limit_turns: float = Field(1390.0, gt=0, le=1398)
    """That limit, either side of home. No setting of the stage goes beyond 10⁹ microsteps."""
    stage_below_home: bool = True
    """False leaves `limit.min` at 0, as most stages come from the factory."""
    stage_homed: bool | None = None
    """Whether the stage was homed before the start. Unset, that is so only for a sweep in `sil`,
    where `flightsw home` cannot be run."""
    stage_firmware: Literal[6, 7] = 7
    """6 takes no speed with a move, and names its device id otherwise."""
    angle_lines_hz: float = Field(50.0, ge=1, le=500)
    """How often an encoder of kind `lines` prints."""
    encoder_error_deg: float = Field(0.0, ge=0, le=1)
    """Amplitude of the encoder's once-a-turn error. The AMT21 is specified to 0.2°."""
