"""Durations and lengths as they are typed on the command line: `90`, `5m`, `1h30m`, `2km`."""

import argparse
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal

_SECONDS = {
    "0.001": ("ms",),
    "1": ("s", "sec", "secs", "second", "seconds"),
    "60": ("m", "min", "mins", "minute", "minutes"),
    "3600": ("h", "hr", "hrs", "hour", "hours"),
    "86400": ("d", "day", "days"),
}
_METRES = {"0.001": ("mm",), "0.01": ("cm",), "1": ("m",), "1000": ("km",)}
_TERM = re.compile(r"((?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d{1,3})?)\s*([a-z]+)\s*")


def duration(text: str) -> float:
    """In seconds."""
    if 0 < (seconds := _value(text, _SECONDS)) < math.inf:
        return seconds
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a duration above zero: give seconds, or a number with ms, s, m, h or d, "
        "as in 5m or 1h30m"
    )


def moment(text: str) -> float:
    """In seconds from t = 0."""
    if text.strip() and math.isfinite(seconds := _value(text, _SECONDS)):
        return seconds
    raise argparse.ArgumentTypeError(
        f"{text[:40]!r} is not a time: give seconds from t = 0, a number with ms, s, m, h or d, as "
        "in 5m or 1h30m, or a date like 2026-03-20T12:00:00Z"
    )


def length(text: str) -> float:
    """In metres."""
    # Letter case is forgiven, but Mm would be read a billion times too small.
    if "Mm" not in text and 0 < (metres := _value(text, _METRES)) < math.inf:
        return metres
    raise argparse.ArgumentTypeError(
        f"{text!r} is not a length above zero: give metres, or a number with mm, cm, m or km, "
        "as in 2km"
    )


def _value(text: str, units: Mapping[str, tuple[str, ...]]) -> float:
    """A bare number, or a sum of terms from the largest unit down. NaN for anything else."""
    with suppress(ValueError):
        return float(text)
    # Decimal, so that 1.1h is the very number that 3960 is.
    sizes = {name: Decimal(size) for size, names in units.items() for name in names}
    text, at, total, above = text.strip().lower(), 0, Decimal(0), Decimal("inf")
    while at < len(text):
        term = _TERM.match(text, at)
        if term is None or sizes.get(term[2], above) >= above:
            return math.nan
        at, above = term.end(), sizes[term[2]]
        total += Decimal(term[1]) * above
    return float(total)
