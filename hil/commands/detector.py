"""`flightsw detector`."""

import argparse
import textwrap
from pathlib import Path

from drivers.amptek_files.dppmca import Configuration
from drivers.x123 import procedures
from drivers.x123 import settings as commands
from drivers.x123.safety import SENSOR_NAMES, Unsafe
from flightsw.config import Config
from flightsw.config.x123 import X123
from flightsw.errors import InputError
from hil import console, units
from hil.commands import options
from hil.files.settings import load_config

_PRESET_BIAS_V = {"si-pin": 180.0, "sdd": 135.0, "cdte": 700.0}  # the most in Amptek's presets


def add_arguments(parser: argparse.ArgumentParser) -> None:
    summary = "send a DPPMCA configuration file to a detector, and verify it by readback"
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    send = actions.add_parser("configure", help=summary, description=summary, allow_abbrev=False)
    send.add_argument("file", type=Path, metavar="FILE")
    send.add_argument("--config", type=Path, help="the bench config: ports and safe limits")
    units.add_detector(send)
    send.add_argument(
        "--dry-run", action="store_true", help="show what would be sent, or why not; open no port"
    )
    send.add_argument(
        "--save", action="store_true", help="also write the unit's flash, to outlast power-off"
    )
    options.add_set(send)
    options.add_json(send)


def _detector_number(config: Config, args: argparse.Namespace) -> int:
    limits = {(unit.sensor, unit.max_bias_v) for unit in config.detectors if unit.enabled}
    if args.dry_run and args.detector is None and (len(limits) == 1 or args.config is None):
        return next(n for n, unit in enumerate(config.detectors, 1) if unit.enabled)
    if args.config is None and not args.dry_run and not args.overrides:
        raise InputError("give the unit's port and limits with --config, or add --dry-run")
    return units.choose_detector(config, args.detector, args.config or "the config")


def _read(args: argparse.Namespace, unit: X123) -> tuple[Configuration, list[str]]:
    """The file's settings, and what the user should know about them."""
    notes = []
    if args.dry_run and args.config is None and unit.max_bias_v is None:
        unit = unit.model_copy(update={"max_bias_v": _PRESET_BIAS_V[unit.sensor]})
        notes.append(
            f"With no --config, this assumes {SENSOR_NAMES[unit.sensor]} that takes up to "
            f"{unit.max_bias_v:g} V, as in Amptek's preset; a unit's test sheet may allow less."
        )
    try:
        configuration = units.read_configuration(args.file, unit)
    except Unsafe as error:
        raise Unsafe(". ".join([str(error), *notes])) from None
    names = {setting.name for setting in configuration.settings}
    if args.dry_run and (unknown := sorted(names - commands.NAMES)):
        raise InputError(
            f"{args.file}: unknown command {', '.join(map(commands.unknown_command, unknown[:10]))}"
            "; without --dry-run the unit is asked whether it has it, before anything is sent"
        )
    if args.dry_run and "PAPZ" in names:
        notes.append("PAPZ is sent only to a board that has it.")
    unset = [name for name in ("HVSE", "TECS", "PAPS") if name not in names]
    if unset and any(map(commands.resets, configuration.settings)):
        notes.append(f"RESC switches the supplies off, and the file sets no {', '.join(unset)}.")
    return configuration, notes


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, args.overrides)
    number = _detector_number(config, args)
    unit = config.detectors[number - 1]
    configuration, notes = _read(args, unit)
    settings = list(configuration.settings)
    readback = []
    if args.dry_run:
        outcome = f"Dry run, nothing sent. These {len(settings)} settings would be sent"
    else:
        with units.connected(config, number, may_write_flash=args.save) as channel:
            status = channel.run(procedures.identify(unit))
            units.log_notes(number, procedures.unchecked_serial_number(status, unit))
            settings = channel.run(procedures.suited(settings))
            notes += [
                f"{setting} is left out: this board has no such setting."
                if setting in configuration.settings
                else f"{setting} is the board's own, and is kept through the reset."
                for setting in {*settings} ^ {*configuration.settings}
            ]
            readback = channel.run(procedures.configure(settings, unit, status, args.save))
        outcome = (
            f"Detector {number} (serial number {status.serial_number}): these {len(settings)} "
            "settings were sent, verified by readback"
        )
    packets = [payload.decode() for payload in commands.to_payloads(settings)]
    outcome += " and written to flash." if args.save else " and kept until power-off (no flash)."

    if args.json:
        result = {
            "sent": not args.dry_run,
            "flash": args.save,
            "packets": packets,
            "left_out": configuration.left_out,
            "readback": [str(setting) for setting in readback],
            "notes": notes,
        }
        print(console.to_json(result))
        return 0
    print(outcome)
    for k, packet in enumerate(packets, 1):
        lines = textwrap.wrap(packet.replace(";", "; "), 96, break_on_hyphens=False)
        print(f"Packet {k} of {len(packets)}, {len(packet)} bytes:", *lines, sep="\n  ")
    if configuration.left_out:
        print(f"Left out: {'; '.join(configuration.left_out)}.")
    for note in notes:
        print(note)
    return 0
