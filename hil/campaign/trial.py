"""One run of the flight code, scored against the truth."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from flightsw.arrays import Array
from flightsw.covariance import unpacked
from flightsw.faults import FAULTS
from flightsw.geometry import azimuth_elevation, direction, norm, separation, unit, wrap
from flightsw.records import (
    Consistency,
    Estimate,
    Event,
    Heading,
    Quality,
    Record,
    Residual,
    Track,
)
from hil.campaign.plan import Point
from hil.runs.navigation import navigate
from sim.world.stream import samples
from sim.world.truth import Truth

_FAILING_SIGMA = 5.0
_OTHER_SOURCE_DEG = 5.0
_FAILING_BOUNDS = 20.0


@dataclass
class Trial:
    """What one run gave. Sums are kept, not means, so that runs can be pooled."""

    failure: str = ""
    headings: int = 0
    heading_error_deg2: float = 0.0
    heading_chi2: float = 0.0  # two degrees of freedom a heading
    other_source_headings: int = 0
    residuals: int = 0
    nis: float = 0.0
    raw_nis: float = 0.0  # as it would have been with no σ widened
    tracks: int = 0
    track_error_deg2: float = 0.0
    range_m: float | None = None  # true, at the last estimate
    shape_only: bool = False
    # At each checkpoint, None or: range error and its σ in per cent, and the elements' NEES.
    history: list[list[float] | None] = field(default_factory=list)

    @property
    def final(self) -> list[float] | None:
        return self.history[-1] if self.history else None

    def hold_to(self, bound_pct: float | None) -> None:
        """A wide σ does not excuse a range that the photons could have fixed."""
        error_pct = abs(self.final[0]) if self.final else 0.0
        if not self.failure and bound_pct and error_pct > _FAILING_BOUNDS * bound_pct:
            self.failure = f"the final range is {error_pct / bound_pct:.0f} times the bound off"


def run_trial(point: Point, seed: int) -> Trial:
    """A run that raises is a result like any other."""
    try:
        scenario, duration_s = point.scenario, point.duration_s
        config = scenario.flight_config(seed, duration_s)
        records = navigate(config, samples(scenario, seed, duration_s))
        return score(point, records, Truth(scenario, seed, duration_s))
    except Exception as error:
        return Trial(failure=f"{type(error).__name__}: {error}"[:500])


def score(point: Point, records: Iterator[Record], truth: Truth) -> Trial:
    trial, checkpoints_s = Trial(), point.checkpoints_s.tolist()
    headings: list[Heading] = []
    # The last of each kind up to each checkpoint, by the checkpoint's index.
    estimates: dict[int, Estimate] = {}
    tracks: dict[int, Track] = {}
    last = len(checkpoints_s) - 1
    for record in records:
        if isinstance(record, Estimate):
            estimates[min(bisect_left(checkpoints_s, record.t_s), last)] = record
        elif isinstance(record, Track):
            tracks[min(bisect_left(checkpoints_s, record.t_s), last)] = record
        elif isinstance(record, Heading):
            headings.append(record)
        elif isinstance(record, Residual) and record.used:
            trial.residuals += 1
            trial.nis += record.nis
        elif isinstance(record, Consistency):
            trial.raw_nis += record.raw_nis
        elif isinstance(record, Event) and record.name in FAULTS:
            return Trial(failure=record.text)
    trial.headings = len(headings)

    if not truth.has_target or not truth.light.strengths[0]:
        trial.failure = f"{len(headings)} headings with no target" if headings else ""
        trial.other_source_headings = len(headings)
    elif not headings:
        trial.failure = "no heading"
    else:
        _score_headings(trial, headings, truth)
        if point.scenario.filter.model == "tracker" and point.scenario.filter.method != "paper":
            _score_tracks(trial, tracks, last, truth)
        elif truth.has_orbit:
            _score_estimates(trial, estimates, last, truth)
    return trial


def _score_headings(trial: Trial, headings: Sequence[Heading], truth: Truth) -> None:
    t_s, az, el, sigma_az, sigma_el, correlation = np.array([h[:6] for h in headings]).T
    true = truth.platform_direction(t_s)
    true_az, true_el = azimuth_elevation(true)
    x, y = wrap(az - true_az) / sigma_az, (el - true_el) / sigma_el
    chi2 = (x * x - 2 * correlation * x * y + y * y) / (1 - correlation**2)
    trial.heading_chi2 = float(chi2.sum())
    errors_deg = np.degrees(separation(direction(az, el), true))
    trial.heading_error_deg2 = float((errors_deg**2).sum())
    far = (errors_deg > _OTHER_SOURCE_DEG) & (chi2 > _FAILING_SIGMA**2)
    trial.other_source_headings = int(far.sum())


def _score_tracks(trial: Trial, tracks: dict[int, Track], last: int, truth: Truth) -> None:
    errors_rad = {
        k: float(separation(unit(np.array(track.heading)), truth.platform_direction(track.t_s)))
        for k, track in tracks.items()
    }
    trial.tracks = len(tracks)
    trial.track_error_deg2 = sum(math.degrees(error) ** 2 for error in errors_rad.values())
    if last not in tracks:
        trial.failure = "no track at the end"
    else:
        trial.failure = _verdict("track", errors_rad[last], math.hypot(*tracks[last].sigma_heading))


def _score_estimates(trial: Trial, estimates: dict[int, Estimate], last: int, truth: Truth) -> None:
    trial.history = [None] * (last + 1)
    t_s = np.array([estimate.t_s for estimate in estimates.values()])
    true = zip(norm(truth.hill_m(t_s)).tolist(), truth.roe_m(t_s), strict=True)
    for (k, estimate), (range_m, roe_m) in zip(estimates.items(), true, strict=True):
        scores = [
            100 * (math.hypot(*estimate.hill_m) / range_m - 1),
            100 * estimate.sigma_range_m / range_m,
            _nees(estimate, roe_m),
        ]
        trial.history[k] = scores if all(map(math.isfinite, scores)) else None
        if k == last:
            trial.range_m, trial.shape_only = range_m, estimate.quality == Quality.SHAPE_ONLY
    if last not in estimates:
        trial.failure = "no estimate at the end"
    elif trial.final is None:
        trial.failure = "the last estimate is not finite, or its covariance is singular"
    else:
        trial.failure = _verdict("range", abs(trial.final[0]), trial.final[1])


def _nees(estimate: Estimate, true_m: Array) -> float:
    try:
        root = np.linalg.cholesky(unpacked(estimate.roe_covariance_m2))
        return float((np.linalg.solve(root, np.array(estimate.roe_m) - true_m) ** 2).sum())
    except np.linalg.LinAlgError:
        return math.nan


def _verdict(what: str, error: float, sigma: float) -> str:
    if error <= _FAILING_SIGMA * sigma:
        return ""
    return f"the final {what} is {error / sigma if sigma else math.inf:.1f}σ from the truth"
