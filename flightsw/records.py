"""The immutable records that go into the cycle and come out of it, as telemetry holds them.

SI and radians. Times are seconds since the run's t = 0. Detectors are indexed from 0 here and
numbered from 1 wherever a user sees them. "Platform frame" is the platform's non-turning frame.
"""

from enum import IntEnum
from typing import NamedTuple

MISSING = -1
"""The count of a reading that did not arrive or cannot be trusted."""
SPECTRUM_PART = 256


class Readiness(IntEnum):
    """What the instrument says of itself."""

    READY = 0
    STANDBY = 1  # homing, spinning up or cooling down
    SAFE = 2  # stopped by a fault


class Mode(IntEnum):
    STANDBY = 0
    SEARCH = 1
    TRACK = 2
    COAST = 3
    SAFE = 4


class Level(IntEnum):
    INFO = 0
    WARNING = 1
    ERROR = 2


class Condition(IntEnum):
    HEALTHY = 0
    SUSPECT = 1
    FAILED = 2


class Quality(IntEnum):
    """How far an estimate has come."""

    SHAPE_ONLY = 0  # range is not observable: trust the direction and the elements' ratios
    PROVISIONAL = 1  # from the start-up fit
    FILTERED = 2


class Action(IntEnum):
    """What a command asks for. `commands.FORMS` gives its arguments."""

    NONE = 0  # in the answer to a packet that was no command
    MARK = 1
    BURN = 2
    BURN_AT = 3
    SPIN = 4
    PARK = 5
    SET = 6
    SEARCH = 7
    TARGET = 8
    SPECTRUM = 9
    STOP = 10
    LOAD = 11
    EPHEMERIS = 12
    ATTITUDE = 13


# From the instrument and the loop: a replay carries these over unchanged.


class Sample(NamedTuple):
    """One cycle's readings. Detector k gathered counts[k] over the span_s[k] seconds that end at
    t_s + lag_s[k]; after a lost reply the span covers several cycles."""

    t_s: float
    angle_rad: float  # the platform's at t_s + angle_lag_s, modulo 2π; NaN if missing
    angle_lag_s: float
    counts: tuple[int, ...]
    lag_s: tuple[float, ...]
    span_s: tuple[float, ...]
    readiness: int = Readiness.READY


class Command(NamedTuple):
    """The cycle's other input. Its values are in the units that its sender typed."""

    t_s: float  # when the loop took it
    serial: int  # the sender's, by which it knows the answer; 0 from a key or a scenario
    action: int
    values: tuple[float, ...]  # four, of which the unused ones are zero
    text: str
    refusal: str = ""  # why the instrument did not carry it out


class RefusedPackets(NamedTuple):
    """What came on the uplink and was no command, since the previous such record."""

    t_s: float
    forged: int = 0
    repeated: int = 0
    oversized: int = 0
    incomplete: int = 0
    malformed: int = 0


class Spectrum(NamedTuple):
    """SPECTRUM_PART channels of what a detector gathered in the real_s seconds up to t_s."""

    t_s: float
    detector: int
    real_s: float
    accumulation_s: float
    channels: int  # in the whole spectrum
    first_channel: int
    counts: tuple[int, ...]


class Health(NamedTuple):
    """A device's change of condition."""

    t_s: float
    device: str  # "detector 1", "stage", "encoder"
    condition: int
    cause: str


class Housekeeping(NamedTuple):
    t_s: float
    detector: int
    bias_v: float
    detector_k: float
    board_c: float
    dead_fraction: float


class Timing(NamedTuple):
    """The real-time loop's punctuality since the previous such record."""

    t_s: float
    cycles: int
    missed_cycles: int
    lateness_mean_s: float
    lateness_max_s: float
    poll_max_s: float


class NavigationLoad(NamedTuple):
    """How navigation kept up with a real-time run since the previous such record."""

    t_s: float
    step_max_s: float  # the longest that one sample took
    backlog_max: int  # the most samples that waited at once


class Event(NamedTuple):
    t_s: float
    level: int
    name: str  # snake_case, for programs
    text: str  # a sentence, for people
    derived: bool = False  # True if navigation raised it, so that a replay raises it afresh


# From navigation: a function of the config, the samples and the commands alone.


class Acknowledgement(NamedTuple):
    t_s: float  # this, the serial number and the action are the command's
    serial: int
    action: int
    accepted: bool
    text: str


class Trigger(NamedTuple):
    """A detector's signal came on or went off, between the sample that ended at t_s and the
    one before."""

    t_s: float
    detector: int
    on: bool
    angle_rad: float


class Edge(NamedTuple):
    """A source crossed a detector's cone at half height. Every source's edges are recorded."""

    t_s: float
    detector: int
    rising: bool
    angle_rad: float  # the platform's at t_s
    sigma_rad: float  # of the source's angle from the boresight at t_s
    rate_cps: float  # the source's count rate in this detector, less background


class Source(NamedTuple):
    """Which source the next heading or rejection is of, and how large it looked."""

    t_s: float
    length_rad: float  # of a bar with the same angular spread along its long axis; 0 for a point
    width_rad: float  # the same across it
    label: str


class Heading(NamedTuple):
    """The target's direction in the platform frame."""

    t_s: float
    az_rad: float
    el_rad: float
    sigma_az_rad: float  # of the azimuth itself, not multiplied by cos(el)
    sigma_el_rad: float
    correlation: float
    rate_cps: float
    sigma_rate_cps: float
    edges: int


class Residual(NamedTuple):
    """A heading less its prediction."""

    t_s: float
    across_rad: float  # towards greater azimuth, as an angle on the sky
    up_rad: float
    nis: float  # normalised innovation squared, two degrees of freedom
    used: bool


class Consistency(NamedTuple):
    """The factors by which variances were widened at a heading (see `inflation`), and how well
    the heading would have met its prediction without the first two."""

    t_s: float
    pass_inflation: float
    innovation_inflation: float
    estimate_inflation: float
    raw_nis: float  # zero where there was no prediction


class Rejection(NamedTuple):
    """A pass that gave no heading of the target."""

    t_s: float
    az_rad: float
    el_rad: float
    reason: str  # a known source's name, "off track", "ambiguous", "poor fit"


class Estimate(NamedTuple):
    """The relative orbit at one filter step."""

    t_s: float
    hill_m: tuple[float, ...]  # radial, along track, normal
    sigma_range_m: float
    roe_m: tuple[float, ...]  # a × (δa, δλ, δex, δey, δix, δiy), mean, at t_s
    roe_covariance_m2: tuple[float, ...]  # lower triangle by rows, 21 values
    quality: int
    # Mounting about the platform's three axes, then the cone angle; zero unless estimated.
    bias_rad: tuple[float, ...] = (0.0,) * 4
    sigma_bias_rad: tuple[float, ...] = (0.0,) * 4


class ClosestApproach(NamedTuple):
    """The least range over the orbit that follows t_s. It comes just before its Estimate."""

    t_s: float
    at_s: float
    range_m: float
    sigma_range_m: float  # ±3σ covers the whole orbit's 3σ ellipsoids, not only that at at_s


class Track(NamedTuple):
    """The heading tracker's state at one filter step, in the platform frame."""

    t_s: float
    heading: tuple[float, ...]  # unit vector
    rate_per_s: tuple[float, ...]
    sigma_heading: tuple[float, ...]
    sigma_rate_per_s: tuple[float, ...]


class ModeChange(NamedTuple):
    t_s: float
    mode: int


Input = Sample | Command
Record = (
    Sample
    | Command
    | RefusedPackets
    | Spectrum
    | Acknowledgement
    | Health
    | Housekeeping
    | Timing
    | NavigationLoad
    | Event
    | Trigger
    | Edge
    | Source
    | Heading
    | Residual
    | Consistency
    | Rejection
    | Estimate
    | ClosestApproach
    | Track
    | ModeChange
)
