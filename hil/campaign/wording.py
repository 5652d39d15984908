"""A campaign's summary, for a person."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hil import console
from hil.campaign.ranking import HEADING, RANGE, TRACK, Score, rank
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
        yield from _sweep(points, summary["swept"])
    else:
        yield from (f"{label:<11}{text}" for label, text in _findings(points[0]))
    for failed in summary["failures"][:_LISTED_FAILURES]:
        where = f"point {failed['point']}, " if summary["swept"] else ""
        yield f"Failed     {where}seed {failed['seed']}: {printable(failed['failure'])}"
    if (more := summary["failed_runs"] - _LISTED_FAILURES) > 0:
        yield f"Failed     {more:,} more, listed in runs.csv"
    yield f"Date       {summary['date']}, flightsw {summary['version']}"


def _sweep(points: Sequence[Mapping[str, Any]], swept: Sequence[str]) -> Iterator[str]:
    columns: list[tuple[str, list[object]]] = [("point", [point["point"] for point in points])]
    columns += [(key, [printable(point["settings"][key]) for point in points]) for key in swept]
    ranking = rank(points)
    for key, title in _SWEEP_COLUMNS.items():
        if any(point[key] is not None for point in points):
            columns.append((title, [point[key] for point in points]))
        if ranking and key == ranking.score.key():
            columns.append(("95% interval", [ranking.score.bar(p) or None for p in points]))
    if ranking and len(points) > 1:
        yield f"Verdict    {printable(ranking.sentence())}"
    titles, values = zip(*columns, strict=True)
    yield console.table(titles, list(zip(*values, strict=True)))


def _rms(score: Score, point: Mapping[str, Any]) -> str:
    bar = score.bar(point)
    return f"RMS error {point[score.key()]:.3g}{score.unit}" + f" (95%: {bar})" * bool(bar)


def _findings(point: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if point[RANGE.key()] is not None:
        text = f"{_rms(RANGE, point)}, σ {point['range_sigma_pct']:.3g}%"
        if point["shape_only_runs"]:
            text += f"; reported as not observable in {point['shape_only_runs']:,} of the runs"
        yield "Range", text
    if point["range_bound_pct"] is not None:
        yield "Bound", f"{point['range_bound_pct']:.3g}% (Cramér-Rao)"
    if point[TRACK.key()] is not None:
        yield "Track", _rms(TRACK, point)
    text = f"{point['headings_mean']:,.1f} a run"
    if point[HEADING.key()] is not None:
        text += f", {_rms(HEADING, point)}, {point['heading_error_over_sigma']:.2f} times their σ"
    if point["other_source_headings"]:
        text += f"; {point['other_source_headings']:,} in all were of another source"
    yield "Headings", text
    for name in ("nees", "nis"):
        mean, low, high = (point[f"{name}_{which}"] for which in ("mean", "low", "high"))
        if mean is not None:
            verdict = "above" if mean > high else "below" if mean < low else "inside"
            yield name.upper(), f"{mean:.3g}, {verdict} its 95% band of {low:.3g} to {high:.3g}"
