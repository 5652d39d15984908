"""A point's runs, pooled. A run that ended far off counts in every figure: nothing is trimmed."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import chdtri, stdtrit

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


def _relative_error(sums: Sequence[float], counts: Sequence[int]) -> float:
    """The standard error of a pooled mean over that mean, from how the runs differ."""
    runs, total = len(sums), sum(sums)
    if runs < 2 or not total:
        return 0.0
    shares = np.divide(sums, total) - np.divide(counts, sum(counts))
    return math.sqrt(runs / (runs - 1) * float(shares @ shares))


def _range_interval(known: Sequence[Sequence[float]]) -> Figures:
    """95%, by chi-square. Where a few runs carry most of the error, Satterthwaite's count of the
    degrees of freedom is less than one a run, and widens it."""
    low = high = None
    if squares := [each[0] * each[0] for each in known]:
        runs = len(squares)
        freedom = 2 / max(_relative_error(squares, [1] * runs) ** 2, 2 / runs)
        low, high = np.sqrt(np.mean(squares) * freedom / chdtri(freedom, [0.025, 0.975])).tolist()
    return {"range_error_low_pct": low, "range_error_high_pct": high}


def _angle_interval(name: str, runs: Iterable[tuple[float, int]]) -> Figures:
    """95%, from each run's sum of squares and their count. The errors of one run may share a
    cause, so only the scatter between runs is trusted: Student's t, on the logarithm."""
    low = high = None
    if len(scored := [run for run in runs if run[1]]) > 1:
        sums, counts = zip(*scored, strict=True)
        factor = math.exp(stdtrit(len(scored) - 1, 0.975) * _relative_error(sums, counts) / 2)
        rms = math.sqrt(sum(sums) / sum(counts))
        low, high = rms / factor, rms * factor
    return {f"{name}_error_low_deg": low, f"{name}_error_high_deg": high}


def at_checkpoint(scores: Iterable[Sequence[float] | None], bound_pct: float | None) -> Figures:
    known = [each for each in scores if each]
    return _of_estimates(known, bound_pct) | _range_interval(known)


def _of_estimates(known: Sequence[Sequence[float]], bound_pct: float | None) -> Figures:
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
        **_of_estimates(finals, bounds_pct[-1] if bounds_pct else None),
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
        **_range_interval(finals),
        **_angle_interval(
            "heading", ((t.heading_error_deg2, t.headings) for t in trials if t.heading_chi2)
        ),
        **_angle_interval("track", ((t.track_error_deg2, t.tracks) for t in trials)),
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
