"""Reading telemetry as a stream, whatever has happened to it."""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, get_args, overload

import structlog
from pydantic import ValidationError

from flightsw.amendments import Amendments
from flightsw.commands import Refusal
from flightsw.config import Config
from flightsw.errors import InputError
from flightsw.records import Acknowledgement, Command, Record, Sample
from flightsw.telemetry.packets import MALFORMED, SEQUENCE_MASK, UNPACKERS
from flightsw.telemetry.table import (
    BY_RECORD,
    FORMAT_VERSION,
    SAMPLE,
    ConfigPart,
    Marker,
    Milestone,
    Opening,
    is_derived,
)
from hil.files.keys import dotted
from hil.files.settings import explain
from hil.runs.framing import OVERHEAD_BYTES, frames

TELEMETRY = "telemetry.bin"
MAX_LISTED_DAMAGE = 1000
_CHUNK_BYTES = 2**16
_LATEST_UNIX_S = 3e10  # the calendar of some systems ends in the year 3000
_OPENING, _PART, _MARKER = (BY_RECORD[kind].apid for kind in (Opening, ConfigPart, Marker))

Kind = TypeVar("Kind")


class Damage(NamedTuple):
    offset: int
    size: int
    after_t_s: float | None  # the time of the last intact sample before it
    cause: str

    def __str__(self) -> str:
        place = f"byte {self.offset}"
        if self.size:
            place = f"bytes {self.offset} to {self.offset + self.size - 1}"
        if self.after_t_s is None:
            return f"{place}, before the first sample: {self.cause}"
        return f"{place}, after t = {self.after_t_s:.10g} s: {self.cause}"


def is_telemetry(path: Path) -> bool:
    """True if packets begin in the file's first 16 MB. Other bytes may pass for one packet by
    chance, but not for two in a row."""
    end = 0
    with path.open("rb") as file:
        chunks = islice(iter(lambda: file.read(_CHUNK_BYTES), b""), 2**24 // _CHUNK_BYTES)
        for offset, _, _, body in frames(chunks):
            if offset == end:
                return True
            end = offset + OVERHEAD_BYTES + len(body)
    return False


def open_log(path: Path | str) -> "Log":
    """A run folder or a telemetry file."""
    path = Path(path)
    if path.is_dir():
        if not (path / TELEMETRY).is_file():
            raise InputError(f"{path}: not a run folder: it holds no {TELEMETRY}")
        path /= TELEMETRY
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    if not path.is_file() or not is_telemetry(path):
        raise InputError(f"{path}: not a telemetry log: no packets found in it")
    return Log(path)


class Log:
    """`damage`, `damaged_places`, `finished` and `intact_end` hold once a stream has ended."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damage: list[Damage] = []  # the first MAX_LISTED_DAMAGE places
        self.damaged_places = 0
        self.finished = False  # the run was closed cleanly
        self.intact_end = 0  # the offset just past the last intact packet
        self._size = path.stat().st_size  # a live log is read as far as it had come
        self._position = 0
        self._opening, self._config_text = self._read_preamble()
        self.started_unix_s = self._opening.started_unix_s if self._opening else 0.0

    @cached_property
    def config(self) -> Config:
        if self._config_text is None:
            raise InputError(
                f"{self.path}: both copies of the config in the log are damaged; "
                "`flightsw replay --config FILE` rebuilds the run from its samples"
            )
        try:
            return _known_config(_as_flown(json.loads(self._config_text)))
        except ValidationError as failure:
            cause = explain(Config, failure.errors()[0])
        except (ValueError, RecursionError):
            cause = "it is not JSON"
        raise InputError(f"{self.path}: the config in the log is not valid: {cause}")

    @cached_property
    def amended_config(self) -> Config:
        """With the burns, ephemerides, attitudes and settings that were commanded."""
        records = list(Log(self.path).records(Command, Acknowledgement))
        verdicts = defaultdict(list)  # by time, serial number and action, the latest first
        for told in (each for each in reversed(records) if type(each) is Acknowledgement):
            verdicts[told[:3]].append(told.accepted)
        config, amendments = self.config, Amendments()
        if records and (first := next(Log(self.path).records(Sample), None)):
            amendments.began_s = first.t_s
        for given in records:
            if type(given) is Command and (verdicts[given[:3]] or [True]).pop():
                with suppress(Refusal):  # the run was killed before it could say so
                    config = amendments.apply(config, given).config
        return config

    @property
    def epoch(self) -> datetime:
        """The date of t = 0: the config's, or else the wall clock's."""
        servicer = self.config.servicer
        return (servicer and servicer.epoch) or datetime.fromtimestamp(self.started_unix_s, UTC)

    def progress(self) -> float:
        return self._position / max(self._size, 1)

    @overload
    def records(self) -> Iterator[Record]: ...
    @overload
    def records(self, kind: type[Kind], /) -> Iterator[Kind]: ...
    @overload
    def records(self, *kinds: type) -> Iterator[Any]: ...
    def records(self, *kinds: type) -> Iterator[Any]:
        """Those of the given types, or all. Packets of a later release are passed over."""
        wanted = {BY_RECORD[kind].apid for kind in kinds} or set(UNPACKERS) - {_OPENING, _PART}
        last_words: list[Record] = []  # navigation's, which stand unless the run was resumed
        self.finished = False
        for record in self._contents(wanted | {_MARKER}):
            if type(record) is Marker:
                self.finished, last_words = record.milestone == Milestone.FINISHED, []
            elif self.finished and is_derived(record):
                last_words.append(record)
            else:
                yield record
        yield from last_words

    def derived(self) -> Iterator[Record]:
        """What navigation made of the samples."""
        kinds = (kind for kind in get_args(Record) if kind is not Sample)
        return filter(is_derived, self.records(*kinds))

    def warn_of_damage(self) -> None:
        for damage in self.damage[:10]:
            structlog.get_logger().warning(f"{self.path}, {damage}.")
        if self.damaged_places > 10:
            structlog.get_logger().warning(f"{self.path}: {self.damaged_places} places in all.")

    def _chunks(self) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            self._position = 0
            while chunk := file.read(min(_CHUNK_BYTES, self._size - self._position)):
                self._position += len(chunk)
                yield chunk

    def _frames(self) -> Iterator[tuple[int, int, int, bytes]]:
        return frames(self._chunks())

    def _contents(self, wanted: set[int]) -> Iterator[Any]:
        self.damage, self.damaged_places = [], 0
        expected: dict[int, int] = {}  # the next sequence count of each APID
        end, sample, sample_apid = 0, b"", SAMPLE.apid
        for offset, apid, sequence, body in self._frames():
            if offset != end:
                self._note(end, offset - end, sample, "corrupt")
                expected.clear()
            end = offset + len(body) + OVERHEAD_BYTES
            if apid == _MARKER:
                expected.clear()  # a resumed run counts from zero
            elif expected.get(apid, sequence) != sequence:
                self._note(offset, 0, sample, "whole packets are missing or out of order")
                expected.clear()
            expected[apid] = (sequence + 1) & SEQUENCE_MASK
            if apid in wanted:
                try:
                    record = UNPACKERS[apid](body)
                except MALFORMED:
                    self._note(offset, end - offset, sample, "a packet does not fit its layout")
                    continue
                yield record
            if apid == sample_apid:
                sample = body
        if end < self._size:
            self._note(end, self._size - end, sample, "the log ends in a torn or corrupt packet")
        self.intact_end = end

    def _note(self, offset: int, size: int, last_sample: bytes, cause: str) -> None:
        self.damaged_places += 1
        if len(self.damage) < MAX_LISTED_DAMAGE:
            try:
                after_t_s = UNPACKERS[SAMPLE.apid](last_sample)[0]
            except MALFORMED:
                after_t_s = None
            self.damage.append(Damage(offset, size, after_t_s, cause))

    def _read_preamble(self) -> tuple[Opening | None, str | None]:
        """Each piece comes from whichever copy has it intact."""
        opening, parts = None, {}
        for _, apid, _, body in frames(self._chunks()):
            if apid == _OPENING and (version := int.from_bytes(body[:4])) > FORMAT_VERSION:
                raise InputError(
                    f"{self.path}: telemetry format version {version} is later than this release "
                    f"reads ({FORMAT_VERSION}): upgrade flightsw"
                )
            if apid not in (_OPENING, _PART):
                break
            try:
                record = UNPACKERS[apid](body)
            except MALFORMED:
                continue
            if isinstance(record, Opening) and 0 <= record.started_unix_s < _LATEST_UNIX_S:
                opening = record
            elif isinstance(record, ConfigPart):
                parts[record.part] = record.text
        count = opening.config_parts if opening else max(parts, default=0) + 1
        if len(parts) < count or not all(part in parts for part in range(count)):
            return opening, None
        return opening, "".join(parts[part] for part in range(count))


def _as_flown(tables: Any) -> Any:
    """A config with no `[forces]` is from the first release, which had J2 and exact burns."""
    if isinstance(tables, dict) and "forces" not in tables:
        servicer = tables.get("servicer")
        stated = servicer if isinstance(servicer, dict) else {}
        tables["forces"] = {"model": "j2"} if stated.get("epoch") else {}
        tables["forces"] |= {"burn_sigma": 0.0} if stated.get("manoeuvres") else {}
    return tables


def _known_config(tables: Any) -> Config:
    """Keys that this release lacks are dropped, so that it can read a later one's logs."""
    try:
        return Config.model_validate(tables)
    except ValidationError as failure:
        unknown = [each["loc"] for each in failure.errors() if each["type"] == "extra_forbidden"]
    for *path, key in unknown:
        table = tables
        for part in path:
            table = table[part]
        del table[key]
    config = Config.model_validate(tables)
    names = ", ".join(map(dotted, islice(unknown, 10)))
    structlog.get_logger().warning(f"ignoring config keys that this release lacks: {names}")
    return config
