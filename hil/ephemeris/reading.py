"""An orbit file of any format that is read, told apart by its content."""

from pathlib import Path

from flightsw.config.orbit import Origin
from hil.ephemeris.document import open_document
from hil.ephemeris.element_sets import FORMATS, read_element_sets
from hil.ephemeris.oem import read_oem
from hil.ephemeris.opm import read_opm
from hil.ephemeris.orbit import Orbit, Request

_READERS = {"OEM": read_oem, "OPM": read_opm} | dict.fromkeys(FORMATS, read_element_sets)


def read_orbit(path: Path, request: Request) -> tuple[Orbit, Origin]:
    document = open_document(path, list(_READERS), "an OEM, OPM, OMM or TLE")
    orbit = _READERS[str(document.format)](document, request)
    return orbit, document.origin(orbit.craft, orbit.epoch, orbit.cautions)
