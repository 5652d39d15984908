import csv
import json
import shutil
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from ccsds_ndm import Oem

from benchmarks import pair
from hil.runs.folder import RunFolder
from hil.version import version
from tests.support.observers import Watch


def record(folder, watch, seed, truth=True):
    run = watch.run(np.random.default_rng(seed))
    with RunFolder(folder, run.config) as recorder:
        recorder.record(run.headings)
        recorder.close()
    if truth:
        watch.truth.write_csv(folder / "truth.csv", watch.end_s)
    return folder


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def first():
    return Watch("pair", orbits=0.3)


@pytest.fixture(scope="module")
def runs(first, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    later = Watch(Watch("pair2", orbits=0.3).begun_later(1234.5), orbits=0.25)
    return record(folder / "one", first, 1), record(folder / "two", later, 2)


def test_the_files_hold_the_true_orbit_and_its_true_error(cli, runs, first, tmp_path):
    outcome = cli("fuse", *runs, "--out", tmp_path, "--json")
    summary = json.loads(outcome.out)
    assert summary == json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    assert [run["offset_s"] for run in summary["runs"]] == [0, 1234.5] and not summary["warnings"]
    assert len(table(tmp_path / "residuals.csv")) == summary["headings"]
    assert abs(datetime.fromisoformat(summary["date"]) - datetime.now(UTC)) < timedelta(hours=1)
    assert summary["version"] == version()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"</h1> {summary['date']} · fusion" in page

    last = {key: float(value) for key, value in table(tmp_path / "orbit.csv")[-1].items()}
    position_m = np.array([last[f"{axis}_m"] for axis in "xyz"])
    error_m = position_m - first.truth.target_state(last["t_s"])[:3]
    assert [last[f"error_{axis}_m"] for axis in "xyz"] == pytest.approx(error_m, abs=0.01)
    assert summary["position_error_m"] == pytest.approx(np.linalg.norm(error_m), abs=0.01)
    for run in summary["runs"]:
        assert abs(run["range_error_m"]) < 3 * run["sigma_range_m"] < 0.002 * run["range_m"]

    data = Oem.from_file(str(tmp_path / "orbit.oem")).segments[0].data
    state = data.state_vector[-1]
    assert 1e3 * np.array([state.x, state.y, state.z]) == pytest.approx(position_m, abs=1e-3)
    assert 1e3 * data.covariance_matrix[-1].cx_x ** 0.5 == pytest.approx(last["sigma_x_m"])


def test_runs_without_truth_or_epoch_still_fuse_and_can_be_dated(cli, tmp_path):
    watches = [Watch(name, "servicer.epoch=none", orbits=0.2) for name in ("pair", "pair2")]
    folders = [record(tmp_path / f"{k}", each, k, truth=False) for k, each in enumerate(watches)]
    command = ["fuse", folders[0] / "telemetry.bin", folders[1], "--out", tmp_path / "both"]
    outcome = cli(*command, "--no-report")
    assert "Range 2" in outcome.out and "rue error" not in outcome.out
    assert "no OEM" in outcome.err and not (tmp_path / "both/orbit.oem").exists()
    cli(*command, "--no-report", "--overwrite", "--set", "servicer.epoch=2031-01-02T00:00:00Z")
    assert "START_TIME = 2031-01-02T00:01" in (tmp_path / "both/orbit.oem").read_text()


def test_truth_files_expose_two_targets_that_one_orbit_fits(cli, runs, tmp_path):
    other = Watch("pair2", "world.target.elements.mean_anomaly_deg=179.827", orbits=0.3)
    folder = record(tmp_path / "other", other, 3)
    outcome = cli("fuse", runs[0], folder, "--out", tmp_path / "both", "--no-report")
    assert "different targets" in outcome.err


def test_a_torn_log_and_unreadable_truth_cost_only_a_warning(cli, runs, tmp_path):
    torn = shutil.copytree(runs[0], tmp_path / "torn")
    (torn / "telemetry.bin").write_bytes((torn / "telemetry.bin").read_bytes()[:-30])
    (torn / "truth.csv").write_text("t_s,r_m\n1,x\n")
    outcome = cli("fuse", torn, runs[1], "--out", tmp_path / "both", "--no-report")
    errors = [row["error_range_1_m"] for row in table(tmp_path / "both/orbit.csv")]
    assert errors[0] == "" and abs(float(errors[100])) < 100  # where the other run has truth
    assert "what is intact is used" in outcome.err and "truth.csv holds no" in outcome.err


def test_nothing_is_lost_to_a_refused_command(cli, runs, tmp_path):
    (tmp_path / "orbit.csv").write_text("mine")
    for arguments, message in [
        ((*runs, "--out", tmp_path), "--overwrite"),
        ((runs[0], runs[0], "--out", tmp_path, "--overwrite"), "one run"),
        ((runs[0], "--out", tmp_path, "--overwrite"), "from 2 to"),
        ((runs[0], tmp_path, "--out", tmp_path, "--overwrite"), "not a run folder"),
        ((*runs, "--out", runs[0], "--overwrite"), "holds a run"),
    ]:
        outcome = cli("fuse", *arguments)
        assert outcome.status == 2 and message in outcome.err and outcome.err.count("\n") == 1
    assert (tmp_path / "orbit.csv").read_text() == "mine"


@pytest.mark.slow
def test_two_x_ray_observers_fix_case_2s_range_in_one_orbit():
    _, worst_pct, sigma_pct, _ = (value for _, value, _ in pair.measure(seeds=2))
    assert worst_pct < min(0.2, 4 * sigma_pct)
