"""Where two streams of records first differ."""

from collections import deque
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from flightsw.config import Config
from flightsw.records import Input, Record
from flightsw.telemetry.packets import UNPACKERS, pack
from flightsw.telemetry.table import BY_RECORD
from hil.runs.log import Log
from hil.runs.navigation import navigate


class Difference(NamedTuple):
    t_s: float
    field: str  # "Heading.az_rad", or "record" where the two are not even of one kind
    a: Any
    b: Any


def difference(a: Record | None, b: Record | None) -> Difference | None:
    """The first field that differs. NaN equals NaN."""
    if a is None or b is None or type(a) is not type(b):
        times = [each.t_s for each in (a, b) if each]
        kinds = (type(each).__name__ if each else "nothing" for each in (a, b))
        return Difference(min(times), "record", *kinds) if times else None
    if a == b:
        return None
    for (name, x), (_, y) in zip_longest(_values(a), _values(b), fillvalue=("counts", None)):
        if x != y and (x == x or y == y):
            return Difference(a.t_s, f"{type(a).__name__}.{name}", x, y)
    return None


def _values(record: Record) -> Iterator[tuple[str, Any]]:
    """Under the names and numbers that a ground system shows."""
    fields = {field.name: field for field in BY_RECORD[type(record)].fields}
    for name, value in record._asdict().items():
        field = fields.get(name)
        if isinstance(value, tuple):
            parts = field.parts if field else range(1, len(value) + 1)
            yield from ((f"{name}_{part}", item) for part, item in zip(parts, value, strict=True))
        elif field and field.labels:
            yield name, field.labels(value).name
        else:
            yield name, value + field.offset if field and field.offset else value


def verify(log: Log, config: Config, inputs: Iterator[Input]) -> tuple[int, Difference | None]:
    """Compares what navigation logged with what it makes of the inputs now. Returns how many
    records agreed, and the first difference as logged, replayed."""
    logged = Log(log.path).derived()
    agreed = 0
    for fresh in navigate(config, inputs):
        old = next(logged, None)
        if old is None and not _finished(log, inputs):
            return agreed, None  # the run was killed before navigation got this far
        if found := difference(old, _as_logged(fresh)):
            return agreed, found
        agreed += 1
    return agreed, difference(next(logged, None), None)


def _finished(log: Log, inputs: Iterator[Input]) -> bool:
    deque(inputs, maxlen=0)
    return log.finished


def _as_logged(record: Record) -> Any:
    return UNPACKERS[BY_RECORD[type(record)].apid](pack(record))
