"""What moves the two craft, and how well that is known."""

from typing import Literal

from pydantic import Field

from flightsw.config.section import Section


class Forces(Section):
    """The model of motion, and the σ of what it cannot know. Only `burn_sigma` applies to `j2`."""

    model: Literal["real", "j2"] | None = None
    """`real` has J2, Sun, Moon, solar pressure and drag, and needs `servicer.epoch`. `j2` has J2
    alone. Unset, it is `real` if there is an epoch."""
    area_to_mass_sigma_m2_kg: float = Field(0.03, ge=0, le=100)
    """Prior σ of the target's area-to-mass ratio for sunlight (C_R A/m) less the servicer's."""
    drag_sigma_m2_kg: float = Field(0.03, ge=0, le=100)
    """The same for drag (C_D A/m). It is estimated only with a perigee below 1,000 km."""
    unmodelled_m_s15: float = Field(3e-7, ge=0, le=1)
    """A random relative acceleration on each axis, in m/s^1.5, from uneven surfaces, heat and
    leaks. The default is 3e-9 m/s² that changes every three hours."""
    burn_sigma: float = Field(0.02, ge=0, le=1)
    """The execution error of each of the servicer's burns, on each axis, as a share of its size."""
    attitude_sigma_deg: float = Field(0.002, ge=0, le=5)
    """The error in the servicer's attitude, on each axis. The default suits a star tracker."""
    attitude_time_s: float = Field(300.0, gt=0)
    """That error's correlation time."""
    ephemeris_sigma_m: float = Field(10.0, ge=0, le=1e6)
    """The error in the servicer's position, on each axis. It matters only to `fuse` and to an
    exported OEM."""
