import csv
import json
import math
import multiprocessing
import random
import signal
from contextlib import contextmanager

import numpy as np
import pytest

from flightsw.config import Config
from flightsw.errors import InputError
from flightsw.records import ClosestApproach, Estimate, Event, Level, Sample
from flightsw.telemetry.packets import as_stored
from hil.console import configure_logging
from hil.files.settings import load_config, override
from hil.runs import spool
from hil.runs.folder import RunFolder
from hil.runs.log import open_log
from hil.runs.navigation import Navigation
from sim.world.truth import Truth
from tests.support.runs import ONE_OF_EACH, flight, quiet_sample, record_run, results

resource = pytest.importorskip("resource")


@pytest.fixture(autouse=True)
def _events_go_to_stderr(capsys):
    configure_logging()


def test_the_folder_holds_tables_and_a_summary(tmp_path):
    folder = RunFolder(tmp_path, load_config(None, ["filter.model=tracker"]))
    folder.record(ONE_OF_EACH)
    summary = folder.close(lateness_p99_ms=0.5)
    assert json.loads((tmp_path / "summary.json").read_text()) == summary
    assert (summary["cycles"], summary["missed_cycles"], summary["headings"]) == (1, 1, 1)
    assert (summary["rejected"], summary["problems"]) == ({"sun": 1}, {"warm": 1})
    assert summary["lateness_p99_ms"] == 0.5

    def row(name):
        (only,) = csv.DictReader((tmp_path / name).read_text().splitlines())
        return only

    assert row("headings.csv")["az_deg"] == "-85.94366927"
    assert float(row("tracks.csv")["el_deg"]) == pytest.approx(math.degrees(math.asin(0.8)))
    estimate = row("estimates.csv")
    assert (estimate["range_m"], estimate["quality"]) == ("42171.55439", "filtered")
    assert float(estimate["sigma_dex_m"]) == pytest.approx(math.sqrt(6))


def test_an_earlier_run_is_replaced_only_when_asked_and_other_files_never(tmp_path):
    record_run(tmp_path, Config(), [quiet_sample(1)])
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "truth.csv").write_text("of the earlier run")
    with pytest.raises(InputError, match="--overwrite"):
        RunFolder(tmp_path, Config())
    assert len(list(open_log(tmp_path).records(Sample))) == 1
    RunFolder(tmp_path, Config(), overwrite=True).close()
    assert list(open_log(tmp_path).records(Sample)) == []
    assert (tmp_path / "notes.txt").exists()
    assert not (tmp_path / "truth.csv").exists()


@pytest.mark.parametrize("how", ["overwrite", "resume"])
def test_a_run_in_progress_is_left_alone(tmp_path, how):
    with RunFolder(tmp_path, Config()), pytest.raises(InputError, match="still writing"):
        RunFolder(tmp_path, Config(), **{how: True})


def test_a_burst_of_events_is_logged_in_full_and_shown_in_part(tmp_path, capsys):
    with RunFolder(tmp_path, Config()) as folder:
        folder.record(Event(t, Level.WARNING, "late", "Late\x1b[2J.") for t in range(150))
    shown = capsys.readouterr().err
    assert (shown.count("Late"), "\x1b" in shown) == (11, False)
    assert len(list(open_log(tmp_path).records())) == 150


@contextmanager
def disk_with_room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def cycles(folder, times):
    for t_s in times:
        folder.record([quiet_sample(t_s)])
        folder.flush()


def test_a_full_disk_is_an_event_and_loses_nothing_if_it_clears(tmp_path):
    folder = RunFolder(tmp_path, Config())
    with disk_with_room_for(20_000):
        cycles(folder, range(500))
    cycles(folder, range(500, 510))
    assert "unsaved_bytes" not in folder.close()
    log = open_log(tmp_path)
    assert [sample.t_s for sample in log.records(Sample)] == list(range(510))
    assert [event.name for event in log.records(Event)] == ["disk_full", "disk_recovered"]
    assert log.damage == []


def test_past_the_backlog_whole_cycles_are_dropped_and_counted(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "MAX_BACKLOG_BYTES", 5000)
    folder = RunFolder(tmp_path, Config())
    with disk_with_room_for(20_000):
        cycles(folder, range(500))
    cycles(folder, range(500, 510))
    summary = folder.close()
    log = open_log(tmp_path)
    kept = len(list(log.records(Sample)))
    assert 100 < kept < 300
    assert summary["unsaved_bytes"] == 102 * (510 - kept)
    assert [damage.cause for damage in log.damage] == ["whole packets are missing or out of order"]


def test_a_disk_that_stays_full_still_gives_a_summary(tmp_path):
    folder = RunFolder(tmp_path, Config())
    with disk_with_room_for(10):
        cycles(folder, range(10))
        summary = folder.close()
    assert (summary["cycles"], summary["problems"]) == (10, {"disk_full": 1})
    assert summary["unsaved_bytes"] > 1020


def carry_on(out, config, stream, after_cycle=lambda t_s: None):
    """What `run --resume` does, with recorded samples for an instrument."""
    resume, navigator = (out / "telemetry.bin").exists(), Navigation(config)
    with RunFolder(out, config, resume=resume) as folder:
        if resume:
            folder.catch_up(navigator.step)
        for sample in (as_stored(each) for each in stream if each.t_s > folder.last_t_s):
            folder.record([sample])
            folder.record(navigator.step(sample))
            folder.flush()
            after_cycle(sample.t_s)
        folder.finish(navigator.finish())
        return folder.started_unix_s, folder.close()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    _, config, stream = flight()
    out = tmp_path_factory.mktemp("whole")
    summary = record_run(out, config, stream)
    assert summary["estimate"] is not None
    return out, summary


def assert_as_if_never_stopped(out, whole):
    assert results(out) == results(whole)
    log = open_log(out)
    assert list(log.derived()) == list(open_log(whole).derived())
    assert (log.damage, log.finished) == ([], True)


@pytest.mark.parametrize("kept", [0.3, 0.77, 0.999])
def test_a_log_cut_anywhere_resumes_to_the_same_results(tmp_path, whole, kept):
    _, config, stream = flight()
    data = (whole[0] / "telemetry.bin").read_bytes()
    (tmp_path / "telemetry.bin").write_bytes(data[: int(kept * len(data))])
    (tmp_path / "estimates.csv").write_text("t_s,r_m\n60,12")
    started_unix_s, summary = carry_on(tmp_path, config, stream)
    assert started_unix_s == open_log(whole[0]).started_unix_s
    assert (summary["cycles"], summary["estimate"]) == (len(stream), whole[1]["estimate"])
    assert_as_if_never_stopped(tmp_path, whole[0])


def test_a_run_closed_in_the_middle_of_a_pass_resumes_to_the_same_results(tmp_path, whole):
    _, config, stream = flight()
    lit = [k for k, sample in enumerate(stream) if max(sample.counts) > 50]
    record_run(tmp_path, config, stream[: lit[-1] + 3])
    carry_on(tmp_path, config, stream)
    assert_as_if_never_stopped(tmp_path, whole[0])


def test_resuming_logs_what_a_lagging_navigator_had_not(tmp_path, whole):
    _, config, stream = flight()
    with RunFolder(tmp_path, config) as folder:
        navigator = Navigation(config)
        folder.record(map(as_stored, stream[:5000]))
        for sample in stream[:3000]:
            folder.record(navigator.step(as_stored(sample)))
    carry_on(tmp_path, config, stream)
    assert_as_if_never_stopped(tmp_path, whole[0])


def test_new_samples_may_be_logged_while_catching_up(tmp_path):
    record_run(tmp_path, Config(), map(quiet_sample, range(1, 11)))
    navigated = []
    with RunFolder(tmp_path, Config(), resume=True) as folder:

        def navigate(sample):
            navigated.append(sample.t_s)
            cycles(folder, [folder.last_t_s + len(navigated)])
            return []

        folder.catch_up(navigate)
        summary = folder.close()
    assert navigated == list(range(1, 11))
    assert (summary["cycles"], summary["duration_s"]) == (20, 20.0)
    assert [sample.t_s for sample in open_log(tmp_path).records(Sample)] == list(range(1, 21))


def test_resume_takes_new_ports_but_no_other_settings(tmp_path):
    with pytest.raises(InputError, match="nothing to resume"):
        RunFolder(tmp_path, Config(), resume=True)
    record_run(tmp_path, Config(), [quiet_sample(1)])
    with pytest.raises(InputError, match=r"filter\.step_s was 60\.0 and is now 5\.0"):
        RunFolder(tmp_path, override(Config(), ["filter.step_s=5"]), resume=True)
    replugged = override(Config(), ["detectors.2.port=/dev/ttyUSB7"])
    assert carry_on(tmp_path, replugged, [quiet_sample(2)])[1]["cycles"] == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_hundred_kills_lose_no_finished_cycle_and_the_run_ends_within_3_sigma(tmp_path):
    scenario, config, stream = flight("case1", 60_000.0, ("loop.rate_hz=0.25", "filter.step_s=600"))
    rng, context = random.Random(0), multiprocessing.get_context("fork")
    done_s = context.RawValue("d", 0.0)
    out = tmp_path / "killed"

    carry_on(out, config, stream[:10])

    def child(from_s, delay_s):
        """With no handler the alarm ends the process as kill -9 does, at any instruction. Unlike
        a kill from outside, it comes on time on a loaded machine."""
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        fuses = [delay_s]

        def after_cycle(t_s):
            done_s.value = t_s
            if t_s >= from_s and fuses:
                signal.setitimer(signal.ITIMER_REAL, fuses.pop())

        if not from_s:  # while it is still resuming
            signal.setitimer(signal.ITIMER_REAL, 20 * fuses.pop())
        carry_on(out, config, stream, after_cycle)

    # Most kills come early, since each resume navigates the whole log again.
    for k, from_s in enumerate(sorted(400 + 45_000 * rng.random() ** 3 for _ in range(100))):
        plan = (0 if k % 10 == 9 else from_s, rng.uniform(1e-5, 5e-4))
        process = context.Process(target=child, args=plan)
        process.start()
        process.join()
        assert process.exitcode == -signal.SIGALRM
        logged = [sample.t_s for sample in open_log(out).records(Sample)]
        assert logged == [sample.t_s for sample in stream[: len(logged)]]
        assert logged[-1] >= done_s.value

    estimate = carry_on(out, config, stream)[1]["estimate"]
    record_run(tmp_path / "whole", config, stream)
    assert_as_if_never_stopped(out, tmp_path / "whole")
    true_m = np.linalg.norm(Truth(scenario, 0, 60_000.0).hill_m(estimate["t_s"]))
    assert abs(estimate["range_m"] - true_m) < 3 * estimate["sigma_range_m"] < 0.5 * true_m


def test_a_row_takes_its_companions_columns_only_from_the_same_time(tmp_path):
    (estimate,) = (each for each in ONE_OF_EACH if isinstance(each, Estimate))
    with RunFolder(tmp_path, Config()) as folder:
        folder.record([ClosestApproach(60.0, 900.0, 250.0, 3.5), estimate._replace(t_s=60.0)])
        folder.record([estimate._replace(t_s=120.0), ClosestApproach(180.0, 960.0, 240.0, 3.0)])
        folder.record([estimate._replace(t_s=180.0), ClosestApproach(240.0, 990.0, 230.0, 2.0)])
        summary = folder.close()
    lines = (tmp_path / "estimates.csv").read_text().splitlines()
    assert [line.split(",", 19)[-1] for line in lines] == [
        "closest_t_s,closest_range_m,sigma_closest_range_m",
        "900,250,3.5",
        "nan,nan,nan",
        "960,240,3",
    ]
    assert summary["estimate"]["closest_range_m"] == 240
