"""An orbit or attitude file: its text, its format, and where in it a fault lies."""

import hashlib
import re
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import structlog

from flightsw.config.orbit import Caution, Origin
from flightsw.errors import InputError
from hil.ephemeris.craft import Craft
from hil.files.text import read_text

LIMIT_BYTES = 256 * 2**20
_HEAD_CHARACTERS = 2**17
_LOOKALIKES = {"\u00a0\u202f\u3000": " ", "\u2212\u2013": "-", "\ufeff\u200b\x1a\0": ""}
_BINARY = {
    b"DAF/SPK": "a SPICE SPK kernel",
    b"NAIF/DAF": "a SPICE kernel",
    b"DAF/CK": "a SPICE CK kernel",
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"%PDF": "a PDF",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"MATLAB": "a MATLAB file",
}
# Space-Track's JSON and CSV hold the version's keyword too.
_KVN_MESSAGE = re.compile(r'^[ \t"]*CCSDS_([A-Z]{3})_VERS(?!"\s*:|.*MEAN.MOTION)', re.I | re.M)
_XML_MESSAGE = re.compile(r"<(?:\w+:)?(O[EPMC]M|A[EPC]M|[CTR]DM)[\s>]", re.I)
_FORMATS = {
    "TLE": r"^[ \t\"]*1\s+(\w{5}[UCS]\s|\w{1,5}\s+(\S+\s+)?\d\d[ \d]{3}\.\d{8})",
    "OMM JSON": r"[\"']MEAN_MOTION[\"']\s*:",
    "OMM CSV": r"^(?=.*\bEPOCH\b).*[,;\t]\W*MEAN[ _]MOTION\b",
    "an STK attitude file": r"^\s*BEGIN\s+ATTITUDE",
    "an STK ephemeris": r"^\s*(STK\.V\.|BEGIN\s+EPHEMERIS)",
    "an SP3 file": r"\A#[A-D][PV ]\d{4}",
    "a RINEX file": r"RINEX VERSION / TYPE",
    "an ILRS CPF file": r"^H1\s+CPF",
    "a JPL Horizons table": r"^\$\$SOE",
    "an Earth Explorer file": r"<(EARTH_EXPLORER|EARTH_OBSERVATION)_FILE",
    "a SPICE transfer file": r"\ADAFETF",
    "a FreeFlyer ephemeris": r"\A\s*FREEFLYER",
    "a YUMA almanac": r"WEEK\s+\d+ ALMANAC",
    "a web page": r"<!DOCTYPE HTML|<HTML",
}


class Document(NamedTuple):
    path: Path
    text: str
    format: str | None
    """A CCSDS message's three letters, a key of _FORMATS, or None if unknown."""

    def refusal(self, cause: object, at: int | str | None = None) -> InputError:
        """`at` is a line number, or a piece of the text whose first line is meant."""
        if isinstance(at, str):
            at = self._line_of(at) if at else None
        return InputError(f"{self.path}{f', line {at}' if at else ''}: {cause}")

    def _line_of(self, piece: str) -> int | None:
        """A row's time is also its segment's START_TIME or STOP_TIME: the row comes first."""
        starts = [
            m.start() for m in re.finditer(rf"(?<!\w){re.escape(piece)}(?!\w)", self.text, re.I)
        ]
        rows = (k for k in starts if not re.search(r"(?i)_TIME\W*$", self.text[max(k - 40, 0) : k]))
        return self.text.count("\n", 0, next(rows, starts[0])) + 1 if starts else None

    @property
    def is_kvn(self) -> bool:
        return bool(_KVN_MESSAGE.search(self.text[:_HEAD_CHARACTERS]))

    def xml_messages(self) -> list[tuple[str, str]]:
        """The kind and the text of each. One NDM may combine messages of any kinds."""
        if self.is_kvn:
            return []
        _, *parts = _XML_MESSAGE.split(re.sub(r"<!--.*?(-->|\Z)", "", self.text, flags=re.S))
        return list(zip(map(str.upper, parts[::2]), parts[1::2], strict=True))

    def origin(self, craft: object, epoch: datetime | None, cautions: Sequence[Caution]) -> Origin:
        what = f"{self.format} of {craft}" if self.format else "CSV"
        name = self.path.name.encode(errors="replace").decode()[:200]
        digest = hashlib.sha256(self.text.encode()).hexdigest()
        return Origin(about=f"{name} ({what})", sha256=digest, epoch=epoch, cautions=cautions)

    def warn(self, text: str) -> None:
        structlog.get_logger().warning(f"{self.path}: {text}.")


def craft_of(origin: Origin | None) -> Craft:
    """Read back from what `Document.origin` wrote, which is all that a log keeps of it."""
    found = origin and re.search(r" \((?:OEM|OPM|TLE|OMM[ A-Z]*) of ([^a-z]*)\)$", origin.about)
    if not found:
        return Craft(())
    name, _, others = found[1].removesuffix(")").rpartition(" (")
    return Craft.named(name, *others.split(", ")) if name else Craft.named(found[1])


def is_element_set(origin: Origin | None) -> bool:
    return bool(origin and re.search(r" \((TLE|OMM[ A-Z]*) of ", origin.about))


def open_document(path: Path, formats: Sequence[str | None], wanted: str) -> Document:
    """Refuses, by its name, a format that is not among `formats`."""
    found: str | None = None
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(8)
        found = next((name for mark, name in _BINARY.items() if head.startswith(mark)), None)
    text = "" if found else read_text(path, LIMIT_BYTES)
    for characters, plain in _LOOKALIKES.items():
        for character in characters:
            text = text.replace(character, plain)
    found = found or _format_of(text[:_HEAD_CHARACTERS])
    if not found and not text.strip():
        raise InputError(f"{path}: the file is empty")
    if found not in formats:
        kinds = (kind for kind, _ in Document(path, text, found).xml_messages())
        found = next((kind for kind in kinds if kind in formats), found)
    if found not in formats:
        if found is None:
            found = "in no known format"
        elif found.isupper():
            found = "a TLE" if found == "TLE" else f"a CCSDS {found}"
        raise InputError(f"{path}: this is {found}, which is not read here: give {wanted}")
    return Document(path, text, found)


def _format_of(head: str) -> str | None:
    if message := _KVN_MESSAGE.search(head) or _XML_MESSAGE.search(head):
        return message[1].upper()
    # Blanks and long lines are cut first, which keeps every search linear.
    head = "\n".join(line.strip()[:2000] for line in head.split("\n") if line.strip())
    named = [name for name, sign in _FORMATS.items() if re.search(sign, head, re.I | re.M)]
    return named[0] if named else None
