"""`flightsw replay`."""

import argparse
from collections import deque
from pathlib import Path
from typing import Any

from flightsw.errors import InputError
from flightsw.records import Input
from hil import console
from hil.commands import options
from hil.runs.compare import verify
from hil.runs.conclude import conclude
from hil.runs.folder import printable
from hil.runs.replay import Source, open_source, replay


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SOURCE")
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="a count log's config, or one to use instead"
    )
    options.add_out(parser, required=False)
    parser.add_argument(
        "--verify",
        action="store_true",
        help="name the first field that differs from the record, and exit 1; needs no --out",
    )
    options.add_set(parser)
    options.add_method(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    if not args.out and not args.verify:
        raise InputError("replay needs --out DIR, or --verify")
    verdict = None
    if args.verify:
        with open_source(args.source, args.config, args.overrides) as source:
            verdict = _verdict(args.source, source)
    status = 0
    if args.out:
        with open_source(args.source, args.config, args.overrides) as source:
            summary, interrupted = replay(source, args.out, args.overwrite)
        status = conclude(args.out, summary | (verdict or {}), args) or 130 * interrupted
    elif verdict and args.json:
        print(console.to_json(verdict))
    if verdict is None:
        return status
    if not args.json:
        print(printable(_sentence(verdict)))
    return status or int(not verdict["verified"])


def _verdict(path: Path, source: Source) -> dict[str, Any]:
    if source.log is None:
        raise InputError(f"{path}: a count log records no results to verify")
    inputs = (record for record in source.records if isinstance(record, Input))
    agreed, found = verify(source.log, source.config, inputs)
    deque(inputs, maxlen=0)  # damage is the likeliest cause of a difference: find all of it
    source.log.warn_of_damage()
    first = found and dict(zip(("t_s", "field", "recorded", "replayed"), found, strict=True))
    return {"verified": found is None, "records_agreed": agreed, "first_difference": first}


def _sentence(verdict: dict[str, Any]) -> str:
    agreed = f"{verdict['records_agreed']:,}"
    if not (first := verdict["first_difference"]):
        return f"Verified: the replay repeats all {agreed} navigation records exactly."
    return (
        f"The replay differs at t = {first['t_s']:.10g} s, after {agreed} equal records: "
        f"{first['field']} was recorded as {first['recorded']} and replays as {first['replayed']}."
    )
