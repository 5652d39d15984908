"""Flies a stream of samples into a run folder as fast as it will go, for `sil` and `replay`."""

import threading
from collections.abc import Callable, Iterable
from contextlib import closing

from flightsw.config import Config
from flightsw.records import Event, Input, Level, Record
from hil import console
from hil.runs.folder import RunFolder
from hil.runs.navigation import Navigation

_CYCLES_BETWEEN_LOOKS = 256


def fly(
    config: Config,
    inputs: Iterable[Record],
    folder: RunFolder,
    stop: threading.Event,
    doing: str,
    share_done: Callable[[], float | None],
) -> None:
    """`inputs` are the samples and commands, among the instrument's other records."""
    navigation, tally = Navigation(config), folder.tally
    with closing(console.Progress(doing)) as progress:
        for record in inputs:
            folder.record((record,))  # first, so that a crash leaves its cause in the log
            if not isinstance(record, Input):
                continue
            if derived := navigation.step(record):
                folder.record(derived)
            if tally.cycles % _CYCLES_BETWEEN_LOOKS == 0:
                progress.show(share_done(), f"{tally.headings} headings")
                if stop.is_set():
                    text = "The run was stopped before its end."
                    folder.record([Event(record.t_s, Level.WARNING, "interrupted", text)])
                    break
    folder.finish(navigation.finish())
    # Not in the log, which the same inputs must repeat byte for byte.
    tally.step_max_s, tally.backlog_max = navigation.step_max_s, 0
