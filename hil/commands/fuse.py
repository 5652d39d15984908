"""`flightsw fuse`."""

import argparse
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path

import structlog

from flightsw.config import Config
from flightsw.errors import InputError
from flightsw.records import Heading
from hil import console
from hil.commands import options
from hil.files.output import claim_folder, require_free
from hil.files.settings import override
from hil.fusion.observer import Run
from hil.fusion.results import FILES, describe, write_results
from hil.fusion.runs import check_count, fuse
from hil.fusion.truth import true_error
from hil.report import write_report
from hil.runs.folder import TRUTH, printable
from hil.runs.log import TELEMETRY, Log, open_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs",
        type=Path,
        nargs="+",
        metavar="RUN",
        help="two or more run folders or telemetry files, one for each observer",
    )
    options.add_out(parser)
    options.add_set(parser)
    options.add_json(parser)


def _read(source: Path, log: Log, overrides: Sequence[str]) -> Run:
    run = Run(str(source), override(log.amended_config, overrides), list(log.records(Heading)))
    if log.damage:
        structlog.get_logger().warning(f"{log.path}, {log.damage[0]}; what is intact is used.")
    return run


def _epochs(configs: Iterable[Config]) -> set[datetime]:
    return {each.servicer.epoch for each in configs if each.servicer and each.servicer.epoch}


def run(args: argparse.Namespace) -> int:
    check_count(len(args.runs))
    if (args.out / TELEMETRY).exists():
        raise InputError(
            f"{args.out} holds a run, whose summary would be lost: choose another --out"
        )
    require_free(args.out, FILES, args.overwrite)
    logs = [open_log(source) for source in args.runs]
    runs = [_read(*each, args.overrides) for each in zip(args.runs, logs, strict=True)]
    if len(_epochs(log.config for log in logs)) > max(len(_epochs(run.config for run in runs)), 1):
        raise InputError(
            "the runs have different epochs, which --set would make one: to correct a run's "
            "epoch, replay that run with it"
        )
    fusion = fuse(runs)
    error = true_error(fusion, [log.path.with_name(TRUTH) for log in logs])

    claim_folder(args.out, FILES, args.overwrite)
    summary = write_results(args.out, fusion, error)
    if not args.no_report:
        write_report(args.out)
    for warning in summary["warnings"]:
        structlog.get_logger().warning(warning)
    if args.json:
        print(console.to_json(summary))
        return 0
    written = ", ".join(name for name in FILES if (args.out / name).exists())
    for label, text in (*describe(summary), ("Results", f"{args.out}: {written}")):
        print(f"{label:<11}{printable(text)}")
    return 0
