"""Asks the stage and the encoder how they are, and moves nothing. Each raises DeviceError."""

import math
from typing import NamedTuple

from drivers.links.link import Link
from drivers.platform.angle_source import angle_source
from drivers.platform.stage import stage_on
from drivers.polling.port import Port, RealClock
from drivers.x123.channel import REPLY_TIMEOUT_S
from flightsw.config import Config
from flightsw.config.devices import Encoder
from flightsw.health.monitor import Monitor
from flightsw.health.platform import stage_control


class Probe(NamedTuple):
    description: str
    angle_deg: float
    round_trip_s: float | None  # of one poll
    problems: tuple[str, ...] = ()


def probe_stage(link: Link, config: Config) -> Probe:
    """Its problems include whatever would make a run refuse it."""
    settings = config.platform.stage
    assert settings is not None
    port = Port(link, RealClock(), settings.baud, REPLY_TIMEOUT_S)
    stage = stage_on(port, settings)
    limits = port.run(stage.identify())
    asked_s = port.clock.now()
    position, status = port.run(stage.read())
    control = stage_control(config, Monitor("stage", config.health, []))
    problem = control.refusal(limits, position, status) or (status.broken and status.fault)
    return Probe(
        f"{stage.description}, {'not homed yet' if status.fault else 'homed'}",
        math.degrees(position.rad) % 360,
        status.t_s - asked_s,
        (problem,) if problem else (),
    )


def probe_encoder(link: Link, settings: Encoder) -> Probe:
    port, source = Port(link, RealClock(), settings.baud, REPLY_TIMEOUT_S), angle_source(settings)
    angle = port.run(source.read(port))
    # A device that speaks unasked holds up no cycle, however seldom it does.
    round_trip_s = port.clock.now() if settings.kind == "amt21" else None
    return Probe(source.description, math.degrees(angle.rad), round_trip_s)
