"""Finding the way through a settings model by dotted keys. List items are numbered from 1."""

import difflib
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

Place = tuple[str | int, ...]
"""Keys, and list indices from 0."""
_LONG_LIST = 100


def dotted(place: Sequence[str | int]) -> str:
    return ".".join(str(part + 1) if isinstance(part, int) else part for part in place)


def alternatives(annotation: Any) -> list[Any]:
    """The types that an annotation allows, None aside."""
    if get_origin(annotation) is Annotated:
        return alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, UnionType):
        return [kind for member in get_args(annotation) for kind in alternatives(member)]
    return [] if annotation is NoneType else [annotation]


def fields_of(annotation: Any) -> dict[str, Any]:
    """The pydantic fields of a table; empty for anything else."""
    return {
        name: field
        for kind in alternatives(annotation)
        if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel)
        for name, field in kind.model_fields.items()
    }


def item_of(annotation: Any) -> Any:
    """The type of a list's items; None for anything else."""
    lists = [kind for kind in alternatives(annotation) if get_origin(kind) in (tuple, list)]
    return get_args(lists[0])[0] if lists else None


def choices_of(annotation: Any) -> list[str]:
    literals = [kind for kind in alternatives(annotation) if get_origin(kind) is Literal]
    return [choice for kind in literals for choice in get_args(kind) if isinstance(choice, str)]


def folded(key: str) -> str:
    return key.strip().lower().replace("-", "_")


def _all_keys(annotation: Any, prefix: str = "") -> Iterator[str]:
    for name, field in fields_of(annotation).items():
        yield prefix + name
        yield from _all_keys(field.annotation, f"{prefix}{name}.")
        yield from _all_keys(item_of(field.annotation), f"{prefix}{name}.1.")


def unknown_key(model: type[BaseModel], place: Place, extra: Sequence[str] = ()) -> str:
    """Says that a key is unknown, and what may have been meant."""
    table: Any = model
    for part in place[:-1]:
        field = fields_of(table).get(str(part))
        table = item_of(table) if isinstance(part, int) else field.annotation if field else table
    key, siblings = str(place[-1]), [*fields_of(table), *extra]
    elsewhere = [path for path in _all_keys(model) if path.rpartition(".")[2] == key]
    stem = key.rpartition("_")[0] or key  # the right quantity in another unit, or in none
    near = difflib.get_close_matches(key, siblings, 1, 0.7) or [
        name for name in siblings if name.rpartition("_")[0] in (key, stem)
    ]
    if near:
        hint = f"did you mean {dotted((*place[:-1], near[0]))}?"
    elif elsewhere:
        hint = f"did you mean {' or '.join(elsewhere[:3])}?"
    else:
        hint = f"the keys there are {', '.join(siblings)}"
    return f"unknown key {dotted(place)[:80]}; {hint}"


def differences(a: Any, b: Any, place: Place = ()) -> Iterator[tuple[str, Any, Any]]:
    """The keys at which two dumped models differ, with both values."""
    if isinstance(a, dict) and isinstance(b, dict):
        for key in a | b:
            yield from differences(a.get(key), b.get(key), (*place, key))
    elif isinstance(a, list) and isinstance(b, list) and max(len(a), len(b)) > _LONG_LIST:
        if a != b:  # told once, by its first differing row
            k = next(k for k, (x, y) in enumerate(zip_longest(a, b)) if x != y)
            rows = (f"{len(x):,} rows" + (f", row {k + 1} {x[k]}" if x[k:] else "") for x in (a, b))
            yield dotted(place), next(rows), next(rows)
    elif isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
        for k, pair in enumerate(zip(a, b, strict=True)):
            yield from differences(*pair, (*place, k))
    elif a != b:
        yield dotted(place), a, b
