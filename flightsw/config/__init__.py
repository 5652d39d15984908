"""The validated config: everything that the flight code knows besides its samples."""

from typing import Self

from pydantic import Field, model_validator

from flightsw.config.devices import HealthLimits, Loop, Platform
from flightsw.config.forces import Forces
from flightsw.config.instrument import MAX_DETECTORS, PAPER_DETECTORS, Detector, Mounting
from flightsw.config.lroe import Lroe
from flightsw.config.navigation import Brightness, Detection, Filter
from flightsw.config.orbit import Prior, Servicer
from flightsw.config.section import Section
from flightsw.config.telemetry import Telemetry
from flightsw.config.tracker import Tracker
from flightsw.config.uplink import Uplink


class Config(Section):
    name: str = Field("", max_length=200)
    """A title for the summary and the report."""
    servicer: Servicer | None = None
    prior: Prior | None = None
    loop: Loop = Loop()
    platform: Platform = Platform()
    health: HealthLimits = HealthLimits()
    mounting: Mounting = Mounting()
    detectors: tuple[Detector, ...] = Field(PAPER_DETECTORS, min_length=1, max_length=MAX_DETECTORS)
    detection: Detection = Detection()
    filter: Filter = Filter()
    forces: Forces = Forces()
    brightness: Brightness | None = None
    tracker: Tracker = Tracker()
    lroe: Lroe = Lroe()
    telemetry: Telemetry = Telemetry()
    uplink: Uplink = Uplink()

    @property
    def real_forces(self) -> bool:
        return bool(self.servicer and self.servicer.epoch) and self.forces.model != "j2"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not any(detector.enabled for detector in self.detectors):
            raise ValueError("no detector is enabled")
        if self.filter.model == "tracker" and self.platform.rate_deg_s == 0:
            raise ValueError('filter.model = "tracker" needs a platform.rate_deg_s other than 0')
        if self.forces.model == "real" and not self.real_forces:
            raise ValueError('forces.model = "real" needs a date: add servicer.epoch')
        if self.servicer is None:
            for name, wanted in (
                ("[prior]", self.prior is not None),
                ("[brightness]", self.brightness is not None),
                ("detection.ignore", bool(self.detection.ignore)),
                ('filter.model = "lroe"', self.filter.model == "lroe"),
            ):
                if wanted:
                    raise ValueError(f"{name} needs the servicer's orbit: add a [servicer] table")
        elif (
            self.filter.model == "lroe" and self.lroe.form == "rectilinear" and not self.brightness
        ):
            raise ValueError(
                'lroe.form = "rectilinear" needs a range: add a [brightness] table, or use '
                '"non-dimensional"'
            )
        return self
