"""The config reference, from the models: `python -m hil.files.reference > docs/config.md`."""

import json
import sys
import types
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Literal, Union, get_args, get_origin

from pydantic import AwareDatetime, BaseModel
from pydantic.fields import FieldInfo

from flightsw.config import Config
from sim.scenario import Scenario

_OPENING = """\
# Config reference

Generated from the models by `make docs`. [Files](files.md#config) covers the file and `--set`,
and [the servicer's orbit and attitude](orbit-files.md) the keys `servicer.ephemeris`, `object`,
`attitude_file`, `position_km` and `velocity_km_s`. A table in double brackets may be repeated.
Without `[[detectors]]` there are six, at elevations 0°, 15° … 75°.
"""
_PLAIN = {
    float: "number",
    int: "integer",
    str: "text",
    bool: "true or false",
    datetime: "date",
    AwareDatetime: "date",
}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _table_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)


def _kind(annotation: object) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kind(parts[0])
    if origin is Literal:
        return ", ".join(f"`{json.dumps(choice)}`" for choice in parts)
    if origin in (Union, types.UnionType):
        return " or ".join(_kind(part) for part in parts if part is not type(None))
    if origin is tuple:
        item = _kind(parts[0])
        items = f"rows of {item}" if get_origin(parts[0]) is tuple else f"{item}s"
        return f"{'list of' if Ellipsis in parts else len(parts)} {items}"
    return _PLAIN.get(annotation, "text") if isinstance(annotation, type) else "text"


def _row(key: str, field: FieldInfo) -> str:
    bounds = [
        f"{sign} {getattr(limit, name):,.10g}"
        for limit in field.metadata
        for name, sign in _BOUNDS.items()
        if hasattr(limit, name)
    ]
    if field.is_required():
        default = "required"
    else:
        value = field.get_default(call_default_factory=True)
        default = "unset" if value is None else f"`{json.dumps(value)}`"
    meaning = " ".join((field.description or "").split()).replace("|", "\\|")
    return f"| `{key}` | {', '.join([_kind(field.annotation), *bounds])} | {default} | {meaning} |"


def _tables(fields: dict[str, FieldInfo], path: str, seen: dict[type, str]) -> Iterator[str]:
    rows = [_row(key, field) for key, field in fields.items() if not _table_in(field.annotation)]
    if rows:
        yield "\n".join(["| Key | Type | Default | Meaning |", "|---|---|---|---|", *rows])
    for key, field in fields.items():
        if model := _table_in(field.annotation):
            repeated = get_origin(field.annotation) is tuple
            name = f"`[[{path}{key}]]`" if repeated else f"`[{path}{key}]`"
            yield f"### {name}"
            if about := field.description or model.__doc__:
                yield " ".join(about.split())
            if model in seen:
                yield f"The keys are those of {seen[model]}."
            else:
                seen[model] = name
                yield from _tables(model.model_fields, f"{path}{key}.", seen)


def config_reference() -> str:
    simulated = {k: f for k, f in Scenario.model_fields.items() if k not in Config.model_fields}
    seen: dict[type, str] = {}
    parts = [_OPENING.rstrip(), "## Flight", *_tables(Config.model_fields, "", seen)]
    return "\n\n".join([*parts, "## Scenarios only", *_tables(simulated, "", seen)]) + "\n"


if __name__ == "__main__":
    sys.stdout.buffer.write(config_reference().encode())
