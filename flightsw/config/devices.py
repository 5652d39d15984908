"""How the devices are reached, polled and watched."""

from typing import Any, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from flightsw.config.section import Section


class Loop(Section):
    """The real-time loop."""

    rate_hz: float = Field(1.0, ge=0.01, le=200)
    """Sampling rate."""
    start: AwareDatetime | None = None
    """When t = 0 was, by this computer's clock. Unset, it is `servicer.epoch`, or else the moment
    the run starts."""
    timeout_s: float = Field(0.2, ge=0.005, le=5)
    """How long a poll waits for its reply."""
    priority: int | None = Field(None, ge=1, le=99)
    """Poll under SCHED_FIFO at this priority (Linux)."""
    cpu: int | None = Field(None, ge=0, le=4095)
    """Poll on this core alone (Linux)."""
    low_latency: bool = False
    """Ask the serial adapters for low-latency mode (Linux). FTDI adapters need it at 50 Hz."""

    @property
    def start_unix_s(self) -> float | None:
        return self.start.timestamp() if self.start else None


class Stage(Section):
    """A Zaber rotary stage that speaks the ASCII protocol."""

    port: str | None = None
    """A serial port or a pyserial URL."""
    baud: int = Field(115200, ge=1200, le=1_000_000)
    """Line speed."""
    device: int = Field(1, ge=1, le=99)
    """Its address on the chain."""
    axis: int = Field(1, ge=1, le=9)
    """The axis that turns the platform."""
    reversed: bool = False
    """True if its position falls as the platform turns right-handed about the third axis."""
    microsteps_per_turn: int | None = Field(None, ge=360, le=100_000_000)
    """Unset, the stage's own `limit.cycle.dist` is used."""


class Encoder(Section):
    """What measures the platform's angle: an AMT21 encoder, or a device that prints it."""

    kind: Literal["amt21", "lines"] = "amt21"
    """`lines` is any device that prints one angle on each line, unasked, such as an Arduino."""
    port: str | None = None
    """A serial port or a pyserial URL."""
    baud: int = Field(2_000_000, ge=1200, le=2_000_000)
    """Line speed: 2000000 for AMT21 models A to D, 9600 to 115200 for E to H. For `lines`, the
    default is 115200."""
    address: int = Field(0x54, ge=0, le=0xFC, multiple_of=4)
    """Its RS-485 node address."""
    bits: Literal[12, 14] = 14
    """Its resolution."""
    echo: bool = False
    """True if the RS-485 adapter hands back every byte that it sends."""
    reversed: bool = False
    """True if its count falls as the platform turns right-handed about the third axis."""
    per_turn: float = Field(360.0, ge=1, le=1e9)
    """For `lines`: a whole turn in the printed unit, such as 6.283185 or 4096."""
    step_deg: float = Field(0.1, ge=0.0001, le=2)
    """For `lines`: the sensor's resolution, or its noise if that is larger."""
    delay_s: float = Field(0.0, ge=-0.1, le=1)
    """For `lines`: how old an angle is when the device begins to print it."""

    @model_validator(mode="before")
    @classmethod
    def _usual_baud(cls, table: Any) -> Any:
        prints = isinstance(table, dict) and table.get("kind") == "lines"
        return {"baud": 115200, **table} if prints else table


class Platform(Section):
    """The turning platform. With an encoder, the angle is the encoder's; else the stage's."""

    rate_deg_s: float = Field(0.5, ge=-180, le=180)
    """Spin about the third axis; negative turns the other way."""
    sweep_deg: tuple[float, float] | None = None
    """Turn back and forth between these two angles from the stage's home, instead of spinning.
    It marks a platform with cables, which is homed only where that cannot leave the sweep."""
    restarts: int = Field(10, ge=0, le=100)
    """How often in a row the stage is homed and started again after a fault. With 0, a fault
    never leads to homing."""
    stage: Stage | None = None
    encoder: Encoder | None = None

    @model_validator(mode="after")
    def _sweep_is_possible(self) -> Self:
        if self.sweep_deg is not None:
            low, high = self.sweep_deg
            if not -720 <= low < high <= 720:
                raise ValueError("sweep_deg must be [low, high], within ±720")
            if self.encoder is not None and self.stage is None:
                raise ValueError("sweep_deg needs a stage: add a [platform.stage] table")
        return self


class HealthLimits(Section):
    """When a device is doubted, given up and tried again."""

    failed_after_polls: int = Field(5, ge=1, le=1000)
    """Bad or missing replies in a row after which a device has failed and its port is reopened."""
    healthy_after_s: float = Field(2.0, ge=0, le=3600)
    """How long a device must behave to be healthy again. Its readings are used meanwhile."""
    retry_s: float = Field(0.5, ge=0.01, le=3600)
    """The first wait before reconnecting. It doubles at each attempt."""
    retry_max_s: float = Field(10.0, ge=0.01, le=3600)
    """The longest such wait."""
    saturation_cps: float = Field(10_000.0, gt=0)
    """Above this input rate, a reading with more than half its pulses lost is not used."""
