import numpy as np
import pytest

from hil.campaign import figures
from hil.campaign.ranking import HEADING, RANGE, rank, summary_of
from hil.campaign.trial import Trial


def ranged(errors_pct):
    return [Trial(history=[[error, 1.0, 6.0]]) for error in errors_pct]


def points(*all_trials):
    return [
        {"point": k, "settings": {"key": str(k)}, **figures.of_point(trials, [])}
        for k, trials in enumerate(all_trials, 1)
    ]


def test_the_range_interval_is_chi_square_and_widens_for_an_outlier():
    even, uneven = points(ranged([1, -1] * 5), ranged([10**0.5] + [0] * 9))
    assert even[RANGE.key()] == pytest.approx(uneven[RANGE.key()])
    # From tables, with 10 and with 2 degrees of freedom.
    assert RANGE.interval(even) == pytest.approx(np.sqrt([10 / 20.483, 10 / 3.247]), rel=1e-3)
    assert RANGE.interval(uneven) == pytest.approx(np.sqrt([2 / 7.378, 2 / 0.05064]), rel=1e-3)


def test_the_heading_interval_holds_the_truth_when_a_runs_errors_share_a_cause():
    rng, held = np.random.default_rng(0), 0
    for _ in range(400):
        errors = 0.6 * rng.normal(size=(8, 1, 2)) + 0.8 * rng.normal(size=(8, 30, 2))
        squares = (errors**2).sum((1, 2)) / 2
        (point,) = points(
            [Trial(headings=30, heading_error_deg2=each, heading_chi2=1.0) for each in squares]
        )
        low, high = HEADING.interval(point)
        held += low < 1 < high
    assert 0.88 < held / 400 < 0.99


@pytest.mark.parametrize(
    ("all_trials", "best", "leading", "said"),
    [
        ([[4] * 20, [1] * 20], 2, [2], "Least range error, 1.0%, at key = 2"),
        ([[4] * 2, [1] * 2], None, [2, 1], "2 runs cannot tell the 2 points apart"),
        ([[1.3] * 20, [9] * 20, [1] * 20], None, [3, 1], "the first 2 of 3 points"),
    ],
)
def test_a_winner_must_be_clear_of_the_others(all_trials, best, leading, said):
    swept = points(*map(ranged, all_trials))
    summary = summary_of(swept)
    assert (summary["best_point"], summary["leading_points"]) == (best, leading)
    assert said in rank(swept).sentence()


def test_failures_and_missing_intervals_make_no_winner():
    lucky = ranged([1] * 15) + [Trial("no heading")] * 5
    assert summary_of(points(lucky, ranged([9] * 20)))["best_point"] is None
    assert "only key = 2" in rank(points([Trial("no heading")], ranged([1]))).sentence()
    released = [
        {key: value for key, value in point.items() if "_low_" not in key}
        for point in points(ranged([1] * 20), ranged([9] * 20))
    ]
    assert "no error bars" in rank(released).sentence()
