"""`flightsw diff`."""

import argparse
import math
from collections.abc import Iterator
from itertools import starmap, zip_longest
from pathlib import Path
from typing import Any

from flightsw.records import Sample
from hil import console
from hil.commands import options
from hil.files.keys import differences
from hil.runs.compare import difference
from hil.runs.folder import printable
from hil.runs.log import Log, open_log
from hil.runs.tally import Tally

_LISTED_KEYS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for name in ("a", "b"):
        parser.add_argument(name, type=Path, metavar=name.upper(), help="folder or telemetry file")
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    """Like diff(1), exits 1 if the samples or the results differ."""
    result = _compare(open_log(args.a), open_log(args.b))
    print(console.to_json(result) if args.json else "\n".join(_lines(result)))
    return int(not result["same"])


def _compare(a: Log, b: Log) -> dict[str, Any]:
    def first(*streams: Iterator[Any]) -> dict[str, Any] | None:
        found = next(filter(None, starmap(difference, zip_longest(*streams))), None)
        return found._asdict() if found else None

    samples = first(a.records(Sample), b.records(Sample))
    navigation = first(a.derived(), b.derived())
    keys = differences(a.config.model_dump(mode="json"), b.config.model_dump(mode="json"))
    tallies = Tally(a.config), Tally(b.config)
    for log, tally in zip((a, b), tallies, strict=True):
        for record in log.records():
            tally.add(record)
        log.warn_of_damage()
    return {
        "same": samples is None and navigation is None,
        "config": {key: {"a": x, "b": y} for key, x, y in keys},
        "first_sample_difference": samples,
        "first_navigation_difference": navigation,
        "a": _figures(tallies[0]),
        "b": _figures(tallies[1]),
        **_apart(*tallies),
    }


def _figures(tally: Tally) -> dict[str, Any]:
    last = tally.estimate
    return {
        "cycles": tally.cycles,
        "headings": tally.headings,
        "rejected": tally.rejected.total(),
        "last_estimate_t_s": last and last.t_s,
        "range_m": last and math.hypot(*last.hill_m),
        "sigma_range_m": last and last.sigma_range_m,
    }


def _apart(a: Tally, b: Tally) -> dict[str, float | None]:
    """The last estimates, if they are of one time."""
    if not (a.estimate and b.estimate and a.estimate.t_s == b.estimate.t_s):
        return {"estimates_apart_m": None}
    return {"estimates_apart_m": math.dist(a.estimate.hill_m, b.estimate.hill_m)}


def _lines(result: dict[str, Any]) -> Iterator[str]:
    keys = [f"{key}: {v['a']!s:.60} → {v['b']!s:.60}" for key, v in result["config"].items()]
    if len(keys) > _LISTED_KEYS:
        keys[_LISTED_KEYS:] = [f"and {len(keys) - _LISTED_KEYS} more keys"]
    for k, text in enumerate(keys or ["the same"]):
        yield f"{'' if k else 'Config':<12}{printable(text)}"
    for label, key in (("Samples", "sample"), ("Navigation", "navigation")):
        text = "the same"
        if found := result[f"first_{key}_difference"]:
            text = "first differs at t = {t_s:.10g} s, in {field}: {a} → {b}".format(**found)
        yield f"{label:<12}{printable(text)}"
    if not result["same"]:
        rows = [(key, _cell(value), _cell(result["b"][key])) for key, value in result["a"].items()]
        yield "\n" + console.table(("", "A", "B"), rows)
        if result["estimates_apart_m"] is not None:
            yield f"\nThe last estimates are {result['estimates_apart_m']:,.2f} m apart."


def _cell(value: float | None) -> str | None:
    return None if value is None else f"{value:.7g}"
