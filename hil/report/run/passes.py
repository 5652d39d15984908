"""Which source each pass was, in bounded memory."""

from enum import IntEnum
from typing import NamedTuple

from flightsw.records import Heading, Rejection
from hil.report import drawing
from hil.report.streams import MOST_POINTS, Thinned

_OFF_TRACK, _UNUSABLE = "off track", ("poor fit", "ambiguous")
_MOST_NAMES = 10  # of each kind; later ones are pooled
_POOLED = "others"
_NEIGHBOUR_COLOURS = (drawing.ORANGE, "#c2338f", "#7a4a21")


class Kind(IntEnum):
    HEADINGS = 0
    OFF_TRACK = 1
    KNOWN = 2
    UNUSABLE = 3


class Source(NamedTuple):
    kind: Kind
    name: str
    colour: str
    passes: Thinned[Heading | Rejection]


class Passes:
    """Each source is thinned by itself: thinned together, one could hide another."""

    def __init__(self, has_target: bool) -> None:
        """Without a target, every source gives headings."""
        self._has_target = has_target
        self._sources: dict[tuple[Kind, str], Source] = {}

    def add(self, record: Heading | Rejection, label: str) -> None:
        """`label` is the flight code's for the source, if it gave one."""
        if isinstance(record, Heading):
            kind, name = Kind.HEADINGS, label or "unlabelled"
        elif record.reason == _OFF_TRACK:
            kind, name = Kind.OFF_TRACK, label or _OFF_TRACK
        else:
            kind, name = Kind.UNUSABLE if record.reason in _UNUSABLE else Kind.KNOWN, record.reason
        if (kind, name) not in self._sources:
            earlier = len(self.sources(kind))
            name = name if earlier < _MOST_NAMES else _POOLED
            points = MOST_POINTS // (2 if kind == Kind.HEADINGS and earlier < 2 else 10)
            source = Source(kind, name, self._colour(kind, earlier), Thinned(points))
            self._sources.setdefault((kind, name), source)
        self._sources[kind, name].passes.add(record)

    def _colour(self, kind: Kind, earlier: int) -> str:
        match kind:
            case Kind.HEADINGS if self._has_target or not earlier:
                return drawing.BLUE
            case Kind.HEADINGS:
                return _NEIGHBOUR_COLOURS[(earlier - 1) % len(_NEIGHBOUR_COLOURS)]
            case Kind.OFF_TRACK:
                return drawing.ORANGE
        return drawing.GREY if kind == Kind.KNOWN else drawing.RED

    def sources(self, *kinds: Kind) -> list[Source]:
        """By kind, and then as they turned up."""
        return [each for kind in kinds for each in self._sources.values() if each.kind == kind]

    def key(self, source: Source) -> str:
        """What its colour means."""
        return {
            Kind.HEADINGS: "target" if self._has_target else source.name,
            Kind.OFF_TRACK: "off the target's track",
            Kind.KNOWN: "Sun or known source",
            Kind.UNUSABLE: "unusable",
        }[source.kind]
