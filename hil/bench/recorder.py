"""The process that logs a real-time run and navigates. One thread logs each sample as it comes;
the main thread navigates, and may lag. See `relay` for the other end."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, NoReturn

from flightsw.commands import FOR_THE_INSTRUMENT, acknowledgement
from flightsw.errors import InputError
from flightsw.records import Acknowledgement, Command, Event, Input, Level, NavigationLoad, Record
from hil.bench.capture import to_text
from hil.bench.display import Dashboard, Screen
from hil.bench.relay import Batch, Closed, Closing, Job
from hil.bench.wiring import stop_abandoned_stage
from hil.console import configure_logging
from hil.runs.folder import CAPTURE, RunFolder
from hil.runs.navigation import Navigation
from hil.runs.spool import Spool
from hil.uplink import keyboard
from hil.uplink.desk import Desk

MAX_UNNAVIGATED = 100_000  # samples: half an hour at 50 Hz
_LOAD_EVERY_S = 10.0
_ANSWERING = threading.Lock()


class Recorder:
    """If navigation falls too far behind it is given up, and logging goes on: the samples are
    all that a replay needs."""

    def __init__(self, job: Job, screen: Screen) -> None:
        self.uplink = Desk(job.config.uplink, job.out)  # first: its port may be taken
        self.folder = RunFolder(job.out, job.config, job.overwrite, job.resume, job.started_unix_s)
        self.folder.keep_synced()
        self._job = job
        self._screen = screen
        self._dashboard = Dashboard(job.config, self.folder.tally, keyboard.HELP * job.keyboard)
        self._captured = Spool(job.out / CAPTURE, append=True) if job.capture else None
        self._navigation = Navigation(job.config)
        self._backlog_max, self._load_due_s = 0, 0.0
        self._navigating = True
        self._unnavigated: queue.SimpleQueue[Input | Closing] = queue.SimpleQueue()
        self._lock, self._turnstile = threading.Lock(), threading.Lock()
        self._closed = False

    def log(self, batch: Batch | Closing) -> None:
        sample = batch.sample if isinstance(batch, Batch) else None
        with self._folder_held():
            self._record([*batch.notes, sample] if sample else batch.notes)
            for given in (note for note in batch.notes if type(note) is Command):
                self._pass_on(given)
            if refused := self.uplink.refusals(self.folder.tally.last_t_s):
                self._record(refused)
            if sample and self._navigating:
                self._unnavigated.put(sample)
                if self._unnavigated.qsize() > MAX_UNNAVIGATED:
                    self._give_up(f"it is {MAX_UNNAVIGATED} samples behind")
            if self._screen.is_due():
                self._screen.show(self._dashboard.lines())
        if isinstance(batch, Closing):
            self._unnavigated.put(batch)
        elif self._captured:
            self._captured.write(to_text(batch.transfers))

    def _pass_on(self, given: Command) -> None:
        if self._navigating:
            self._unnavigated.put(given)
        if given.action in FOR_THE_INSTRUMENT:
            self.uplink.answer(acknowledgement(given, given.refusal))
        elif not self._navigating:
            cause = "navigation has stopped, so only a replay will act on it"
            self.uplink.answer(acknowledgement(given, cause))

    def navigate(self) -> Closed:
        """Until the run is closed."""
        began_s = time.process_time()
        if self._job.resume:
            with self._folder_held():
                self.folder.catch_up(self._step_with_folder_free)
        while not isinstance(item := self._unnavigated.get(), Closing):
            self._backlog_max = max(self._backlog_max, self._unnavigated.qsize())
            records = self._step(item)
            if item.t_s >= self._load_due_s:
                records.append(self._load(item.t_s))
            if records:
                with self._folder_held():
                    self._record(records)
        self.uplink.close()
        held_back = self._navigation.finish() if self._navigating else []
        with self._folder_held():
            last_t_s = self.folder.tally.last_t_s
            self.folder.record(
                [*self.uplink.refusals(last_t_s, at_once=True), self._load(last_t_s)]
            )
            self.folder.finish(held_back)
            self._closed = True
            summary = self.folder.close(**item.extra_summary)
        return Closed(summary, time.process_time() - began_s, self._navigating)

    def abandon(self) -> None:
        """Leaves the log whole and unfinished, and keeps navigation from touching it again."""
        self._take_folder()
        if not self._closed:
            self.uplink.close()
            self.folder.__exit__()

    def _step(self, given: Input) -> list[Record]:
        return self._navigation.step(given) if self._navigating else []

    def _load(self, t_s: float) -> NavigationLoad:
        """Since it was last asked for."""
        load = NavigationLoad(t_s, self._navigation.step_max_s, self._backlog_max)
        self._navigation.step_max_s, self._backlog_max = 0.0, 0
        self._load_due_s = t_s + _LOAD_EVERY_S
        return load

    def _step_with_folder_free(self, given: Input) -> list[Record]:
        self._lock.release()
        try:
            return self._step(given)
        finally:
            self._take_folder()

    def _give_up(self, cause: str) -> None:
        self._navigating = False
        text = f"Navigation has stopped: {cause}. Samples are still logged, for a replay."
        self._record([Event(self.folder.tally.last_t_s, Level.ERROR, "navigation_stopped", text)])

    def _record(self, records: list[Record]) -> None:
        self.folder.record(records)
        self.folder.flush()
        self._dashboard.see(records)
        for told in (record for record in records if type(record) is Acknowledgement):
            self.uplink.answer(told)

    def _take_folder(self) -> None:
        with self._turnstile:  # so that neither thread can keep the other out by coming back fast
            self._lock.acquire()

    @contextmanager
    def _folder_held(self) -> Iterator[None]:
        self._take_folder()
        try:
            yield
        finally:
            self._lock.release()


def _listen(pipe: IO[bytes], job: Job, recorder: Recorder, screen: Screen) -> NoReturn:
    """Ends the process when the pipe closes, even in the middle of a long fit."""
    closed = False
    try:
        while True:
            message = pickle.load(pipe)
            recorder.log(message)
            closed = isinstance(message, Closing)
    except (EOFError, pickle.UnpicklingError):
        recorder.abandon()
    except Exception:
        traceback.print_exc()
    finally:
        if not closed:
            stop_abandoned_stage(job.config)
        screen.close()
        os._exit(0 if closed else 1)


def _answer(answer: object) -> None:
    with _ANSWERING, suppress(OSError):  # the poller is gone, which the listener deals with
        sys.stdout.buffer.write(pickle.dumps(answer))
        sys.stdout.buffer.flush()


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # the poller decides when the run ends
        signal.signal(number, signal.SIG_IGN)
    sys.setswitchinterval(0.001)  # a sample waits this long for navigation to let go
    configure_logging()
    pipe = sys.stdin.buffer
    try:
        job: Job = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        return
    screen = Screen(sys.stderr)
    try:
        recorder = Recorder(job, screen)
        recorder.uplink.open(_answer)
    except (InputError, OSError) as error:
        _answer(error)
        return
    sys.stderr = screen
    _answer(recorder.folder.last_t_s)
    listener = threading.Thread(target=_listen, args=(pipe, job, recorder, screen))
    listener.start()
    try:
        closed = recorder.navigate()
    except Exception:
        traceback.print_exc()
        screen.close()
        os._exit(1)
    screen.close()
    _answer(closed)
    listener.join()


if __name__ == "__main__":
    main()
