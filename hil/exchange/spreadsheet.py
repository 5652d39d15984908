"""A table as CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterator

from hil.runs.layouts import Layout
from hil.runs.log import Log

# Where the list separator is a semicolon, a spreadsheet ignores our quotes and starts a cell there.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def _text(value: str) -> str:
    guarded = _FORMULA.sub(r"\1'", value.replace("\0", " "))
    return '"' + guarded.replace('"', '""') + '"' if re.search(r'[",;\s]', guarded) else guarded


def _cell(value: object) -> str:
    if isinstance(value, str):
        return _text(value)
    return str(value) if value == value else ""


def csv_lines(log: Log, layout: Layout) -> Iterator[str]:
    """Numbers keep every digit, and a missing one is an empty cell."""
    columns, rows = layout.read(log)
    yield ",".join(columns)
    for row in rows:
        yield ",".join(map(_cell, row))
