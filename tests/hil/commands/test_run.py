"""`emulate` and `run` as separate programs, in real time. Tests wait for events, not for times."""

import json
import os
import signal
import sys
import time

import pytest

from benchmarks.kills import children, is_running, kill, last_sample_s
from drivers.platform.zaber_axis import ZaberAxis
from drivers.polling.port import Port, RealClock
from flightsw.records import MISSING, Event, Sample
from hil.bench.wiring import open_port
from hil.files.settings import load_config
from hil.runs.log import open_log
from tests.support.live import await_line, emulated, started, until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs pseudo-terminals and /proc")


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    settings = "platform.rate_deg_s=60", "loop.rate_hz=20", "world.start_angle_deg=5"
    with emulated(tmp_path_factory.mktemp("emulated"), "bench", *settings) as path:
        yield path


def stage_comes_to_rest(config):
    settings = load_config(config)
    with open_port(settings, "stage") as link:
        port = Port(link, RealClock(), 115200, 30.0)
        time.sleep(0.5)  # its ramp
        return not port.run(ZaberAxis(port, settings.platform.stage).ask("")).busy


def test_a_run_finds_the_source_and_stops_cleanly(cli, config, tmp_path):
    out, again = tmp_path / "run", tmp_path / "again"
    tuning = "--set", "loop.low_latency=true", "--set", "loop.cpu=4000"
    with started("run", config, "--out", out, "--no-report", "--json", "--capture", *tuning) as run:
        await_line(run, "stage: turning")
        second = cli("run", config, "--out", again)
        until(lambda: (out / "headings.csv").read_text().count("\n") > 1)
        run.send_signal(signal.SIGINT)
        summary = json.loads(run.communicate()[0])
    assert (second.status, "already in use" in second.err, again.exists()) == (1, True, False)
    assert run.returncode == 0
    assert stage_comes_to_rest(config)
    assert summary["heading"]["az_deg"] == pytest.approx(60, abs=3)
    assert summary["heading"]["el_deg"] == pytest.approx(37, abs=3)
    assert summary["lateness_p99_ms"] > 0
    assert summary["problems"]["tuning_failed"] == 9  # no such core, and eight pseudo-terminals
    assert json.loads((out / "summary.json").read_text()) == summary

    log = open_log(out)
    assert log.started_unix_s == pytest.approx(load_config(config).loop.start_unix_s, abs=1e-6)
    assert len(list(log.records(Sample))) == summary["cycles"]
    assert log.finished
    assert b"stop".hex(" ") in (out / "capture.txt").read_text().rpartition("stage\ttx")[2]
    assert cli("replay", out, "--out", again, "--no-report", "--verify").status == 0
    assert (again / "headings.csv").read_bytes() == (out / "headings.csv").read_bytes()


def test_killed_runs_leave_no_process_stop_the_stage_and_resume(cli, config, tmp_path):
    command, ends_s = ("run", config, "--out", tmp_path, "--no-report"), []
    for resume, with_recorder in (((), True), (("--resume",), False)):
        with started(*command, *resume) as run:
            await_line(run, "stage: turning")
            # A homed stage turns in the very first cycle, whose sample may not be logged yet.
            until(lambda: last_sample_s(tmp_path) > max(ends_s, default=0))
            assert kill(run, with_recorder)[1] == 0
        assert stage_comes_to_rest(config) != with_recorder
        ends_s.append(last_sample_s(tmp_path))
    done = cli(*command, "--resume", "--duration", 0.5, "--json")
    log = open_log(tmp_path)
    times_s = [sample.t_s for sample in log.records(Sample)]
    assert done.status == 0
    assert 0 < ends_s[0] < ends_s[1] < times_s[-1] < time.time() - log.started_unix_s
    assert times_s == sorted(set(times_s))
    assert json.loads(done.out)["cycles"] == len(times_s)
    assert not log.damage
    refused = cli(*command, "--resume", "--set", "loop.start=2020-01-01T00:00:00Z")
    assert (refused.status, "loop.start" in refused.err) == (2, True)


def test_a_frozen_recorder_stops_no_poll_and_a_dead_one_stops_the_stage(config, tmp_path):
    with started("run", config, "--out", tmp_path) as run:
        await_line(run, "stage: turning")
        (recorder,) = children(run)
        os.kill(recorder, signal.SIGSTOP)
        frozen_s = time.time() - load_config(config).loop.start_unix_s
        time.sleep(2)
        os.kill(recorder, signal.SIGCONT)
        until(lambda: last_sample_s(tmp_path) > frozen_s + 2)
        assert any(1 < s.t_s - frozen_s < 2 for s in open_log(tmp_path).records(Sample))
        os.kill(recorder, signal.SIGKILL)
        await_line(run, "the recording process ended early")
        assert run.wait() == 1
    assert stage_comes_to_rest(config)


def test_the_live_display_and_sigterm(config, tmp_path):
    near, far = os.openpty()
    with started("run", config, "--out", tmp_path, "--no-report", stderr=far) as run:
        shown = b""
        while b"\x1b[9A" not in shown:  # back to the top of the block
            shown += os.read(near, 4096)
        (recorder,) = children(run)
        for pid in (recorder, run.pid):  # as a service manager does
            os.kill(pid, signal.SIGTERM)
        assert b"cycles" in run.communicate()[0]
    os.close(near)
    os.close(far)
    assert (run.returncode, is_running(recorder)) == (0, False)
    assert all(word in shown for word in (b"angle", b"detector 6", b"counts/s", b"healthy"))


@pytest.mark.slow
def test_a_port_unplugged_and_replugged_loses_no_count(tmp_path):
    out = tmp_path / "run"
    faults = ",".join(
        f'{{kind="unplug",device="detector 1",at_s={at_s},duration_s=2}}'
        for at_s in range(20, 200, 15)
    )
    with (
        emulated(tmp_path, "bench", f"faults=[{faults}]") as config,
        started("run", config, "--out", out, "--no-report") as run,
    ):
        await_line(run, "detector 1 is failed")
        await_line(run, "detector 1 is healthy")
    log = open_log(out)
    assert not [event for event in log.records(Event) if event.name == "detector_restarted"]
    assert max(s.span_s[0] for s in log.records(Sample) if s.counts[0] != MISSING) > 2


@pytest.mark.slow
def test_a_minute_at_10_hz_with_an_orbit_replays_exactly(cli, tmp_path):
    out, again = tmp_path / "run", tmp_path / "again"
    settings = "loop.rate_hz=10", "platform.rate_deg_s=60", "filter.step_s=5"
    with emulated(tmp_path, "case1", *settings) as config:
        done = cli("run", config, "--out", out, "--duration", 60, "--no-report", "--json")
    summary = json.loads(done.out)
    assert summary["cycles"] + summary["missed_cycles"] == 600
    assert summary["estimate"]
    assert cli("replay", out, "--out", again, "--no-report").status == 0
    for name in ("headings.csv", "estimates.csv"):
        assert (again / name).read_bytes() == (out / name).read_bytes()


@pytest.mark.parametrize(
    ("settings", "status", "message"),
    [
        ([], 1, "detector 1: cannot open {tmp}/a: no such port (also failed: stage)"),
        (["detectors.1.port=none"], 2, "detectors.1.port is not set"),
        (
            ["platform.stage=none", "filter.model=tracker"],
            2,
            "add [platform.stage] or [platform.encoder]",
        ),
        (["platform.stage.port={tmp}/a"], 2, "detectors.1 and platform.stage have the same port"),
        (["loop.start=2999-01-01T00:00:00Z"], 2, "in the future"),
        (["detectors.1.settings_file={tmp}/absent.txt"], 2, "absent.txt"),
    ],
)
def test_a_bench_that_cannot_run_gets_one_message(cli, tmp_path, settings, status, message):
    config = tmp_path / "bench.toml"
    config.write_text(
        f'[platform.stage]\nport = "{tmp_path}/b"\n'
        f'[[detectors]]\nelevation_deg = 0\nport = "{tmp_path}/a"\n'
    )
    options = [word for setting in settings for word in ("--set", setting.format(tmp=tmp_path))]
    done = cli("run", config, "--out", tmp_path / "run", *options)
    assert (done.status, done.err.count("\n")) == (status, 1)
    assert message.format(tmp=tmp_path) in done.err
    assert not (tmp_path / "run").exists()


def test_emulate_overwrites_nothing_unasked(cli, tmp_path):
    config = tmp_path / "bench.toml"
    config.write_text("mine")
    assert cli("emulate", "bench", "--write-config", config).status == 2
    assert config.read_text() == "mine"
