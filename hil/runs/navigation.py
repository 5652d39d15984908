"""The one place that constructs and steps the flight code, and times it."""

import time
from collections.abc import Iterable, Iterator

from flightsw.config import Config
from flightsw.cycle import Cycle
from flightsw.records import Input, Record, Sample
from flightsw.telemetry.packets import as_stored
from hil.baseline.method import PaperMethod


class Navigation:
    def __init__(self, config: Config, from_log: bool = False) -> None:
        """`from_log` says that the samples were read from telemetry, and so need no rounding."""
        self._from_log = from_log
        self._cycle = Cycle(
            config, PaperMethod(config) if config.filter.method == "paper" else None
        )
        self.step_max_s = 0.0
        """The longest that one input has taken, since whoever reads this last zeroed it."""

    def step(self, given: Input) -> list[Record]:
        if not self._from_log and isinstance(given, Sample):
            given = as_stored(given)  # so that a replay sees the same
        began_s = time.perf_counter()
        records = self._cycle.step(given)
        if (took_s := time.perf_counter() - began_s) > self.step_max_s:
            self.step_max_s = took_s
        return records

    def finish(self) -> list[Record]:
        return self._cycle.finish()


def navigate(config: Config, inputs: Iterable[Input]) -> Iterator[Record]:
    """Everything that the flight code makes of these samples and commands."""
    navigation = Navigation(config)
    for given in inputs:
        if records := navigation.step(given):
            yield from records
    yield from navigation.finish()
