"""The poller's end of the pipe to the recorder.

Navigation and the disk live in another process, where neither the interpreter lock nor a slow
write can hold up a poll.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple, Self

from flightsw.config import Config
from flightsw.errors import DeviceError
from flightsw.records import Command, Event, Level, Record, Sample
from hil.bench.capture import Transfer

MAX_QUEUED_CYCLES = 15_000  # five minutes at 50 Hz


class Job(NamedTuple):
    config: Config
    out: Path
    overwrite: bool
    resume: bool
    capture: bool
    started_unix_s: float | None
    keyboard: bool = False  # whether keys are commands


class Batch(NamedTuple):
    notes: list[Record]  # commands among them
    sample: Sample | None
    transfers: list[Transfer]


class Closing(NamedTuple):
    notes: list[Record]
    extra_summary: dict[str, Any]


class Closed(NamedTuple):
    summary: dict[str, Any]
    cpu_s: float  # the recorder's
    navigated: bool  # to the end


class Outbox:
    """While it is full, new cycles are dropped whole, before the log or navigation sees them, so
    a replay still agrees. The next batch that fits says how many. A command is always kept."""

    def __init__(self, size: int = MAX_QUEUED_CYCLES) -> None:
        self.queue: queue.SimpleQueue[Job | Batch | Closing | None] = queue.SimpleQueue()
        self.dropped = 0
        self._size = size
        self._untold = 0
        self._last_s = 0.0

    def put(self, batch: Batch) -> None:
        if self.queue.qsize() < self._size or any(type(n) is Command for n in batch.notes):
            self.queue.put(batch._replace(notes=self.confession() + batch.notes))
        elif batch.sample is not None:
            self.dropped += 1
            self._untold += 1
            self._last_s = batch.sample.t_s

    def confession(self) -> list[Record]:
        if not self._untold:
            return []
        text = f"The recorder fell behind; {self._untold} cycles were dropped."
        self._untold = 0
        return [Event(self._last_s, Level.ERROR, "cycles_dropped", text)]


class Relay:
    def __init__(self) -> None:
        """The recorder starts loading at once."""
        self.outbox = Outbox()
        self.commands: queue.SimpleQueue[Command] = queue.SimpleQueue()
        """From the uplink, whose listener lives in the recorder."""
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._opened = False
        # The same packages as here, whatever the working folder holds. In a session of its own
        # it is spared the terminal's signals: it ends when told to, or when this pipe closes.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hil.bench.recorder"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,
        )
        self._sender = threading.Thread(target=self._send_on, daemon=True)
        self._sender.start()
        self._receiver = threading.Thread(target=self._receive_on, daemon=True)
        self._receiver.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.outbox.queue.put(None)
        if not self._opened:  # it holds nothing, and may still be loading
            self._process.kill()
        self._process.wait()
        self._receiver.join()

    @property
    def alive(self) -> bool:
        return self._sender.is_alive()

    def open(self, job: Job) -> float:
        """Makes or reopens the run folder. Returns the time of the last sample in it."""
        self._opened = True
        self.outbox.queue.put(job)
        return float(self._answer())

    def close(self, notes: list[Record], extra_summary: dict[str, Any]) -> Closed:
        """Waits for navigation to catch up."""
        self.outbox.queue.put(Closing(self.outbox.confession() + notes, extra_summary))
        closed: Closed = self._answer()
        return closed

    def _answer(self) -> Any:
        if (answer := self._answers.get()) is None:
            raise DeviceError(
                f"the recording process ended early (status {self._process.wait()}); "
                "--resume carries on from what it wrote"
            )
        if isinstance(answer, Exception):
            raise answer
        return answer

    def _receive_on(self) -> None:
        pipe = self._process.stdout
        assert pipe is not None
        try:
            with contextlib.suppress(EOFError, pickle.UnpicklingError), pipe:
                while True:
                    message = pickle.load(pipe)
                    (self.commands if type(message) is Command else self._answers).put(message)
        finally:
            self._answers.put(None)

    def _send_on(self) -> None:
        pipe = self._process.stdin
        assert pipe is not None
        with contextlib.suppress(OSError), pipe:
            while (message := self.outbox.queue.get()) is not None:
                pipe.write(pickle.dumps(message))
                pipe.flush()
