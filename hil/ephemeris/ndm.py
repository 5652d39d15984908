"""CCSDS navigation data messages, read by ccsds-ndm-py, and the metadata that they share."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from flightsw.arrays import Array
from hil.ephemeris import frames
from hil.ephemeris.craft import Craft
from hil.ephemeris.document import Document
from hil.ephemeris.mending import Mended, mend, unexpected
from hil.exchange import timescales
from hil.exchange.timescales import Instants

# The library accepts this unit, and then gives the bare number.
_DURATION_IN_DAYS = re.compile(r"MAN_DURATION( = \S+ \[d\]|\s+units\s*=\s*.d.)")


class Segment(NamedTuple):
    document: Document
    metadata: Any
    data: Any
    version_1: dict[str, str]  # an AEM's keywords that version 2 dropped

    @property
    def craft(self) -> Craft:
        return Craft.named(self.metadata.object_name, self.metadata.object_id)

    def word(self, key: str) -> str:
        return str(getattr(self.metadata, key.lower())).strip().upper()

    def refusal(self, key: str, cause: str) -> Exception:
        return self.document.refusal(f"{key} is {self.word(key)[:40]}, {cause}", self._line(key))

    def _line(self, key: str) -> int | None:
        text = self.document.text
        found = re.search(rf"{key}\W+{re.escape(self.word(key))}", text, re.I)
        return text.count("\n", 0, found.start()) + 1 if found else None

    def instants(self, stamps: Iterable[str]) -> Instants:
        if self.word("TIME_SYSTEM") not in timescales.SYSTEMS:
            choices = ", ".join(timescales.SYSTEMS)
            raise self.refusal("TIME_SYSTEM", f"which gives no date by itself: use {choices}")
        try:
            return timescales.read_instants(stamps, self.word("TIME_SYSTEM"))
        except timescales.StampError as error:
            raise self.document.refusal(error, error.stamp) from None

    def instant(self, stamp: str | None) -> int | None:
        return int(self.instants([stamp])[0]) if stamp else None

    def frame(self) -> frames.Frame:
        if self.word("CENTER_NAME") not in ("EARTH", "399"):
            raise self.refusal("CENTER_NAME", "and must be EARTH")
        frame_epoch = self.instant(self.metadata.ref_frame_epoch)
        try:
            frame = frames.frame_named(self.word("REF_FRAME"), frame_epoch)
        except ValueError as error:
            raise self.document.refusal(error, self._line("REF_FRAME")) from None
        if frame is None:
            raise self.refusal("REF_FRAME", f"and must be {frames.CHOICES}")
        return frame

    def series(self, stamps: list[str], values: Array) -> tuple[Instants, Array]:
        """In order of time, which the whole of a segment may run against."""
        instants = self.instants(stamps)
        if not len(stamps):
            raise self.document.refusal("a segment holds no data")
        if len(bad := np.flatnonzero(~(np.abs(values) < 1e12).all(axis=1))):
            raise self.document.refusal("a value is not a number in range", stamps[bad[0]])
        steps = np.diff(instants)
        if (steps < 0).any() and (steps <= 0).all():
            return instants[::-1], values[::-1]
        if len(back := np.flatnonzero(steps < 0)):
            before, after = stamps[back[0] : back[0] + 2]
            cause = f"time runs backwards, from {before} to {after}"
            # Once sorted, a mistyped time shows as a jump in an orbit, but not in an attitude.
            if self.document.format != "OEM":
                raise self.document.refusal(cause, before)
            self.document.warn(f"{cause}, so its states are put in order")
            order = np.argsort(instants, kind="stable")
            return instants[order], values[order]
        return instants, values

    def useable(self, instants: Instants) -> tuple[int, int]:
        """Data outside this span may be fictitious, there only to be interpolated."""
        first, last = int(instants[0]), int(instants[-1])
        start = self.instant(self.metadata.useable_start_time)
        stop = self.instant(self.metadata.useable_stop_time)
        start = first if start is None else max(first, start)
        stop = last if stop is None else min(last, stop)
        if stop < start:
            key = "USEABLE_START_TIME" if start > first else "USEABLE_STOP_TIME"
            raise self.refusal(key, "which leaves none of its segment's data")
        return start, stop


def read_segments(document: Document) -> Iterator[Segment]:
    import ccsds_ndm

    count = 0
    for mended in mend(document):
        text = "\n".join(mended.lines) + "\n"
        if days := _DURATION_IN_DAYS.search(text):
            at = mended.numbers[text.count("\n", 0, days.start())] if mended.numbers else days[0]
            raise document.refusal("MAN_DURATION is in days, and must be in s", at)
        try:
            message: Any = ccsds_ndm.from_str(text)
        except (ccsds_ndm.NdmError, ValueError) as error:
            raise _refusal(document, mended, str(error)) from None
        segments = message.segments if hasattr(message, "segments") else [message.segment]
        for k, segment in enumerate(segments):
            dropped = mended.dropped[k] if k < len(mended.dropped) else {}
            yield Segment(document, segment.metadata, segment.data, dropped)
            count += 1
    if not count:
        raise document.refusal(f"the {document.format} holds no data")


def _refusal(document: Document, mended: Mended, text: str) -> Exception:
    """The library's finding, at the file's own line."""
    cause = re.sub(r"KVN parsing error at .*?: |Failed to parse \w+ from XML: |Context: ", "", text)
    cause = " ".join(cause.split())[:200]
    quoted = re.search(r"['`\"]([^'`\"]+)['`\"]", cause)
    k = None
    if mended.numbers and (place := re.search(r"at line (\d+)", text)):
        k = min(int(place[1]), len(mended.lines)) - 1
    elif mended.numbers and quoted and "epoch" in cause:
        k = next((k for k, line in enumerate(mended.lines) if quoted[1] in line), None)
    if k is None:
        at = quoted[1] if quoted and "missing" not in cause.lower() else None
        return document.refusal(f"not a valid {document.format}: {cause}", at)
    line = mended.lines[k]
    if line[:1].isdigit() and k < len(mended.lines) - (document.format == "AEM"):
        return unexpected(document, mended.numbers[k], line, is_row=True)
    cause = f"not a valid {document.format} at {line[:60]!r}" + f": {cause}" * bool(cause)
    return document.refusal(cause, mended.numbers[k])


def warn_of_orientation(document: Document, instants: Instants) -> None:
    """For data in an Earth-fixed frame."""
    if not timescales.orientation_is_known(instants):
        document.warn(
            "the installed IERS table (astropy-iers-data) does not reach its dates, so the Earth's "
            "rotation angle may be up to 0.004° off"
        )
