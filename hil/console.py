"""What every command prints: results on stdout, logs and progress on stderr."""

import json
import math
import sys
import time
from collections.abc import Mapping, Sequence

import structlog


def configure_logging() -> None:
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), sort_keys=False),
        ],
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )


def _finite(value: object) -> object:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return value


def to_json(result: Mapping[str, object], indent: int | None = 1) -> str:
    """Strict JSON: NaN and infinity become null."""
    return json.dumps(_finite(result), indent=indent)


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Aligned columns; floats to four figures, None as a dash."""

    def cell(value: object) -> str:
        return "-" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)

    lines = [list(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


class Progress:
    """One line rewritten in place on a terminal; elsewhere a line every ten seconds."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._terminal = sys.stderr.isatty()
        self._interval_s = 0.25 if self._terminal else 10.0
        self._due = time.monotonic() + self._interval_s

    def show(self, fraction: float | None, detail: str = "") -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._interval_s
        done = "" if fraction is None else f" {fraction:4.0%}"
        line = f"{self._label}{done} {detail}".rstrip()
        sys.stderr.write(f"\r\x1b[K{line}\r" if self._terminal else f"{line}\n")
        sys.stderr.flush()

    def close(self) -> None:
        if self._terminal:
            sys.stderr.write("\r\x1b[K")
