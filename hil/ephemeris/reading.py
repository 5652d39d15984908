"""An orbit file of any format that is read, told apart by its content."""

import html
import re
from pathlib import Path

from flightsw.config.orbit import Origin
from hil.ephemeris.craft import Craft
from hil.ephemeris.document import Document, open_document
from hil.ephemeris.element_sets import FORMATS, read_element_sets
from hil.ephemeris.oem import read_oem
from hil.ephemeris.opm import read_opm
from hil.ephemeris.orbit import Orbit, Request

_READERS = {"OEM": read_oem, "OPM": read_opm} | dict.fromkeys(FORMATS, read_element_sets)
_LABEL = re.compile(r"<(?:\w+:)?(?:OBJECT_NAME|OBJECT_ID|NORAD_CAT_ID)>([^<]*)")


def read_orbit(path: Path, request: Request) -> tuple[Orbit, Origin]:
    document = open_document(path, list(_READERS), "an OEM, OPM, OMM or TLE")
    document = _as_kind_of_servicer(document, request)
    orbit = _READERS[str(document.format)](document, request)
    return orbit, document.origin(orbit.craft, orbit.epoch, orbit.cautions)


def _as_kind_of_servicer(document: Document, request: Request) -> Document:
    """A reader sees one kind of message, and a combined NDM's first may be of another craft."""
    messages = [(kind, text) for kind, text in document.xml_messages() if kind in _READERS]
    if len({kind for kind, _ in messages}) < 2:
        return document
    entries = [
        (kind, Craft.named(*map(html.unescape, _LABEL.findall(segment))))
        for kind, text in messages
        for segment in re.split(r"<(?:\w+:)?segment[\s>]", text)[1:] or [text]
    ]
    chosen = request.entries_of_servicer(document, [craft for _, craft in entries])
    first, *others = dict.fromkeys(entries[k][0] for k in chosen)
    if others:
        document.warn(f"only its {first} is used, and not its {' or '.join(others)}")
    return document._replace(format=first)
