"""The numbers behind the page's plots. Where there is nothing to plot, `note` says why."""

import base64
import math
from itertools import takewhile
from typing import Any

import numpy as np

from flightsw.arrays import Array
from flightsw.records import Quality, Sample
from hil.report import drawing
from hil.report.run.passes import Kind
from hil.report.run.run import Run
from hil.report.wording import around_deg, counted, figures

_RECENT_BINS = 300
_RESOLVED_TURNS = 12  # beyond so many, a plot of the whole run cannot show each pass
_LEAST_RECENT_S = 60.0
_NO_READING = 255  # among the waterfall's shades
_NO_COUNTS = {"note": "No detector has given a reading."}


def _listed(values: Array, digits: int = 6) -> list[float]:
    return [float(f"{value:.{digits}g}") for value in values.tolist()]


def _enabled(run: Run) -> list[int]:
    return [k for k, detector in enumerate(run.config.detectors) if detector.enabled]


def detector_colours(run: Run) -> list[str]:
    count = len(run.config.detectors)
    return [drawing.colour(k, count) for k in range(count)]


def last_samples(run: Run, span_s: float) -> list[Sample]:
    """Those of the last `span_s`, and at least two."""
    recent, since_s = run.waterfall.recent, run.waterfall.end_s - span_s
    newest = takewhile(
        lambda pair: pair[0] < 2 or pair[1].t_s > since_s, enumerate(reversed(recent))
    )
    return [sample for _, sample in newest][::-1]


def _curves(run: Run, times_s: Array, cps: Array) -> dict[str, Any]:
    if not np.isfinite(cps).any():
        return _NO_COUNTS
    curves = [{"detector": k, "cps": _listed(cps[k], 4)} for k in _enabled(run)]
    return {"t_s": _listed(times_s, 11), "curves": curves}


def rates(run: Run) -> dict[str, Any]:
    if run.waterfall.turns < _RESOLVED_TURNS:
        return _curves(run, *run.waterfall.rates_in_time())
    # By angle first, or bins of time would beat against the spin.
    edges_s, cps = run.waterfall.rates()
    read = np.isfinite(cps).sum(-1)
    times_s = np.minimum((edges_s[:-1] + edges_s[1:]) / 2, run.waterfall.end_s)
    return _curves(run, times_s, np.nansum(cps, -1) / np.where(read, read, np.nan))


def recent_rates(run: Run) -> dict[str, Any]:
    """Over two turns, finely enough to show each pass. Times are from the last sample."""
    turn_s = run.waterfall.turn_s if run.waterfall.turned else 0.0
    samples = last_samples(run, max(2 * turn_s, _LEAST_RECENT_S))
    if not samples:
        return _NO_COUNTS
    t_s = np.array([sample.t_s for sample in samples])
    counts = np.array([sample.counts for sample in samples]).T
    spans_s = np.array([sample.span_s for sample in samples]).T
    # Bins of whole cycles on a fixed grid, so that the curves slide and do not shimmer.
    cycle_s = float(np.median(np.diff(t_s))) if len(t_s) > 1 else 1.0
    cycle_s = max(float(f"{cycle_s:.2g}"), 1e-4)
    bin_s = cycle_s * max(math.ceil(np.ptp(t_s) / cycle_s / _RECENT_BINS), 2)
    bins = np.floor((t_s + cycle_s / 2) / bin_s).astype(int)
    first = int(bins.min())
    gathered, seconds = (
        np.array([np.bincount(bins - first, row) for row in values * (counts >= 0)])
        for values in (counts, spans_s)
    )
    ago_s = np.minimum((first + np.arange(seconds.shape[1]) + 0.5) * bin_s - t_s.max(), 0)
    whole = slice(1, -1) if len(ago_s) > 3 else slice(None)  # a part of a bin is noisier
    cps = gathered / np.where(seconds > 0, seconds, np.nan)
    return _curves(run, ago_s[whole], cps[:, whole])


def waterfall(run: Run) -> dict[str, Any]:
    if not run.waterfall.turned:
        return {"note": "The platform has not turned."}
    edges_s, cps = run.waterfall.rates()
    if not np.isfinite(cps).any():
        return _NO_COUNTS
    # Linear through the background and logarithmic above it; an empty sky stays dark.
    floor_cps = 3 * float(np.nanmedian(cps))
    top_cps = max(float(np.nanmax(cps)), 10 * floor_cps) or 1.0
    knee_cps = max(floor_cps, top_cps / 300)
    shares = np.arcsinh(cps / knee_cps) / math.asinh(top_cps / knee_cps)
    shades = np.nan_to_num(shares * (_NO_READING - 1), nan=_NO_READING).astype(np.uint8)
    scale = knee_cps * np.sinh(np.linspace(0, 1, 5) * math.asinh(top_cps / knee_cps))
    return {
        "edges_s": _listed(np.minimum(edges_s, run.waterfall.end_s), 11),
        "columns": cps.shape[2],
        "scale": [figures(value, 2) for value in scale],
        "panels": [
            {
                "title": f"detector {k + 1}, at {run.config.detectors[k].elevation_deg:.3g}°",
                "shades": base64.b64encode(shades[k].tobytes()).decode(),
            }
            for k in _enabled(run)
        ],
    }


def headings(run: Run) -> dict[str, Any]:
    if not (sources := run.passes.sources(*Kind)):
        return {"note": "No pass has given a heading."}
    count = run.headings.count
    found: dict[str, Any] = {"count": count, "note": f"{counted(count, 'heading')}."}
    if last := run.headings.last:
        az, el = (
            f"{math.degrees(angle):.3f}° ± {figures(math.degrees(sigma), 2)}°"
            for angle, sigma in ((last.az_rad, last.sigma_az_rad), (last.el_rad, last.sigma_el_rad))
        )
        found["note"] += f" The last, at {last.t_s:,.1f} s: azimuth {az}, elevation {el} (1σ)."
    found["sources"] = []
    for source in sources:
        column = source.passes.column
        series: dict[str, Any] = {"key": run.passes.key(source), "colour": source.colour}
        series["t_s"] = _listed(column("t_s"), 11)
        for axis in ("az", "el"):
            series[axis] = _listed(around_deg(np.degrees(column(f"{axis}_rad"))), 8)
            if source.kind == Kind.HEADINGS:
                series[f"sigma_{axis}"] = _listed(np.degrees(column(f"sigma_{axis}_rad")), 3)
        found["sources"].append(series)
    return found


def ranges(run: Run) -> dict[str, Any] | None:
    """None for a run that estimates no orbit."""
    if run.config.servicer is None or run.config.filter.model == "tracker":
        return None
    if (last := run.estimates.last) is None:
        return {"note": "The filter has not started."}
    # A shape-only estimate holds a range, but an arbitrary one.
    scaled = run.estimates.column("quality") != Quality.SHAPE_ONLY
    if not scaled.any():
        return {"note": "Range is not observable from these headings."}
    withdrawn = "Range is no longer observable: the filter has given up the estimates shown."
    range_m = np.linalg.norm(run.estimates.column("hill_m"), axis=1)
    return {
        "note": withdrawn * (last.quality == Quality.SHAPE_ONLY),
        "t_s": _listed(run.estimates.column("t_s"), 11),
        "range_m": _listed(np.where(scaled, range_m, np.nan), 8),
        "sigma_m": _listed(np.where(scaled, run.estimates.column("sigma_range_m"), np.nan), 4),
    }
