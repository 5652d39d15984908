"""DPPMCA configuration files: one `NAME=value;` a line, in INI-like sections."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import NamedTuple

from drivers.x123 import settings as commands
from drivers.x123.settings import PER_SCA, Setting
from drivers.x123.spectra import SCA_COUNT
from flightsw.errors import InputError

MAX_BYTES = 2**20  # a real file has about 4 kB, or 60 kB as part of a spectrum
MAX_SETTINGS = 300

_SECTIONS = (
    "DP5 CONFIGURATION FILE",
    "DP5 SCA CONFIGURATION",
    "DP5 CONFIGURATION",
    "DP8 CONFIGURATION",
)
_DIALOGUE_SECTION = "DP5 CONFIGURATION VALUES"  # the same names, with values not in force
_OTHER_MODELS = ("VOLU", "CON1", "CON2", "SCTC", "PREL")
_HEADING = re.compile(r"(?:\[([^\]]*)\]|<<([^>]*)>>)\s*(?:[;#].*)?")
_KEY = re.compile(rf"({'|'.join(PER_SCA)})([0-9]{{1,2}})|({commands.NAME.pattern})")
_COMMAND = re.compile(r"\s*([A-Za-z][A-Za-z0-9]{3,5})\s*=")


class Configuration(NamedTuple):
    settings: tuple[Setting, ...]  # for an X-123, in the order it needs
    left_out: tuple[str, ...]  # what is not sent, and why


def _commands(text: str, left_out: dict[str, list[str]]) -> Iterator[tuple[int, str]]:
    """(line number, command) from the sections meant for the unit."""
    lines = [line.strip() for line in text.split("\n")]
    bare, section = not any(map(_HEADING.fullmatch, lines)), ""
    for number, line in enumerate(lines, 1):
        if heading := _HEADING.fullmatch(line):
            section = " ".join((heading[1] or heading[2] or "").upper().split())
        elif not bare and section not in _SECTIONS:
            if section != _DIALOGUE_SECTION and (stray := _COMMAND.match(line)):
                left_out["outside the sections that are sent"].append(stray[1])
        elif line and not line.startswith((";", "#")):
            first, *rest = line.split(";")
            yield number, first
            # To DPPMCA the rest of the line is a comment; a bare list runs on as a packet does.
            for command in takewhile(_COMMAND.match, rest):
                if bare:
                    yield number, command
                else:
                    left_out["after a semicolon, so a comment"].append(
                        command.split("=")[0].strip()
                    )


def _settings(lines: Iterable[tuple[int, str]], name: str) -> list[Setting]:
    found: dict[tuple[str, int], tuple[int, Setting]] = {}
    selected = 0
    for number, command in lines:
        place = f"{name}, line {number}"
        setting = _parse(command, place, selected)
        if setting.name == "SCAI":
            selected = _sca_number(setting.value, place)
            continue
        if setting.value and (allowed := commands.out_of_range(setting)):
            raise InputError(f"{place}: {setting}: the value must be {allowed}")
        line, earlier = found.setdefault((setting.name, setting.sca), (number, setting))
        if earlier != setting:
            raise InputError(f"{place}: {setting} contradicts {earlier} on line {line}")
        if len(found) > MAX_SETTINGS:
            raise InputError(f"{place}: more than {MAX_SETTINGS} settings")
    return [setting for _, setting in found.values()]


def _sca_number(text: str, place: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= SCA_COUNT):
        raise InputError(f"{place}: SCA {text!r} does not exist; they run from 1 to {SCA_COUNT}")
    return int(text)


def _parse(command: str, place: str, selected_sca: int) -> Setting:
    key, equals, value = (part.strip().upper() for part in command.partition("="))
    match = _KEY.fullmatch(key)
    if not (match and equals):
        raise InputError(f"{place}: {command[:40]!r} is not of the form NAME=value;")
    if value in ("?", commands.UNKNOWN):  # a saved readback
        value = ""
    if value and not commands.VALUE.fullmatch(value):
        hint = "write a decimal point" if "," in value else "up to 10 letters and digits, no spaces"
        raise InputError(f"{place}: {key} cannot be {value[:20]!r}: {hint}")
    if match[1]:
        return Setting(match[1], value, _sca_number(match[2], place))
    if key in PER_SCA and not selected_sca:
        raise InputError(f"{place}: {key} needs its SCA's number, as in {key}1")
    return Setting(key, value, selected_sca if key in PER_SCA else 0)


def parse_configuration(text: str, name: str) -> Configuration:
    left_out: dict[str, list[str]] = defaultdict(list)
    found = _settings(_commands(text, left_out), name)
    total_gain = any(setting.name == "GAIN" and setting.value for setting in found)
    settings: list[Setting] = []
    for setting in found:
        if not setting.value:
            reason = "no value"
        elif setting.name in _OTHER_MODELS:
            reason = "for other models"
        elif setting.name == "RTDS" and commands.number(setting.value) == 0:
            reason = "0 is the default, and a unit may refuse it"
        elif setting.name in ("GAIA", "GAIF") and total_gain:
            reason = "GAIN covers it"
        else:
            settings.append(setting)
            continue
        left_out[reason].append(f"{setting.name}{setting.sca or ''}")
    if not settings and "<<DPP CONFIGURATION>>" in text.upper():
        raise InputError(
            f"{name}: its settings are an older processor's, which an X-123 cannot take"
        )
    if not settings:
        raise InputError(f"{name}: no settings under [DP5 Configuration File]: not a DPPMCA file")
    return Configuration(
        tuple(commands.in_device_order(settings)),
        tuple(
            f"{', '.join(names[:MAX_SETTINGS])} ({reason})" for reason, names in left_out.items()
        ),
    )
