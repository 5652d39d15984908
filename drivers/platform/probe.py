"""Asks the stage and the encoder how they are, and moves nothing. Each raises DeviceError."""

import math
from typing import NamedTuple

from drivers.links.link import Link
from drivers.platform.angle_source import angle_source
from drivers.platform.stage import stage_on
from drivers.polling.port import Port, RealClock
from drivers.x123.channel import REPLY_TIMEOUT_S
from flightsw.config.devices import Encoder, Stage


class Probe(NamedTuple):
    description: str
    angle_deg: float
    round_trip_s: float  # of one poll
    problems: tuple[str, ...] = ()


def probe_stage(link: Link, settings: Stage) -> Probe:
    port = Port(link, RealClock(), settings.baud, REPLY_TIMEOUT_S)
    stage = stage_on(port, settings)
    port.run(stage.identify())
    asked_s = port.clock.now()
    position, status = port.run(stage.read())
    return Probe(
        f"{stage.description}, {'not homed yet' if status.fault else 'homed'}",
        math.degrees(position.rad) % 360,
        status.t_s - asked_s,
        (status.fault,) if status.broken else (),
    )


def probe_encoder(link: Link, settings: Encoder) -> Probe:
    port, source = Port(link, RealClock(), settings.baud, REPLY_TIMEOUT_S), angle_source(settings)
    angle = port.run(source.read(port))
    return Probe(source.description, math.degrees(angle.rad), port.clock.now())
