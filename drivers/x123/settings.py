"""The text configuration: `NAME=value;` commands, their order, packets and readback."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from difflib import get_close_matches
from itertools import groupby
from typing import NamedTuple

from drivers.x123.packets import (
    CHANNEL_COUNTS,
    MAX_REQUEST_DATA,
    Packet,
    ProtocolError,
    Reply,
    unexpected,
)

NAME = re.compile(r"[A-Z][A-Z0-9]{3}")
VALUE = re.compile(r"[A-Z0-9.+-]{1,10}")
UNKNOWN = "??"
"""What a unit reads back for a name that it lacks."""
PER_SCA = ("SCAL", "SCAH", "SCAO")
NAMES = frozenset(
    """AINP AUO1 AUO2 BLRD BLRM BLRU BOOT CLCK CLKL CUSP DACF DACO GAIA GAIF GAIN GATE GPED GPGA
    GPIN GPMC GPME HVSE INOF LMMO MCAC MCAE MCAS MCSH MCSL MCST PAPS PAPZ PDMD PRCH PRCL PREC PRER
    PRET PURE PURS RESC RESL RTDE RTDS RTDT SCAH SCAL SCAO SCAW SCOE SCOG SCOT SOFF SYNC TECS TFLA
    THFA THSL TLLD TPEA TPFA TPMO""".split()  # noqa: SIM905 - a list would take a line a name
)
"""The commands of Amptek's presets and guide that we know. A unit may have others."""

# A unit does not notice a readback too long for its buffer, whose size is not documented. With
# values of ten characters, these fill 256 bytes.
_NAMES_A_READBACK = 16
_LONGEST_LOCKOUT_US = 3226
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))[A-Z]*")  # the unit ignores a suffix such as V

# A setting's valid range can depend on those before it. Unlisted names keep their order at the
# place of None. Counting starts last, once all else is in force.
_ORDER = (
    *("RESC", "CLCK", "TPEA", "GAIA", "GAIF", "GAIN", "TFLA", "TPFA", "RESL", "PURE", "RTDE"),
    *("MCAS", "MCAC", "AINP", None, *PER_SCA, "MCAE"),
)
# How far the unit's rounding may move a number: (relative, absolute). Amptek gives the steps of
# THFA, CUSP, PURS and PAPS; the rest are generous bounds. Other numbers must come back as sent.
_ROUNDING = {
    "TPEA": (0.07, 0.2),
    "TFLA": (0.07, 0.2),  # and more with a long peaking time
    "PURS": (0.0, 50.0),
    "PAPS": (0.0, 0.5),
    "PAPZ": (0.07, 0.0),
    "PURE": (0.07, 0.2),
    "RESL": (0.5, 13.0),  # older firmware has steps of a factor of two
    "GAIN": (0.01, 0.0),
    "GAIF": (0.01, 0.0),
    "THSL": (0.0, 0.1),
    "THFA": (0.0, 0.07),
    "RTDT": (0.0, 0.2),
    "RTDS": (0.07, 2.0),
    "DACF": (0.0, 8.0),
    "INOF": (0.0, 4.0),
    "SOFF": (0.0, 1.0),
    "CUSP": (0.0, 4.0),
    "MCST": (0.0, 0.011),  # the presets' 0.00 comes back as 0.01
    "PRET": (0.0, 0.1),
    "PRER": (0.0, 0.01),
    "HVSE": (0.0, 1.0),
    "TECS": (0.0, 1.0),
}
# The widest documented range of each number that is commonly edited, on any board and clock.
_RANGES = {
    "TPEA": (0.05, 102.4),
    "GAIN": (0.75, 250),
    "THSL": (0, 24.9),
    "THFA": (0, 511.94),
    "TECS": (0, 299),
    **dict.fromkeys(("TLLD", "SCAL", "SCAH"), (0, 8191)),
}
# Values that ask the unit to choose, so that it may read back its choice.
_CHOSEN_BY_UNIT = {"CLCK": ("AUTO",), "PAPS": ("ON",), "INOF": ("DEF", "AUTO"), "PURE": ("MAX",)}


class Setting(NamedTuple):
    name: str
    value: str
    sca: int = 0  # 1-16 for a setting of one SCA

    def __str__(self) -> str:
        return f"{self.name}{self.sca or ''}={self.value}"


def number(value: str) -> float | None:
    match = _NUMBER.fullmatch(value)
    return float(match[1]) if match else None


def is_keyword(value: str, keyword: str) -> bool:
    """The unit takes and gives keywords cut to two letters."""
    return len(value) >= 2 and keyword.startswith(value)


def resets(setting: Setting) -> bool:
    return setting.name == "RESC" and setting.value.startswith("Y")


def out_of_range(setting: Setting) -> str | None:
    """What the value must be, where no unit would take it. The unit judges all the rest."""
    amount = number(setting.value)
    if setting.name == "MCAC" and amount not in CHANNEL_COUNTS:
        return f"one of {', '.join(map(str, CHANNEL_COUNTS))}"
    low, high = _RANGES.get(setting.name, (-math.inf, math.inf))
    return None if amount is None or low <= amount <= high else f"from {low} to {high}"


def in_device_order(settings: Iterable[Setting]) -> list[Setting]:
    def rank(setting: Setting) -> tuple[int, int]:
        name = PER_SCA[0] if setting.sca else setting.name
        return _ORDER.index(name if name in _ORDER else None), setting.sca

    return sorted(settings, key=rank)


def to_payloads(settings: Iterable[Setting], query: bool = False) -> list[bytes]:
    """Packets' data, split between commands. Each packet selects its SCA afresh."""
    payloads, selected = [""], 0
    for name, value, sca in settings:
        command = f"{name};" if query else f"{name}={value};"
        selection = f"SCAI={sca};" if sca else ""
        addition = command if sca == selected else selection + command
        if len(payloads[-1] + addition) > MAX_REQUEST_DATA:
            payloads.append(selection + command)
        else:
            payloads[-1] += addition
        selected = sca
    return [payload.encode("ascii") for payload in payloads if payload]


def readback_payloads(settings: Iterable[Setting]) -> Iterator[bytes]:
    """Queries with short replies. The SCAs get their own, as in Amptek's software."""
    for of_scas, group in groupby(settings, lambda setting: bool(setting.sca)):
        asked, size = (
            list(group),
            _NAMES_A_READBACK // (2 if of_scas else 1),
        )  # SCAI is answered too
        for start in range(0, len(asked), size):
            yield from to_payloads(asked[start : start + size], query=True)


def unknown_command(name: str) -> str:
    """Names the likeliest command that was meant."""
    swapped = [known for known in sorted(NAMES) if sorted(known) == sorted(name)]
    close = swapped or get_close_matches(name, sorted(NAMES), 1, 0.75)
    return f"{name} (is it {close[0]}?)" if close and name not in NAMES else name


def split_commands(payload: bytes) -> list[tuple[str, str]]:
    """(name, value) as they stand in a packet, unjudged."""
    commands = (command.partition("=") for command in payload.decode("latin-1").split(";"))
    return [(name, value) for name, _, value in commands if name or value]


def decode_readback(packet: Packet) -> list[Setting]:
    if packet.pid != Reply.READBACK:
        raise unexpected(packet, "its settings")
    settings, sca = [], 0
    for name, value in split_commands(packet.data):
        if not (NAME.fullmatch(name) and value.isascii() and value.isprintable()):
            raise ProtocolError(f"the unit read back {f'{name}={value}'[:40]!a}: not a setting")
        if name == "SCAI":
            sca = int(value) if value.isdecimal() and len(value) <= 2 else 0
        else:
            settings.append(Setting(name, value.strip().upper(), sca if name in PER_SCA else 0))
    return settings


def _agrees(sent: Setting, held: str, peaking_us: float) -> bool:
    if held == UNKNOWN:
        return False
    name, value, _ = sent
    wanted, got = (0.0 if is_keyword(each, "OFF") else number(each) for each in (value, held))
    if wanted is not None and got is not None:
        relative, absolute = _ROUNDING.get(name, (0.0, 0.0))
        if name == "TFLA":
            absolute = max(absolute, peaking_us / 64)
        elif name == "RESL":  # never refused, however long
            wanted, got = min(wanted, _LONGEST_LOCKOUT_US), min(got, _LONGEST_LOCKOUT_US)
        return math.isclose(wanted, got, rel_tol=relative, abs_tol=absolute)
    if got and any(is_keyword(value, word) for word in _CHOSEN_BY_UNIT.get(name, ())):
        return True
    return held == value or (
        wanted is None and (is_keyword(held, value) or is_keyword(value, held))
    )


def differences(sent: Iterable[Setting], held: Sequence[Setting]) -> dict[Setting, str]:
    """The settings that did not come back as sent, beyond the unit's rounding, and what did."""
    values = {(name, sca): value for name, value, sca in held}
    peaking_us = number(values.get(("TPEA", 0), "")) or _RANGES["TPEA"][1]
    return {
        setting: value
        for setting in sent
        # RESC is an action, and a preset may already have stopped the MCA.
        if setting.name not in ("RESC", "MCAE")
        and not _agrees(
            setting, value := values.get((setting.name, setting.sca), UNKNOWN), peaking_us
        )
    }
