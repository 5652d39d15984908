"""A scenario's `[world]` table: what is true, and hidden from the flight code."""

from itertools import pairwise
from math import hypot
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flightsw.config.navigation import IgnoredSource
from flightsw.config.orbit import Manoeuvre
from flightsw.config.section import Section, Vector3, Vector6

MAX_DURATION_S = 1000 * 86400.0
MAX_RATE_CPS = 1e9

_Error = Annotated[float, Field(ge=-30, le=30)]
_Length = Annotated[float, Field(ge=0, le=1e4)]
_Time = Annotated[float, Field(ge=0)]
_Sigma = Annotated[float, Field(gt=0, le=1e8)]


class Elements(Section):
    """Mean classical elements at t = 0, or their differences from the servicer's."""

    a_km: float = 0.0
    """Semi-major axis."""
    e: float = 0.0
    """Eccentricity."""
    i_deg: float = 0.0
    """Inclination."""
    raan_deg: float = 0.0
    """Right ascension of the ascending node."""
    argp_deg: float = 0.0
    """Argument of perigee."""
    mean_anomaly_deg: float = 0.0
    """Mean anomaly."""


class Varying(Section):
    """A source whose brightness may wander."""

    flicker: float = Field(0.0, ge=0, le=3)
    """Standard deviation of the brightness over its mean; log-normal."""
    flicker_time_s: float = Field(10.0, ge=0.1, le=1e7)
    """Correlation time of the flicker."""


class Target(Varying):
    """An object that shines in X-rays. One of `roe_m`, `differences` and `elements` places it in
    orbit; `direction_deg` or `position_m` places it where there is no `[servicer]`."""

    rate_cps: float = Field(400.0, ge=0, le=MAX_RATE_CPS)
    """Count rate in one detector at `range_m`, before dead time. It falls as 1/r²."""
    range_m: float = Field(50e3, ge=1e-3, le=1e9)
    """The range at which `rate_cps` holds."""
    size_m: tuple[_Length, _Length, _Length] = (0.0, 0.0, 0.0)
    """It shines evenly from a box of these sides, along the servicer's Hill axes or, with no
    orbit, the platform's."""
    on_s: tuple[tuple[_Time, _Time], ...] | None = Field(None, max_length=10_000)
    """Pairs of times at which it is switched on and off, as a tube is. Unset, it is always on."""
    scatter_cps: float = Field(0.0, ge=0, le=MAX_RATE_CPS)
    """Count rate that it adds to every detector while it shines, wherever they point."""
    roe_m: Vector6 | None = None
    """a × (δa, δλ, δex, δey, δix, δiy), mean, at t = 0."""
    differences: Elements | None = None
    """Its mean elements less the servicer's."""
    elements: Elements | None = None
    """Its own mean elements."""
    manoeuvres: tuple[Manoeuvre, ...] = Field((), max_length=10_000)
    """Burns that the flight code is not told of."""
    acceleration_m_s2: Vector3 = (0.0, 0.0, 0.0)
    """A steady acceleration in its Hill frame that the flight code does not model."""
    area_to_mass_m2_kg: float | None = Field(None, ge=0, le=100)
    """Its C_R A/m, for sunlight in the real world. Unset, it is drawn from the seed."""
    drag_m2_kg: float | None = Field(None, ge=0, le=100)
    """Its C_D A/m, likewise."""
    direction_deg: tuple[float, Annotated[float, Field(ge=-90, le=90)]] | None = None
    """Azimuth and elevation of a source fixed in the platform frame, at `range_m`."""
    position_m: Vector3 | None = None
    """Position in the platform frame at t = 0."""
    velocity_m_s: Vector3 = (0.0, 0.0, 0.0)
    """Steady velocity in the platform frame, from `position_m`."""

    @property
    def in_orbit(self) -> bool:
        return self.direction_deg is None and self.position_m is None

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        ways = ("roe_m", "differences", "elements", "direction_deg", "position_m")
        given = [way for way in ways if getattr(self, way) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(f"give exactly one of {', '.join(ways)}; found {found}")
        if any(self.velocity_m_s) and self.position_m is None:
            raise ValueError("velocity_m_s needs position_m")
        if self.position_m is not None and not 0 < hypot(*self.position_m) <= 1e9:
            raise ValueError("position_m must be away from the platform, and within 1e9 m")
        if hypot(*self.velocity_m_s) > 1e5:
            raise ValueError("velocity_m_s is above 100 km/s")
        if not self.in_orbit and (self.manoeuvres or any(self.acceleration_m_s2)):
            raise ValueError("manoeuvres and acceleration_m_s2 are for a target in orbit")
        if hypot(*self.acceleration_m_s2) > 1e-3:
            raise ValueError("acceleration_m_s2 is above 0.001: give thrust as manoeuvres")
        if any(b <= a for a, b in pairwise(t_s for pair in self.on_s or () for t_s in pair)):
            raise ValueError("the times in on_s must increase")
        return self


class Star(Varying, IgnoredSource):
    """A source fixed on the sky."""

    rate_cps: float = Field(ge=0, le=MAX_RATE_CPS)
    """Count rate in one detector."""


class Catalogue(Section):
    """Present, the sky holds the flight code's catalogue of sources, at levels it is not told."""

    crab_cps: float = Field(1.0, ge=0, le=1e6)
    """Count rate of 1 Crab in one detector. The default suits 25 mm² of silicon."""
    level_sigma: float = Field(0.25, ge=0, le=1)
    """σ of the logarithm of each source's level in a run over the catalogue's."""
    flicker: float = Field(0.15, ge=0, le=3)
    """Standard deviation of each one's brightness over that level; log-normal."""
    flicker_time_s: float = Field(1800.0, ge=0.1, le=1e7)
    """Correlation time of the flicker."""


class Substorms(Section):
    """Present, the objects' brightness and `glow_cps` are those of a typical substorm's peak, and
    follow substorms drawn from the seed. Needs `servicer.epoch`."""

    interval_s: float = Field(10_000.0, ge=600, le=1e7)
    """Each such interval holds one chance of an onset, at a random time."""
    night_chance: float = Field(0.9, ge=0, le=1)
    """That chance, if the servicer's local time is then between 22:00 and 06:00."""
    day_chance: float = Field(0.1, ge=0, le=1)
    """That chance at other local times."""
    rise_s: float = Field(300.0, ge=30, le=86400)
    """Time constant of the rise."""
    fade_s: float = Field(3600.0, ge=60, le=86400)
    """Time constant of the fade."""
    peak_sigma: float = Field(0.3, ge=0, le=2)
    """σ of the logarithm of a substorm's peak."""
    quiet: float = Field(0.01, ge=0, le=1)
    """The level between substorms, as a share of a typical peak."""


class Outage(Section):
    """A time with no reading from any detector."""

    start_s: float = Field(ge=0)
    """When it begins."""
    duration_s: float = Field(gt=0)
    """How long it lasts."""


class TrueForces(Section):
    """What moves the craft. A size left unset is the one in `[forces]`, so that the flight code is
    told the truth about its errors. Only `burn_sigma` applies to `j2`."""

    model: Literal["real", "j2"] | None = None
    """The world's forces. Unset, they are those that the flight code assumes."""
    area_to_mass_m2_kg: float = Field(0.02, ge=0, le=100)
    """The servicer's C_R A/m, for sunlight."""
    drag_m2_kg: float = Field(0.02, ge=0, le=100)
    """The servicer's C_D A/m."""
    area_to_mass_sigma_m2_kg: float | None = Field(None, ge=0, le=100)
    """RMS of a drawn C_R A/m less the servicer's."""
    drag_sigma_m2_kg: float | None = Field(None, ge=0, le=100)
    """RMS of a drawn C_D A/m less the servicer's."""
    unmodelled_m_s15: float | None = Field(None, ge=0, le=1)
    """Root of the density of the random relative acceleration, on each axis."""
    burn_sigma: float | None = Field(None, ge=0, le=1)
    """Error of each of the servicer's burns, on each axis, as a share of its size."""
    attitude_sigma_deg: float | None = Field(None, ge=0, le=5)
    """Error of the servicer's attitude, on each axis."""
    attitude_time_s: float | None = Field(None, ge=1, le=1e7)
    """That error's correlation time."""
    ephemeris_sigma_m: float | None = Field(None, ge=0, le=1e6)
    """RMS error, on each axis, of the ephemeris that the flight code is given."""


class World(Section):
    """What is true in a simulation. The flight code never sees this table."""

    orbits: float = Field(3.0, gt=0, le=1e5)
    """Length of a run, unless the command or `duration_s` gives one."""
    duration_s: float | None = Field(None, gt=0, le=MAX_DURATION_S)
    """Length of a run, unless the command gives one. Without an orbit the default is ten turns."""
    forces: TrueForces = TrueForces()
    target: Target | None = None
    others: tuple[Target, ...] = Field((), max_length=16)
    """Other objects, described as the target is."""
    stars: tuple[Star, ...] = Field((), max_length=64)
    """Sources fixed on the sky."""
    catalogue: Catalogue | None = None
    substorms: Substorms | None = None
    glow_cps: float = Field(0.0, ge=0, le=MAX_RATE_CPS)
    """Background in each detector from the servicer's own glow, which follows the substorms."""
    occultation: bool = False
    """The Earth and its air hide the sources behind them."""
    spectrum: Literal["aluminium", "fe55"] = "aluminium"
    """The sources' spectrum, where no `[budget]` gives it."""
    sun_cps: float = Field(0.0, ge=0, le=MAX_RATE_CPS)
    """The Sun's count rate in one detector. Needs `servicer.epoch`."""
    draw_prior: bool = False
    """Give the flight code a `[prior]`: the truth plus an error drawn from the seed."""
    prior_sigma_m: tuple[_Sigma, _Sigma, _Sigma, _Sigma, _Sigma, _Sigma] | None = None
    """That prior's σ. Unset, it is the paper's: a/1000 along track and a/100,000 elsewhere."""
    draw_brightness: bool = False
    """Give the flight code, as `brightness.rate_cps`, the truth with an error of
    `brightness.sigma` drawn from the seed."""
    background_cps: float = Field(2.0, ge=0, le=MAX_RATE_CPS)
    """Background in each detector."""
    dead_time_us: float = Field(55.0, ge=0, le=1e4)
    """Paralysable dead time a pulse. The default suits a Si-PIN at 25.6 µs peaking time."""
    edge_width_deg: float = Field(0.0, ge=0, le=30)
    """Width of each cone's edge: a linear ramp from dark to full, centred on the half-angle."""
    cosine_response: bool = False
    """A detector's area falls as the cosine of the angle from its boresight."""
    start_angle_deg: float | None = Field(None, ge=-360, le=360)
    """The platform's angle at t = 0. Unset, it is drawn from the seed."""
    spikes_per_hour: float = Field(0.0, ge=0, le=1e5)
    """Particle hits in each detector."""
    spike_counts: float = Field(100.0, ge=1, le=1e6)
    """Mean counts of a hit; they are spread geometrically."""
    gaps_per_hour: float = Field(0.0, ge=0, le=3600)
    """Short outages at random times."""
    gap_s: float = Field(10.0, gt=0, le=3600)
    """Length of each."""
    outages: tuple[Outage, ...] = Field((), max_length=10_000)
    """Outages at set times."""
    dead_detectors: tuple[Annotated[int, Field(ge=1)], ...] = ()
    """Numbers of the detectors that answer but count nothing."""
    mounting_error_deg: tuple[_Error, _Error, _Error] = (0.0, 0.0, 0.0)
    """Rotation vector that turns the configured platform axes into the true ones."""
    elevation_errors_deg: tuple[_Error, ...] = ()
    """True less configured boresight elevation, one for each detector."""
    azimuth_errors_deg: tuple[_Error, ...] = ()
    """True less configured boresight azimuth, one for each detector."""
    cone_errors_deg: tuple[_Error, ...] = ()
    """True less configured half-angle, one for each detector."""

    @property
    def objects(self) -> tuple[Target, ...]:
        """The target first, if there is one."""
        return (self.target, *self.others) if self.target else self.others
