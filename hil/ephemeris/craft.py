"""Which of a file's objects is the servicer."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from hil.ephemeris.document import Document

_LISTED = 8


def _folded(label: str) -> str:
    """1998-067-A and 1998-067A are one designator, and 00005 and 5 one number."""
    key = re.sub(r"[\W_]", "", label.upper()).lstrip("0")
    return "" if key in ("UNKNOWN", "NONE", "NA", "TBD") else key


class Craft(NamedTuple):
    labels: tuple[str, ...]  # those it has of name, international designator and catalogue number

    @classmethod
    def named(cls, *labels: object) -> "Craft":
        texts = (" ".join(str(label or "").upper().split())[:60] for label in labels)
        return cls(tuple(text for text in texts if _folded(text)))

    @property
    def keys(self) -> frozenset[str]:
        return frozenset(map(_folded, self.labels))

    def __str__(self) -> str:
        name, *others = self.labels or ("an unnamed object",)
        return name + f" ({', '.join(others)})" * bool(others)


def label_for(document: "Document", crafts: Sequence[Craft], followed: Craft) -> str | None:
    """What the file calls the craft that a run follows. None if either has no name. Their places
    cannot tell: a target's ephemeris may be metres from the servicer's."""
    held = {key for craft in crafts for key in craft.keys}
    if not (held and followed.labels):
        return None
    for label in (*followed.labels, str(followed)):  # the brackets may have been part of its name
        if _folded(label) in held:
            return label
    raise document.refusal(
        f"it is of {_listed(crafts)}, but the run's orbit is of {followed}: if that is the same "
        "craft, give it the same name or designator in the file"
    )


def _listed(crafts: Sequence[Craft]) -> str:
    names = list(dict.fromkeys(map(str, crafts)))
    more = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + f" and {more} more" * (more > 0)


def choose(document: "Document", crafts: Sequence[Craft], wanted: str | None) -> list[int]:
    """The indices of the servicer's entries. A file of several objects is never guessed at."""
    everyone = range(len(crafts))
    chosen = [k for k in everyone if wanted is None or _folded(wanted) in crafts[k].keys]
    # Entries are of one craft if the fullest of them bears out every label of the others.
    fullest = max((crafts[k].keys for k in chosen), key=len, default=frozenset())
    if chosen and all(crafts[k].keys <= fullest for k in chosen):
        return chosen
    if wanted and chosen and all(_folded(wanted) != _folded(crafts[k].labels[0]) for k in chosen):
        return chosen  # one designator or number, under several names
    found = [crafts[k] for k in chosen or everyone]
    listed = _listed(found)
    if not chosen:
        raise document.refusal(f"servicer.object is {wanted!r}, but the file holds only {listed}")
    raise document.refusal(
        f"it holds {len(set(found))} objects, {listed}: set servicer.object to the servicer's "
        f"{'designator or number' if wanted else 'name, designator or number'}"
    )
