"""Configs and scenarios: from a TOML file and `--set` options to a validated model."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import structlog
import tomli_w
from pydantic import AwareDatetime, BaseModel, TypeAdapter, ValidationError
from pydantic_core import ErrorDetails, PydanticUndefined, to_jsonable_python

from flightsw.config import Config
from flightsw.errors import InputError
from hil.exchange.timescales import YEARS
from hil.files import keys, servicer
from hil.files.keys import Place
from hil.files.servicer import FILE_KEYS, LOADING_KEYS, Occasion
from hil.files.text import read_text, with_home
from hil.files.typed_toml import parse_toml, parse_value

if TYPE_CHECKING:
    from sim.scenario import Scenario

Model = TypeVar("Model", bound=BaseModel)

LIMIT_BYTES = 32 * 2**20
_LARGEST = 1e10  # for keys with no limit of their own, whose squares and sines must still hold
_ANY_TIME = Occasion()
_TABLES = ("states", "attitude")  # of [servicer], which may have tens of thousands of rows


def load_config(
    path: Path | None, overrides: Sequence[str] = (), occasion: Occasion = _ANY_TIME
) -> Config:
    """Without a path, the defaults."""
    return load(Config, path, overrides, occasion)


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


def load(
    model: type[Model],
    path: Path | None,
    overrides: Sequence[str] = (),
    occasion: Occasion = _ANY_TIME,
) -> Model:
    if path is None:
        return _build(model, {}, overrides, occasion)
    text = read_text(Path(path), LIMIT_BYTES, warn_of_guess=True)
    if not text.strip():
        structlog.get_logger().warning(f"{path} is empty: every key takes its default.")
    try:
        tables = _tidied(parse_toml(text, str(path)), model, Path(path).parent, ())
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    return _build(model, tables, overrides, occasion, str(path), text)


def override(model: Model, overrides: Sequence[str], occasion: Occasion = _ANY_TIME) -> Model:
    """A copy with each `key=value` applied. The value `none` puts a key back to its default."""
    return (
        _build(type(model), to_jsonable_python(model), overrides, occasion) if overrides else model
    )


def to_toml(model: BaseModel, most_rows: int | None = None) -> str:
    """Every key that has a value. `most_rows` shortens the servicer's tables, for a reader."""
    tables = model.model_dump(mode="json", exclude_none=True)
    orbit = tables.get("servicer", {})
    rows = {key: orbit.pop(key) for key in _TABLES if orbit.get(key)}
    if not rows:
        return tomli_w.dumps(tables)
    lines = []
    for key, table in rows.items():  # a line a row, where tomli_w would take nine
        lines += [f"{key} = [", *(f"    {_inline(row)}," for row in table[:most_rows])]
        left = len(table) - len(table[:most_rows])
        lines += [f"    # and {left:,} more rows"] * bool(left) + ["]"]
    head, name, rest = tomli_w.dumps(tables).partition("\n[servicer]\n")
    keys_text, _, rest = rest.partition("\n\n")
    return "\n".join([head + name + keys_text, *lines, "", rest])


def _inline(row: Any) -> str:
    if isinstance(row, dict):
        return "{ " + ", ".join(f"{key} = {json.dumps(each)}" for key, each in row.items()) + " }"
    return json.dumps(row)


def _tidied(value: Any, annotation: Any, folder: Path, place: Place) -> Any:
    """Keys and choices in the model's letter case; file names taken from `folder`."""
    if place == ("servicer", "states"):
        return value  # only numbers, and a great many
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
            return str((folder / with_home(value)).absolute())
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
        if (year := re.match(r"\d{4}(?=-)", str(value))) and int(year[0]) not in YEARS:
            return f"the year must be {YEARS[0]} to {YEARS[-1]}"
    return None


def _annotation(fields: dict[str, Any], place: Place) -> Any:
    if place[:-1] == ("servicer",) and place[-1] in (*FILE_KEYS, "object"):
        return Path if place[-1] in FILE_KEYS else str
    return fields[str(place[-1])].annotation if place[-1] in fields else Any


def _unknown(model: type[BaseModel], place: Place) -> str:
    from sim.scenario import Scenario

    if model is Config and len(place) == 1 and place[0] in Scenario.model_fields:
        return f"[{place[0]}] belongs in a scenario, for sil, emulate or campaign, not in a config"
    return keys.unknown_key(model, place, LOADING_KEYS if place[:-1] == ("servicer",) else ())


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
            in_servicer = place[:-1] == ("servicer",)
            if in_servicer:
                servicer.make_way(holder, part, text.lower() == "none" and len(parts) == 2)
            if part not in fields and not (in_servicer and part in LOADING_KEYS):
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
    model: type[Model],
    tables: dict[str, Any],
    overrides: Sequence[str],
    occasion: Occasion,
    source: str = "",
    text: str = "",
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
    try:
        if isinstance(tables.get("servicer"), dict):
            tables["servicer"] = servicer.resolved(tables["servicer"], _timed(occasion, tables))
        built = model.model_validate(tables)
        if isinstance(built, Config) and built.servicer:
            return built.model_copy(update={"servicer": servicer.checked(built.servicer, built)})
        return built
    except ValidationError as failure:
        # A misspelt key also shows as a missing one: the misspelling is the cause.
        problem = min(failure.errors(), key=lambda each: each["type"] != "extra_forbidden")
    except ValueError as error:
        raise InputError(f"{everything}: servicer: {error}") from None
    place = problem["loc"]
    blamed = dict.fromkeys(
        f"--set {setting}"
        for at, setting in applied.items()
        if place and (at[: len(place)] == place or place[: len(at)] == at)
    )
    line = _line_of(text, place)
    where = " ".join(blamed) or (f"{source}, line {line}" if line else everything)
    raise InputError(f"{where}: {explain(model, problem)}")


def _timed(occasion: Occasion, tables: dict[str, Any]) -> Occasion:
    """With what the rest of the config says of t = 0."""
    with suppress(ValidationError, KeyError, TypeError):
        start = TypeAdapter(AwareDatetime).validate_python(tables["loop"]["start"])
        if start.year in YEARS:
            date = None if occasion.is_live else occasion.date
            return occasion._replace(likely_epoch=occasion.likely_epoch or start, date=date)
    # Where the config has times of its own, they must not move with the log.
    timed = (tables["servicer"].get(key) for key in ("manoeuvres", "attitude", "attitude_file"))
    if occasion.likely_epoch or tables.get("prior") or any(timed):
        return occasion
    return occasion._replace(likely_epoch=occasion.date)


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
