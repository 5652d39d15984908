"""Exchanges of several packets with one unit, as procedures that do no I/O."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from drivers.x123 import safety
from drivers.x123 import settings as text
from drivers.x123.channel import Procedure
from drivers.x123.packets import (
    CHANNEL_COUNTS,
    GOOD_ACKS,
    STATUS_REQUEST,
    ProtocolError,
    Request,
    encode,
    expect_ok,
    unexpected,
)
from drivers.x123.settings import Setting
from drivers.x123.status import (
    CONFIGURED,
    COUNT_PRESET_HIT,
    GATE_OPEN,
    POSITIVE_SUPPLY,
    POWER_BOARD,
    Status,
    decode_status,
)
from flightsw.config.x123 import X123
from flightsw.errors import DeviceError

PRESETS = ("PRET", "PRER", "PREC")

_X123_MODELS = ("DP5", "DP5-X")
_FIRST_FIRMWARE_WITHOUT_FLASH = (6, 8, 0)
_BIAS_TOLERANCE = 0.1


class WrongUnit(DeviceError):
    """The port leads to another unit than the config names."""


@dataclass(frozen=True, slots=True)
class Started:
    """A unit that has been identified and is counting."""

    unit: X123
    status: Status
    bias_set_v: float  # zero if off
    sca: int | None  # the counter that holds the energy band, from 0
    notes: tuple[str, ...]

    def distrust(self, status: Status) -> str | None:
        """Why the unit's counts cannot be used, if so."""
        cause = unfit(status, self.unit, self.bias_set_v)
        return cause if cause or status.counting else "not counting: the MCA is disabled"


def unfit(status: Status, unit: X123, bias_set_v: float) -> str | None:
    """Why the detector is in no state to count, if so."""
    if not bias_set_v:
        return "not biased: the unit's settings leave the bias off"
    if abs(status.bias_v - bias_set_v) > _BIAS_TOLERANCE * abs(bias_set_v):
        return f"not biased: {status.bias_v:g} V where {bias_set_v:g} V is set"
    if status.detector_k > unit.max_temperature_k:
        return f"too warm: {status.detector_k:g} K, above {unit.max_temperature_k:g} K"
    if not status.state & CONFIGURED:
        return "not configured: give it a settings_file"
    if not status.state & GATE_OPEN:
        return "not counting: the gate input blocks events"
    return None


def read_status() -> Procedure[Status]:
    return decode_status((yield STATUS_REQUEST))


def command(request: Request, data: bytes = b"") -> Procedure[None]:
    expect_ok((yield encode(request, data)))


def read_back(settings: Iterable[Setting]) -> Procedure[list[Setting]]:
    """What the unit holds under these settings' names."""
    held = []
    for payload in text.readback_payloads(settings):
        held += text.decode_readback((yield encode(Request.READBACK, payload)))
    return held


def read_values(*names: str) -> Procedure[dict[str, str]]:
    held = yield from read_back(Setting(name, "") for name in names)
    return dict.fromkeys(names, text.UNKNOWN) | {name: value for name, value, _ in held}


def check_identity(status: Status, unit: X123) -> None:
    if unit.serial_number not in (None, status.serial_number):
        raise WrongUnit(
            f"serial number {status.serial_number} answers where the config expects "
            f"{unit.serial_number}: are two cables swapped?"
        )
    if status.model not in _X123_MODELS:
        raise WrongUnit(f"the unit is a {status.model}, not an X-123")
    supply_sign = 1 if status.supplies & POSITIVE_SUPPLY else -1
    if status.supplies & POWER_BOARD and supply_sign != safety.BIAS_SIGNS[unit.sensor]:
        raise WrongUnit(
            f"the unit's bias supply is {'positive' if supply_sign > 0 else 'negative'}, so it is "
            f"not {safety.SENSOR_NAMES[unit.sensor]}: correct the detector's `sensor`"
        )


def identify(unit: X123) -> Procedure[Status]:
    status = yield from read_status()
    check_identity(status, unit)
    return status


def unchecked_serial_number(status: Status, unit: X123) -> list[str]:
    if unit.serial_number is not None:
        return []
    return [f"swapped cables would go unnoticed: set serial_number = {status.serial_number}"]


def excess_bias(bias_set_v: float, unit: X123) -> list[str]:
    if unit.max_bias_v is None or abs(bias_set_v) <= unit.max_bias_v:
        return []
    return [f"the unit's own bias, {bias_set_v:g} V, is above max_bias_v"]


def require_plain_configure(status: Status) -> None:
    if status.firmware < _FIRST_FIRMWARE_WITHOUT_FLASH:
        raise DeviceError(
            f"firmware {status.firmware_text} cannot change a setting without writing flash: "
            "update it to 6.08, or store the settings once with `detector configure --save`"
        )


def suited(settings: Sequence[Setting]) -> Procedure[list[Setting]]:
    """The settings as this unit needs them, in order. Changes nothing, and raises DeviceError if
    the unit lacks one of the commands."""
    names = dict.fromkeys(setting.name for setting in settings if not setting.sca)
    resets = any(map(text.resets, settings))
    if resets:
        names["PAPZ"] = None
    held = yield from read_values(*names)
    # Only some boards have a pole-zero setting. They need it, and Amptek's presets lack it.
    pole_zero = held.pop("PAPZ", text.UNKNOWN)
    if pole_zero == text.UNKNOWN:
        settings = [setting for setting in settings if setting.name != "PAPZ"]
    elif resets and text.number(pole_zero) and all(name != "PAPZ" for name, _, _ in settings):
        settings = [*settings, Setting("PAPZ", pole_zero)]
    if unknown := [name for name, value in held.items() if value == text.UNKNOWN]:
        listed = ", ".join(map(text.unknown_command, unknown[:10]))
        raise ProtocolError(f"the unit has no command {listed}; nothing was changed")
    return text.in_device_order(settings)


def _apply(settings: Sequence[Setting], request: Request) -> Procedure[list[Setting]]:
    """Returns the readback. A failure says what it has left in force."""
    payloads, taken, refusal = text.to_payloads(settings), 0, ""
    kept = "flash may hold them" if request == Request.CONFIGURE_FLASH else "flash is unchanged"
    try:
        for payload in payloads:
            reply = yield encode(request, payload)
            if reply.pid not in GOOD_ACKS:  # it may still have taken the rest of the packet
                refusal = str(unexpected(reply, "OK"))
                break
            taken += 1
            if request == Request.CONFIGURE_FLASH:
                yield from read_status()  # answered once the write is over
        held = yield from read_back(settings)
    except DeviceError as error:
        done = [name for payload in payloads[:taken] for name, _ in text.split_commands(payload)]
        raise type(error)(
            f"{refusal or error}. Applied, but not verified: {' '.join(done) or 'nothing'}"
            f"{'; the next packet may have been' * (taken < len(payloads))}; {kept}"
        ) from error
    wrong = text.differences(settings, held)
    if not (wrong or refusal):
        return held
    causes = [f"{setting} reads back as {value}" for setting, value in wrong.items()]
    in_force = [s.name for s in settings if s not in wrong and s.name != "MCAE"]
    raise ProtocolError(
        f"{refusal or 'the unit did not take its settings'}{': ' * bool(causes)}{'; '.join(causes)}"
        f". Now in force: {' '.join(dict.fromkeys(in_force)) or 'none of them'}; {kept}"
    )


def configure(
    settings: Sequence[Setting], unit: X123, status: Status, save: bool = False
) -> Procedure[list[Setting]]:
    """Sends the settings and returns their readback, once verified. `save` writes them to flash,
    after they have been verified wherever the firmware allows that."""
    safety.check_settings(settings, unit)
    if not save:
        require_plain_configure(status)
    settings = yield from suited(settings)
    if status.firmware >= _FIRST_FIRMWARE_WITHOUT_FLASH:
        held = yield from _apply(settings, Request.CONFIGURE)
    if save:
        held = yield from _apply(settings, Request.CONFIGURE_FLASH)
    return held


def active_presets(values: dict[str, str]) -> list[Setting]:
    """The presets that would stop the MCA."""
    return [Setting(name, values[name]) for name in PRESETS if text.number(values[name])]


def band_settings(unit: X123, status: Status, channels: str) -> list[Setting]:
    """An SCA's bounds around the channels whose centres lie in the energy band, if there is one."""
    if unit.band_kev is None or unit.full_scale_kev is None:
        return []
    count = int(text.number(channels) or 0)
    if count not in CHANNEL_COUNTS:
        raise ProtocolError(f"the unit reads back MCAC={channels}: not a number of channels")
    low, high = (kev / unit.full_scale_kev * count - 0.5 for kev in unit.band_kev)
    # Both bounds are exclusive, and limited to 0-8191.
    below, above = max(math.ceil(low) - 1, 0), min(math.floor(high) + 1, CHANNEL_COUNTS[-1] - 1)
    if above - below < 2:
        raise DeviceError(f"band_kev is narrower than one of the unit's {count} channels")
    # A DP5's SCAs 1-8 drive output pins once selected. A DP5-X has only SCA 8, with no pin.
    sca = 8 if status.model == "DP5-X" else 16
    return [Setting("SCAL", str(below), sca), Setting("SCAH", str(above), sca)]


def start(unit: X123, settings: Sequence[Setting] = ()) -> Procedure[Started]:
    """Makes a unit count. It writes no flash, so the unit's next power-up undoes all of it."""
    status = yield from identify(unit)
    if settings:
        yield from configure(settings, unit, status)
    values = yield from read_values("HVSE", "MCAC", *PRESETS)
    bias_set_v = text.number(values["HVSE"]) or 0.0
    notes = unchecked_serial_number(status, unit) + excess_bias(bias_set_v, unit)
    band = band_settings(unit, status, values["MCAC"])
    presets = active_presets(values)
    notes += [f"{preset} would stop the counting: off until power-up" for preset in presets]
    if changes := band + [Setting(preset.name, "OFF") for preset in presets]:
        yield from configure(changes, unit, status)
    if status.state & COUNT_PRESET_HIT:  # until cleared, the unit ignores an enable
        yield from command(Request.CLEAR)
    yield from command(Request.ENABLE)
    status = yield from read_status()
    return Started(unit, status, bias_set_v, band[0].sca - 1 if band else None, tuple(notes))
