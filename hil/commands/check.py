"""`flightsw check`. It moves nothing and changes no setting."""

import argparse
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path

from drivers.links.link import Link
from drivers.platform.probe import probe_encoder, probe_stage
from drivers.x123.channel import Channel
from drivers.x123.probe import probe
from flightsw.config import Config
from flightsw.config.devices import Stage
from flightsw.config.x123 import X123
from flightsw.errors import DeviceError, InputError
from hil import console, units
from hil.bench import wiring
from hil.bench.epoch import load_for_run, start_unix_s
from hil.commands import options


@dataclass
class Finding:
    device: str
    port: str | None
    answers: bool = False
    description: str | None = None
    serial_number: int | None = None
    poll_ms: float | None = None  # all the round trips of one cycle
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG")
    options.add_set(parser)
    options.add_json(parser)


def _examine_detector(link: Link, unit: X123, config: Config, finding: Finding) -> None:
    found = probe(Channel(link, unit), unit, units.read_settings(unit))
    status = found.status
    rate = "not counting" if found.rate_cps is None else f"{found.rate_cps:.0f} counts/s"
    finding.description = (
        f"serial number {status.serial_number}, firmware {status.firmware_text}, "
        f"{status.bias_v:g} V, {status.detector_k:.0f} K, {rate}"
    )
    finding.serial_number = status.serial_number
    finding.poll_ms = 1000 * found.round_trip_s * (2 if unit.band_kev else 1)
    finding.problems += found.problems
    finding.notes += found.notes
    finding.notes += [
        f"this unit is the config's detector {number}"
        for number, other in enumerate(config.detectors, 1)
        if other is not unit and other.serial_number == status.serial_word != unit.serial_number
    ]


def _examine(config: Config, name: str) -> Finding:
    devices = wiring.devices(config)
    key, table = devices[name]
    finding = Finding(name, table.port)
    if not table.port:
        advice = "; give it one, or enabled = false" if isinstance(table, X123) else ""
        finding.problems.append(f"{key}.port is not set{advice}")
        return finding
    owner = next(other for other, (_, each) in devices.items() if each.port == table.port)
    if owner != name and table.port.lower() != "usb":
        finding.problems.append(f"{owner} has the same port")
        return finding
    try:
        with wiring.open_port(config, name) as link:
            if config.loop.low_latency and not link.low_latency:
                finding.notes.append("low-latency mode did not take effect")
            if isinstance(table, X123):
                _examine_detector(link, table, config, finding)
            else:
                found = (
                    probe_stage(link, config)
                    if isinstance(table, Stage)
                    else probe_encoder(link, table)
                )
                finding.description = f"{found.description}, at {found.angle_deg:.2f}°"
                finding.poll_ms = found.round_trip_s and 1000 * found.round_trip_s
                finding.problems += found.problems
    except DeviceError as error:
        finding.problems.append(str(error))
        return finding
    finding.answers = True
    if finding.poll_ms and finding.poll_ms > 1000 / config.loop.rate_hz:
        finding.problems.append(
            f"too slow for loop.rate_hz = {config.loop.rate_hz:g}: a poll takes "
            f"{finding.poll_ms:.1f} ms; lower the rate, or try loop.low_latency = true"
        )
    return finding


def _print(findings: list[Finding]) -> None:
    rows = [
        (
            each.device,
            "PROBLEM" if each.problems else "ok",
            each.port,
            None if each.poll_ms is None else f"{each.poll_ms:.1f}",
            each.description or "no answer",
        )
        for each in findings
    ]
    print(console.table(("device", "state", "port", "poll_ms", "found"), rows), end="\n\n")
    for each in findings:
        for line in (*each.problems, *(f"note: {note}" for note in each.notes)):
            print(f"{each.device}: {line}")
    print(f"{sum(not each.problems for each in findings)} of {len(findings)} devices are ready.")


def run(args: argparse.Namespace) -> int:
    config = load_for_run(args.config, args.overrides, resumed=None)
    devices = wiring.devices(config)
    if not any(table.port for _, table in devices.values()):
        raise InputError(f"{args.config}: no device has a port yet: set detectors.1.port")
    wiring.vetted_settings(config)  # these raise what they would in `run`
    wiring.require_angle(config, args.config)
    wiring.require_begun(start_unix_s(config, args.config, resumed=None))
    # All at once, so that silent devices cost one timeout between them.
    futures = [wiring.in_thread(partial(_examine, config, name)) for name in devices]
    findings: list[Finding] = [future.result() for future in futures]
    ready = not any(each.problems for each in findings)
    if args.json:
        print(console.to_json({"ok": ready, "devices": [asdict(each) for each in findings]}))
    else:
        _print(findings)
        if config.platform.stage is None and config.platform.encoder is None:
            print("With no [platform.stage] or [platform.encoder], `run` gives count rates only.")
    return 0 if ready else 1
