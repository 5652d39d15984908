"""Settings of detection and estimation."""

from typing import Literal, Self

from pydantic import Field, model_validator

from flightsw.config.section import Section


class IgnoredSource(Section):
    """A bright source fixed on the sky."""

    name: str = Field(min_length=1, max_length=40)
    """What its passes are called."""
    ra_deg: float
    """Right ascension."""
    dec_deg: float = Field(ge=-90, le=90)
    """Declination."""


class Detection(Section):
    """From counts to headings."""

    signal: Literal["counts", "on-off"] = "counts"
    """With `on-off`, as in the paper, a reading says only whether a source is in the cone at that
    instant: any count above zero means that it is."""
    false_alarms_per_day: float = Field(0.1, gt=0, le=1e4)
    """The most triggers a day that background alone may raise in one detector."""
    edge_width_deg: float | None = Field(None, ge=0, le=10)
    """Width of the cone's edge, as a linear ramp from dark to full. Unset, it is measured."""
    dead_time_us: float = Field(55.0, ge=0, le=1e4)
    """A detector's (paralysable) dead time after each pulse. The fit of the counts starts from this
    value and measures it, but `[brightness]` uses it as stated. The default suits a Si-PIN at
    25.6 µs peaking time."""
    source_distance_m: float | None = Field(None, gt=0, le=1e9)
    """A bench source's distance from the platform's centre. Unset, it is fitted where the detectors
    have a `position_mm` and there is no `[servicer]`."""
    ignore_sun: bool = True
    """Allow for the Sun, and leave out the readings that it falls in if it is bright. Needs
    `servicer.epoch`."""
    catalogue: bool = True
    """Allow for the brightest X-ray stars. Needs `servicer.epoch`."""
    ignore: tuple[IgnoredSource, ...] = Field((), max_length=1000)
    """Other sources fixed on the sky, which are allowed for in the same way."""
    ignore_radius_deg: float = Field(1.5, gt=0, le=30)
    """Extra counts this near a known source are taken for a flare of it."""
    target_source: str | None = Field(None, min_length=1, max_length=40)
    """The label of the source to track, such as `source 2`. Unset, it is the one that fits the
    prior, or else the brightest that moves among the stars."""


class Filter(Section):
    """From headings to an estimate."""

    method: Literal["default", "paper"] = "default"
    """`paper` runs the published method, for comparison. It ignores `model`, and without a
    `[prior]` gives headings only."""
    model: Literal["orbit", "tracker", "lroe"] = "orbit"
    """The estimator. `orbit` without a `[servicer]` gives headings only."""
    step_s: float = Field(60.0, ge=0.01, le=86400)
    """The filter's fixed time step."""
    process_noise_m_s15: float = Field(1e-10, ge=0, le=1)
    """The allowance for forces that are not modelled: the root of the spectral density of a random
    relative acceleration on each axis, in m/s^1.5."""
    gate_sigma: float = Field(5.0, ge=2, le=100)
    """A pass more than this many σ from the prediction is not the target's."""
    mounting_sigma_deg: float = Field(0.0, ge=0, le=5)
    """Above zero, three mounting errors with this prior σ are estimated."""
    cone_sigma_deg: float = Field(0.0, ge=0, le=5)
    """Above zero, an error common to all cone angles, with this prior σ, is estimated."""
    min_range_m: float = Field(5.0, ge=0.1)
    """The nearest range that start-up considers."""
    max_range_m: float = Field(1e6, le=1e7)
    """The farthest range that start-up considers, up to a tenth of the orbit's semi-major axis."""
    keep_out_m: float | None = Field(None, gt=0, le=1e7)
    """A warning is raised when the closest approach over the coming orbit, less 3σ, is within this
    distance between the two craft's centres."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_range_m < 2 * self.min_range_m:
            raise ValueError("max_range_m must be at least twice min_range_m")
        return self


class Brightness(Section):
    """With this table, the count rate of each pass is used as a measure of range."""

    rate_cps: float = Field(ge=1e-6)
    """The target's expected count rate in one detector, at `range_m`."""
    range_m: float = Field(ge=1e-3)
    """The range at which `rate_cps` holds."""
    sigma: float = Field(0.2, gt=0, le=20)
    """Prior σ of the logarithm of that strength: 0.2 is about 20%."""
    wander_per_sqrt_hour: float = Field(0.02, ge=0, le=10)
    """How fast that strength may change: the σ of the change in its logarithm over one hour."""
    scatter: float = Field(0.03, ge=0, le=10)
    """Fractional scatter from pass to pass, beyond counting noise."""
