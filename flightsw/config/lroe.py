"""Settings for close work."""

from typing import Literal

from pydantic import Field

from flightsw.config.section import Section


class Lroe(Section):
    """Used when `filter.model = "lroe"`."""

    form: Literal["rectilinear", "non-dimensional", "curvilinear"] | None = None
    """`non-dimensional` takes headings only. The others also take range from `[brightness]`, which
    `rectilinear` needs."""
    drift_deg: float = Field(0.0, ge=0, le=5)
    """σ of a slowly drifting (Gauss-Markov) error in each axis of the headings."""
    drift_time_s: float = Field(900.0, gt=0)
    """That error's correlation time."""
