"""Numbers as a person reads them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

from flightsw.arrays import Array

Angle = TypeVar("Angle", float, Array)

FORCES = {"real": "J2, Sun, Moon, solar pressure and drag", "j2": "J2 alone"}

_TIME_UNITS = ((4 * 86400, 86400, "days"), (3 * 3600, 3600, "h"), (1200, 60, "min"), (0, 1, "s"))


def figures(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, with no exponent at everyday sizes."""
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def cell(value: object) -> str:
    if value is None or value != value:
        return "–"
    return figures(value) if isinstance(value, float) else str(value)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun if count == 1 else noun + 's'}"


def time_unit(span_s: float) -> tuple[float, str]:
    """The unit that suits a span of time, in seconds and by name."""
    return next(((size, name) for least, size, name in _TIME_UNITS if span_s >= least), (1, "s"))


def duration(span_s: float) -> str:
    size_s, name = time_unit(span_s)
    return f"{figures(span_s / size_s)} {name}"


def date_text(unix_s: float) -> str | None:
    """None for a time that no calendar holds."""
    with suppress(ValueError, OverflowError, OSError):
        return f"{datetime.fromtimestamp(unix_s, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return None


def date_of(folder: Path, summary: Mapping[str, Any]) -> str:
    """When results were made: as their summary says, or else when it was written."""
    written_s = (folder / "summary.json").stat().st_mtime
    return str(summary.get("date") or f"saved {date_text(written_s)}")


def around_deg(angle_deg: Angle, centre_deg: float = 0.0) -> Angle:
    """Within 180° of a centre. Pages give every azimuth and platform angle about zero."""
    return centre_deg + 180 - (180 + centre_deg - angle_deg) % 360


def length_unit(size_m: float) -> tuple[float, str]:
    return (1e3, "km") if abs(size_m) >= 2e3 else (1.0, "m")


def length(value_m: float, digits: int = 3) -> str:
    size_m, name = length_unit(value_m)
    return f"{figures(value_m / size_m, digits)} {name}"


def against_keep_out(nearest_m: float, keep_out_m: float | None) -> str:
    """A clause to end a sentence on the closest approach, given the near end of its 3σ."""
    if keep_out_m is None:
        return ""
    verb = "may come within" if nearest_m < keep_out_m else "stays beyond"
    return f"; it {verb} the keep-out distance of {length(keep_out_m)}"
