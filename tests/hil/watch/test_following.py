import json
import math
import os
import random
import threading

import pytest

from flightsw import records as r
from flightsw.config import Config
from flightsw.telemetry.table import Marker, Milestone
from hil import console
from hil.files.settings import load_scenario
from hil.report import drawing
from hil.report.run.run import Run
from hil.report.run.verdict import verdict
from hil.runs.log import Log
from hil.watch import follower, growing_log
from hil.watch.growing_log import GrowingLog
from hil.watch.state import state_of
from tests.support.runs import ONE_OF_EACH, packets_of, quiet_sample

FINISHED, RESUMED = Marker(Milestone.FINISHED), Marker(Milestone.RESUMED)
ESTIMATE = next(each for each in ONE_OF_EACH if type(each) is r.Estimate)


def samples(*span):
    return list(map(quiet_sample, range(*span)))


def heading(t_s):
    return r.Heading(float(t_s), 1.0, 0.5, 1e-3, 1e-3, 0.0, 400.0, 3.0, 4)


def write(folder, contents, config=None):
    (folder / "telemetry.bin").write_bytes(b"".join(packets_of(config or Config(), contents)))


@pytest.fixture
def states(tmp_path):
    """Follows the folder, making one change each time the follower waits. No time need pass."""

    def follow(*changes):
        shown, waits, pending = [], [], list(changes)

        class Script(threading.Event):
            def wait(self, timeout=None):
                waits.append(shown[-1])
                return not pending or pending.pop(0)() is True

        follower.Follower(tmp_path, shown.append, Script()).follow()
        return waits

    return follow


def test_a_log_that_grows_by_any_pieces_reads_as_it_does_whole(tmp_path):
    rng, path = random.Random(0), tmp_path / "telemetry.bin"
    packets = packets_of(Config(), [*ONE_OF_EACH, *samples(2, 200), FINISHED])
    packets[-50] = packets[-50][:-3] + bytes(3000)
    whole, at = b"".join(packets), len(b"".join(packets_of(Config(), [])))
    path.write_bytes(whole[:at])
    log = GrowingLog(path)
    with path.open("ab", buffering=0) as file:
        log.between_pieces = lambda _: file.write(whole[file.tell() :][: rng.randint(1, 150)])
        followed = list(log.records())
    at_once = Log(path)
    assert followed == list(at_once.records()) and len(followed) == len(ONE_OF_EACH) + 197
    assert log.damage == at_once.damage and len(log.damage) == 1


def test_it_follows_a_run_from_before_its_start_through_a_resume_and_an_overwrite(
    tmp_path, states, monkeypatch
):
    monkeypatch.setattr(follower, "SILENT_S", math.inf)
    closed = [*samples(20), FINISHED, heading(19)]
    seen = states(
        lambda: write(tmp_path, samples(10)),
        lambda: write(tmp_path, samples(15)),
        lambda: write(tmp_path, closed),
        lambda: write(tmp_path, [*closed, RESUMED, *samples(30, 40)]),
        lambda: write(tmp_path, samples(100, 200), Config(name="another")),
        lambda: None,
        (tmp_path / "telemetry.bin").unlink,
    )
    ends = [(state["status"], state.get("run", {}).get("span_s", [0, 0])[1]) for state in seen]
    assert ends == [
        ("waiting", 0),
        ("live", 9),
        ("live", 14),
        ("finished", 19),
        ("live", 39),
        ("waiting", 0),
        ("live", 199),
        ("waiting", 0),
    ]
    assert "holds no telemetry.bin" in seen[0]["subtitle"] and seen[6]["title"] == "another"
    assert seen[1]["verdict"]["problems"] == []
    assert ["sources" in seen[k]["run"]["headings"] for k in (3, 4)] == [True, False]


def test_a_run_read_a_sample_at_a_time_is_green_until_it_falls_silent(
    tmp_path, states, monkeypatch
):
    contents = [heading(1), *samples(8)]
    write(tmp_path, contents[:2])
    with monkeypatch.context() as patch:
        patch.setattr(follower, "SILENT_S", math.inf)
        live = states(*(lambda n=n: write(tmp_path, contents[:n]) for n in range(3, 10)))[-1]
    assert (live["status"], live["verdict"]["tone"]) == ("live", "good")
    assert dict(live["run"]["platform"]["facts"])["Spin"] == "0.50°/s"
    os.utime(tmp_path / "telemetry.bin", (0, 0))
    (killed,) = states()
    assert (killed["status"], killed["verdict"]["tone"]) == ("silent", "doubtful")
    assert killed["verdict"]["headline"].startswith("No data for")


def test_half_a_log_gets_no_verdict(tmp_path, monkeypatch):
    monkeypatch.setattr(growing_log, "_PIECE_BYTES", 4096)
    monkeypatch.setattr(follower, "PERIOD_S", 0)
    failure = r.Health(99.0, "stage", r.Condition.FAILED, "stalled")
    write(tmp_path, [heading(1), *samples(100), failure, FINISHED])
    shown, stop = [], threading.Event()

    def publish(state):
        shown.append((state["status"], state["verdict"]["tone"]))
        if "run" in state:
            stop.set()

    follower.Follower(tmp_path, publish, stop).follow()
    assert set(shown[:-1]) == {("reading", "neutral")} and shown[-1] == ("finished", "bad")


def test_the_state_tells_faults_and_draws_no_range_that_is_not_one(tmp_path):
    def broken(sample):
        return sample._replace(counts=(r.MISSING, 0, *sample.counts[2:]))

    contents = [
        r.Housekeeping(0.0, 0, 180.0, 220.0, 30.0, 0.0),
        *map(broken, samples(100)),
        r.Health(1.0, "detector 1", r.Condition.FAILED, "no reply"),
        ESTIMATE._replace(t_s=30.0, quality=r.Quality.SHAPE_ONLY),
        ESTIMATE,
    ]
    write(tmp_path, contents, load_scenario("case1").flight_config(0))
    run = Run(tmp_path)
    state = json.loads(console.to_json(state_of(run, "finished")))
    assert state["verdict"]["headline"] == verdict(run).headline
    health, ranges = state["run"]["health"], state["run"]["ranges"]
    assert [row["condition"] for row in health[:3]] == ["failed", "no counts", "healthy"]
    assert health[0]["readings"] == ["–"] * 4
    assert ranges["range_m"] == [None, pytest.approx(math.hypot(*ESTIMATE.hill_m))]
    assert ranges["sigma_m"] == [None, 410]
    curves = state["run"]["recent_rates"]["curves"]
    assert set(curves[0]["cps"]) == {None} and set(curves[2]["cps"]) == {0.5, 2.5}


def test_each_source_has_the_reports_colour_and_range_of_azimuth(tmp_path):
    contents = [*samples(500), r.Rejection(9.0, 4.0, 0.1, "sun")]
    for label, az_rad in (("source 1", 1.0), ("source 2", 5.0)):
        contents += [r.Source(9.0, 0.0, 0.0, label), heading(9)._replace(az_rad=az_rad)]
    write(tmp_path, contents)
    shown = state_of(Run(tmp_path), "finished")["run"]
    assert [(s["key"], s["colour"], round(*s["az"])) for s in shown["headings"]["sources"]] == [
        ("source 1", drawing.BLUE, 57),
        ("source 2", drawing.ORANGE, -74),
        ("Sun or known source", drawing.GREY, -131),
    ]
    assert dict(shown["platform"]["facts"])["Angle"] == "-110.5°"
    assert shown["ranges"] is None


def test_a_log_with_no_samples_is_shown(tmp_path, states):
    write(tmp_path, [FINISHED])
    (state,) = states()
    assert state["run"]["rates"] == {"note": "No detector has given a reading."}
    assert {row["tone"] for row in state["run"]["health"]} == {"neutral"}


@pytest.mark.slow
def test_the_state_of_a_run_of_days_stays_small(tmp_path):
    contents = []
    for t_s in range(0, 10 * 86400, 4):
        contents.append(quiet_sample(t_s))
        if t_s % 60 == 0:
            mark = r.Event(t_s, r.Level.INFO, "mark", f"at {t_s}")
            contents += [heading(t_s), ESTIMATE._replace(t_s=t_s), mark]
    write(tmp_path, contents, load_scenario("case1").flight_config(0))
    state = state_of(Run(tmp_path), "finished")
    assert len(console.to_json(state, None)) < 700_000
    assert state["run"]["events"]["rows"][0][-1] == "at 863940"
    assert state["run"]["ranges"]["t_s"][-1] == 863940
