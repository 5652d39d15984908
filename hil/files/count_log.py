"""Reading a count log, `t_s,angle_deg,counts_1,…`, as a stream of samples."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import chain, islice, pairwise
from operator import itemgetter
from pathlib import Path
from statistics import median

from flightsw.config import Config
from flightsw.config.orbit import Servicer
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.errors import InputError
from flightsw.records import MISSING, Event, Level, Record, Sample
from flightsw.telemetry.packets import MAX_COUNT
from hil.ephemeris.orbit import staleness_of_elements
from hil.exchange import timescales
from hil.files import cells
from hil.files.text import OpenText, open_text

MAX_LINE_CHARACTERS = 2**16
MAX_JUMP_S = 30 * 86400.0
_MAX_TITLE_LINES = 1000
_SURVEYED_ROWS = 1000
_STEP_RANGE_S = (5e-4, 100.0)  # beyond these, times are in days or milliseconds
_JUMP = 1.5  # of the usual step
_STEPS_TO_BECOME_USUAL = 5
_MOST_ORBITS = 1000  # take about a minute to integrate; a mistyped year would take hours
_RISES_OF_A_TOTAL = 50  # Poisson counts never rise so often without a fall

_Row = tuple[int, float, float, tuple[int, ...]]  # line, time, angle in degrees, counts


@contextmanager
def open_count_log(path: Path, config: Config) -> Iterator["CountLog"]:
    with open_text(path) as file:
        yield CountLog(path, file, config)


def first_date(path: Path) -> datetime | None:
    """When a dated log begins. Its faults are left for the reading proper, as is a pipe."""
    if path.is_file():
        with suppress(InputError), open_text(path) as file:
            return CountLog(path, file, None).start
    return None


class CountLog:
    """The first rows tell the notation, the sampling rate and the spin."""

    def __init__(self, path: Path, file: OpenText, config: Config | None) -> None:
        self._path, self._stored, self._size = path, file.stored, path.stat().st_size
        self._notes: list[tuple[str, str]] = []
        self._lines = enumerate(iter(partial(file.text.readline, MAX_LINE_CHARACTERS), ""), 1)
        self._header = self._read_header(len(config.detectors) if config else None)

        ahead = list(islice(self._lines, _SURVEYED_ROWS))
        self._lines = chain(ahead, self._lines)  # type: ignore[assignment]
        separator = self._header.separator
        bare = [cells.split(line, separator) for _, line in ahead if "#" not in line[:1]]
        self._mark = cells.decimal_mark(self._header, bare)
        self._dated: bool | None = None  # times are dates, not seconds since t = 0
        epoch = config.servicer.epoch if config and config.servicer else None
        self._zero = timescales.instant_of(epoch) if epoch else None

        self._rows = self._read_rows()
        self._first = list(islice(self._rows, _SURVEYED_ROWS))
        if len(self._first) < 2:
            raise InputError(f"{path}: a count log needs at least two rows of data")
        for before, row in pairwise(self._first):
            self._require_step(row[0], before[1], row[1])
        self.step_s = round(median(b[1] - a[1] for a, b in pairwise(self._first)), 9)
        if not _STEP_RANGE_S[0] <= self.step_s <= _STEP_RANGE_S[1]:
            cause = "the time must be in seconds, and rows {:g} to {:g} s apart"
            cause = f"rows are {self.step_s:.3g} s apart: {cause.format(*_STEP_RANGE_S)}"
            raise self._refusal(self._first[1][0], cause)
        self._require_plain_units()
        self.spin_deg_s = _spin_deg_s(self._first)
        # Without an epoch, t = 0 is where the first row's counts began.
        self._shift_s = self.step_s if self._dated and not epoch else 0.0
        zero = None if self._zero is None else timescales.date_of(self._zero)
        self.start = zero and zero - timedelta(seconds=self._shift_s)
        self.started_unix_s = self.start.timestamp() if self.start else None
        if config and config.servicer and epoch:
            self._judge_age(config.servicer, config.real_forces)

    def progress(self) -> float | None:
        return self._stored.tell() / self._size if self._size else None

    def records(self) -> Iterator[Record]:
        """Samples, then an event for anything that was left out. Can be read once."""
        n = len(self._header.counts)
        lags, unknown = (0.0,) * n, (MISSING,) * n
        usual_s, shift_s = self.step_s, self._shift_s
        previous_s = self._first[0][1] - usual_s
        long_steps: list[float] = []
        jumps, first_jump = 0, 0
        for line, t_s, angle_deg, counts in chain(self._first, self._rows):
            step_s = t_s - previous_s
            if 1e-6 < step_s <= _JUMP * usual_s:
                long_steps.clear()
            else:
                self._require_step(line, previous_s, t_s)
                long_steps.append(step_s)
                if len(long_steps) == _STEPS_TO_BECOME_USUAL:
                    usual_s = median(long_steps)
                    long_steps.clear()
                # A logger that stalled and one that lost rows look alike, and differ in the span.
                counts, jumps, first_jump = unknown, jumps + 1, first_jump or line
            previous_s = t_s
            if shift_s:
                t_s = round(t_s + shift_s, 6)
            yield Sample(t_s, math.radians(angle_deg % 360), 0.0, counts, lags, (step_s,) * n)
        if jumps:
            text = f"jumps in time: {jumps}, the first at line {first_jump}; the counts of the row"
            self._notes.append(("time_jumps", f"{text} after a jump are not used"))
        for name, text in self._notes:
            yield Event(previous_s + shift_s, Level.WARNING, name, f"{self._path.name}: {text}.")

    def _refusal(self, line: int, cause: object) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def _judge_age(self, servicer: Servicer, is_integrated: bool) -> None:
        line, first_s = self._first[0][:2]
        if not (stale := staleness_of_elements(servicer, first_s)):
            return
        if is_integrated and abs(first_s) > _MOST_ORBITS * ServicerOrbit(servicer).period_s:
            limit = f"Real forces are followed for at most {_MOST_ORBITS:,} orbits before a log"
            raise self._refusal(line, f'{stale}. {limit}; forces.model = "j2" has no limit')
        self._notes.append(("orbit_stale", stale))

    def _require_step(self, line: int, before_s: float, t_s: float) -> None:
        if 1e-6 < t_s - before_s <= MAX_JUMP_S:
            return
        cause = "runs backwards" if t_s < before_s else "does not advance"
        if t_s - before_s > MAX_JUMP_S:
            cause = f"jumps by more than {MAX_JUMP_S / 86400:g} days"
        raise self._refusal(line, f"time {cause}, from {before_s:.12g} s to {t_s:.12g} s")

    def _require_plain_units(self) -> None:
        """Refuses what would otherwise pass for a sky with no target."""
        known = [row for row in self._first if not math.isnan(row[2])]
        if all(abs(row[2]) < math.tau + 0.01 for row in known):
            for (_, _, before, _), (line, _, after, _) in pairwise(known):
                if abs(abs(after - before) - math.tau) < 0.5:
                    cause = f"the angle wraps from {before:g} to {after:g}, as radians do"
                    raise self._refusal(line, f"{cause}: give it in degrees")
        columns = list(zip(*(row[3] for row in self._first), strict=True))
        if 2 * sum(map(_is_running_total, columns)) > len(columns):
            raise InputError(
                f"{self._path}, lines {self._first[0][0]} to {self._first[-1][0]}: the counts only "
                "ever rise, as running totals do: give those gathered since the previous row"
            )

    def _read_header(self, detectors: int | None) -> cells.Header:
        faulty = None
        for number, line in islice(self._lines, _MAX_TITLE_LINES):
            try:
                header = cells.find_header(line) if "count" in line.lower() else None
            except ValueError as error:
                faulty = self._refusal(number, error)  # unless it proves to be a title
                continue
            if header is None:
                continue
            if detectors not in (None, len(header.counts)):
                raise self._refusal(
                    number,
                    f"the log has {len(header.counts)} count columns, but the config has "
                    f"{detectors} detectors: list yours as [[detectors]] tables",
                )
            return header
        raise faulty or InputError(
            f"{self._path}: not a log: it holds neither telemetry packets nor a header line like "
            "t_s,angle_deg,counts_1,counts_2 (unpack gzipped telemetry; save a workbook as CSV)"
        )

    def _read_rows(self) -> Iterator[_Row]:
        header = self._header
        separator, width, time, angle = header.separator, len(header.names), *header[2:4]
        pick = itemgetter(*header.counts, time)  # one more, so that the result is always a tuple
        plain = False  # whether Python's own float and int may read a row
        for number, line in self._lines:
            if plain:
                try:
                    row = line.split(separator)
                    t_s, angle_deg = float(row[time]), float(row[angle])
                    counts = tuple(map(int, pick(row)[:-1]))
                    if (
                        len(row) == width
                        and min(counts) >= 0
                        and max(counts) <= MAX_COUNT
                        and abs(t_s) + abs(angle_deg) < cells.UNIX_FROM_S
                        and "_" not in line
                    ):
                        yield number, t_s, angle_deg, counts
                        continue
                except (ValueError, IndexError):
                    pass
            try:
                values = self._read_row(number, line)
            except ValueError as error:
                raise self._refusal(number, error) from None
            if values:
                plain = not self._dated and self._mark == "."
                yield number, *values

    def _read_row(self, number: int, line: str) -> tuple[float, float, tuple[int, ...]] | None:
        """Any row, slowly. None if it holds no data."""
        header = self._header
        if len(line) >= MAX_LINE_CHARACTERS:
            raise ValueError(f"longer than the limit of {MAX_LINE_CHARACTERS} characters")
        row = cells.split(line, header.separator)
        if not any(row) or (row[0].startswith("#") and row[0].lower() != "#n/a"):
            return None
        needed = max(header.time, header.angle, *header.counts) + 1
        if len(row) < needed and not line.endswith("\n"):
            self._notes.append(("torn_row", f"the last row, line {number}, is cut short"))
            return None
        if len(row) < needed or any(row[len(header.names) :]):
            raise ValueError(f"{len(row)} cells, but the header has {len(header.names)}")
        if row[header.time].lstrip("\ufeff") == header.names[header.time]:
            return None  # logs joined end to end repeat the header
        if self._dated is None and cells.is_units(header, row):
            return None
        column = header.time
        try:
            t_s = self._time_s(row[column])
            angle_deg = cells.number(row[column := header.angle], self._mark)
            counts = []
            for column in header.counts:
                counts.append(self._count(row[column]))
        except ValueError as error:
            raise ValueError(f"{header.names[column]}: {error}") from None
        return t_s, math.nan if angle_deg is None else angle_deg, tuple(counts)

    def _time_s(self, cell: str) -> float:
        t_s, instant = cells.time(cell, self._mark)
        if self._dated is None:
            self._dated = instant is not None
        if self._dated != (instant is not None):
            raise ValueError("dates and seconds since t = 0 are mixed")
        if instant is None:
            return t_s
        if self._zero is None:
            self._zero = instant
        return (instant - self._zero) / timescales.SECOND

    def _count(self, cell: str) -> int:
        count = int(cell) if cell.isdecimal() else cells.number(cell, self._mark)
        if count is None:
            return MISSING
        if count < 0:
            raise ValueError(f"a negative count, {cell[:40]}; leave a missing reading empty")
        if count > MAX_COUNT or count != int(count):
            raise ValueError(f"{cell[:40]} is not a whole number up to {MAX_COUNT}")
        return int(count)


def _is_running_total(counts: tuple[int, ...]) -> bool:
    changes = [b - a for a, b in pairwise(c for c in counts if c != MISSING) if b != a]
    return len(changes) >= _RISES_OF_A_TOTAL and min(changes) > 0


def _spin_deg_s(rows: list[_Row]) -> float | None:
    """The usual speed, with the sign of the first motion: a sweep goes both ways."""
    known = [row for row in rows if not math.isnan(row[2])]
    rates = [((b[2] - a[2] + 180) % 360 - 180) / (b[1] - a[1]) for a, b in pairwise(known)]
    if not rates:
        return None
    # Over runs of rows, because a coarse encoder may not move at all between two.
    means = [sum(run) / len(run) for k in range(0, len(rates), 10) if (run := rates[k : k + 10])]
    speed = median(map(abs, means))
    return math.copysign(speed, next(mean for mean in means if abs(mean) >= speed / 2))
