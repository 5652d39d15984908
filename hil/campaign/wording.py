"""A campaign's summary, for a person."""

from collections.abc import Iterator, Mapping
from typing import Any

from hil import console
from hil.runs.folder import printable

_LISTED_FAILURES = 10
_SWEEP_COLUMNS = {
    "failed_runs": "failed",
    "range_error_rms_pct": "range RMS, %",
    "range_bound_pct": "bound, %",
    "nees_mean": "NEES",
    "nis_mean": "NIS",
    "heading_error_rms_deg": "heading RMS, deg",
    "track_error_rms_deg": "track RMS, deg",
}


def describe(summary: Mapping[str, Any]) -> Iterator[str]:
    points, runs = summary["points"], summary["runs"]
    each = f" at each of {len(points)} points" if summary["swept"] else ""
    yield printable(
        f"{summary['name']}: {runs:,} run{'s' * (runs != 1)}{each}, "
        f"{summary['failed_runs']:,} failed, in {summary['wall_s']:.0f} s"
    )
    if summary["swept"]:
        keys = [key for key in _SWEEP_COLUMNS if any(point[key] is not None for point in points)]
        yield console.table(
            ["point", *summary["swept"], *(_SWEEP_COLUMNS[key] for key in keys)],
            [
                [p["point"], *map(printable, p["settings"].values()), *(p[key] for key in keys)]
                for p in points
            ],
        )
    else:
        yield from (f"{label:<11}{text}" for label, text in _findings(points[0]))
    for failed in summary["failures"][:_LISTED_FAILURES]:
        where = f"point {failed['point']}, " if summary["swept"] else ""
        yield f"Failed     {where}seed {failed['seed']}: {printable(failed['failure'])}"
    if (more := summary["failed_runs"] - _LISTED_FAILURES) > 0:
        yield f"Failed     {more:,} more, listed in runs.csv"


def _findings(point: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    text = f"{point['headings_mean']:,.1f} a run"
    if point["heading_error_rms_deg"] is not None:
        text += (
            f", RMS error {point['heading_error_rms_deg']:.3g}°"
            f" ({point['heading_error_over_sigma']:.2f} times their σ)"
        )
    if point["other_source_headings"]:
        text += f"; {point['other_source_headings']:,} in all were of another source"
    yield "Headings", text
    if point["track_error_rms_deg"] is not None:
        yield "Track", f"RMS error {point['track_error_rms_deg']:.3g}°"
    if point["range_error_rms_pct"] is not None:
        text = f"RMS error {point['range_error_rms_pct']:.3g}%, σ {point['range_sigma_pct']:.3g}%"
        if point["shape_only_runs"]:
            text += f"; reported as not observable in {point['shape_only_runs']:,} of the runs"
        yield "Range", text
    if point["range_bound_pct"] is not None:
        yield "Bound", f"{point['range_bound_pct']:.3g}% (Cramér-Rao)"
    for name in ("nees", "nis"):
        mean, low, high = (point[f"{name}_{which}"] for which in ("mean", "low", "high"))
        if mean is not None:
            verdict = "above" if mean > high else "below" if mean < low else "inside"
            yield name.upper(), f"{mean:.3g}, {verdict} its 95% band of {low:.3g} to {high:.3g}"
