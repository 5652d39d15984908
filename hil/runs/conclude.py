"""The end of a run: its true error, its report, and a few lines for a person."""

import argparse
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flightsw.errors import DeviceError
from flightsw.faults import SOFTWARE_FAULT
from flightsw.geometry import direction, separation
from hil import console
from hil.report import write_report
from hil.report.wording import FORCES, against_keep_out, counted, duration, figures, length
from hil.runs.devices import TOO_BRIGHT
from hil.runs.fixed_sources import scatter_text
from hil.runs.folder import REPORT, TRUTH, printable, save_summary
from hil.runs.readings import STILL_TURNS
from hil.runs.truth import Truth

_HILL = ("r_m", "t_m", "n_m")


def save_with_truth(folder: Path, summary: dict[str, Any]) -> None:
    if (folder / TRUTH).is_file() and (truth := _true_error(folder / TRUTH, summary)):
        summary["truth"] = truth
    save_summary(folder, summary)


def conclude(folder: Path, summary: dict[str, Any], args: argparse.Namespace) -> int:
    """Returns the exit status."""
    save_with_truth(folder, summary)
    reported = not args.no_report and "unsaved_bytes" not in summary
    if reported:
        write_report(folder)
    if args.json:
        print(console.to_json(summary))
    else:
        where = f"{folder}, with {REPORT}" if reported else str(folder)
        stamp = f"{summary['date'] or 'unknown'}, flightsw {summary['version']}"
        for label, text in (*describe(summary), ("Date", stamp), ("Results", where)):
            print(f"{label:<11}{printable(text)}")
    return int("unsaved_bytes" in summary or SOFTWARE_FAULT in summary["problems"])


def require_working_stage(summary: Mapping[str, Any]) -> None:
    if cause := summary["failed_devices"].get("stage"):
        raise DeviceError(f"stage: {printable(cause)}")


def _true_error(path: Path, summary: Mapping[str, Any]) -> dict[str, float] | None:
    last = summary["estimate"] or summary["track"] or summary["heading"]
    if not last or len(summary["fixed_sources"]) > 1:  # truth holds one source
        return None
    t_s = np.array([last["t_s"]])
    truth = Truth(path, t_s)
    if summary["estimate"]:
        true = truth.hill_m(t_s)[0]
        errors = {
            "range_m": math.hypot(*true),
            "range_error_m": last["range_m"] - math.hypot(*true),
            "position_error_m": math.dist([last[key] for key in _HILL], true),
        }
    else:
        seen = direction(*np.radians([last["az_deg"], last["el_deg"]]))
        errors = {"heading_error_deg": math.degrees(separation(seen, truth.direction(t_s)[0]))}
    return errors if all(map(math.isfinite, errors.values())) else None


def describe(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Labelled lines, most of which appear only when they have something to say."""
    cycles = counted(summary["cycles"], "cycle")
    if summary["missed_cycles"]:
        cycles += f", {summary['missed_cycles']:,} missed"
    if summary.get("lateness_p99_ms") is not None:
        cycles += f", p99 lateness {summary['lateness_p99_ms']:.2f} ms"
    title = f"{summary['name']}: " if summary["name"] else ""
    data_s = summary["duration_s"] - summary["outage_s"]
    took = f"{duration(data_s)} of data in {duration(summary['wall_s'])}"
    lines = [("Run", f"{title}{took}, {cycles}"), *findings(summary)]
    if consistency := _consistency(summary["consistency"]):
        lines.append(("Residuals", consistency))
    lines += _instrument(summary)
    problems = dict(summary["problems"])
    cleared = {name: problems.pop(name) for name in summary["cleared"] if name in problems}
    tallies = ("Rejected", summary["rejected"]), ("Problems", problems), ("Cleared", cleared)
    for label, counts in tallies:
        if counts:
            listed = (f"{count:,} × {name.replace('_', ' ')}" for name, count in counts.items())
            lines.append((label, ", ".join(listed)))
    if unsaved := summary.get("unsaved_bytes"):
        lines.append(("Lost", f"{unsaved:,} bytes could not be written to disk"))
    return lines


def _instrument(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    for row in summary["detectors"]:
        name = f"detector {row['detector']}"
        if row["dead"]:
            yield "No counts", f"{name} {row['dead']}"
        elif beam := row["beam"]:
            size = f"{figures(beam['peak_cps'])} counts/s, {beam['fwhm_deg']:.1f}° wide"
            centre_deg = math.remainder(beam["centre_deg"], 360)
            yield "Beam", f"{name}: {size}, at platform angle {centre_deg:.1f}°"
        elif summary["turns"] < STILL_TURNS and row["rate_cps"] is not None:
            rate = f"{figures(row['rate_cps'], 4)} ± {figures(row['sigma_rate_cps'], 2)} counts/s"
            yield "Rate", f"{name}: {rate}"
    if summary["saturated"]:
        yield "Too bright", f"{', '.join(summary['saturated'])}: {TOO_BRIGHT}"
    for device, cause in summary["failed_devices"].items():
        yield "Failed", f"{device}: {cause}"
    if summary["outage_s"]:
        yield "Outage", f"nothing was recorded for {duration(summary['outage_s'])}, until --resume"


def _means(sources: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, str]]:
    for source in (source for source in sources if source["headings"] > 1):
        place = f"azimuth {source['az_deg']:.3f}°, elevation {source['el_deg']:.3f}°"
        yield "Mean", f"{place}, of {source['headings']:,} headings"
        yield "Scatter", scatter_text(source)


def _consistency(stats: Mapping[str, Any]) -> str:
    parts = []
    if stats["nis_mean"] is not None:
        parts.append(f"mean NIS {stats['nis_mean']:.2f} (2 is honest)")
    if widened := stats["widened_headings"]:
        parts.append(f"σ widened on {counted(widened, 'heading')}")
        if stats["raw_nis_mean"] is not None:
            parts.append(f"NIS {stats['raw_nis_mean']:.2f} before that")
    return ", ".join(parts)


def findings(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    estimate, truth = summary["estimate"], summary.get("truth", {})
    last = summary["track"] or summary["heading"]
    if not last and not estimate:
        outcome = "not searched for" if summary["turns"] == 0 else "not found"
        yield "Target", f"{outcome}: {_why_not_found(summary)}"
        return
    state = {"track": "tracked", "coast": "not seen lately, coasting", "search": "still searching"}
    headings = counted(summary["headings"], "heading")
    seen = "seen" if summary["estimator"] is None else state.get(summary["mode"], "seen")
    if summary.get("target_faint"):
        seen = "too faint to see now, coasting"
    yield "Target", f"{seen}, {headings}"
    if (heading := summary["heading"]) and heading.get("length_deg"):
        yield "Size", f"{heading['length_deg']:.1f}° by {heading['width_deg']:.1f}° on the sky"
    if estimate:
        yield from _orbit(estimate, truth)
        yield from _closest(estimate, summary.get("keep_out_m"))
        yield "Forces", FORCES[summary["forces"] or "j2"]
        return
    text = f"azimuth {last['az_deg']:.3f}°, elevation {last['el_deg']:.3f}°"
    if summary["track"]:
        sigma_deg = math.degrees(math.hypot(last["sigma_x"], last["sigma_y"], last["sigma_z"]))
    else:
        across_deg = last["sigma_az_deg"] * math.cos(math.radians(last["el_deg"]))
        sigma_deg = math.hypot(across_deg, last["sigma_el_deg"])
    yield "Heading", f"{text} ± {sigma_deg:.2g}° (1σ of the direction) at t = {last['t_s']:,.1f} s"
    if "heading_error_deg" in truth:
        yield "True error", f"{truth['heading_error_deg']:.2g}°"
    yield from _means(summary["fixed_sources"])
    if summary["estimator"] is None:
        yield "Range", "not estimated: the config has no [servicer] orbit"
    elif "no_prior" in summary["problems"]:
        yield "Range", "not estimated: the paper's filter needs a [prior]"
    elif summary["estimator"] != "tracker":
        yield "Range", "not estimated yet: the run ended before the filter could start"


def _why_not_found(summary: Mapping[str, Any]) -> str:
    if "source_at_pole" in summary["problems"]:
        return "a source lies on the spin axis, where it gives no heading"
    if summary["saturated"]:
        return "a source is too bright to count"
    if summary["rejected"]:
        return "every pass was rejected"
    if summary["turns"] == 0:
        return "there are no counts from a turning platform"
    if summary["turns"] < 1:
        return f"the counts cover only {summary['turns']:g} of a turn of the platform"
    return "no source crossed the detectors' cones clearly enough to give a heading"


def _orbit(estimate: Mapping[str, Any], truth: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    range_m, sigma_m = estimate["range_m"], estimate["sigma_range_m"]
    if not (0 < range_m < math.inf and 0 < sigma_m < math.inf):
        yield "Range", "unknown: the filter has diverged"
        return
    when = f"at t = {estimate['t_s']:,.0f} s"
    unit_m, unit_name = (1e3, "km") if range_m >= 1e3 else (1.0, "m")
    decimals = min(max(1 - math.floor(math.log10(sigma_m / unit_m)), 0), 4)  # two figures of σ

    def rounded(value_m: float, sign: str = "") -> str:
        return f"{value_m / unit_m:{sign},.{decimals}f} {unit_name}"

    axes = list(
        zip(("radial", "along track", "normal"), [estimate[key] for key in _HILL], strict=True)
    )
    if estimate["quality"] == "shape_only":
        yield "Range", "not observable from these headings: only the direction and shape hold"
        along = ", ".join(f"{name} {value / range_m:+.4f}" for name, value in axes)
        yield "Direction", f"{along} {when}"
        if truth:
            yield "True range", length(truth["range_m"], 4)
        return
    provisional = ", provisional" if estimate["quality"] == "provisional" else ""
    spread = f"{rounded(sigma_m)} (1σ, {sigma_m / range_m:.1%})"
    yield "Range", f"{rounded(range_m)} ± {spread} {when}{provisional}"
    yield "Position", ", ".join(f"{name} {rounded(value, '+')}" for name, value in axes)
    if truth:
        error_m = truth["range_error_m"]
        verdict = "" if abs(error_m) <= 3 * sigma_m else ": outside 3σ"
        size = f"{abs(error_m) / truth['range_m']:.1%}, {abs(error_m) / sigma_m:.1f}σ"
        yield "True error", f"{rounded(error_m, '+')} in range ({size}){verdict}"


def _closest(estimate: Mapping[str, Any], keep_out_m: float | None) -> Iterator[tuple[str, str]]:
    range_m, sigma_m = estimate.get("closest_range_m"), estimate.get("sigma_closest_range_m")
    if range_m is None or sigma_m is None:
        return
    if estimate["quality"] == "shape_only":
        yield "Closest", "unknown without a range: the target may come arbitrarily near"
        return
    spread = f"{length(range_m, 4)} ± {length(3 * sigma_m, 2)} (3σ)"
    when = f"in the coming orbit, at t = {estimate['closest_t_s']:,.0f} s"
    yield "Closest", f"{spread} {when}{against_keep_out(range_m - 3 * sigma_m, keep_out_m)}"
