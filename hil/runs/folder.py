"""The recorder: a run folder, written as the run goes."""

import math
import os
import re
import sys
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, BinaryIO, Self

import structlog

from flightsw.config import Config
from flightsw.errors import InputError
from flightsw.records import Command, Condition, Event, Health, Input, Level, Record, Sample, Track
from flightsw.telemetry.packets import MAX_PACKET_BYTES, Encoder
from flightsw.telemetry.preamble import preamble
from flightsw.telemetry.table import Marker, Milestone, is_derived
from hil import console
from hil.files.keys import differences
from hil.files.output import claim_folder, require_free, write_lines
from hil.report.wording import date_text
from hil.runs.devices import RESUMED
from hil.runs.live import LiveServer
from hil.runs.log import TELEMETRY, Log, open_log
from hil.runs.spool import Spool
from hil.runs.sync import kept_synced
from hil.runs.tables import TABLES
from hil.runs.tally import Tally
from hil.version import version

SUMMARY, TRUTH, REPORT, CAPTURE = "summary.json", "truth.csv", "report.html", "capture.txt"
KEY = "uplink.key"
RUN_FILES = (
    TELEMETRY,
    *(table.file_name for table in TABLES.values()),
    SUMMARY,
    TRUTH,
    REPORT,
    CAPTURE,
    KEY,
)
_FREE_ON_RESUME = re.compile(r".*\.(port|baud)|(telemetry|uplink|health)\..*|loop\.(?!rate_hz).*")
_FLUSH_BYTES = 2**16
_LOUD_EVENTS = 10  # of one name; after that only the 100th, the 1000th... reach the terminal


class RunFolder:
    """Not thread-safe. After `resume`, `catch_up` must precede new results of navigation."""

    def __init__(
        self,
        out: Path,
        config: Config,
        overwrite: bool = False,
        resume: bool = False,
        started_unix_s: float | None = None,
    ) -> None:
        self.path, self.tally = out, Tally(config)
        self._began = time.monotonic()
        self._encode = Encoder().encode
        self._packets = bytearray()
        self._events: Counter[str] = Counter()
        self._disk_failing = False
        self.last_t_s = 0.0  # of the last sample that was logged before a resume
        earlier = _resumable_log(out, config) if resume else None
        if earlier:
            started_unix_s = earlier.started_unix_s
        else:
            require_free(out, RUN_FILES, overwrite)
        self.started_unix_s = time.time() if started_unix_s is None else started_unix_s
        self._preamble = b"".join(map(Encoder().encode, preamble(config, self.started_unix_s)))
        require_idle(out)

        with ExitStack() as stack:
            self._server = None
            if config.telemetry.port is not None:
                self._server = stack.enter_context(closing(LiveServer(config.telemetry)))
            if not resume:
                claim_folder(out, RUN_FILES, overwrite)
            self._log = Spool(out / TELEMETRY, append=True)
            _lock(stack.enter_context(self._log.file), out)
            if not resume:
                self._log.write(self._preamble)
            self._tables: dict[type, tuple[Spool, bytearray]] = {}
            for kind, table in TABLES.items():
                if kind is not Track or config.filter.model == "tracker":
                    spool = Spool(out / table.file_name)
                    stack.enter_context(spool.file)
                    spool.write(f"{','.join(table.columns)}\n".encode())
                    self._tables[kind] = spool, bytearray()
            self._spools = [self._log, *(spool for spool, _ in self._tables.values())]
            if earlier:
                self._reopen(earlier)
            self._resources = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self._log.file.closed:
            self.flush()
            self._resources.close()

    def keep_synced(self) -> None:
        """For a run in real time, which cannot be made again."""
        self._resources.enter_context(kept_synced(self.path / TELEMETRY))

    def record(self, records: Iterable[Record]) -> None:
        encode, tally, packets = self._encode, self.tally.add, self._packets
        for record in records:
            packets += encode(record)
            tally(record)
            if type(record) in self._tables:
                self._tabulate(record)
            elif type(record) is Event:
                self._announce(record)
        if len(self._packets) > _FLUSH_BYTES:
            self.flush()

    def finish(self, records: Iterable[Record]) -> None:
        self._packets += self._encode(Marker(Milestone.FINISHED))
        self.record(records)

    def flush(self) -> None:
        """Hands everything to the operating system, where it outlives this process."""
        packets, self._packets = self._packets, bytearray()
        self._log.write(packets)
        for spool, rows in self._tables.values():
            spool.write(rows)
            rows.clear()
        if self._server:
            self._server.send(packets, self._preamble)
        self._watch_disk()

    def close(self, **extra_summary: Any) -> dict[str, Any]:
        self.flush()
        self.flush()  # the first may have raised an event
        with suppress(OSError):  # not every file system can
            os.fsync(self._log.file.fileno())
        self._resources.close()
        stamp = {
            "date": date_text(self.started_unix_s + self.tally.first_t_s),
            "version": version(),
        }
        summary = self.tally.summary(time.monotonic() - self._began) | stamp | extra_summary
        if unsaved := sum(spool.unsaved_bytes for spool in self._spools):
            summary["unsaved_bytes"] = unsaved
        save_summary(self.path, summary)
        return summary

    def catch_up(self, navigate: Callable[[Input], Iterable[Record]]) -> None:
        """Runs fresh navigation through the inputs from before the resume, which rebuilds the
        CSV files, and logs what the earlier run had not yet. New samples may be recorded while
        `navigate` is at work."""
        unlogged: deque[Record] = deque()
        progress = console.Progress("resuming")
        for count, record in enumerate(self._earlier.records()):
            if is_derived(record):
                _drop_through(unlogged, record)
                continue
            self.tally.add(record)
            if isinstance(record, Sample | Command):
                for derived in navigate(record):
                    self.tally.add(derived)
                    self._tabulate(derived)
                    unlogged.append(derived)
            if count % 1000 == 0:
                self.flush()
                progress.show(self._earlier.progress())
        progress.close()
        self._packets += b"".join(map(self._encode, unlogged))
        self.flush()

    def _reopen(self, log: Log) -> None:
        troubled: dict[str, Health] = {}
        for record in log.records(Sample, Health):
            if type(record) is Sample:
                self.last_t_s = record.t_s
            else:
                troubled[record.device] = record
        if log.path.stat().st_size - log.intact_end < MAX_PACKET_BYTES:
            self._log.file.truncate(log.intact_end)  # other readers cannot step over a torn packet
        self._earlier = Log(log.path)  # ends where the file ends now
        for stale in (SUMMARY, REPORT):
            (self.path / stale).unlink(missing_ok=True)
        self._packets += self._encode(Marker(Milestone.RESUMED))
        self.record(damage_events(log, self.last_t_s))
        text = f"Resuming after t = {self.last_t_s:.10g} s."
        self.record([Event(self.last_t_s, Level.INFO, RESUMED, text)])
        # Every device starts afresh, and is heard of again only if it is still in trouble.
        self.record(
            Health(math.nextafter(t_s, math.inf), device, Condition.HEALTHY, "the run was resumed")
            for t_s, device, condition, _ in troubled.values()
            if condition != Condition.HEALTHY
        )
        self.flush()

    def _tabulate(self, record: Record) -> None:
        if type(record) in self._tables:
            line = TABLES[type(record)].line(record, self.tally.companions)
            self._tables[type(record)][1].extend(line)

    def _announce(self, event: Event) -> None:
        self._events[event.name] += 1
        count = self._events[event.name]
        if count <= _LOUD_EVENTS or str(count).rstrip("0") == "1":
            repeats = {"so_far": count} if count >= _LOUD_EVENTS else {}
            say = getattr(structlog.get_logger(), Level(event.level).name.lower())
            with suppress(OSError):  # stderr may be on the same full disk
                say(printable(event.text), t_s=round(float(event.t_s), 3), **repeats)

    def _watch_disk(self) -> None:
        error = next((spool.error for spool in self._spools if spool.error), None)
        if (error is not None) == self._disk_failing:
            return
        self._disk_failing = error is not None
        if error:
            text = f"Cannot write to {self.path}: {error.strerror}. The run goes on."
            self.record([Event(self.tally.last_t_s, Level.ERROR, "disk_full", text)])
        else:
            dropped = sum(spool.dropped_bytes for spool in self._spools)
            text = f"Writing again; {dropped} bytes have been lost."
            self.record([Event(self.tally.last_t_s, Level.INFO, "disk_recovered", text)])


def printable(text: str) -> str:
    """Text from a file, with nothing in it that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def save_summary(out: Path, summary: dict[str, Any]) -> None:
    try:
        write_lines(out / SUMMARY, [console.to_json(summary)], overwrite=True)
    except OSError as error:
        summary.setdefault("unsaved_bytes", len(console.to_json(summary)))
        structlog.get_logger().error(f"Cannot write {out / SUMMARY}: {error.strerror}.")


def damage_events(log: Log, t_s: float) -> list[Event]:
    events = [
        Event(damage.after_t_s or 0.0, Level.WARNING, "log_damaged", f"{log.path}, {damage}.")
        for damage in log.damage
    ]
    if unlisted := log.damaged_places - len(log.damage):
        text = f"{log.path} is damaged in {unlisted} more places."
        events.append(Event(t_s, Level.WARNING, "log_damaged", text))
    return events


def require_idle(out: Path) -> None:
    if (out / TELEMETRY).is_file():
        with (out / TELEMETRY).open("rb") as file:
            _lock(file, out)


def _lock(file: BinaryIO, out: Path) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{out}: another flightsw is still writing this run") from None
        except OSError:
            return  # a file system without locks


def _resumable_log(out: Path, config: Config) -> Log:
    if not (out / TELEMETRY).is_file():
        raise InputError(f"{out}: nothing to resume: it holds no {TELEMETRY}")
    log = open_log(out)
    logged, given = log.config.model_dump(mode="json"), config.model_dump(mode="json")
    for key, was, now in differences(logged, given):
        if not _FREE_ON_RESUME.fullmatch(key):
            raise InputError(
                f"{out}: cannot resume with another config: {key} was {was!s:.60} and is now "
                f"{now!s:.60}; only what navigation never sees, such as ports, may change"
            )
    return log


def _drop_through(fresh: deque[Record], logged: Record) -> None:
    """Drops the fresh record that repeats a logged one, and any before it: after damage, the two
    streams are not the same length."""
    for k, record in enumerate(fresh):
        if type(record) is type(logged) and record.t_s == logged.t_s:
            for _ in range(k + 1):
                fresh.popleft()
            return
