import json
import os
import signal

import pytest

from flightsw.config import Config
from flightsw.cycle import Cycle
from flightsw.records import Event, Heading, Sample
from flightsw.telemetry.table import Marker, Milestone
from hil.files.settings import to_toml
from hil.runs.log import open_log
from tests.support.runs import ONE_OF_EACH, flight, packets_of, quiet_sample, record_run, results

COUNTS = "t_s,angle_deg,counts_1,counts_2,counts_3,counts_4,counts_5,counts_6\n" + "".join(
    f"{k / 4},{-k / 2},1,2,0,1,3,2\n" for k in range(1, 1500)
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Its lags and spans need more digits than telemetry keeps."""
    _, config, stream = flight()
    out = tmp_path_factory.mktemp("run")
    uneven = {"lag_s": (0.0011,) * 6, "span_s": (1.0003,) * 6, "angle_lag_s": 0.0007}
    summary = record_run(out, config, (sample._replace(**uneven) for sample in stream))
    assert summary["headings"] > 5 and summary["estimate"]
    return out


@pytest.fixture
def replay(cli, tmp_path):
    return lambda source, *more: cli(
        "replay", source, "--out", tmp_path / "out", "--no-report", *more
    )


def test_a_replay_repeats_the_run_byte_for_byte(replay, run, tmp_path):
    outcome = replay(run, "--verify", "--json")
    summary = json.loads(outcome.out)
    assert (outcome.status, summary["verified"]) == (0, True)
    assert summary["records_agreed"] == len(list(open_log(run).derived()))
    assert results(tmp_path / "out") == results(run)
    assert (tmp_path / "out/telemetry.bin").read_bytes() == (run / "telemetry.bin").read_bytes()


def test_verify_names_the_first_field_that_differs(cli, run, tmp_path):
    log = open_log(run)
    records = list(log.records())
    k, heading = next((k, r) for k, r in enumerate(records) if isinstance(r, Heading))
    records[k] = heading._replace(el_rad=heading.el_rad + 1e-15, edges=99)
    (tmp_path / "edited.bin").write_bytes(b"".join(packets_of(log.config, records)))
    outcome = cli("replay", tmp_path / "edited.bin", "--verify")
    assert outcome.status == 1
    assert f"t = {heading.t_s:.10g} s" in outcome.out
    assert "Heading.el_rad was recorded as" in outcome.out


@pytest.mark.parametrize(("ending", "status"), [([], 0), ([Marker(Milestone.FINISHED)], 1)])
def test_only_a_killed_run_may_lack_its_last_results(cli, run, tmp_path, ending, status):
    log = open_log(run)
    records = list(log.records())[:1500]
    lagging = [*records[:100], *(r for r in records[100:] if isinstance(r, Sample)), *ending]
    (tmp_path / "cut.bin").write_bytes(b"".join(packets_of(log.config, lagging)))
    assert cli("replay", tmp_path / "cut.bin", "--verify").status == status


def test_another_method_and_other_settings_show_in_diff(cli, replay, run, tmp_path):
    assert replay(run, "--method", "paper", "--set", "filter.step_s=120").status == 0
    outcome = cli("diff", run, tmp_path / "out", "--json")
    found = json.loads(outcome.out)
    assert (outcome.status, found["same"], found["first_sample_difference"]) == (1, False, None)
    assert found["config"] == {
        "filter.method": {"a": "default", "b": "paper"},
        "filter.step_s": {"a": 60, "b": 120},
    }
    assert found["first_navigation_difference"] and found["estimates_apart_m"] > 0
    assert "filter.method: default → paper" in cli("diff", run, tmp_path / "out").out


def test_diff_names_the_first_sample_that_differs(cli, tmp_path):
    samples = [quiet_sample(t_s)._replace(angle_rad=float("nan")) for t_s in range(1, 6)]
    record_run(tmp_path / "a", Config(), samples)
    record_run(tmp_path / "short", Config(), samples[:4])
    samples[3] = samples[3]._replace(counts=(0, 1, 9, 3, 0, 1))
    record_run(tmp_path / "b", Config(), samples)
    assert cli("diff", tmp_path / "a", tmp_path / "a").status == 0
    outcome = cli("diff", tmp_path / "a", tmp_path / "b")
    assert outcome.status == 1
    assert "t = 4 s, in Sample.counts_3: 2 → 9" in outcome.out
    assert (
        "t = 5 s, in record: Sample → nothing"
        in cli("diff", tmp_path / "a", tmp_path / "short").out
    )


def test_the_instruments_records_are_carried_over_and_damage_is_reported(replay, tmp_path):
    notes = ONE_OF_EACH[1:5]
    packets = packets_of(Config(), [quiet_sample(1), *notes, ONE_OF_EACH[7], quiet_sample(6)])
    (tmp_path / "torn.bin").write_bytes(b"".join(packets)[:-9])
    outcome = replay(tmp_path / "torn.bin")
    assert outcome.status == 0
    assert "after t = 1 s: the log ends in a torn" in outcome.err
    replayed = list(open_log(tmp_path / "out").records())
    assert [each for each in replayed if each in ONE_OF_EACH] == notes


def test_a_config_file_stands_in_for_a_lost_one(replay, tmp_path):
    packets = packets_of(Config(), map(quiet_sample, range(1, 9)))
    (tmp_path / "headless.bin").write_bytes(b"".join(packets[-8:]))
    (tmp_path / "c.toml").write_text("[[detectors]]\nelevation_deg = 0")
    assert "--config" in replay(tmp_path / "headless.bin").err
    outcome = replay(tmp_path / "headless.bin", "--config", tmp_path / "c.toml")
    assert "the log has 6 detectors, but the config has 1" in outcome.err
    (tmp_path / "c.toml").write_text(to_toml(Config()))
    outcome = replay(tmp_path / "headless.bin", "--config", tmp_path / "c.toml", "--json")
    assert json.loads(outcome.out)["cycles"] == 8


def test_a_count_log_sets_the_rate_and_the_spin(replay, tmp_path):
    (tmp_path / "c.csv").write_text(COUNTS)
    outcome = replay(tmp_path / "c.csv")
    assert (outcome.status, "not found" in outcome.out) == (0, True)
    config = open_log(tmp_path / "out").config
    assert (config.loop.rate_hz, config.platform.rate_deg_s) == (4, -2)


def test_a_late_fault_costs_no_earlier_run_and_leaves_nothing_behind(replay, tmp_path):
    (tmp_path / "good.csv").write_text(COUNTS)
    (tmp_path / "bad.csv").write_text(COUNTS + "375,0,1,1,1,1,1,-1\n")
    assert replay(tmp_path / "bad.csv").status == 2
    assert not (tmp_path / "out").exists()
    replay(tmp_path / "good.csv")
    earlier = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert "--overwrite" in replay(tmp_path / "good.csv").err
    assert "line 1501" in replay(tmp_path / "bad.csv", "--overwrite").err
    assert "the folder that it reads" in replay(tmp_path / "out", "--overwrite").err
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == earlier


@pytest.mark.parametrize(
    ("source", "message"),
    [("absent", "No such file"), (".", "not a run folder"), ("photo.png", "not a log")],
)
def test_what_is_no_log_gets_one_message(replay, tmp_path, source, message):
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)) * 40)
    outcome = replay(tmp_path / source)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_replay_cleanly(replay, tmp_path, monkeypatch, number):
    step = Cycle.step

    def step_and_signal(self, sample):
        if sample.t_s == 100:
            os.kill(os.getpid(), number)
        return step(self, sample)

    monkeypatch.setattr(Cycle, "step", step_and_signal)
    (tmp_path / "c.csv").write_text(COUNTS)
    outcome = replay(tmp_path / "c.csv", "--json")
    assert outcome.status == 130 and 500 <= json.loads(outcome.out)["cycles"] <= 512
    log = open_log(tmp_path / "out")
    assert "interrupted" in [event.name for event in log.records(Event)]
    assert (log.finished, log.damage) == (True, [])
