"""Flies a stream of samples into a run folder as fast as it will go, for `sil` and `replay`."""

import threading
from collections.abc import Callable, Iterable
from contextlib import closing

from flightsw.config import Config
from flightsw.records import Command, Event, Level, Record, Sample
from hil import console
from hil.report.wording import counted
from hil.runs.folder import RunFolder
from hil.runs.navigation import Navigation

_RECORDS_BETWEEN_LOOKS = 256


def fly(
    config: Config,
    inputs: Iterable[Record],
    folder: RunFolder,
    stop: threading.Event,
    doing: str,
    share_done: Callable[[], float | None],
    from_log: bool = False,
) -> None:
    """`inputs` are the samples and commands, among the instrument's other records."""
    navigation, tally = Navigation(config, from_log), folder.tally
    unwritten: list[Record] = []
    try:
        with closing(console.Progress(doing)) as progress:
            for record in inputs:
                unwritten.append(record)  # first, so that a crash leaves its cause in the log
                if isinstance(record, (Sample, Command)):
                    unwritten += navigation.step(record)
                if len(unwritten) < _RECORDS_BETWEEN_LOOKS:
                    continue
                batch, unwritten = unwritten, []
                folder.record(batch)
                progress.show(share_done(), counted(tally.headings, "heading"))
                if stop.is_set():
                    text = "The run was stopped before its end."
                    unwritten.append(Event(tally.last_t_s, Level.WARNING, "interrupted", text))
                    break
    finally:
        folder.record(unwritten)
    folder.finish(navigation.finish())
    # Not in the log, which the same inputs must repeat byte for byte.
    tally.step_max_s, tally.backlog_max = navigation.step_max_s, 0
