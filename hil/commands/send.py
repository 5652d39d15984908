"""`flightsw send`."""

import argparse
import re
from pathlib import Path

from flightsw.config import Config
from flightsw.errors import DeviceError
from hil import console
from hil.bench.epoch import clock_from
from hil.commands import options
from hil.commands.quantities import duration
from hil.runs.folder import printable
from hil.runs.log import open_log
from hil.uplink.sender import send
from hil.uplink.words import USAGE, parse

_LONGEST_WAIT_S = 1e6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="RUN_DIR", help="the run's --out")
    parser.add_argument("words", nargs="+", metavar="COMMAND", help="one of those below")
    parser.add_argument(
        "--timeout",
        type=duration,
        default=60.0,
        metavar="TIME",
        help="how long to wait for the answer (60s)",
    )
    options.add_json(parser)
    parser._negative_number_matcher = re.compile(r"-[\d.]")  # or -1e-3 would be an option
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    lines = (f"  {f'{verb} {takes}':<30}{does}" for verb, (takes, does) in USAGE.items())
    parser.epilog = "\n".join(["commands:", *lines])


def run(args: argparse.Namespace) -> int:
    def situation() -> tuple[Config, float]:
        log = open_log(args.folder)
        return log.amended_config, clock_from(log.started_unix_s).now()

    told = send(args.folder, parse(args.words, situation), min(args.timeout, _LONGEST_WAIT_S))
    if args.json:
        print(console.to_json({"accepted": told.accepted, "t_s": told.t_s, "text": told.text}))
    if not told.accepted:
        raise DeviceError(printable(told.text))
    if not args.json:
        print(f"t = {told.t_s:.3f} s: {printable(told.text)}")
    return 0
