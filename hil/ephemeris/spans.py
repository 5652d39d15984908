"""Which segment of a message holds at each time."""

from collections.abc import Iterable
from typing import NamedTuple


class Span(NamedTuple):
    start_s: float
    stop_s: float
    segment: int


def without_overlaps(spans: Iterable[Span]) -> tuple[list[Span], float | None]:
    """In order of time, and where the first overlap began. A segment later in the file supersedes
    an earlier one, as a newer solution would."""
    kept: list[Span] = []
    overlap_s = None
    for new in spans:
        if not kept or new.start_s > kept[-1].stop_s:
            kept.append(new)
            continue
        before = [old for old in kept if old.start_s < new.start_s]
        after = [old for old in kept if old.stop_s > new.stop_s]
        if new.start_s == new.stop_s and any(a <= new.start_s <= b for a, b, _ in kept):
            continue  # a lone state adds nothing to an arc
        if overlap_s is None:
            shared = (old for old in kept if old.start_s < new.stop_s and old.stop_s > new.start_s)
            overlap_s = next((max(old.start_s, new.start_s) for old in shared), None)
        if before:
            before[-1] = before[-1]._replace(stop_s=min(before[-1].stop_s, new.start_s))
        if after:
            after[0] = after[0]._replace(start_s=max(after[0].start_s, new.stop_s))
        kept = [*before, new, *after]
    return kept, overlap_s
