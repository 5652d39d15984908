"""`flightsw run`."""

import argparse
from pathlib import Path

from flightsw.errors import DeviceError, InputError
from hil.bench.capture import add_capture
from hil.bench.epoch import load_for_run, start_unix_s
from hil.bench.realtime import run_in_real_time
from hil.bench.relay import Job
from hil.bench.wiring import require_ports
from hil.commands import options
from hil.files.output import require_free
from hil.runs.conclude import conclude, require_working_stage
from hil.runs.folder import RUN_FILES, require_idle
from hil.runs.log import open_log
from hil.uplink.keyboard import is_at_hand


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    options.add_out(parser)
    options.add_duration(parser, "stop after this long, not at Ctrl-C")
    parser.add_argument(
        "--resume", action="store_true", help="carry on the run in DIR, with its estimate and time"
    )
    options.add_set(parser)
    options.add_method(parser)
    add_capture(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.resume and args.overwrite:
        raise InputError("--resume keeps the earlier run and --overwrite replaces it: choose one")
    resumed = open_log(args.out) if args.resume else None
    config = load_for_run(args.config, args.overrides, resumed)
    require_ports(config, args.config)
    require_idle(args.out)
    if not args.resume:
        require_free(args.out, RUN_FILES, args.overwrite)
    start = start_unix_s(config, args.config, resumed)
    job = Job(config, args.out, args.overwrite, args.resume, args.capture, start, is_at_hand())
    summary, failure = run_in_real_time(job, args.duration)
    status = conclude(args.out, summary, args)
    if failure:
        raise DeviceError(failure)
    require_working_stage(summary)
    return status
