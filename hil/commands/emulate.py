"""`flightsw emulate`."""

import argparse
import gc
import math
import sys
import tempfile
from collections.abc import Mapping
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import structlog

from flightsw.config import Config
from flightsw.errors import InputError
from hil.bench.epoch import clock_from
from hil.bench.wiring import devices
from hil.commands import options
from hil.files.output import write_lines
from hil.files.settings import load_scenario, override, to_toml
from hil.report.wording import counted
from hil.signals import stop_requests
from sim.devices.rig import Rig, equipped
from sim.scenario import BUILT_IN

_EMULATED_BIAS_V = 180


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help=f"a file, or one of: {', '.join(BUILT_IN)}"
    )
    parser.add_argument(
        "--write-config",
        type=Path,
        required=True,
        metavar="FILE",
        help="a config for `run`; it appears once the devices are up",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")
    options.add_duration(parser, "stop after this long, not at Ctrl-C")
    options.add_seed(parser)
    options.add_set(parser)


def run(args: argparse.Namespace) -> int:
    if sys.platform == "win32":
        raise InputError("emulate needs pseudo-terminals, which Windows lacks: use `sil`")
    from hil.bench.terminals import TerminalServer

    scenario = equipped(load_scenario(args.scenario, args.overrides))
    if scenario.commands:
        structlog.get_logger().warning("Only `sil` gives [[commands]]: here, use `flightsw send`.")
    if scenario.emulators.stage_homed is None:  # as a real stage is at power-up
        emulators = scenario.emulators.model_copy(update={"stage_homed": False})
        scenario = scenario.model_copy(update={"emulators": emulators})
    start_unix_s = scenario.loop.start_unix_s
    start_s = clock_from(start_unix_s).now() if start_unix_s is not None else 0.0
    if start_s < 0:
        raise InputError(f"loop.start is {-start_s:.0f} s in the future")
    end_s = scenario.length_s(None, start_s + scenario.length_s(None, args.duration))
    rig = Rig(scenario, args.seed, end_s, start_s)
    config = scenario.flight_config(args.seed, end_s)
    gc.freeze()  # or the devices would pause for a collection of everything imported
    with (
        stop_requests() as stop,
        tempfile.TemporaryDirectory(prefix="flightsw-") as folder,
        closing(TerminalServer(rig, Path(folder))) as server,
    ):
        clock = clock_from(start_unix_s)
        text = to_toml(_wired(config, server.ports, clock.start_unix_s))
        header = "# Written by `flightsw emulate`. The ports last as long as that command does."
        write_lines(args.write_config, [header, text], args.overwrite)
        served = counted(len(server.ports), "device")
        structlog.get_logger().info(
            f"Serving {served}. Next: flightsw run {args.write_config} --out DIR"
        )
        server.serve(clock, stop.is_set, clock.now() + (args.duration or math.inf))
    return 0


def _wired(config: Config, ports: Mapping[str, Path], start_unix_s: float) -> Config:
    settings = [f"loop.start={datetime.fromtimestamp(start_unix_s, UTC).isoformat()}"]
    for name, (key, table) in devices(config).items():
        settings.append(f"{key}.port={ports[name]}")
        if getattr(table, "max_bias_v", 0) is None:
            settings.append(f"{key}.max_bias_v={_EMULATED_BIAS_V}")
    return override(config, settings)
