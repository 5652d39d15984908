import csv
import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest

from hil.campaign import trial
from hil.campaign.plan import plan

SWEEP = ("case1", "--duration", 3000, "--runs", 2, "--no-report")
SWEEP += ("--sweep", "platform.rate_deg_s=0.5,-1", "--sweep", "loop.rate_hz=0.5,1")
BENCH = ("bench", "--duration", 100, "--workers", 1, "--no-report")
TABLES = ("points.csv", "runs.csv", "history.csv")


def tables(folder):
    return [(folder / name).read_text(encoding="utf-8") for name in TABLES]


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The sweep, run in this process."""
    from hil.cli import main

    out = tmp_path_factory.mktemp("alone")
    assert main(["campaign", *map(str, SWEEP), "--workers", "1", "--out", str(out)]) == 0
    return out


def test_one_point_gives_the_promised_keys_and_a_report(cli, tmp_path):
    done = cli(
        "campaign",
        "case1",
        "--runs",
        2,
        "--orbits",
        0.2,
        "--workers",
        1,
        "--out",
        tmp_path,
        "--json",
    )
    summary = json.loads(done.out)
    assert (done.status, summary["failed_runs"]) == (0, 0)
    assert summary == json.loads((tmp_path / "summary.json").read_text())
    assert 0 < summary["range_error_rms_pct"] < 4 * summary["range_bound_pct"] < 40
    assert 0 < summary["nees_mean"] < 20
    last = rows(tmp_path / "history.csv")[-1]
    assert float(last["range_bound_pct"]) == pytest.approx(summary["range_bound_pct"])
    assert (tmp_path / "report.html").stat().st_size > 1000


def test_a_sweep_has_a_row_for_each_combination(alone):
    points = rows(alone / "points.csv")
    assert [(p["platform.rate_deg_s"], p["loop.rate_hz"]) for p in points] == [
        ("0.5", "0.5"),
        ("0.5", "1"),
        ("-1", "0.5"),
        ("-1", "1"),
    ]
    assert float(points[3]["headings_mean"]) > 1.5 * float(points[1]["headings_mean"])
    assert len({run["range_error_pct"] for run in rows(alone / "runs.csv")}) == 8


def test_sweeps_take_lists_tables_text_and_every_detector_at_once():
    sweeps = [
        "detectors=[{elevation_deg=0}],[{elevation_deg=10}, {elevation_deg=30}]",
        "Detectors.*.half_cone_deg=10, 20",
        'name="a, [b",c',
    ]
    points = plan("bench", [], sweeps, 1, (None, None))
    assert [point.scenario.name for point in points] == ["a, [b", "c"] * 4
    cones = [[d.half_cone_deg for d in point.scenario.detectors] for point in points[::2]]
    assert cones == [[10], [20], [10, 10], [20, 20]]


def test_two_workers_give_the_same_numbers(cli, tmp_path, alone):
    assert cli("campaign", *SWEEP, "--workers", 2, "--out", tmp_path).status == 0
    assert tables(tmp_path) == tables(alone)


def test_a_torn_journal_resumes_to_the_same_numbers_without_repeating(cli, tmp_path, alone):
    lines = (alone / "journal.jsonl").read_bytes().splitlines(keepends=True)
    (tmp_path / "campaign.json").write_bytes((alone / "campaign.json").read_bytes())
    (tmp_path / "journal.jsonl").write_bytes(b"".join(lines[:-2]) + lines[-2][:40])
    assert cli("campaign", *SWEEP, "--workers", 1, "--out", tmp_path, "--resume").status == 0
    assert tables(tmp_path) == tables(alone)
    assert len((tmp_path / "journal.jsonl").read_bytes().splitlines()) == len(lines) + 1


def test_resuming_adds_runs_but_changes_nothing_else(cli, tmp_path):
    def campaign(*more):
        return cli("campaign", *BENCH, "--out", tmp_path, *more)

    assert campaign("--runs", 1, "--resume").status == 0
    first = rows(tmp_path / "runs.csv")
    assert "add --resume" in campaign("--runs", 2).err
    assert campaign("--runs", 2, "--resume").status == 0
    for more, cause in (
        (("--runs", 2, "--set", "loop.rate_hz=5"), "loop.rate_hz was 10.0 and is now 5.0"),
        (("--runs", 2, "--seed", 4), "seed was 0"),
        (("--runs", 1), "cannot be fewer"),
    ):
        refused = campaign(*more, "--resume")
        assert refused.status == 2 and cause in refused.err
    assert rows(tmp_path / "runs.csv")[:-1] == first
    assert campaign("--runs", 1, "--seed", 4, "--overwrite").status == 0
    assert [run["seed"] for run in rows(tmp_path / "runs.csv")] == ["4"]


def test_a_run_that_raises_is_reported_and_the_rest_are_kept(cli, tmp_path, monkeypatch):
    real = trial.samples
    monkeypatch.setattr(
        trial, "samples", lambda s, seed, t: real(s, seed, t) if seed != 1 else 1 / 0
    )
    done = cli("campaign", *BENCH, "--runs", 3, "--out", tmp_path)
    assert done.status == 0 and "seed 1: ZeroDivisionError" in done.out
    assert [bool(run["heading_error_rms_deg"]) for run in rows(tmp_path / "runs.csv")] == [1, 0, 1]


@pytest.mark.parametrize(
    ("args", "has", "lacks"),
    [
        (("bench", "--duration", 100), "heading_error_rms_deg", "range_bound_pct"),
        (("empty", "--duration", 2000), "headings_mean", "nees_mean"),
        (("flyby",), "track_error_rms_deg", "nees_mean"),
        (("close", "--orbits", 0.2), "range_bound_pct", "track_error_rms_deg"),
    ],
)
def test_each_kind_of_scenario_gets_the_figures_that_suit_it(cli, tmp_path, args, has, lacks):
    done = cli("campaign", *args, "--runs", 1, "--workers", 1, "--out", tmp_path, "--no-report")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert "1 run, 0 failed" in done.out
    assert summary[has] is not None and summary[lacks] is None


def test_swept_text_is_no_formula_in_a_spreadsheet(cli, tmp_path):
    cli("campaign", *BENCH, "--runs", 1, "--sweep", "name==1+1,b", "--out", tmp_path)
    assert [point["name"] for point in rows(tmp_path / "points.csv")] == ["'=1+1", "b"]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (("--sweep", "loop.rate_hz"), "expected KEY=A,B"),
        (("--sweep", "loop.rate_hz=1,,2"), "expected KEY=A,B"),
        (("--sweep", "loop.rate_hz=1,1"), "given twice"),
        (("--sweep", "loop.rate_hz=1", "--sweep", "LOOP.rate_hz=2"), "swept twice"),
        (("--sweep", "loop.rate_hz=1,-2"), "--sweep loop.rate_hz=-2"),
        (("--sweep", "loop.rate=1,2"), "--sweep loop.rate=1"),
        (("--sweep", "detectors.*.half_cone_deg=99"), "detectors.*.half_cone_deg=99"),
        (("--sweep", "name=" + ",".join(map(str, range(2001)))), "too many"),
        (("--orbits", 1), "give --duration"),
        (("--resume", "--overwrite"), "one or the other"),
        (("--scheduler", "smoke://127.0.0.1:1"), "not an address"),
    ],
)
def test_bad_input_gets_one_message_and_no_folder(cli, tmp_path, args, cause):
    done = cli("campaign", "bench", "--runs", 1, "--out", tmp_path / "out", *args)
    assert done.status == 2 and cause in done.err and len(done.err.splitlines()) == 1
    assert not (tmp_path / "out").exists()


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_a_stopped_campaign_leaves_no_worker_and_keeps_its_runs(tmp_path, stop):
    command = [sys.executable, "-m", "hil", "campaign", "bench", "--runs", "100000"]
    journal = tmp_path / "journal.jsonl"
    with subprocess.Popen(
        [*command, "--workers", "2", "--out", tmp_path],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            wait_until(lambda: journal.exists() and journal.read_text().count('["run"') > 2)
            process.send_signal(getattr(signal, stop))
            _, err = process.communicate(timeout=120)  # the pipes stay open while a worker lives
        finally:
            process.kill()
    assert '["run", 1, ' in journal.read_text()
    if stop == "SIGINT":
        assert process.returncode == 130 and b"--resume" in err and b"Traceback" not in err


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(cli, tmp_path, alone):
    distributed = pytest.importorskip("distributed")
    card = tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*args):
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *args, *loopback], cwd=tmp_path
            )
            stack.callback(process.wait)
            stack.callback(process.kill)

        start("scheduler", "--port", "0", "--scheduler-file", card)
        wait_until(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=300)
            done = cli("campaign", *SWEEP, "--scheduler", address, "--out", tmp_path / "out")
            executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert done.status == 0
    assert tables(tmp_path / "out") == tables(alone)
    assert len(executed) == 2 and min(executed.values()) > 0


def test_a_scheduler_that_does_not_answer_gets_one_message(cli, tmp_path):
    dask = pytest.importorskip("dask")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        done = cli("campaign", "bench", "--runs", 1, "--scheduler", address, "--out", tmp_path)
    assert done.status == 1 and "no Dask scheduler answers" in done.err
