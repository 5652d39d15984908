"""`flightsw home`."""

import argparse
import math
import time
from collections.abc import Callable
from pathlib import Path

from drivers.platform.stage import Stage, stage_on
from drivers.polling.port import Port, RealClock
from drivers.x123.channel import REPLY_TIMEOUT_S
from flightsw.errors import DeviceError, InputError
from flightsw.health.stage import Limits, Order
from flightsw.health.sweep import homes_directly
from hil.bench.wiring import open_port
from hil.commands import options
from hil.files.settings import load_config
from hil.signals import stop_requests

_GUESS_DEG = 20.0  # how far off an angle judged by eye may be
_POLL_S = 0.02


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "A stage homes one way only, whatever its limits: from just past home it turns nearly "
        "a whole turn. So for a platform with cables (platform.sweep_deg), say how it stands."
    )
    parser.add_argument("config", type=Path, metavar="CONFIG")
    standing = parser.add_mutually_exclusive_group()
    standing.add_argument(
        "--from",
        dest="from_deg",
        type=float,
        metavar="DEG",
        help=f"the platform's angle now, within {_GUESS_DEG:g}° and on the right side of home",
    )
    standing.add_argument(
        "--no-cables", action="store_true", help="nothing would be harmed by a whole turn"
    )
    options.add_set(parser)


def _allowance_rad(limits: Limits, from_deg: float | None) -> float:
    """How far the stage may turn in search of home."""
    if from_deg is None:
        return math.tau + math.radians(_GUESS_DEG)
    if not limits.homing_sense:
        raise InputError(
            "the stage is set to home either way: free the cables, and use --no-cables"
        )
    from_rad = math.radians(from_deg)
    if not homes_directly(limits, from_rad) or from_rad == limits.home_rad:
        way, side = ("down", "above") if limits.homing_sense < 0 else ("up", "below")
        raise InputError(
            f"--from {from_deg:g}: the stage homes with its angle going {way}, so it could wind "
            f"the cables. Turn it by its knob to a little {side} home, and give that angle"
        )
    return abs(from_rad - limits.home_rad) + math.radians(_GUESS_DEG)


def home(port: Port, stage: Stage, from_deg: float | None, stopped: Callable[[], bool]) -> None:
    limits = port.run(stage.identify())
    left_rad = _allowance_rad(limits, from_deg)
    if (status := port.run(stage.obey(Order("clear")))).broken:
        raise DeviceError(status.fault)
    last, _ = port.run(stage.read())
    try:
        if (status := port.run(stage.obey(Order("home")))).broken:
            raise DeviceError(status.fault)
        while True:
            position, status = port.run(stage.read())
            if not status.moving:
                break
            step_rad = abs(math.remainder(position.rad - last.rad, math.tau))
            # No more than it can have turned: its count jumps as it finds home.
            left_rad -= min(step_rad, limits.speed_rad_s * (status.t_s - last.t_s))
            last = position
            if stopped():
                raise KeyboardInterrupt
            if left_rad < 0:
                raise DeviceError("home is not where it should be, so it has been stopped")
            time.sleep(_POLL_S)
    finally:
        port.run(stage.obey(Order("stop")))
    if status.fault:
        raise DeviceError(f"homing failed: {status.fault}")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.overrides)
    settings = config.platform.stage
    if settings is None or not settings.port:
        raise InputError(f"{args.config}: platform.stage.port is not set")
    if config.platform.sweep_deg and args.from_deg is None and not args.no_cables:
        raise InputError(
            "homing could wind the cables: give the platform's angle with --from DEG, "
            "or free them and give --no-cables"
        )
    try:
        with stop_requests("SIGTSTP") as stop, open_port(config, "stage") as link:
            port = Port(link, RealClock(), settings.baud, REPLY_TIMEOUT_S)
            home(port, stage_on(port, settings), args.from_deg, stop.is_set)
    except DeviceError as error:
        raise DeviceError(f"stage: {error}") from None
    print("The stage is at home, and knows where it is until its power is cut.")
    return 0
