"""The product's headline claims, on logs and scenarios of full length."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from flightsw.records import Heading
from tests.support.navigation import Navigated


def replayed(cli, folder, out):
    """The scorer's figures, and the run's summary."""
    inputs = folder / "counts.csv.gz", "--config", folder / "config.toml"
    replay = cli("replay", *inputs, "--out", out, "--no-report", "--json")
    assert replay.status == 0
    scorer = [sys.executable, folder.parent / "score.py", out, folder / "truth.csv.gz"]
    score = subprocess.run(scorer, capture_output=True, check=True).stdout
    return json.loads(score), json.loads(replay.out)


@pytest.mark.slow
@pytest.mark.parametrize("log", ["far-forces", "near-steady", "near-storms", "approach"])
def test_logs_of_the_real_world(cli, shared, tmp_path, log):
    score, summary = replayed(cli, shared / "acceptance" / log, tmp_path)
    assert (score["short_of"], summary["forces"]) == ([], "real")
    assert set(summary["problems"]) <= {"no_target"}  # a log may begin in the dark


@pytest.mark.slow
def test_the_bench_cases(shared):
    cases, program = shared / "cases", Path(sys.executable).with_name("flightsw")
    check = [sys.executable, cases / "check.py", cases, "bench-", "--program", program]
    checked = subprocess.run(check, capture_output=True, text=True, check=False)
    assert checked.returncode == 0 and "bench-" in checked.stdout, checked.stdout


@pytest.mark.slow
def test_three_days_of_the_real_sky_and_no_target_give_no_track():
    run = Navigated("inspection", "world.target=none", duration_s=3 * 86400)
    assert not run.of(Heading) and run.modes == ["SEARCH"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "headings", "rms_deg", "over_sigma", "sigma_pct"),
    [
        ("case1", 230, 0.02, (0.7, 1.4), 1.5),
        ("case2-cold", 230, 0.02, (0.7, 1.4), 7),
        ("rough", 220, 0.25, (0.5, 2), 3),
    ],
)
def test_logs_from_an_independent_simulator(
    cli, shared, tmp_path, log, headings, rms_deg, over_sigma, sigma_pct
):
    score, _ = replayed(cli, shared / "acceptance" / log, tmp_path)
    assert score["headings"] >= headings
    assert score["heading_rms_deg"] <= rms_deg
    assert over_sigma[0] <= score["heading_error_over_sigma"] <= over_sigma[1]
    assert (
        abs(score["final_range_error_pct"]) <= 3 * score["final_range_sigma_pct"] <= 3 * sigma_pct
    )
    assert score["late_range_in_3_sigma"] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["misaligned", "sun", "manoeuvre"])
def test_hard_scenarios_end_within_three_sigma(name):
    Navigated(name).assert_honest(0.03)


@pytest.mark.slow
@pytest.mark.parametrize("detector", range(1, 7))
def test_any_one_detector_may_be_dead(detector):
    run = Navigated("dead-detector", f"world.dead_detectors=[{detector}]", orbits=2)
    run.assert_honest(0.03)
