"""Keeping what a plot needs of a stream of any length, in bounded memory."""

import math
from collections.abc import Callable
from itertools import groupby
from typing import Generic, TypeVar

import numpy as np

from flightsw.arrays import Array

Item = TypeVar("Item")
MOST_POINTS = 2000


class Thinned(Generic[Item]):
    """One item of every `stride`, and the last; the stride doubles as the stream grows.
    With `worst`, the one kept is that for which it is greatest, so no spike is lost."""

    def __init__(self, limit: int = MOST_POINTS, worst: Callable[[Item], float] = lambda _: 0):
        self._limit, self._worst = limit + limit % 2, worst
        self._kept: list[Item] = []
        self._stride = 1
        self.count = 0
        self.last: Item | None = None

    def add(self, item: Item) -> None:
        kept = self._kept
        if self.count % self._stride:
            kept[-1] = max(kept[-1], item, key=self._worst)
        else:
            if len(kept) == self._limit:
                kept[:] = [max(kept[k : k + 2], key=self._worst) for k in range(0, len(kept), 2)]
                self._stride *= 2
            kept.append(item)
        self.count += 1
        self.last = item

    def __bool__(self) -> bool:
        return self.count > 0

    @property
    def items(self) -> list[Item]:
        if self.last is None or self.last is self._kept[-1]:
            return self._kept
        return [*self._kept, self.last]

    def column(self, name: str) -> Array:
        return np.array([getattr(item, name) for item in self.items], dtype=float)


class Firsts(Generic[Item]):
    """The first few items, the last, and how many there were."""

    LIMIT = 12

    def __init__(self) -> None:
        self.first: list[Item] = []
        self.last: Item
        self.count = 0

    def add(self, item: Item) -> None:
        self.count += 1
        self.last = item
        if self.count <= self.LIMIT:
            self.first.append(item)


class Spans:
    """When something kept happening. When there are too many spans, the shortest gaps close."""

    def __init__(self) -> None:
        self._spans: list[tuple[float, float]] = []
        self._closed_s = 0.0

    def add(self, t_s: float) -> None:
        if math.isfinite(t_s):
            self._spans.append((t_s, t_s))
        if len(self._spans) > MOST_POINTS:
            while len(spans := self.joined(0.0)) > MOST_POINTS // 2:
                self._closed_s = 1.25 * self._closed_s or 1e-3
            self._spans = spans

    def joined(self, gap_s: float) -> list[tuple[float, float]]:
        """In order, and with gaps of up to `gap_s` closed."""
        spans: list[tuple[float, float]] = []
        for start_s, end_s in sorted(self._spans):
            if spans and start_s - spans[-1][1] <= max(gap_s, self._closed_s):
                spans[-1] = spans[-1][0], max(spans[-1][1], end_s)
            else:
                spans.append((start_s, end_s))
        return spans


class Timeline:
    """Changes of a state. When there are too many, those close in time give way to the worst of
    them, the highest state, so a fault stays in sight."""

    def __init__(self) -> None:
        self.changes: list[tuple[float, int]] = []

    def add(self, t_s: float, state: int) -> None:
        self.changes.append((t_s, state))
        if len(self.changes) > MOST_POINTS:
            start_s = self.changes[0][0]
            slot_s = (t_s - start_s) / (MOST_POINTS / 4) or 1.0
            slots = groupby(self.changes, lambda change: (change[0] - start_s) // slot_s)
            self.changes = []
            for _, group in slots:
                near = list(group)
                self.changes += sorted({max(near, key=lambda change: change[1]), near[-1]})
