"""`flightsw export`."""

import argparse
from pathlib import Path

from flightsw.errors import InputError
from hil import console
from hil.commands import options
from hil.exchange import exports
from hil.exchange.spreadsheet import csv_lines
from hil.exchange.xtce import xtce
from hil.files.output import write_lines
from hil.runs.layouts import LAYOUTS
from hil.runs.log import open_log

FORMATS = {
    "counts": "the samples, as a count log",
    "config": "the config, as TOML with every key",
    "oem": "the target's ephemeris with covariance, as a CCSDS OEM",
    "tdm": "the headings as right ascension and declination, in a CCSDS TDM",
    "xtce": "the definition of every packet, for a ground system",
    **{name: f"the {name.replace('_', ' ')} table, as CSV" for name in LAYOUTS},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    formats = parser.add_subparsers(dest="format", required=True, metavar="FORMAT")
    for name, summary in FORMATS.items():
        each = formats.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name != "xtce":
            each.add_argument("source", type=Path, metavar="RUN", help="folder or telemetry file")
        each.add_argument("--out", type=Path, required=True, metavar="FILE", help="file to write")
        each.add_argument("--overwrite", action="store_true", help="replace FILE")
        options.add_json(each)


def run(args: argparse.Namespace) -> int:
    if args.format == "xtce":
        write_lines(args.out, [xtce()], args.overwrite)
    else:
        log = open_log(args.source)
        if args.out.exists() and args.out.samefile(log.path):
            raise InputError(f"{args.out}: that is the log being exported")
        table = LAYOUTS.get(args.format)
        lines = csv_lines(log, table) if table else getattr(exports, args.format)(log)
        write_lines(args.out, lines, args.overwrite)
        log.warn_of_damage()
    print(console.to_json({"file": str(args.out)}) if args.json else f"Wrote {args.out}")
    return 0
