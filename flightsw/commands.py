"""What each command takes, and the records that answer it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from flightsw.records import Acknowledgement, Action, Command, Event, Level, Record

MAX_TEXT_BYTES = 1000


class Refusal(Exception):
    """Says why a command is not carried out."""


class Form(NamedTuple):
    about: str
    numbers: tuple[str, ...] = ()  # the names of a command's first values
    text: str = ""  # the name of its text, if it has one


_DV = ("r_m_s", "t_m_s", "n_m_s")
FORMS: Mapping[Action, Form] = {
    Action.MARK: Form("Log an event with this text", text="text"),
    Action.BURN: Form("The servicer burns now, in its Hill frame", _DV),
    Action.BURN_AT: Form("The servicer burns, or has burnt, at this time", (*_DV, "at_s")),
    Action.SPIN: Form("Turn the platform at this rate", ("rate_deg_s",)),
    Action.PARK: Form("Turn the platform to this angle and hold it there", ("angle_deg",)),
    Action.SET: Form("Change a detection or filter setting", ("value",), "key"),
    Action.SEARCH: Form("Drop the track and search again"),
    Action.TARGET: Form("Track the source with this label", text="label"),
    Action.SPECTRUM: Form("Take a spectrum; detector 0 is all of them", ("duration_s", "detector")),
    Action.STOP: Form("End the run"),
    Action.LOAD: Form("Stage a piece of a table's JSON; part 0 begins one", ("part",), "json"),
    Action.EPHEMERIS: Form("Use the staged table as the ephemeris", text="sha256"),
    Action.ATTITUDE: Form("Use the staged table as the attitude", text="sha256"),
}
FOR_THE_INSTRUMENT = frozenset(
    {Action.MARK, Action.SPIN, Action.PARK, Action.SPECTRUM, Action.STOP}
)
"""These are settled before navigation sees them, so they never wait for it."""


def command(action: Action, *numbers: float, text: str = "", t_s: float = 0.0) -> Command:
    return Command(t_s, 0, action, (*map(float, numbers), 0.0, 0.0, 0.0, 0.0)[:4], text)


def require_well_formed(given: Command) -> None:
    if given.action not in FORMS or len(given.values) != 4:
        raise Refusal("it needs a known action and four values")
    form = FORMS[Action(given.action)]
    for name, value in zip(form.numbers, given.values, strict=False):
        if not math.isfinite(value):
            raise Refusal(f"{name} is not a finite number")
    if form.text and not given.text.strip():
        raise Refusal(f"the {form.text} is empty")
    if len(given.text.encode(errors="replace")) > MAX_TEXT_BYTES or "\0" in given.text:
        raise Refusal(f"text must have at most {MAX_TEXT_BYTES:,} bytes, and no NUL")


def acknowledgement(given: Command, refusal: str) -> Acknowledgement:
    action = Action(given.action if given.action in FORMS else 0)
    form = FORMS.get(action, Form(""))
    words = [action.name.lower().removesuffix("_at")]
    if form.text in ("text", "key", "label"):
        words.append(given.text[:80])
    words += (f"{value:.10g}" for value in given.values[: len(form.numbers)])
    if action is Action.BURN_AT:
        words.insert(-1, "at")
    said = " ".join(words)
    text = f"Refused `{said}`: {refusal}." if refusal else f"Accepted `{said}`."
    return Acknowledgement(given.t_s, given.serial, action, not refusal, text)


def answer(given: Command, refusal: str) -> list[Record]:
    """The acknowledgement, and an event for people."""
    told = acknowledgement(given, refusal)
    if refusal:
        return [told, Event(given.t_s, Level.WARNING, "command_refused", told.text, True)]
    if given.action == Action.MARK:
        return [told, Event(given.t_s, Level.INFO, "mark", given.text, True)]
    if given.action == Action.LOAD:
        return [told]
    return [told, Event(given.t_s, Level.INFO, "command", told.text, True)]
