"""The emulated X-123's text configuration: ranges, defaults, rounding and readback.

Where Amptek documents nothing, the emulator's choice is marked ASSUMED.
"""

import math
from collections.abc import Callable

from drivers.x123.packets import CHANNEL_COUNTS, Ack, encode
from drivers.x123.settings import PER_SCA, UNKNOWN, VALUE, is_keyword, number, split_commands
from drivers.x123.spectra import SCA_COUNT

Rule = Callable[[str], str | None]
"""A value as sent → as read back; None if the unit refuses it."""


def _rule(
    *keywords: str,
    low: float = 1,
    high: float = 0,
    step: float = 0,
    form: str = "",
    whole: bool = False,
) -> Rule:
    def apply(value: str) -> str | None:
        amount = number(value)
        if amount is None or value in keywords:
            return next(
                (word for word in keywords if value == word or is_keyword(value, word)), None
            )
        if not low <= amount <= high:
            return None
        if step:
            amount = math.floor(amount / step + 1e-9) * step
        return format(math.trunc(amount) if whole else amount, form or ".0f")

    return apply


def _edge(value: str) -> str | None:
    return value[:2] if is_keyword(value, "RISING") or is_keyword(value, "FALLING") else None


def _off_as_zero(rule: Rule) -> Rule:
    return lambda value: "0" if is_keyword(value, "OFF") else rule(value)


def _lockout(value: str) -> str | None:
    """It is never checked. ASSUMED: what is too long becomes the longest."""
    amount = number(value)
    return "OFF" if amount is None or amount < 1 else f"{min(amount, 3226):.0f}"


def _preamp_supply(value: str) -> str | None:
    return "8.5" if number(value) in (8, 8.5) else _SWITCH(value)


_SWITCH = _rule("ON", "OFF")
_CHANNEL = _rule(low=0, high=8191)

# Name → (default, rule). ASSUMED: the steps of TPEA, TFLA, GAIN and THSL; that TPEA and GAIN read
# back as 0 until set; the defaults of the names that have no effect here.
_SETTINGS: dict[str, tuple[str, Rule]] = {
    "CLCK": ("AUTO", _rule("20", "80", "AUTO")),
    "TPEA": ("0.000", _rule(low=0.05, high=102.4, step=0.05, form=".3f")),
    "TFLA": ("0.000", _rule(low=0, high=51.2, step=0.05, form=".3f")),
    "TPFA": ("400", _rule("50", "100", "200", "400", "800", "1600", "3200")),
    "GAIN": ("0.000", _rule(low=0.75, high=150, step=0.007, form=".3f")),
    "AINP": ("NEG", _rule("NEG", "POS")),
    "THSL": ("0.000", _rule(low=0, high=24.9, step=100 / 8192, form=".3f")),
    "THFA": ("0.00", _rule(low=0, high=511.94, step=1 / 16, form=".2f")),
    "TLLD": ("OFF", _rule("OFF", low=0, high=8191)),
    "PURE": ("OFF", _rule("ON", "OFF", "MAX", low=0, high=1000, form=".3f")),
    "RESL": ("OFF", _lockout),
    "MCAC": ("1024", _rule(*map(str, CHANNEL_COUNTS))),
    "MCAE": ("OFF", _SWITCH),
    "MCAS": ("NORM", _rule("NORM", "MCS", "FAST", "PUR", "RTD")),
    "PRET": ("OFF", _rule("OFF", low=0, high=99999999.9, form=".1f")),
    "PRER": ("OFF", _rule("OFF", low=0, high=4294967.29, form=".3f")),
    "PREC": ("OFF", _rule("OFF", low=0, high=2**32 - 1)),
    "PRCL": ("0", _CHANNEL),
    "PRCH": ("8191", _CHANNEL),
    "SCAL": ("0", _CHANNEL),
    "SCAH": ("8191", _CHANNEL),
    "SCAO": ("OFF", _rule("OFF", "HIGH", "LOW")),
    "GATE": ("OFF", _rule("OFF", "HIGH", "LOW")),
    "CLKL": ("100", _rule("100", "1000")),
    "SYNC": ("INT", _rule("INT", "NOTIMETAG", "EXT", "FRAME")),
    "HVSE": ("OFF", _rule("OFF", low=0, high=1500)),  # a positive supply; any magnitude passes
    "TECS": ("OFF", _rule("OFF", low=0, high=299)),
    "PAPS": ("OFF", _preamp_supply),
    "PAPZ": ("OFF", _rule("OFF", low=0, high=10_000, form=".1f")),  # ASSUMED range
    "CUSP": ("0", _off_as_zero(_rule(low=-99, high=99, step=3.125, whole=True))),
    "PURS": ("0", _off_as_zero(_rule(low=0, high=10_000, step=50))),
    "RTDS": ("0", _rule(low=1.5, high=1600, form=".1f")),  # ASSUMED to refuse even its default
    "BOOT": ("ON", _SWITCH),
    "SCOE": ("RI", _edge),
    "GPED": ("RI", _edge),
    **{
        name: (default, str)
        for name, default in split_commands(
            b"GAIA=1;GAIF=1.0000;RTDE=OFF;SOFF=OFF;INOF=DEF;PDMD=NORM;DACO=OFF;"
            b"DACF=0;RTDT=0.00;BLRM=OFF;BLRD=0;BLRU=0;AUO1=ICR;AUO2=ICR;SCOT=12;SCOG=1;"
            b"MCSL=0;MCSH=8191;MCST=0.01;TPMO=OFF;GPIN=AUX1;GPME=ON;GPGA=ON;GPMC=ON;SCAW=100"
        )
    },
}
_SI_PIN = (
    b"CLCK=20;TPEA=25.6;TFLA=0.2;GAIN=55;PURE=ON;RESL=819;THSL=1.416;THFA=41.44;MCAC=2048;"
    b"HVSE=180;TECS=190;PAPS=ON;MCAE=ON;"
)


class Registers:
    """The settings in force. A new set is that of a Si-PIN as it leaves the factory."""

    def __init__(self, pole_zero: bool = False) -> None:
        self._names = _SETTINGS.keys() - ([] if pole_zero else ["PAPZ"])
        self.values: dict[str, str] = {}  # an SCA's settings carry its number: SCAL16
        self._sca = 1
        self.apply(_SI_PIN)

    def __getitem__(self, name: str) -> str:
        return self.values.get(name) or _SETTINGS[name[:4]][0]

    def amount(self, name: str) -> float:
        """Zero if off."""
        return number(self[name]) or 0.0

    def apply(self, payload: bytes) -> bytes:
        """Returns the ACK, which names the last bad command. ASSUMED: the commands after a bad one
        still apply, and the ACK's text ends in a semicolon."""
        reply = encode(Ack.OK)
        for name, value in split_commands(payload):
            if error := self._set(name, value):
                reply = encode(error, f"{name}={value};".encode("latin-1")[:64])
        return reply

    def read_back(self, payload: bytes) -> bytes:
        answers = []
        for name, value in split_commands(payload):
            if name == "SCAI":
                self._set(name, value)
                answer = str(self._sca)
            elif name == "RESC":
                answer = "?"
            else:
                answer = self[self._key(name)] if name in self._names else UNKNOWN
            answers.append(f"{name}={answer};")
        return "".join(answers).encode("latin-1")

    def _key(self, name: str) -> str:
        return f"{name}{self._sca}" if name in PER_SCA else name

    def _set(self, name: str, value: str) -> Ack | None:
        if name not in self._names and name not in ("RESC", "SCAI"):
            return Ack.UNKNOWN_COMMAND
        if not VALUE.fullmatch(value):
            return Ack.BAD_PARAMETER
        if name == "RESC":
            if value in ("Y", "YES"):
                self.values = {"BOOT": self["BOOT"]}
        elif name == "SCAI":
            if not (value.isdecimal() and 1 <= int(value) <= SCA_COUNT):
                return Ack.BAD_PARAMETER
            self._sca = int(value)
        else:
            held = _SETTINGS[name][1](value)
            if held is None or (name == "TPEA" and not self._clock_allows(float(held))):
                if name == "MCAC":
                    self.values[name] = "1024"
                return Ack.BAD_PARAMETER
            if name == "TFLA" and self.amount("TPEA") > 26.4:
                held = f"{math.floor(float(held) / 0.4 + 1e-9) * 0.4:.3f}"
            self.values[self._key(name)] = held
        return None

    def _clock_allows(self, peaking_us: float) -> bool:
        return {"20": peaking_us >= 0.8, "80": peaking_us <= 25.6}.get(self["CLCK"], True)
