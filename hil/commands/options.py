"""Options that several commands share."""

import argparse
import math
from pathlib import Path

from hil.commands import quantities


def positive(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above zero")
    return value


def whole(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, zero or above")
    return int(text)


def counting(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above zero")
    return int(text)


def _folder(text: str) -> Path:
    if not text:  # a script's unset variable, which Path would take for the current folder
        raise argparse.ArgumentTypeError("the name is empty")
    return Path(text)


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object on stdout")


def add_set(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="overrides",
        metavar="KEY=VALUE",
        help="override a config key, such as loop.rate_hz=10 or detectors.3.enabled=false",
    )


def add_method(parser: argparse.ArgumentParser) -> None:
    """Call after `add_set`: the option is one more override."""
    parser.add_argument(
        "--method",
        action="append",
        dest="overrides",
        type=lambda name: f"filter.method={name}",
        metavar="{default,paper}",
        help="`paper` selects the baseline method",
    )


def add_out(parser: argparse.ArgumentParser, required: bool = True) -> None:
    parser.add_argument(
        "--out", type=_folder, required=required, metavar="DIR", help="folder to write"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    parser.add_argument("--no-report", action="store_true", help="skip report.html")


def add_duration(
    parser: "argparse._ActionsContainer", meaning: str, default_s: float | None = None
) -> None:
    parser.add_argument(
        "--duration",
        type=quantities.duration,
        default=default_s,
        metavar="TIME",
        help=f"{meaning}; in seconds, or as in 5m, 1h30m or 2d",
    )


def add_length(parser: argparse.ArgumentParser) -> None:
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--orbits", type=positive, metavar="N", help="length in servicer orbits")
    add_duration(length, "length of the run")


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=whole, default=0, metavar="N", help="random seed (0)")
