"""Configs and scenarios: from a TOML file and `--set` options to a validated model."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import structlog
import tomli_w
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails, PydanticUndefined, to_jsonable_python

from flightsw.config import Config
from flightsw.errors import InputError
from hil.files import keys
from hil.files.keys import Place
from hil.files.servicer import ELEMENT_KEYS, STATE_KEYS, with_mean_elements
from hil.files.text import read_text
from hil.files.typed_toml import parse_toml, parse_value

if TYPE_CHECKING:
    from sim.scenario import Scenario

Model = TypeVar("Model", bound=BaseModel)

LIMIT_BYTES = 16 * 2**20
_YEARS = range(1950, 2201)
_LARGEST = 1e10  # for keys with no limit of their own, whose squares and sines must still hold


def load_config(path: Path | None, overrides: Sequence[str] = ()) -> Config:
    """Without a path, the defaults."""
    return load(Config, path, overrides)


def load_scenario(name_or_path: str | Path, overrides: Sequence[str] = ()) -> "Scenario":
    from sim.scenario import BUILT_IN, Scenario  # here, so that a bench run loads no simulator

    path = Path(name_or_path)
    if not path.is_file() or str(name_or_path) in BUILT_IN:
        if str(name_or_path).lower() not in BUILT_IN:
            raise InputError(
                f"{name_or_path}: neither a file nor a built-in scenario "
                f"({', '.join(sorted(BUILT_IN))})"
            )
        path = Path(BUILT_IN[str(name_or_path).lower()])
    return load(Scenario, path, overrides)


def load(model: type[Model], path: Path | None, overrides: Sequence[str] = ()) -> Model:
    if path is None:
        return _build(model, {}, overrides, "", "")
    text = read_text(Path(path), LIMIT_BYTES, warn_of_guess=True)
    if not text.strip():
        structlog.get_logger().warning(f"{path} is empty: every key takes its default.")
    try:
        tables = _tidied(parse_toml(text, str(path)), model, Path(path).parent, ())
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return _build(model, tables, overrides, str(path), text)


def override(model: Model, overrides: Sequence[str]) -> Model:
    """A copy with each `key=value` applied. The value `none` puts a key back to its default."""
    return _build(type(model), to_jsonable_python(model), overrides, "", "") if overrides else model


def to_toml(model: BaseModel) -> str:
    """Every key that has a value."""
    return tomli_w.dumps(model.model_dump(mode="json", exclude_none=True))


def _tidied(value: Any, annotation: Any, folder: Path, place: Place) -> Any:
    """Keys and choices in the model's letter case; file names taken from `folder`."""
    if (item := keys.item_of(annotation)) is not None:
        if isinstance(value, dict) and not any(key.isdecimal() for key in value):
            value = [value]  # [table] typed for [[table]]
        if isinstance(value, list):
            return [_tidied(each, item, folder, (*place, k)) for k, each in enumerate(value)]
    if isinstance(value, dict) and (fields := keys.fields_of(annotation)):
        table: dict[str, Any] = {}
        for typed, each in value.items():
            key = keys.folded(typed)
            if key in table:
                raise ValueError(f"{keys.dotted((*place, key))} is given twice")
            table[key] = _tidied(each, _annotation(fields, (*place, key)), folder, (*place, key))
        return table
    if isinstance(value, str):
        if Path in keys.alternatives(annotation):
            return str((folder / Path(value).expanduser()).absolute())
        for choice in keys.choices_of(annotation):
            if keys.folded(choice) == keys.folded(value):
                return choice
    if cause := _unfit(value, keys.alternatives(annotation)):
        raise ValueError(f"{keys.dotted(place)}: {cause}")
    return value


def _unfit(value: Any, kinds: list[Any]) -> str | None:
    """Why a value will not do, though pydantic would take it."""
    if isinstance(value, bool) and {int, float} & set(kinds):
        return f"expected a number, not {str(value).lower()}"
    if float in kinds and isinstance(value, int | float) and _LARGEST < abs(value) < math.inf:
        return f"too large: no number may exceed {_LARGEST:g}"
    if datetime in kinds:
        if re.fullmatch(r"[-+]?[\d.]+", str(value)):  # 2026, or a Julian date, is no Unix time
            return "expected a time like 2026-03-20T12:00:00Z"
        if (year := re.match(r"\d{4}(?=-)", str(value))) and int(year[0]) not in _YEARS:
            return f"the year must be {_YEARS[0]} to {_YEARS[-1]}"
    return None


def _annotation(fields: dict[str, Any], place: Place) -> Any:
    if place in (("servicer", "ephemeris"), ("servicer", "oem")):
        return Path
    return fields[str(place[-1])].annotation if place[-1] in fields else Any


def _unknown(model: type[BaseModel], place: Place) -> str:
    from sim.scenario import Scenario

    if model is Config and len(place) == 1 and place[0] in Scenario.model_fields:
        return f"[{place[0]}] belongs in a scenario, for sil, emulate or campaign, not in a config"
    return keys.unknown_key(model, place, STATE_KEYS if place[:-1] == ("servicer",) else ())


def _apply(model: type[BaseModel], tables: dict[str, Any], setting: str) -> list[Place]:
    path, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not path:
        raise ValueError("expected KEY=VALUE, such as loop.rate_hz=10")
    parts = [keys.folded(part) for part in path.split(".")]
    holder: Any = tables
    annotation: Any = model
    place: Place = ()
    for part in parts:
        if place:
            holder = holder[place[-1]]
        fields, item = keys.fields_of(annotation), keys.item_of(annotation)
        if item is not None and isinstance(holder, list):
            if part == "*" and holder:
                each = (setting.replace("*", str(k + 1), 1) for k in range(len(holder)))
                return [at for one in each for at in _apply(model, tables, one)]
            if not part.isdecimal() or not 1 <= int(part) <= len(holder) + 1:
                raise ValueError(f"{keys.dotted(place)} has {len(holder)} items, numbered from 1")
            place, annotation = (*place, int(part) - 1), item
            if int(part) > len(holder):
                holder.append({})
        elif fields and isinstance(holder, dict):
            place = (*place, part)
            if place[:-1] == ("servicer",) and part in STATE_KEYS:
                for key in ELEMENT_KEYS:  # the option replaces the file's way of giving the orbit
                    holder.pop(key, None)
            elif part not in fields:
                raise ValueError(_unknown(model, place))
            annotation = _annotation(fields, place)
            if holder.get(part) is None:
                holder[part] = _default(fields.get(part), annotation)
        else:
            raise ValueError(f"{keys.dotted(place)} is not a table")
    if text.lower() == "none" and "none" not in keys.choices_of(annotation):
        del holder[place[-1]]
    else:
        only_text = set(keys.alternatives(annotation)) <= {str, Path}
        value = text if only_text and text[:1] not in ("'", '"') else parse_value(text)
        holder[place[-1]] = _tidied(value, annotation, Path(), place)
    return [place]


def _default(field: Any, annotation: Any) -> Any:
    default = field.get_default(call_default_factory=True) if field else None
    if default is None or default is PydanticUndefined:
        return {} if keys.item_of(annotation) is None else []
    if isinstance(default, BaseModel):
        return default.model_dump(mode="json", exclude_unset=True)
    return to_jsonable_python(default)


def _build(
    model: type[Model], tables: dict[str, Any], overrides: Sequence[str], source: str, text: str
) -> Model:
    applied: dict[Place, str] = {}
    for setting in overrides:
        try:
            applied |= dict.fromkeys(_apply(model, tables, setting), setting)
        except ValueError as error:
            raise InputError(f"--set {setting}: {error}") from None
    everything = (
        " with ".join(filter(None, [source, "--set" if overrides else ""])) or "the defaults"
    )
    if isinstance(tables.get("servicer"), dict):
        try:
            tables["servicer"] = with_mean_elements(tables["servicer"])
        except ValueError as error:
            raise InputError(f"{everything}: servicer: {error}") from None
    try:
        return model.model_validate(tables)
    except ValidationError as failure:
        # A misspelt key also shows as a missing one: the misspelling is the cause.
        problem = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = problem["loc"]
    blamed = dict.fromkeys(
        f"--set {setting}"
        for at, setting in applied.items()
        if place and (at[: len(place)] == place or place[: len(at)] == at)
    )
    line = _line_of(text, place)
    where = " ".join(blamed) or (f"{source}, line {line}" if line else everything)
    raise InputError(f"{where}: {explain(model, problem)}")


def explain(model: type[BaseModel], problem: ErrorDetails) -> str:
    """One of pydantic's findings, in a config's terms."""
    place, kind = problem["loc"], problem["type"]
    if kind == "extra_forbidden":
        return _unknown(model, place)
    if kind == "missing":
        if isinstance(place[-1], int):
            return f"{keys.dotted(place[:-1])} has too few values ({len(problem['input'])})"
        return f"{keys.dotted(place)} is missing"
    cause = {"model_type": "should be a table", "tuple_type": "should be a list"}.get(
        kind, re.sub(r"^(Value error,|Input|Tuple) | after validation", "", problem["msg"])
    )
    if kind != "value_error" and not isinstance(problem["input"], dict | list):
        cause += f", not {str(problem['input'])[:60]!r}"
    return f"{keys.dotted(place)}: {cause}" if place else cause


def _line_of(text: str, place: Place) -> int | None:
    """The line that sets the key, or else the one that opens the nearest table around it."""
    table: Place = ()
    seen: dict[Place, int] = {}
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.-]+)\s*\]\]?\s*(#|$)", line):
            table = tuple(keys.folded(header[2]).split("."))
            if header[1] == "[[":
                seen[table] = seen.get(table, -1) + 1
                table = (*table, seen[table])
            here = table
        elif key := re.match(r"\s*([\w.-]+)\s*=", line):
            here = (*table, *keys.folded(key[1]).split("."))
        else:
            continue
        if len(here) > depth and place[: len(here)] == here:
            best, depth = number, len(here)
    return best
