"""Commands to a live run on the emulated bench. Tests wait for events, not for times."""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest

from benchmarks import uplink
from benchmarks.kills import kill
from benchmarks.replay import flightsw
from flightsw.dynamics.motion import dynamics_of
from flightsw.records import Acknowledgement, Action, Command, Estimate, Event, Sample, Spectrum
from hil.runs.folder import KEY
from hil.runs.log import open_log
from tests.support.live import emulated, started, until
from tests.support.orbit_files import at, oem, segment
from tests.support.runs import results

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs pseudo-terminals and /proc")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def events(out, name):
    logged = (out / KEY).exists() or (out / "summary.json").exists()
    return [e for e in open_log(out).records(Event) if e.name == name] if logged else []


def files_of_the_same_flight(out, folder):
    """An ephemeris and an attitude that say what the config does."""
    from scipy.spatial.transform import Rotation

    config = open_log(out).config
    rows, t_s = np.array(config.servicer.states), np.arange(0.0, 2000.0, 20.0)
    (folder / "new.oem").write_text(oem(segment(rows[:, 0], rows[:, 1:])))
    hill = Rotation.from_matrix(dynamics_of(config).servicer.pose(t_s).hill.swapaxes(1, 2))
    lines = (
        f"{at(t)}Z,{w},{x},{y},{z}\n" for t, (x, y, z, w) in zip(t_s, hill.as_quat(), strict=True)
    )
    (folder / "new.csv").write_text("time,qw,qx,qy,qz\n" + "".join(lines))
    return folder / "new.oem", folder / "new.csv"


@pytest.mark.slow
def test_a_run_takes_each_command_and_repeats_them_after_kill_9(cli, tmp_path):
    out, again = tmp_path / "run", tmp_path / "again"
    dated = "servicer.epoch=2026-03-20T12:00:00Z", "world.duration_s=3000"
    quick = "loop.rate_hz=20", "platform.rate_deg_s=60", "filter.step_s=2"

    def sent(*words, status=0):
        done = cli("send", out, *words)
        assert done.status == status, done.err
        return done.out + done.err

    with emulated(tmp_path, "case1", *dated, *quick) as config:
        command = "run", config, "--out", out, "--no-report"
        with started(*command, **QUIET) as run:
            until(lambda: events(out, "target_acquired"))
            sent("mark", "tube on")
            sent("burn", 0, 1e-4, 0)
            sent("burn", 0, 0, "-1e-4", "at", "2026-03-20T12:00:20Z")
            assert "no proximity manoeuvre" in sent("burn", 0, 500, 0, status=1)
            ephemeris, attitude = files_of_the_same_flight(out, tmp_path)
            sent("ephemeris", ephemeris)
            sent("attitude", attitude)
            sent("set", "filter.gate_sigma=6")
            assert "only" in sent("set", "detectors.1.max_bias_v=700", status=1)
            sent("spin", 45)
            sent("spectrum", 1, 2)
            until(lambda: events(out, "spectrum_taken"))
            old_key = (out / KEY).read_text()
            assert kill(run, True)[1] == 0
        assert "ended" in sent("mark", "lost", status=1)
        killed_s = max(each.t_s for each in open_log(out).records(Sample))

        with started(*command, "--resume", **QUIET) as run:
            until(lambda: any(e.t_s > killed_s for e in open_log(out).records(Estimate)))
            until(lambda: events(out, "stage_turning")[-1].t_s > killed_s)
            assert (out / KEY).read_text() != old_key
            assert "45°/s" in events(out, "stage_turning")[-1].text
            assert "source 1" in sent("target", "source 9", status=1)
            sent("target", "source 1")
            sent("search")
            until(lambda: cli("send", out, "park", 200).status == 0)
            until(lambda: events(out, "stage_parked"))
            parked_s = events(out, "stage_parked")[0].t_s
            until(lambda: any(s.t_s > parked_s + 1 for s in open_log(out).records(Sample)))
            sent("stop")
            assert run.wait() == 0

    log = open_log(out)
    accepted = {told.action for told in log.records(Acknowledgement) if told.accepted}
    assert accepted == set(Action) - {Action.NONE}
    angles = [s.angle_rad for s in log.records(Sample) if not math.isnan(s.angle_rad)]
    assert math.degrees(angles[-1]) == pytest.approx(200, abs=0.6)
    assert [event.text for event in events(out, "mark")] == ["tube on"]
    assert [burn.t_s for burn in log.amended_config.servicer.manoeuvres][:1] == [20]
    assert not events(out, "software_fault") and not (out / KEY).exists()
    assert cli("replay", out, "--out", again, "--no-report", "--verify").status == 0
    assert results(again) == results(out)
    assert cli("export", "spectra", out, "--out", tmp_path / "spectra.csv").status == 0
    table = np.loadtxt(tmp_path / "spectra.csv", delimiter=",", skiprows=1)
    assert table[:, 5].tolist() == [n for part in log.records(Spectrum) for n in part.counts]
    assert cli("report", out).status == 0


@pytest.mark.slow
def test_keys_are_commands_and_the_terminal_is_put_back(tmp_path):
    import fcntl
    import termios

    near, far = os.openpty()
    modes, out = termios.tcgetattr(far), tmp_path / "run"
    with (
        emulated(tmp_path, "bench") as config,
        subprocess.Popen(
            flightsw("run", config, "--out", out, "--no-report"),
            **dict.fromkeys(("stdin", "stdout", "stderr"), far),
            start_new_session=True,
            preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
        ) as run,
    ):

        def press(keys, awaited):
            os.write(near, keys)
            shown = b""
            while awaited not in shown:
                shown += os.read(near, 4096)

        try:
            press(b"", b"turning at 10")
            press(b"m", b"Accepted `mark mark 1`")
            press(b"p", b"turning at 0")
            press(b"p", b"turning at 10")
            press(b"q", b"Results")
            assert run.wait() == 0
        finally:
            run.terminate()
    assert termios.tcgetattr(far) == modes
    os.close(near)
    os.close(far)
    actions = [given.action for given in open_log(out).records(Command)]
    assert actions == [Action.MARK, Action.SPIN, Action.SPIN, Action.STOP]
    assert json.loads((out / "summary.json").read_text())["commands"]["accepted"] == 4


@pytest.mark.slow
def test_a_flood_is_counted_and_the_run_still_obeys():
    assert uplink.measure(8.0)[-1][1] == 100
