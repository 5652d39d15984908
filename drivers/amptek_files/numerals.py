"""Numbers as DPPMCA writes them, which is in the style of its computer's language."""

import re
from collections.abc import Iterable

from flightsw.errors import InputError

_PLAIN = re.compile(
    r"[+-]?(?:[0-9]{1,15}(?:[.,][0-9]{0,20})?|[.,][0-9]{1,20})(?:[eE][+-]?[0-9]{1,2})?"
)
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}([.,' \xa0])[0-9]{3}(?:\1[0-9]{3}){0,3}(?:(?!\1)[.,][0-9]{1,20})?"
)
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # decimals, or thousands


def _decimal(text: str) -> float | None:
    if not _PLAIN.fullmatch(text):
        if not (grouped := _GROUPED.fullmatch(text)):
            return None
        text = text.replace(grouped[1], "")
    return float(text.replace(",", "."))


def count(text: str) -> int | None:
    """A count is whole, so three digits after a separator are thousands."""
    value = _decimal(re.sub("[.,]", "", text) if _EITHER.fullmatch(text) else text)
    return int(value) if value is not None and value.is_integer() and value >= 0 else None


class Reader:
    """Reads one file's decimals. Its other numbers settle whether 120,125 is near 120."""

    def __init__(self, numbers: Iterable[str]) -> None:
        self.guesses: list[str] = []
        clear = (n for n in numbers if _PLAIN.fullmatch(n) and not _EITHER.fullmatch(n))
        self._decimal_marks = {mark for number in clear for mark in ".," if mark in number}

    def __call__(self, text: str, what: str, place: str) -> float:
        value, unclear = _decimal(text), "," in text and _EITHER.fullmatch(text)
        if value is None or (unclear and self._decimal_marks == {"."}):
            hint = ": write it with a decimal point and no comma" if "," in text else ""
            raise InputError(f"{place}: {what} {text[:30]!r} is not a clear number{hint}")
        if unclear and not self._decimal_marks and not self.guesses:
            self.guesses.append(f"{what} {text} is read as {value:g}, with a decimal comma")
        return value
