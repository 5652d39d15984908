"""Any stage: what it must offer, and the polling that carries out the flight code's orders."""

import math
from contextlib import suppress
from typing import Protocol

from drivers.links.link import LinkError
from drivers.platform.zaber_axis import ZaberAxis
from drivers.polling.device import Context, Device
from drivers.polling.port import Port, Task
from flightsw.config import devices
from flightsw.errors import DeviceError
from flightsw.health.angles import Angle
from flightsw.health.platform import stage_control
from flightsw.health.stage import Limits, Order, Phase, Status


class Stage(Protocol):
    description: str  # once identified

    def identify(self) -> Task[Limits]: ...
    def read(self) -> Task[tuple[Angle, Status]]: ...
    def obey(self, order: Order) -> Task[Status]: ...


def stage_on(port: Port, settings: devices.Stage) -> Stage:
    return ZaberAxis(port, settings)


class PolledStage(Device):
    def __init__(self, settings: devices.Stage, context: Context) -> None:
        super().__init__("stage", settings.baud, context)
        self.control = stage_control(context.config, self.monitor)
        self.reading: Angle | None = None
        self._settings = settings
        self._stage: Stage

    def stop(self) -> None:
        """Waits for the stage to acknowledge, on a fresh link if need be. Raises DeviceError."""
        self.task = None
        if self.port is not None:  # even if it was an earlier run that set it turning
            with suppress(LinkError):
                self.port.run(self._stage.obey(Order("stop")))
                return
        if self.control.has_moved:
            self.close()
            port = self._attach(self._context.open_link(self.name))
            port.run(stage_on(port, self._settings).obey(Order("stop")))

    def _start(self, port: Port) -> Task[None]:
        self._stage = stage_on(port, self._settings)
        limits = yield from self._stage.identify()
        if refusal := self.control.refusal(limits, *(yield from self._stage.read())):
            raise DeviceError(refusal)

    def _poll(self) -> Task[None]:
        position, status = yield from self._stage.read()
        self._misses = 0
        was_turning = self.control.phase is Phase.TURNING
        orders = self.control.step(position, status)
        with suppress(StopIteration):
            order = next(orders, None)
            if was_turning and self.control.phase is Phase.TURNING:
                self.reading = position._replace(rad=position.rad % math.tau)
            while order:
                order = orders.send((yield from self._stage.obey(order)))
