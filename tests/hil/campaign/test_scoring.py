import math

import numpy as np
import pytest
from scipy.stats import chi2

from flightsw.geometry import azimuth_elevation
from flightsw.records import Estimate, Heading, Quality, Residual, Track
from hil.campaign import figures
from hil.campaign.plan import plan
from hil.campaign.trial import Trial, score
from sim.world.truth import Truth

POINT = plan("case1", [], [], 1, (None, 600.0))[0]
TRUTH = Truth(POINT.scenario, 0, 0.0)


def heading(t_s=100.0, up_rad=0.0):
    az, el = azimuth_elevation(TRUTH.platform_m(t_s))
    return Heading(t_s, az, el + up_rad, 1e-3, 1e-3, 0.6, 0, 0, 4)


def estimate(t_s=600.0, scale=1.0, error_m=(0,) * 6, covariance=None):
    hill_m = TRUTH.hill_m(t_s)
    packed = (np.eye(6) if covariance is None else covariance)[np.tril_indices(6)]
    sigma_m = 0.01 * np.linalg.norm(hill_m)
    return Estimate(
        t_s, scale * hill_m, sigma_m, TRUTH.roe_m(t_s) + error_m, packed, Quality.FILTERED
    )


def test_a_run_is_scored_against_the_truth():
    random = np.random.default_rng(0)
    error_m, factor = random.normal(size=6), random.normal(size=(6, 6))
    covariance = factor @ factor.T
    records = [heading(up_rad=2e-3), Residual(100, 0, 0, 3.0, True), Residual(200, 0, 0, 99, False)]
    trial = score(POINT, iter([*records, estimate(600, 1.02, error_m, covariance)]), TRUTH)
    assert trial.failure == ""
    assert trial.final == pytest.approx([2, 1, error_m @ np.linalg.inv(covariance) @ error_m])
    assert trial.heading_chi2 == pytest.approx(4 / (1 - 0.36))
    assert trial.heading_error_deg2 == pytest.approx(math.degrees(2e-3) ** 2)
    assert (trial.residuals, trial.nis) == (1, 3.0)


def test_a_heading_is_of_another_source_if_it_is_both_5_degrees_and_5_sigma_off():
    near, far = heading(up_rad=math.radians(4)), heading(up_rad=math.radians(6))
    vague = Heading(*far[:3], 0.03, 0.03, 0.0, *far[6:])
    trial = score(POINT, iter([near, far, vague, far]), TRUTH)
    assert figures.of_run(trial)["other_source_headings"] == 2
    assert figures.of_point([trial, trial], [])["other_source_headings"] == 4


@pytest.mark.parametrize(
    ("records", "reason"),
    [
        ([], "no heading"),
        ([heading()], "no estimate at the end"),
        ([heading(), estimate(300.0)], "no estimate at the end"),
        ([heading(), estimate(scale=1.06)], "range is 6.0σ from the truth"),
        ([heading(), estimate(scale=math.nan)], "not finite"),
        ([heading(), estimate(covariance=np.zeros((6, 6)))], "singular"),
    ],
)
def test_what_counts_as_a_failed_run(records, reason):
    assert reason in score(POINT, iter(records), TRUTH).failure


@pytest.mark.parametrize(("bound_pct", "fails"), [(2.0, True), (50.0, False), (None, False)])
def test_a_wide_sigma_excuses_only_an_unobservable_range(bound_pct, fails):
    trial = Trial(history=[[300.0, 200.0, 6.0]])
    trial.hold_to(bound_pct)
    assert bool(trial.failure) == fails


def test_with_no_target_a_heading_is_the_failure():
    point = plan("empty", [], [], 1, (None, 600.0))[0]
    truth = Truth(point.scenario, 0, 0.0)
    assert score(point, iter([]), truth).failure == ""
    assert "no target" in score(point, iter([heading()]), truth).failure


@pytest.mark.parametrize(("sigma", "reason"), [(1e-2, ""), (1e-4, "the final track is")])
def test_a_tracker_is_judged_by_its_direction(sigma, reason):
    point = plan("case1", ["filter.model=tracker"], [], 1, (None, 600.0))[0]
    track = Track(600.0, TRUTH.platform_direction(500.0), (0,) * 3, (sigma,) * 3, (0,) * 3)
    trial = score(point, iter([heading(), track]), TRUTH)
    assert (trial.tracks, trial.failure[:18], trial.final) == (1, reason, None)


def test_a_run_that_ended_far_off_is_not_left_out_of_the_figures():
    trials = [
        Trial(history=[[1.0, 1.0, 4.0]], residuals=10, nis=20.0),
        Trial("7σ off", history=[[-7.0, 1.0, 60.0]], residuals=30, nis=100.0),
        Trial("crashed"),
    ]
    pooled = figures.of_point(trials, [0.9])
    assert (pooled["runs"], pooled["failed_runs"], pooled["range_within_3_sigma"]) == (3, 2, 0.5)
    assert (pooled["range_error_rms_pct"], pooled["nees_mean"], pooled["nis_mean"]) == (5, 32, 3)
    assert (pooled["nees_low"], pooled["nees_high"]) == pytest.approx(
        np.divide(chi2.interval(0.95, 12), 2)
    )
    assert (pooled["nis_low"], pooled["nis_high"]) == pytest.approx(
        np.divide(chi2.interval(0.95, 80), 40)
    )
