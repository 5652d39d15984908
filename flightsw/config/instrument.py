"""Where the detectors point."""

from typing import Annotated

from pydantic import Field

from flightsw.config.section import Section, Vector3
from flightsw.config.x123 import X123

MAX_DETECTORS = 16

_Offset = Annotated[float, Field(ge=-10_000, le=10_000)]


class Detector(X123):
    """One detector on the platform. Detector 1 is the first."""

    elevation_deg: float = Field(ge=-90, le=90)
    """Boresight above the platform's plane."""
    azimuth_deg: float = Field(0.0, ge=-360, le=360)
    """Boresight azimuth at platform angle zero."""
    half_cone_deg: float = Field(15.0, ge=1, le=60)
    """Half-angle of the field of view, to half height."""
    position_mm: tuple[_Offset, _Offset, _Offset] = (0.0, 0.0, 0.0)
    """The aperture's place from the platform's centre, in the turning frame, which at platform
    angle zero is the platform frame."""
    enabled: bool = True
    """False leaves the detector unpolled and its counts unused."""


PAPER_DETECTORS = tuple(Detector(elevation_deg=15.0 * k) for k in range(6))


class Mounting(Section):
    """How the platform's non-turning frame sits on the servicer's body."""

    rotation_deg: Vector3 = (45.0, 0.0, 0.0)
    """Rotation vector (axis × angle) that turns the body axes into the platform's."""
