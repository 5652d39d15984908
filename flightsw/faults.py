"""What can go wrong inside navigation, and the event that says so."""

import math
import traceback
from pathlib import PurePath

import numpy as np
from numpy.typing import ArrayLike

from flightsw.records import Event, Level

NUMERICAL = (ArithmeticError, np.linalg.LinAlgError)
"""What data can cause. Any other exception is a programming error."""
FAULTS = NUMERICAL_FAULT, SOFTWARE_FAULT = "navigation_fault", "software_fault"
"""The events' names."""


def require_finite(what: str, *values: ArrayLike) -> None:
    for value in values:
        if not math.isfinite(value if isinstance(value, float) else np.add.reduce(value, None)):
            raise FloatingPointError(f"{what} is not finite")


def fault_event(t_s: float, error: Exception, outcome: str) -> Event:
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, NUMERICAL):
        text = f"Navigation failed numerically ({cause}), so {outcome}."
        return Event(t_s, Level.ERROR, NUMERICAL_FAULT, text, True)
    text = f"A programming error in {_place(error)} ({cause}), so {outcome}. Please report it."
    return Event(t_s, Level.ERROR, SOFTWARE_FAULT, text, True)


def _place(error: Exception) -> str:
    """The innermost line of the flight code, named alike wherever it is installed."""
    package = PurePath(__file__).parent
    frames = traceback.extract_tb(error.__traceback__)
    frame = [each for each in frames if package in PurePath(each.filename).parents][-1]
    file = PurePath(frame.filename).relative_to(package.parent).as_posix()
    return f"{file}, line {frame.lineno}, {frame.name}"
