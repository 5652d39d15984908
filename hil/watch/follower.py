"""Keeps the page's state up to date with a log, through resumes and overwrites."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from flightsw.errors import InputError
from hil.report.page import Tone
from hil.report.run.run import Run
from hil.report.wording import duration
from hil.runs.folder import TRUTH
from hil.runs.log import TELEMETRY, open_log
from hil.watch.growing_log import GrowingLog, Replaced
from hil.watch.state import notice, state_of

PERIOD_S = 1.0
SILENT_S = 5.0
"""A log that has not grown for this long, and for three cycles, is not called live."""


class _Stopped(Exception):
    pass


class Follower:
    """One state serves every open page, so more pages cost no more reading."""

    def __init__(
        self, path: Path, publish: Callable[[dict[str, Any]], None], stop: threading.Event
    ) -> None:
        self._path, self._publish, self._stop = path, publish, stop
        self._shown: object = None  # what the last state was made from
        self._seen: object = None  # how the files stood just before they were last read
        self._due_s = 0.0
        self._size, self._grew_s = -1, 0.0

    def follow(self) -> None:
        """Until `stop` is set."""
        with suppress(_Stopped):
            while True:
                self._seen = self._stamps()
                try:
                    self._read()
                except (Replaced, FileNotFoundError):
                    self._publish(notice("waiting", "The run has been replaced or removed"))
                    self._wait()
                    continue
                except (InputError, OSError) as error:
                    self._publish(notice("waiting", "Waiting for a log", str(error)))
                except (ValueError, IndexError) as error:  # records that do not fit their config
                    cause = f"{self._path}: {error}"
                    self._publish(notice("waiting", "The log cannot be shown", cause, Tone.BAD))
                # A resume withdraws a closed log's last results, so any change starts afresh.
                while self._stamps() == self._seen:
                    self._wait()

    def _read(self) -> None:
        log = GrowingLog(open_log(self._path).path)
        run = Run(log)
        self._shown, self._size, self._due_s = None, -1, time.monotonic() + PERIOD_S
        log.between_pieces = lambda caught_up: self._show(run, caught_up)
        run.read()
        run.live = False
        self._publish(state_of(run, "finished"))

    def _show(self, run: Run, caught_up: bool) -> None:
        if self._stop.is_set():
            raise _Stopped
        if not caught_up:
            # No verdict on half a log: it could be green, and the run have failed since.
            if time.monotonic() >= self._due_s:
                self._due_s = time.monotonic() + PERIOD_S
                self._shown = None
                self._publish(notice("reading", f"Reading the log: {run.log.progress():.0%}"))
            return
        silent_s = self._silent_s(run.log.path)
        run.live = silent_s < max(SILENT_S, 3 / run.config.loop.rate_hz)
        silence = "" if run.live else duration(silent_s)
        if (shown := (run.log.progress(), self._size, silence)) != self._shown:
            self._shown = shown
            run.settle()
            self._publish(state_of(run, "live" if run.live else "silent", silence))
        self._wait()
        self._seen = self._stamps()
        self._due_s = time.monotonic() + 2 * PERIOD_S

    def _silent_s(self, path: Path) -> float:
        """By our own clock once we have seen it grow, as a file server's may be wrong."""
        status, now_s = path.stat(), time.monotonic()
        if self._size < 0:
            self._grew_s = now_s - max(time.time() - status.st_mtime, 0.0)
        elif status.st_size != self._size:
            self._grew_s = now_s
        self._size = status.st_size
        return now_s - self._grew_s

    def _wait(self) -> None:
        if self._stop.wait(PERIOD_S):
            raise _Stopped

    def _stamps(self) -> list[tuple[int, int, int]]:
        log = self._path / TELEMETRY if self._path.is_dir() else self._path
        stamps = []
        for path in (log, log.with_name(TRUTH)):
            with suppress(OSError):
                status = path.stat()
                stamps.append((status.st_ino, status.st_size, status.st_mtime_ns))
        return stamps
