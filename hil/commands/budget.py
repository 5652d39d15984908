"""`flightsw budget`."""

import argparse
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from flightsw.errors import InputError
from hil import console
from hil.commands import options, quantities
from hil.files.settings import load, load_scenario
from hil.report.wording import cell, figures, length
from hil.runs.folder import printable
from sim.budget.outlook import MODEL_FACTOR, Outlook
from sim.scenario import Scenario

_RANGES_M = (20.0, 50.0, 100.0, 200.0, 500.0, 1e3, 2e3, 5e3, 2e4, 1.3e5)
_NEAREST_M, _FARTHEST_M = 1e-3, 1e9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        metavar="SCENARIO",
        help="a name or a file: its instrument and [budget] table replace the defaults",
    )
    parser.add_argument(
        "--range",
        type=quantities.length,
        action="append",
        dest="ranges_m",
        metavar="LENGTH",
        help="a range for the table, in metres or as in 2km; may be repeated",
    )
    parser.add_argument("--out", type=Path, metavar="FILE", help="draw it (.png, .svg or .pdf)")
    parser.add_argument("--overwrite", action="store_true", help="replace the file")
    options.add_set(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    if args.scenario is None:
        scenario = load(Scenario, None, args.overrides)
    else:
        scenario = load_scenario(args.scenario, args.overrides)
    ranges_m = args.ranges_m or _RANGES_M
    for range_m in ranges_m:
        if not _NEAREST_M <= range_m <= _FARTHEST_M:
            raise InputError(f"--range {range_m:g}: must be {_NEAREST_M:g} to {_FARTHEST_M:g} m")
    outlook = Outlook(scenario)
    if args.out:
        _draw(outlook, args.out, args.overwrite)
    summary = outlook.summary(ranges_m)
    if args.json:
        print(console.to_json(summary))
        return 0
    _print(_findings(outlook, summary))
    header = ("range", "counts/s", "counts a pass", "seen", "heading error (°)")
    rows = [
        (length(range_m), *map(cell, rest)) for range_m, *rest in map(dict.values, summary["rows"])
    ]
    print("", console.table(header, rows), "", sep="\n")
    _print(_doubts(summary))
    if args.out:
        _print([("Plot", str(args.out))])
    return 0


def _print(lines: Iterable[tuple[str, str]]) -> None:
    for label, text in lines:
        print(textwrap.fill(f"{label:<12}{printable(text)}", 100, subsequent_indent=" " * 12))


def _draw(outlook: Outlook, path: Path, overwrite: bool) -> None:
    from hil.report import drawing  # matplotlib is slow to load
    from hil.report.budget import budget_figure

    with drawing.style():
        drawing.save_picture(budget_figure(outlook), path, overwrite)


def _findings(outlook: Outlook, summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    budget, plasma = outlook.budget, outlook.budget.electrons
    yield (
        "Plasma",
        f"{plasma.density_cm3:g}/cm³ at {plasma.temperature_kev:g} keV ({plasma.source})",
    )
    yield "Target", f"{budget.target_area_m2:g} m² of {budget.material}"
    emitted = ", ".join(f"{name} {rate:.2g}" for name, rate in summary["emitted_per_s_sr"].items())
    yield "Emits", f"{emitted} photons/s/sr"
    counting = f"above {budget.threshold_kev:g} keV"
    if outlook.band_kev:
        counting = "{:g} to {:g} keV".format(*outlook.band_kev)
    yield (
        "Detector",
        f"{budget.detector_area_mm2:g} mm² × {budget.thickness_um:g} µm of silicon behind "
        f"{budget.window_um:g} µm of beryllium, counting {counting}",
    )
    yield "Background", f"{figures(summary['background_cps'], 2)} counts/s"
    yield (
        "Detected",
        f"out to {length(summary['detection_range_m'])}, where it gives "
        f"{figures(summary['faintest_cps'], 2)} counts/s, at "
        f"{summary['false_alarms_per_day']:g} false alarms a day",
    )
    band = "{:g} to {:g} keV".format(*summary["best_band_kev"])
    yield "Best band", f"{band}: out to {length(summary['best_band_range_m'])}"


def _doubts(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    low, high = (length(summary[f"detection_range_{end}_m"], 2) for end in ("low", "high"))
    yield (
        "Uncertainty",
        f"No measurement in orbit checks these rates. For this plasma we judge them good to a "
        f"factor of {MODEL_FACTOR:g}, and so the range to lie between {low} and {high}.",
    )
    presets = (f"{name} {length(reach, 2)}" for name, reach in summary["preset_ranges_m"].items())
    yield "", f"The plasma matters far more: {', '.join(presets)}."
    yield (
        "",
        "A magnet is assumed to keep the electrons off the detector's window. Without one, their "
        f"X-rays add about {figures(summary['unshielded_background_cps'], 2)} counts/s and the "
        f"range is {length(summary['unshielded_range_m'], 2)}.",
    )
