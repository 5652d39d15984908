"""A point's runs, pooled. A run that ended far off counts in every figure: nothing is trimmed."""

import math
from collections.abc import Iterable, Sequence

from hil.campaign.trial import Trial
from hil.chi_square import chi_square_band

Figures = dict[str, float | None]


def _mean(total: float, count: int) -> float | None:
    return total / count if count else None


def _root_mean(total: float, count: int) -> float | None:
    return math.sqrt(total / count) if count else None


def _chi_square(name: str, total: float, count: int, freedom: int) -> Figures:
    """A mean of chi-square values, and the band that holds an honest one 95 times in 100."""
    low, high = chi_square_band(freedom, count, 0.95) if count else (None, None)
    return {f"{name}_mean": _mean(total, count), f"{name}_low": low, f"{name}_high": high}


def at_checkpoint(scores: Iterable[Sequence[float] | None], bound_pct: float | None) -> Figures:
    known = [each for each in scores if each]
    return {
        "runs": len(known),
        "range_error_rms_pct": _root_mean(sum(s[0] * s[0] for s in known), len(known)),
        "range_sigma_pct": _root_mean(sum(s[1] * s[1] for s in known), len(known)),
        "range_bound_pct": bound_pct,
        **_chi_square("nees", sum(s[2] for s in known), len(known), freedom=6),
    }


def of_point(trials: Sequence[Trial], bounds_pct: Sequence[float | None]) -> Figures:
    finals = [trial.final for trial in trials if trial.final]
    headings = sum(trial.headings for trial in trials if trial.heading_chi2)
    residuals = sum(trial.residuals for trial in trials)
    return {
        **at_checkpoint(finals, bounds_pct[-1] if bounds_pct else None),
        "runs": len(trials),
        "failed_runs": sum(bool(trial.failure) for trial in trials),
        "shape_only_runs": sum(trial.shape_only for trial in trials),
        "range_within_3_sigma": _mean(sum(abs(f[0]) <= 3 * f[1] for f in finals), len(finals)),
        **_chi_square("nis", sum(trial.nis for trial in trials), residuals, freedom=2),
        "headings_mean": _mean(sum(trial.headings for trial in trials), len(trials)),
        "heading_error_rms_deg": _root_mean(sum(t.heading_error_deg2 for t in trials), headings),
        "heading_error_over_sigma": _root_mean(sum(t.heading_chi2 for t in trials), 2 * headings),
        "track_error_rms_deg": _root_mean(
            sum(trial.track_error_deg2 for trial in trials), sum(trial.tracks for trial in trials)
        ),
        "raw_nis_mean": _mean(sum(trial.raw_nis for trial in trials), residuals) or None,
        "other_source_headings": sum(trial.other_source_headings for trial in trials),
    }


def of_run(trial: Trial) -> Figures:
    error_pct, sigma_pct, nees = trial.final or (None, None, None)
    pooled = trial.headings if trial.heading_chi2 else 0
    return {
        "range_m": trial.range_m,
        "range_error_pct": error_pct,
        "range_sigma_pct": sigma_pct,
        "nees": nees,
        "nis_mean": _mean(trial.nis, trial.residuals),
        "headings": trial.headings,
        "heading_error_rms_deg": _root_mean(trial.heading_error_deg2, pooled),
        "other_source_headings": trial.other_source_headings,
    }
