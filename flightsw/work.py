"""Long work in pieces, so that no one cycle takes long.

Whatever can take long is a coroutine, which awaits `pause` after each piece and says what that
piece cost. Costs are worked out from sizes, in rough milliseconds of a laptop, and never read from
a clock. So a replay pauses at the same places as the run did. There is no event loop or thread.
"""

import math
import types
from collections import deque
from collections.abc import Callable, Coroutine, Generator
from typing import Any, TypeVar

import numpy as np

from flightsw.arrays import Array

BUDGET_MS = 20.0
"""A cycle begins no further piece once it has spent this."""
_PIECE_MS = 10.0
_MOST_WAITING = 32  # jobs; beyond these the budget is lifted, or memory would grow

Result = TypeVar("Result")
Work = Coroutine[Any, None, Result]


@types.coroutine
def pause(cost_ms: float) -> Generator[float, None, None]:
    yield cost_ms


def completed(work: Work[Result]) -> Result:
    """Does all of it now."""
    try:
        while True:
            work.send(None)
    except StopIteration as end:
        result: Result = end.value
        return result


@types.coroutine
def quietly(work: Work[Result]) -> Generator[float, None, Result]:
    """With numpy's warnings off, but only while this work runs."""
    try:
        while True:
            with np.errstate(all="ignore"):
                cost_ms = work.send(None)
            yield cost_ms
    except StopIteration as end:
        result: Result = end.value
        return result


async def in_pieces(
    function: Callable[[Array], Result], rows: Array, row_ms: float
) -> list[Result]:
    """The function's results for a few rows at a time."""
    results, count = [], math.ceil(_PIECE_MS / row_ms)
    for first in range(0, len(rows), count):
        piece = rows[first : first + count]
        results.append(function(piece))
        await pause(0.5 + row_ms * len(piece))
    return results


class Backlog:
    """Jobs, done one after another in the order that they came."""

    def __init__(self) -> None:
        self.jobs: deque[Callable[[], Work[None]]] = deque()
        self._begun: Work[None] | None = None

    def abandon(self) -> None:
        """Gives up the job that has begun, if any."""
        if self._begun:
            self._begun.close()
            self._begun = None
            self.jobs.popleft()

    def work(self, budget_ms: float = BUDGET_MS) -> None:
        """A job that raises is over, and its error is the caller's."""
        while self.jobs and (budget_ms > 0 or len(self.jobs) > _MOST_WAITING):
            try:
                self._begun = self._begun or self.jobs[0]()
                budget_ms -= self._begun.send(None)
            except Exception as end:
                self._begun = None
                self.jobs.popleft()
                if not isinstance(end, StopIteration):
                    raise
