"""Between a Python caller and code that was written for the command line."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from numbers import Real
from pathlib import Path

import numpy as np
import structlog

from flightsw.errors import InputError
from hil.console import configure_logging
from hil.files.text import with_home

PathLike = str | os.PathLike[str]
Settings = Mapping[str, object]

_PYTHON_WORDS = {
    r"(?<!\S)--set(?= \S+=)": "setting",
    r"(?<!\S)--set\b": "settings",
    r"add --overwrite": "pass overwrite=True",
    r"(?<!\S)--orbits\b": "orbits",
    r"(?<!\S)--duration\b": "duration_s",
}


@contextmanager
def from_python() -> Iterator[None]:
    """Messages name arguments and not options, and logs stay off the caller's stdout."""
    ours = not structlog.is_configured()
    if ours:
        configure_logging()
    try:
        yield
    except InputError as error:
        message = str(error)
        for option, argument in _PYTHON_WORDS.items():
            message = re.sub(option, argument, message)
        raise InputError(message) from None
    finally:
        if ours:
            structlog.reset_defaults()


def as_path(name: str, value: PathLike) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name}: expected the name of a file or folder, not {value!r:.60}")
    return with_home(value)


def as_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name}: expected a number, not {value!r:.60}")
    return float(value)


def as_positive(name: str, value: object) -> float:
    if not 0 < (number := as_number(name, value)) < math.inf:
        raise InputError(f"{name}: expected a number above zero, not {value}")
    return number


def as_overrides(settings: Settings | None) -> list[str]:
    """As `--set` takes them."""
    if not isinstance(settings, Mapping | None):
        raise InputError('settings: expected a dict, such as {"filter.step_s": 30}')
    return [
        f"{key}={'none' if value is None else _toml(key, value)}"
        for key, value in (settings or {}).items()
    ]


def _toml(key: str, value: object) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    match value:
        case bool() | int() | float():
            return str(value).lower()
        case str() | os.PathLike():
            return json.dumps(os.fspath(value), ensure_ascii=False)
        case date():
            return value.isoformat()
        case list() | tuple():
            return f"[{', '.join(_toml(key, each) for each in value)}]"
        case Mapping():
            pairs = (f"{_toml(key, str(k))} = {_toml(key, each)}" for k, each in value.items())
            return f"{{{', '.join(pairs)}}}"
    raise InputError(f"setting {key}: a config cannot hold {value!r:.60}")
