"""What a campaign is to run: a point for each combination of the swept values."""

import math
import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.errors import InputError
from hil.files.keys import folded
from hil.files.settings import load_scenario
from sim.scenario import Scenario

MAX_POINTS = 2000
MAX_RUNS = 200_000
_CHECKPOINTS = 50
_TOKENS = re.compile(r""""(?:\\.|[^"\\])*"|'[^']*'|.""", re.DOTALL)


class Point(NamedTuple):
    settings: dict[str, str]  # each swept key's value, as typed
    scenario: Scenario
    duration_s: float

    @property
    def checkpoints_s(self) -> Array:
        """The times at which estimates are compared with the truth; the last is the end."""
        count = min(max(int(self.duration_s / self.scenario.filter.step_s), 1), _CHECKPOINTS)
        return np.linspace(0.0, self.duration_s, count + 1)[1:]


def plan(
    scenario: str,
    overrides: Sequence[str],
    sweeps: Sequence[str],
    runs: int,
    length: tuple[float | None, float | None],
) -> list[Point]:
    """`length` is in orbits and in seconds. Every point is validated before any is run."""
    swept: dict[str, list[str]] = {}
    for sweep in sweeps:
        key, values = _parsed(sweep)
        if key in swept:
            raise InputError(f"--sweep {sweep}: {key} is swept twice")
        swept[key] = values
    count = math.prod(map(len, swept.values()))
    if count > MAX_POINTS or count * runs > MAX_RUNS:
        raise InputError(
            f"{count:,} points of {runs:,} runs are too many: "
            f"the limits are {MAX_POINTS:,} points and {MAX_RUNS:,} runs in all"
        )
    points = []
    for chosen in product(*swept.values()):
        settings = dict(zip(swept, chosen, strict=True))
        loaded = _loaded(scenario, overrides, settings)
        if loaded.commands:
            raise InputError(f"{scenario}: only `sil` gives [[commands]]: add --set commands=none")
        points.append(Point(settings, loaded, loaded.length_s(*length)))
    return points


def _parsed(sweep: str) -> tuple[str, list[str]]:
    """Values are parted by the commas that stand outside brackets and quotes."""
    key, _, text = sweep.partition("=")
    values, depth = [""], 0
    for token in _TOKENS.findall(text):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and depth == 0:
            values.append("")
        else:
            values[-1] += token
    values = [value.strip() for value in values]
    if not key.strip() or not all(values) or depth:
        raise InputError(f"--sweep {sweep}: expected KEY=A,B,…, such as loop.rate_hz=1,2,10")
    if len(set(values)) < len(values):
        raise InputError(f"--sweep {sweep}: a value is given twice")
    return ".".join(folded(part) for part in key.split(".")), values


def _loaded(scenario: str, overrides: Sequence[str], settings: dict[str, str]) -> Scenario:
    swept = [f"{key}={value}" for key, value in settings.items()]
    try:
        # A swept list must be in place before `*` goes through its items.
        return load_scenario(scenario, [*overrides, *sorted(swept, key=lambda s: ".*" in s)])
    except InputError as error:
        if not swept:
            raise
        message = str(error)
        for setting in swept:
            message = message.replace(f"--set {setting}", f"--sweep {setting}")
        named = "--sweep" in message
        raise InputError(message if named else f"{message} (at {', '.join(swept)})") from None
