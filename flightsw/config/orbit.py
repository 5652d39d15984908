"""What is known of the two orbits beforehand."""

from datetime import UTC, datetime
from itertools import pairwise
from math import hypot, inf
from typing import Self

from pydantic import Field, field_validator, model_validator

from flightsw.config.section import Section, Vector3, Vector6
from flightsw.constants import EARTH_RADIUS_M

LOWEST_PERIGEE_KM = 100.0
MAX_BURN_M_S = 100.0
MAX_STATES = 50_000  # that a file is thinned to: the config goes into telemetry twice
LONGEST_STEP_ORBITS = 0.25  # between two states; a longer one is a gap
BURN_SLACK_S = 10.0  # a listed burn this near one in a file is that burn
UNLISTED_BURN = "unlisted_burn"

StateRow = tuple[float, float, float, float, float, float, float]


class Manoeuvre(Section):
    """An impulsive burn."""

    t_s: float = Field(ge=0)
    """When it happens."""
    dv_m_s: Vector3
    """Velocity change in the craft's Hill frame: radial, along track, normal."""

    @field_validator("dv_m_s")
    @classmethod
    def _small(cls, dv: Vector3) -> Vector3:
        if hypot(*dv) > MAX_BURN_M_S:
            raise ValueError(f"a burn above {MAX_BURN_M_S:g} m/s is no proximity manoeuvre")
        return dv


class Attitude(Section):
    """The servicer's attitude at one time; between times it turns at a steady rate."""

    t_s: float
    """When it holds."""
    quaternion: tuple[float, float, float, float]
    """(w, x, y, z), the rotation that takes body-frame components to inertial ones."""

    @field_validator("quaternion")
    @classmethod
    def _unit(cls, q: tuple[float, float, float, float]) -> tuple[float, float, float, float]:
        if abs(hypot(*q) - 1) > 1e-3:
            raise ValueError(f"a quaternion must have length 1, not {hypot(*q):.4g}")
        return q


class Caution(Section):
    """A warning that a run raises once, if it reaches these times."""

    name: str = Field(max_length=40)
    """The event's name."""
    text: str = Field(max_length=500)
    """The event's text."""
    from_s: float | None = None
    """When the doubt begins. Unset, it has no beginning."""
    until_s: float | None = None
    """When it ends. Unset, it has no end."""

    @property
    def begins_s(self) -> float:
        return -inf if self.from_s is None else self.from_s

    def covers(self, first_s: float, last_s: float, slack_s: float = 0.0) -> bool:
        """Any part of that span."""
        ends_s = inf if self.until_s is None else self.until_s
        return self.begins_s - slack_s <= last_s and first_s <= ends_s + slack_s


class Origin(Section):
    """The file that rows or elements were read from. It is filled in as the config loads."""

    about: str = Field(max_length=500)
    """Its name, format and object."""
    sha256: str = Field(max_length=64)
    """The digest of its text."""
    epoch: datetime | None = None
    """The t = 0 that its dates were counted from."""
    cautions: tuple[Caution, ...] = ()


class Servicer(Section):
    """The servicer's mean elements at t = 0, in an Earth-centred equatorial inertial frame."""

    a_km: float = Field(gt=0, le=1e6)
    """Semi-major axis."""
    e: float = Field(ge=0, le=0.9)
    """Eccentricity."""
    i_deg: float = Field(ge=0, le=179)
    """Inclination."""
    raan_deg: float
    """Right ascension of the ascending node."""
    argp_deg: float
    """Argument of perigee."""
    mean_anomaly_deg: float
    """Mean anomaly."""
    epoch: datetime | None = None
    """The date and time of t = 0, UTC unless it says otherwise. Places the Sun, dates exports."""
    manoeuvres: tuple[Manoeuvre, ...] = ()
    """The servicer's own burns."""
    attitude: tuple[Attitude, ...] = ()
    """Timed attitudes; the first and last hold beyond their times. Without any, the body axes
    are the Hill frame's."""
    states: tuple[StateRow, ...] = ()
    """The ephemeris, as rows of t_s, position (km) and velocity (km/s) in GCRF. Two rows at one
    time mark a break, as at a burn. `servicer.ephemeris` fills it from a file."""
    orbit_origin: Origin | None = None
    attitude_origin: Origin | None = None

    @field_validator("epoch")
    @classmethod
    def _in_utc(cls, epoch: datetime | None) -> datetime | None:
        if epoch is None:
            return None
        return epoch.astimezone(UTC) if epoch.tzinfo else epoch.replace(tzinfo=UTC)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        height_km = self.a_km * (1 - self.e) - EARTH_RADIUS_M / 1e3
        if height_km < LOWEST_PERIGEE_KM:
            raise ValueError(
                f"impossible orbit: a_km = {self.a_km:g} and e = {self.e:g} put the perigee at a "
                f"height of {height_km:.0f} km, below {LOWEST_PERIGEE_KM:g} km"
            )
        for name, rows in (("manoeuvres", self.manoeuvres), ("attitude", self.attitude)):
            if any(b <= a for a, b in pairwise([row.t_s for row in rows])):
                raise ValueError(f"the times in {name} must increase")
        if any(b[0] < a[0] for a, b in pairwise(self.states)):
            raise ValueError("the times in states must not decrease")
        if self.states and self.epoch is None:
            raise ValueError("states needs an epoch")
        return self


class Prior(Section):
    """What is known of the target's mean relative orbit at t = 0."""

    roe_m: Vector6
    """The relative elements (δa, δλ, δex, δey, δix, δiy), times the semi-major axis."""
    sigma_m: Vector6
    """Their standard deviations."""

    @field_validator("sigma_m")
    @classmethod
    def _positive(cls, sigma: Vector6) -> Vector6:
        if min(sigma) <= 0:
            raise ValueError("every σ must be above zero")
        return sigma
