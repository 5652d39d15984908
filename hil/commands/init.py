"""`flightsw init`. The comments are the config fields' own descriptions."""

import argparse
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path

import tomli_w
from pydantic import BaseModel
from serial.tools import list_ports

from flightsw.config.devices import Encoder, Loop, Platform, Stage
from flightsw.config.instrument import MAX_DETECTORS, PAPER_DETECTORS, Detector
from flightsw.config.orbit import Servicer
from flightsw.errors import InputError
from hil.commands import options
from hil.files.output import write_lines

_BY_ID = Path("/dev/serial/by-id")
_PORT = f"{_BY_ID.as_posix()}/..."
_DETECTOR_EXAMPLES = {"port": _PORT, "serial_number": 12345, "max_bias_v": 180.0}
_FURTHER_EXAMPLES = {
    "settings_file": "detector1.txt",
    "full_scale_kev": 20.48,
    "band_kev": [1.0, 8.0],
    "enabled": False,
}
_ORBIT_EXAMPLE = {
    "a_km": 32434.0,
    "e": 0.3,
    "i_deg": 10.0,
    "raan_deg": 120.0,
    "argp_deg": 10.0,
    "mean_anomaly_deg": 180.0,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=Path,
        nargs="?",
        default=Path("bench.toml"),
        metavar="FILE",
        help="(bench.toml)",
    )
    parser.add_argument(
        "--detectors",
        type=options.counting,
        default=len(PAPER_DETECTORS),
        metavar="N",
        help="how many X-123s (%(default)s)",
    )
    parser.add_argument(
        "--no-stage", action="store_true", help="leave the platform out, to log count rates only"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the file")


def _keys(
    model: type[BaseModel], values: Mapping[str, object], active: bool, explained: bool = True
) -> Iterator[str]:
    for key, value in values.items():
        if explained:
            words = " ".join((model.model_fields[key].description or "").split())
            yield from textwrap.wrap(words, 100, initial_indent="## ", subsequent_indent="## ")
        text = str(value) if isinstance(value, list) else tomli_w.dumps({"v": value})[4:-1]
        yield f"{'' if active else '# '}{key} = {text}"


def _defaults(model: type[BaseModel], *keys: str) -> dict[str, object]:
    return {key: model.model_fields[key].default for key in keys}


def _serial_ports() -> list[str]:
    """By the names that survive replugging, where the system has such."""
    stable = {str(link.resolve()): str(link) for link in _BY_ID.glob("*")}
    found = (
        f"{stable.get(port.device, port.device)} ({port.description})"
        for port in list_ports.comports()
    )
    return sorted("".join(filter(str.isprintable, text)) for text in found)


def _platform_lines() -> Iterator[str]:
    yield "\n[platform]"
    yield from _keys(Platform, {"rate_deg_s": 3.0}, active=True)
    yield "## Remove sweep_deg only if the platform has a slip ring: spinning winds cables up."
    yield from _keys(Platform, {"sweep_deg": [0.0, 340.0]}, active=True)
    yield "\n## A Zaber rotary stage. Remove the table if something else turns the platform."
    yield "[platform.stage]"
    yield from _keys(Stage, {"port": _PORT}, active=False)
    yield from _keys(Stage, _defaults(Stage, "device", "axis", "reversed"), active=True)
    yield "\n## An AMT21 encoder, if there is one. It then gives the angle.\n# [platform.encoder]"
    wiring = _defaults(Encoder, "baud", "bits", "echo", "reversed")
    yield from _keys(Encoder, {"port": _PORT, **wiring}, active=False)


def _lines(detectors: int, stage: bool) -> Iterator[str]:
    yield "## A flightsw bench. Lines with one # are examples: remove the # and put in your values."
    yield "## Then: flightsw check THIS_FILE"
    ports = _serial_ports()
    yield f"## Serial ports found when this file was written:{'' if ports else ' none'}"
    yield from (f"##   {port}" for port in ports)

    yield "\n[loop]"
    yield from _keys(Loop, {"rate_hz": 10.0, "low_latency": False}, active=True)
    if stage:
        yield from _platform_lines()

    step_deg = min(15.0, 90 / max(detectors - 1, 1))
    for k in range(detectors):
        yield f"\n[[detectors]]  # detector {k + 1}"
        yield from _keys(Detector, _DETECTOR_EXAMPLES, active=False, explained=k == 0)
        pointing = {"elevation_deg": round(step_deg * k, 1)}
        geometry = pointing | _defaults(Detector, "azimuth_deg", "half_cone_deg")
        yield from _keys(Detector, geometry, active=True, explained=k == 0)
        if k == 0:
            further = _defaults(Detector, "sensor", "max_temperature_k") | _FURTHER_EXAMPLES
            yield from _keys(Detector, further, active=False)

    yield "\n## The servicer's mean elements at t = 0. Without them, a run gives headings only."
    yield "# [servicer]"
    yield from _keys(Servicer, _ORBIT_EXAMPLE, active=False, explained=False)


def run(args: argparse.Namespace) -> int:
    if args.detectors > MAX_DETECTORS:
        raise InputError(f"--detectors {args.detectors}: the limit is {MAX_DETECTORS}")
    write_lines(args.file, _lines(args.detectors, not args.no_stage), args.overwrite)
    print(f"Wrote {args.file}. Fill in the ports, then: flightsw check {args.file}")
    return 0
