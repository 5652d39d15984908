"""From what a person types, after `send`, in a scenario or in Python, to commands."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from difflib import get_close_matches
from pathlib import Path

from flightsw.commands import Refusal, command, require_well_formed
from flightsw.config import Config
from flightsw.errors import InputError
from flightsw.records import Action, Command
from hil.commands.quantities import duration, moment
from hil.exchange.timescales import YEARS, elapsed_s
from hil.files.text import with_home
from hil.uplink.upload import dated, upload

USAGE = {
    "mark": ("TEXT", "log an event with this text"),
    "burn": ("R T N [at TIME]", "the servicer burns by so many m/s, now, or at 300, 5m or a date"),
    "ephemeris": ("FILE", "use this orbit file for the servicer, from its first state on"),
    "attitude": ("FILE", "the same for an attitude file"),
    "spin": ("DEG_S", "turn the platform at this rate"),
    "park": ("DEG", "turn the platform to this angle and hold it there"),
    "set": ("KEY=VALUE", "change a detection or filter setting"),
    "search": ("", "drop the track and search again"),
    "target": ("LABEL", "track this source, or with `auto` the likeliest"),
    "spectrum": ("DURATION [DETECTOR]", "take spectra into the log"),
    "stop": ("", "end the run cleanly"),
}

Situation = Callable[[], tuple[Config, float]]
"""Gives the run's config as it stands and its time, which few commands need."""


def words_of(line: str) -> list[str]:
    """With no shell to part them. A mark's text and a file's name keep their spaces."""
    verb, *rest = line.strip().split(maxsplit=1) or [""]
    return [verb, *rest] if verb.lower() in ("mark", "ephemeris", "attitude") else line.split()


def parse(words: Sequence[str], situation: Situation, folder: Path = Path()) -> list[Command]:
    """Several, if a file has to go in pieces. Raises InputError."""
    verb, rest = words[0].lower() if words else "", list(words[1:])
    if verb not in USAGE:
        near = get_close_matches(verb, USAGE, 1)
        advice = f"did you mean {near[0]}?" if near else f"there are {', '.join(USAGE)}"
        raise InputError(f"{verb[:40]!r} is no command: {advice}")
    try:
        commands = _commands(verb, rest, situation, folder)
        for each in commands:
            require_well_formed(each)
    except (Refusal, ArgumentTypeError) as refusal:
        raise InputError(f"{verb}: {refusal}") from None
    return commands


def _commands(verb: str, rest: list[str], situation: Situation, folder: Path) -> list[Command]:
    action = Action[verb.upper()]
    if verb == "set":
        rest = " ".join(rest).replace("=", " ").split()
    match verb, rest:
        case "mark" | "target", [_, *_]:
            return [command(action, text=" ".join(rest))]
        case "burn", [r, t, n, "at", when]:
            return [command(Action.BURN_AT, *map(_number, (r, t, n)), _time_s(when, situation))]
        case ("burn", [_, _, _]) | ("spin" | "park", [_]) | ("search" | "stop", []):
            return [command(action, *map(_number, rest))]
        case "spectrum", [length, *detector] if len(detector) < 2:
            return [command(action, duration(length), *map(_number, detector))]
        case "set", [key, value]:
            return [command(action, _number(value), text=key.lower())]
        case "ephemeris" | "attitude", [name]:
            return upload(action, folder / with_home(name), *situation())
    raise Refusal(f"expected `{f'{verb} {USAGE[verb][0]}'.rstrip()}`")


def _number(word: str) -> float:
    try:
        value = float(word.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise Refusal(f"{word[:40]!r} is not a number")
    return value


def _time_s(word: str, situation: Situation) -> float:
    if ":" not in word:
        return moment(word.replace("−", "-"))
    try:
        date = datetime.fromisoformat(word)
    except ValueError:
        date = datetime.min
    if date.year not in YEARS:
        raise Refusal(f"{word[:40]!r} is neither t_s nor a date like 2026-03-20T12:00:00Z")
    return elapsed_s(dated(situation()[0])[1], date if date.tzinfo else date.replace(tzinfo=UTC))
