"""DPPMCA's .mca spectrum files."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drivers.amptek_files import numerals
from drivers.x123.spectra import CHANNEL_WRAP, Counts
from drivers.x123.status import Status
from flightsw.errors import InputError

MAX_BYTES = 4 * 2**20  # 8192 channels take about 60 kB
MAX_CHANNELS = 2**16
TIME_FORMAT = "%m/%d/%Y %H:%M:%S"

_MARKER = re.compile(r"<<([^<>]*)>>")
_COUNT = re.compile(r"([0-9]{1,13})(?:[.,]0*)?")
_CONFIGURATION = re.compile(r"(?:DP[0-9A-Z-]+|PX[0-9]) CONFIGURATION")
_STATUS = re.compile(r"DP[0-9A-Z-]+ STATUS")
_ENERGY_UNIT = re.compile(r"(?<![a-z])([km]?)ev(?![a-z])")
_KEV = {"": 1e-3, "k": 1.0, "m": 1e3}
_HIGHEST_KEV = 10_000  # a gamma-ray scintillator's range
_HEADER_ENTRY = re.compile(r"([A-Za-z_]+)\s*-(.*)")
_HEADER = "PMCA SPECTRUM"

Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class Spectrum:
    counts: Counts
    live_time_s: float | None
    real_time_s: float | None
    start_time: str = ""  # as TIME_FORMAT, by the recording computer's clock
    description: str = ""
    serial_number: int | None = None
    calibration: tuple[tuple[float, float], ...] = ()  # (channel, energy)
    energy_unit: str = "keV"
    settings: Mapping[str, str] = field(default_factory=dict)
    status: Mapping[str, str] = field(default_factory=dict)
    declared_channels: int | None = None
    guesses: tuple[str, ...] = ()  # made in reading the file

    @property
    def total_counts(self) -> int:
        return int(self.counts.sum())

    def stated(self, name: str) -> int | None:
        """A count from the status block."""
        return numerals.count(_lookup(self.status, name))

    def energies(self) -> NDArray[np.float64] | None:
        """Each channel's energy by a straight line through the calibration, if there is one."""
        if len({channel for channel, _ in self.calibration}) < 2:
            return None
        channels, energies = np.array(self.calibration).T
        offsets = channels - channels.mean()
        slope = offsets @ energies / (offsets @ offsets)
        return np.asarray(energies.mean() + slope * (np.arange(len(self.counts)) - channels.mean()))

    def doubts(self) -> list[str]:
        """What a reader of the numbers should know."""
        found = [*self.guesses]
        if self.declared_channels not in (None, len(self.counts)):
            found.append(f"the header declares {self.declared_channels} channels")
        slow, fast = self.stated("Slow Count"), self.stated("Fast Count")
        missing = (slow or 0) - self.total_counts
        if missing > 0 and missing % CHANNEL_WRAP == 0:
            found.append(
                f"channels overflowed: {missing // CHANNEL_WRAP} × 2^24 of the unit's "
                f"{slow:.0f} counts are missing from the spectrum"
            )
        elif slow is not None and abs(missing) > 0.01 * slow:
            found.append(f"the channels do not add up to the unit's slow count of {slow:.0f}")
        if slow is not None and fast and slow < fast / 2:
            found.append(
                f"dead time is {1 - slow / fast:.1%}: the rate is too high or the fast threshold "
                "is in the noise, so the live time is doubtful"
            )
        if slow is not None and fast is not None and fast < slow:
            found.append(
                f"the fast count, {fast}, is below the slow count, {slow}: the fast threshold is "
                "too high, so the dead time is unknown and the live time does not allow for it"
            )
        return [*found, *self._time_doubts(), *self._energy_doubts()]

    def _time_doubts(self) -> Iterator[str]:
        live_s, real_s = self.live_time_s, self.real_time_s
        for name, time_s in (("live", live_s), ("real", real_s)):
            if time_s == 0 and self.total_counts:
                yield f"the {name} time is zero, though there are counts: it was not recorded"
        if live_s and real_s and live_s > 1.001 * real_s:
            yield "the live time is longer than the real time"

    def _energy_doubts(self) -> Iterator[str]:
        if (energies := self.energies()) is None:
            if self.calibration:
                yield "the calibration has points at one channel only, so it gives no energies"
            return
        span = energies[-1] - energies[0]
        channels, stated = np.array(self.calibration).T
        fitted = np.polyval(
            np.polyfit(channels - channels.mean(), stated, 1), channels - channels.mean()
        )
        if self.energy_unit != "keV":
            yield f"the calibration's label, {self.energy_unit!r}, names no unit of energy"
        elif span <= 0:
            yield "the calibration's energies do not rise with the channel"
        elif energies[-1] > _HIGHEST_KEV:
            yield f"the calibration reaches {energies[-1]:.0f} keV: its energies may be in eV"
        elif (miss := abs(stated - fitted).max()) > 0.01 * span:
            yield f"a calibration point is {miss:.3g} keV off the line, so energies are doubtful"


def _lookup(entries: Mapping[str, str], name: str) -> str:
    return next((value for key, value in entries.items() if key.lower() == name.lower()), "")


def _sections(text: str, name: str) -> dict[str, Lines]:
    sections: dict[str, Lines] = {}
    current: Lines = []
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip().strip("\x1a")  # DOS's end-of-file mark
        if marker := _MARKER.fullmatch(line):
            title = " ".join(marker[1].upper().split())
            if title in sections:
                raise InputError(f"{name}, line {number}: a second <<{title[:40]}>>")
            current = sections[title] = []
        elif line:
            current.append((number, line))
    return sections


def _counts(lines: Lines, name: str) -> Counts:
    if not 0 < len(lines) <= MAX_CHANNELS:
        raise InputError(f"{name}: {len(lines)} channels; a spectrum has 1 to {MAX_CHANNELS}")
    counts = []
    for number, line in lines:
        match = _COUNT.fullmatch(line)
        if not match or line.endswith((".000", ",000")):  # which may be thousands
            raise InputError(f"{name}, line {number}: {line[:30]!r} is not a whole count")
        counts.append(int(match[1]))
    return np.array(counts, np.int64)


def _calibration(
    lines: Lines, name: str, read: numerals.Reader
) -> tuple[tuple[tuple[float, float], ...], str]:
    """In keV, unless the label names no unit of energy."""
    points, label = [], ""
    for number, line in lines:
        place = f"{name}, line {number}"
        if entry := _HEADER_ENTRY.fullmatch(line):
            label = entry[2].strip()
        elif len(pair := line.split()) == 2:
            points.append((read(pair[0], "channel", place), read(pair[1], "energy", place)))
        else:
            raise InputError(f"{place}: a calibration point is a channel and an energy")
    if unit := _ENERGY_UNIT.search(label.lower()):
        return tuple((channel, energy * _KEV[unit[1]]) for channel, energy in points), "keV"
    # DPPMCA leaves its default label, Channel, over energies in keV.
    return tuple(points), "keV" if label.lower() in ("", "channel") else label[:20]


def _entries(sections: dict[str, Lines], title: re.Pattern[str]) -> dict[str, str]:
    """`NAME=value;  comment` or, for a status and an older processor's settings, `Name: value`."""
    lines = (line for name in filter(title.fullmatch, sections) for _, line in sections[name])
    pairs = (re.split("[=:]", line.partition(";")[0], maxsplit=1) for line in lines)
    return {pair[0].strip(): pair[1].strip() for pair in pairs if len(pair) == 2}


def parse_spectrum(text: str, name: str) -> Spectrum:
    sections = _sections(text, name)
    if "DATA" not in sections:
        cause = "it is cut short" if _HEADER in sections else "it is not an .mca spectrum"
        raise InputError(f"{name}: no <<DATA>> section: {cause}")
    if "END" not in sections:
        raise InputError(f"{name}: no <<END>> after the data: the file is cut short")
    header: dict[str, tuple[int, str]] = {}
    for number, line in sections.get(_HEADER, ()):
        if entry := _HEADER_ENTRY.fullmatch(line):  # other lines are free notes
            header.setdefault(entry[1].upper(), (number, entry[2].strip()))

    def words(key: str) -> str:
        return header.get(key, (0, ""))[1]

    status = _entries(sections, _STATUS)
    read = numerals.Reader(
        [
            *map(words, ("LIVE_TIME", "REAL_TIME")),
            *(word for _, line in sections.get("CALIBRATION", []) for word in line.split()),
            *(_lookup(status, key) for key in ("Accumulation Time", "Real Time")),
        ]
    )

    def seconds(key: str) -> float | None:
        if not words(key):
            return None
        place = f"{name}, line {header[key][0]}"
        value = read(words(key), key, place)
        if value < 0:
            raise InputError(f"{place}: {key} is negative")
        return value

    calibration, energy_unit = _calibration(sections.get("CALIBRATION", []), name, read)
    # The header often says 0 where the status block has the number.
    serials = _lookup(status, "Serial Number"), words("SERIAL_NUMBER")
    live_time_s, real_time_s = seconds("LIVE_TIME"), seconds("REAL_TIME")
    unread = [
        f"the {key.lower()}, {value[:20]!r}, is not a number"
        for key in ("Fast Count", "Slow Count")
        if (value := _lookup(status, key)) and numerals.count(value) is None
    ]
    return Spectrum(
        counts=_counts(sections["DATA"], name),
        live_time_s=live_time_s,
        real_time_s=real_time_s,
        start_time=words("START_TIME"),
        description=words("DESCRIPTION"),
        serial_number=next(filter(None, map(numerals.count, serials)), None),
        calibration=calibration,
        energy_unit=energy_unit,
        settings=_entries(sections, _CONFIGURATION),
        status=status,
        declared_channels=256 << int(words("GAIN")) if words("GAIN") in [*"012345678"] else None,
        guesses=(*read.guesses, *unread),
    )


def status_block(status: Status) -> dict[str, str]:
    """Under DPPMCA's names. Its degree sign is left out, as in some of its files, to stay ASCII."""
    major, minor, build = status.firmware
    return {
        "Device Type": status.model,
        "Serial Number": str(status.serial_number or 0),
        "Firmware": f"{major}.{minor:02}  Build: {build:2}",
        "FPGA": status.fpga_text,
        "Fast Count": str(status.fast),
        "Slow Count": str(status.slow),
        "GP Count": str(status.general),
        "Accumulation Time": f"{status.accumulation_ms / 1000:.6f}",
        "Real Time": f"{status.real_ms / 1000:.6f}",
        "Dead Time": f"{status.dead_fraction:.2%}",
        "HV Volt": f"{status.bias_v:.0f}V",
        "TEC Temp": f"{status.detector_k:.0f}K",
        "Board Temp": f"{status.board_c}C",
    }


def _plain(text: str) -> str:
    """One line of ASCII that cannot pass for a marker."""
    return re.sub(r"[^ -~]|[<>]", "?", text)


def spectrum_lines(spectrum: Spectrum) -> Iterator[str]:
    def seconds(value: float | None) -> str:
        return "" if value is None else f"{value:.6f}"

    header = {
        "TAG": "live_data",
        "DESCRIPTION": spectrum.description,
        "GAIN": str((len(spectrum.counts) // 256).bit_length() - 1),
        "THRESHOLD": "0",
        "LIVE_MODE": "0",
        "PRESET_TIME": "0",
        "LIVE_TIME": seconds(spectrum.live_time_s),
        "REAL_TIME": seconds(spectrum.real_time_s),
        "START_TIME": spectrum.start_time,
        "SERIAL_NUMBER": str(spectrum.serial_number or 0),
    }
    yield f"<<{_HEADER}>>"
    yield from (f"{key} - {_plain(value)}" for key, value in header.items())
    if spectrum.calibration:
        yield from ("<<CALIBRATION>>", f"LABEL - {_plain(spectrum.energy_unit)}")
        yield from (f"{channel:.10g} {energy:.10g}" for channel, energy in spectrum.calibration)
    yield from ("<<DATA>>", *map(str, spectrum.counts.tolist()), "<<END>>")
    for title, entries, form in (
        ("DP5 CONFIGURATION", spectrum.settings, "{}={};"),
        ("DPP STATUS", spectrum.status, "{}: {}"),
    ):
        if entries:
            yield f"<<{title}>>"
            yield from (form.format(_plain(key), _plain(value)) for key, value in entries.items())
            yield f"<<{title} END>>"
