"""What `flightsw fuse` writes and says."""

import math
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from flightsw.arrays import Array, Mask
from flightsw.geometry import norm
from hil import console
from hil.exchange.oem import oem_lines
from hil.files.output import write_lines
from hil.fusion.runs import Fusion
from hil.fusion.smoother import Smoothed
from hil.fusion.truth import TrueError
from hil.report.wording import FORCES, date_text
from hil.runs.folder import REPORT, SUMMARY
from hil.version import version

ORBIT, OEM, RESIDUALS = "orbit.csv", "orbit.oem", "residuals.csv"
FILES = (ORBIT, OEM, RESIDUALS, SUMMARY, REPORT)
_STATE = ("x_m", "y_m", "z_m", "vx_m_s", "vy_m_s", "vz_m_s")
_CAVEATS = {
    "real": "Every sigma allows for errors in the observers' paths, attitudes and burns.",
    "j2": "Every sigma takes J2 as the only force, and the observers' first states as exact.",
}


def _csv_lines(columns: Mapping[str, Array]) -> Iterator[str]:
    yield ",".join(columns)
    for row in np.column_stack(list(columns.values())).tolist():
        yield ",".join("" if math.isnan(value) else f"{value:.13g}" for value in row)


def _orbit_columns(fusion: Fusion, error: TrueError | None) -> dict[str, Array]:
    sigmas = np.sqrt(fusion.orbit.covariances.diagonal(axis1=1, axis2=2))
    columns = {"t_s": fusion.t_s, **dict(zip(_STATE, fusion.orbit.states.T, strict=True))}
    columns |= {f"sigma_{name}": sigmas[:, k] for k, name in enumerate(_STATE)}
    for k, ranges_m in enumerate(fusion.ranges_m):
        columns[f"range_{k + 1}_m"] = ranges_m
        columns[f"sigma_range_{k + 1}_m"] = fusion.sigma_ranges_m[k]
    if error:
        columns |= {f"error_{name}": error.position_m[:, k] for k, name in enumerate(_STATE[:3])}
        columns |= {f"error_range_{k}_m": miss_m for k, miss_m in enumerate(error.ranges_m, 1)}
    return columns


def _residual_columns(fusion: Fusion) -> dict[str, Array]:
    across_deg, up_deg = np.degrees(fusion.orbit.residuals_rad).T
    return {
        "t_s": fusion.sightings.t_s,
        "run": fusion.sightings.observer + 1.0,
        "across_deg": across_deg,
        "up_deg": up_deg,
        "nis": fusion.orbit.nis,
        "used": fusion.orbit.used.astype(float),
    }


def _tally(orbit: Smoothed, rows: Mask) -> dict[str, float]:
    return {
        "headings": int(rows.sum()),
        "rejected": int((rows & ~orbit.used).sum()),
        "nis_mean": float(orbit.nis[rows & orbit.used].mean()),
    }


def summarise(fusion: Fusion, error: TrueError | None) -> dict[str, Any]:
    """Figures of the orbit are those of its last row."""
    orbit = fusion.orbit
    runs: list[dict[str, Any]] = [
        {
            "source": observer.label,
            "name": observer.config.name,
            "offset_s": observer.offset_s,
            **_tally(orbit, fusion.sightings.observer == k),
            "range_m": float(fusion.ranges_m[k, -1]),
            "sigma_range_m": float(fusion.sigma_ranges_m[k, -1]),
        }
        for k, observer in enumerate(fusion.observers)
    ]
    summary: dict[str, Any] = {
        "kind": "fuse",
        "epoch": fusion.epoch.isoformat() if fusion.epoch else None,
        "start_s": float(fusion.t_s[0]),
        "end_s": float(fusion.t_s[-1]),
        **_tally(orbit, np.ones_like(orbit.used)),
        "sigma_scale": fusion.sigma_scale,
        "position_m": orbit.states[-1, :3].tolist(),
        "velocity_m_s": orbit.states[-1, 3:].tolist(),
        "sigma_position_m": math.sqrt(orbit.covariances[-1, :3, :3].trace()),
        "warnings": list(fusion.warnings),
        "runs": runs,
        "forces": "real" if fusion.observers[0].config.real_forces else "j2",
        "date": date_text(time.time()),
        "version": version(),
    }
    # Each truth is placed from its own observer, whose path is not exact.
    sigmas_m = [math.sqrt(6) * observer.sigma_m for observer in fusion.observers]
    if error and error.disagreement_m > 3 * math.hypot(summary["sigma_position_m"], max(sigmas_m)):
        summary["warnings"].append(
            f"The runs' truth files put the target up to {error.disagreement_m:,.1f} m apart: they "
            "are of different targets, or an epoch is wrong. This orbit and its σ do not hold."
        )
    if error and np.isfinite(error.position_m[-1]).all():
        summary["position_error_m"] = float(norm(error.position_m[-1]))
        for run, miss_m in zip(runs, error.ranges_m[:, -1].tolist(), strict=True):
            run["range_error_m"] = miss_m
    return summary


def write_results(out: Path, fusion: Fusion, error: TrueError | None) -> dict[str, Any]:
    """Returns the summary."""
    summary = summarise(fusion, error)
    files = {
        ORBIT: _csv_lines(_orbit_columns(fusion, error)),
        RESIDUALS: _csv_lines(_residual_columns(fusion)),
    }
    if fusion.epoch:
        comments = [
            f"Fused from the headings of {len(fusion.observers)} observers.",
            _CAVEATS[summary["forces"]],
        ]
        orbit = fusion.orbit
        files[OEM] = oem_lines(
            fusion.epoch, fusion.t_s, orbit.states, orbit.covariances, comments=comments
        )
    files[SUMMARY] = iter([console.to_json(summary)])
    for name, lines in files.items():
        write_lines(out / name, lines, overwrite=False)
    return summary


def describe(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Labelled lines for a person."""
    sigma_m = summary["sigma_position_m"]
    decimals = max(1 - math.floor(math.log10(sigma_m)), 0)  # two figures of σ

    def metres(value_m: float, sign: str = "") -> str:
        return f"{value_m:{sign},.{decimals}f} m"

    used = f"{summary['headings']:,} headings, {summary['rejected']:,} rejected"
    yield (
        "Fused",
        f"{len(summary['runs'])} runs, {used}, mean NIS {summary['nis_mean']:.2f} (2 if honest)",
    )
    since = f" after {summary['epoch']}" if summary["epoch"] else ""
    yield "Time", f"t = {summary['end_s']:,.0f} s{since}"
    place = ", ".join(f"{value / 1e3:+.{decimals + 3}f}" for value in summary["position_m"])
    yield "Position", f"({place}) km inertial ± {metres(sigma_m)} (1σ)"
    if "position_error_m" in summary:
        yield "True error", f"{metres(summary['position_error_m'])} in position"
    for number, run in enumerate(summary["runs"], 1):
        range_m, sigma_range_m = run["range_m"], run["sigma_range_m"]
        text = f"{metres(range_m)} ± {metres(sigma_range_m)} ({sigma_range_m / range_m:.3%})"
        if (miss_m := run.get("range_error_m")) is not None:
            size = f"{abs(miss_m) / range_m:.3%}, {abs(miss_m) / sigma_range_m:.1f}σ"
            text += f", true error {metres(miss_m, '+')} ({size})"
        yield f"Range {number}", f"{text}, from {run['source']}"
    yield "Forces", FORCES[summary["forces"]]
    yield "Note", _CAVEATS[summary["forces"]].replace("sigma", "σ")
