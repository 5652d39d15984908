"""Any source of the platform's angle other than the stage: what it must offer, and its polling."""

from typing import Protocol

from drivers.platform.amt21_encoder import Amt21
from drivers.platform.printed_angle import PrintedAngle
from drivers.polling.device import Context, Device
from drivers.polling.port import Port, Task
from flightsw.config.devices import Encoder
from flightsw.health.angles import Angle


class AngleSource(Protocol):
    description: str
    step_rad: float

    def read(self, port: Port) -> Task[Angle]: ...
    def poll(self, port: Port) -> Task[Angle | None]:
        """As `read`, in a running loop: None where it has nothing that can be believed."""


def angle_source(settings: Encoder) -> AngleSource:
    return PrintedAngle(settings) if settings.kind == "lines" else Amt21(settings)


class PolledAngleSource(Device):
    def __init__(self, settings: Encoder, context: Context) -> None:
        super().__init__("encoder", settings.baud, context)
        self.source = angle_source(settings)
        self.reading: Angle | None = None

    def _start(self, port: Port) -> Task[None]:
        yield from self.source.read(port)

    def _poll(self) -> Task[None]:
        assert self.port is not None
        if angle := (yield from self.source.poll(self.port)):
            self.reading, self._misses = angle, 0
