"""What the summary and the report say of a run in a laboratory."""

import io
import json
import math
import os
import threading

import pytest

from flightsw import records as r
from flightsw.config import Config
from hil.bench.display import Screen
from hil.bench.recorder import Recorder
from hil.bench.relay import Batch, Closing, Job
from hil.files.settings import load_scenario
from hil.report.page import Tone
from hil.report.run.run import Run
from hil.report.run.verdict import verdict
from hil.runs import sync
from hil.runs.conclude import describe
from hil.runs.folder import RunFolder
from hil.runs.tally import Tally
from hil.version import version
from sim.world.stream import samples
from tests.support.runs import quiet_sample


@pytest.fixture
def sil(cli, tmp_path):
    """The outcome, the summary and the verdict."""

    def run(scenario, duration_s, *settings):
        options = [word for setting in settings for word in ("--set", setting)]
        done = cli(
            "sil", scenario, "--duration", duration_s, "--out", tmp_path, "--no-report", *options
        )
        return done, json.loads((tmp_path / "summary.json").read_text()), verdict(Run(tmp_path))

    return run


def heading(t_s, az_deg, el_deg=30.0):
    sigma = math.radians(0.1)
    return r.Heading(t_s, math.radians(az_deg), math.radians(el_deg), sigma, sigma, 0, 500, 5, 4)


def judged(folder, records):
    with RunFolder(folder, Config()) as recorder:
        recorder.record(records)
        recorder.finish([])
        return recorder.close(), verdict(Run(folder))


def test_a_fixed_source_gets_its_mean_scatter_and_beam_profile(sil, tmp_path, report):
    done, summary, _ = sil("bench", 120, "platform.sweep_deg=[20,100]")
    (source,) = summary["fixed_sources"]
    assert (source["az_deg"], source["el_deg"]) == pytest.approx((60, 37), abs=0.05)
    assert source["headings"] == summary["headings"] > 10
    assert 0.5 < source["scatter_az_deg"] / source["sigma_az_deg"] < 2
    beams = [row["beam"] for row in summary["detectors"]]
    assert [bool(beam) for beam in beams] == [False, False, True, True, False, False]
    # Where a 15° cone at 30° cuts the circle at 37°, and 1,000 counts/s less dead time.
    assert (beams[2]["centre_deg"], beams[2]["fwhm_deg"]) == pytest.approx((60, 31.9), abs=0.3)
    assert beams[2]["peak_cps"] == pytest.approx(946, rel=0.03)
    assert all(f"\n{label} " in done.out for label in ("Mean", "Scatter", "Beam", "Date"))
    page = report(tmp_path)
    assert page.tone == "good"  # turning back costs readings, and is no fault
    assert f"azimuth {source['az_deg']:.2f}°" in page.headline
    assert {"Beam profile", "Fixed sources"} <= set(page.sections)
    assert f"{summary['date']} · " in page.markup and f"flightsw {version()}" in page.markup


def test_means_cross_the_seam_and_keep_sources_apart():
    tally = Tally(Config())
    for t_s, az_deg in enumerate([179.9, -179.9, 40.0, 179.8, 40.2, -179.8]):
        tally.add(heading(t_s, az_deg))
    first, second = tally.summary(0)["fixed_sources"]
    assert (first["headings"], abs(first["az_deg"])) == (4, pytest.approx(180))
    assert first["scatter_az_deg"] == pytest.approx(math.sqrt(0.1 / 3))
    assert second["az_deg"] == pytest.approx(40.1)


def test_a_live_display_changes_nothing_in_the_summary():
    scenario = load_scenario("bench", [])
    watched, unwatched = Tally(scenario.flight_config(0)), Tally(scenario.flight_config(0))
    for sample in samples(scenario, 0, 72):
        unwatched.add(sample)
        watched.add(sample)
        turns = watched.results()["turns"]
    summary = watched.summary(0)
    assert summary == unwatched.summary(0) and any(row["beam"] for row in summary["detectors"])
    assert turns == summary["turns"] == pytest.approx(2, abs=0.01)


def test_headings_that_disagree_are_not_green(tmp_path):
    headings = [heading(700 + k, 60 + k % 2) for k in range(6)]
    summary, found = judged(tmp_path, [*map(quiet_sample, range(720)), *headings])
    assert found.tone == Tone.DOUBTFUL
    assert "the source moved, or σ is too small" in dict(describe(summary))["Scatter"]


def test_one_detector_and_no_stage_gives_rate_against_time(sil, tmp_path, report):
    done, summary, _ = sil("tabletop", 30)
    (row,) = summary["detectors"]
    assert row["rate_cps"] == pytest.approx(949, abs=4 * row["sigma_rate_cps"])
    assert (done.status, summary["problems"], "\nRate " in done.out) == (0, {}, True)
    page = report(tmp_path)
    assert (page.tone, page.sections[0]) == ("neutral", "Count rate")
    assert "count rate (counts/s)" in page.plotted
    _, cps = Run(tmp_path).waterfall.rates_in_time()
    assert cps[0, 2:].mean() == pytest.approx(row["rate_cps"], rel=0.01)


@pytest.mark.parametrize("scenario", ["bench", "tabletop"])
def test_a_source_too_bright_is_called_that(sil, scenario):
    done, summary, found = sil(scenario, 20, "world.target.rate_cps=1e5")
    assert "too bright to count" in found.headline and "too bright to count" in done.out
    assert summary["saturated"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["platform.restarts=0", 'faults=[{kind="stall",device="stage",at_s=14.95}]'], "for good"),
        (['faults=[{kind="unplug",device="stage",at_s=12}]'], "unplugged"),
        (["platform.sweep_deg=[-170,170]", "emulators.stage_homed=false"], "flightsw home"),
    ],
)
def test_a_stage_that_has_failed_fails_the_run(sil, settings, cause):
    done, summary, found = sil("bench", 15, *settings)
    assert (done.status, found.tone) == (1, Tone.BAD)
    assert cause in summary["failed_devices"]["stage"] and cause in done.err.splitlines()[-1]


def test_a_stage_that_recovered_does_not(sil):
    done, summary, _ = sil(
        "bench", 15, 'faults=[{kind="stall",device="stage",at_s=3,duration_s=1}]'
    )
    assert (done.status, summary["failed_devices"]) == (0, {})


def test_a_dead_detector_reaches_the_terminal(sil):
    done, summary, found = sil("bench", 40, "world.dead_detectors=[1]")
    assert "detector 1 answered, but never counted a photon" in done.out
    assert (summary["problems"], found.tone) == ({"dead_detector": 1}, Tone.DOUBTFUL)


@pytest.mark.parametrize(
    ("later", "dead"),
    [
        ((3, 0, 3, 3, 3, 3), {2: "answered, but counted nothing after t = 4,499 s"}),
        ((0,) * 6, {}),  # the source was taken away
        ((0, 0, 9, 9, 0, 0), {}),  # it lights two, and there is no background
    ],
)
def test_a_detector_that_dies_on_the_way(later, dead):
    tally = Tally(Config())
    for t_s in range(9000):
        tally.add(quiet_sample(t_s)._replace(counts=(3,) * 6 if t_s < 4500 else later))
    rows = tally.summary(0)["detectors"]
    assert {row["detector"]: row["dead"] for row in rows if row["dead"]} == dead


@pytest.mark.parametrize(("missed", "tone"), [(1, Tone.GOOD), (20, Tone.DOUBTFUL)])
def test_one_skipped_cycle_in_a_thousand_is_no_problem(tmp_path, missed, tone):
    skip = r.Timing(9, 10, missed, 0, 0.6, 0.01), r.Event(9, r.Level.WARNING, "overrun", "Late.")
    summary, found = judged(tmp_path, [*map(quiet_sample, range(1000)), *skip, heading(990, 60)])
    assert (found.tone, bool(summary["problems"])) == (tone, tone != Tone.GOOD)
    assert f"missed {missed} cycle" in " ".join([*found.problems, *found.remarks])
    assert summary["missed_cycles"] == missed


def session(folder, times_s, notes=(), resume=False):
    recorder = Recorder(Job(Config(), folder, False, resume, False, None), Screen(io.StringIO()))
    for t_s in times_s:
        recorder.log(Batch([], quiet_sample(t_s), []))
    recorder.log(Closing(list(notes), {}))
    return recorder.navigate().summary


def test_an_outage_is_shown_and_the_faults_before_it_do_not_outlast_it(tmp_path, cli):
    run = tmp_path / "run"
    failure = r.Health(9.01, "stage", r.Condition.FAILED, "it stalled")
    assert session(run, range(10), [failure])["failed_devices"]
    session(run, range(109, 120), resume=True)
    summary = session(run, range(139, 150), resume=True)
    assert (summary["outage_s"], summary["problems"]) == (120, {"outage": 2})
    assert not summary["failed_devices"]
    lines = dict(describe(summary))
    assert "120 s" in lines["Outage"] and lines["Run"].startswith("30.0 s of data")
    found = verdict(Run(run))
    assert found.tone == Tone.DOUBTFUL and "outage of 100 s" in " ".join(found.problems)
    again = cli("replay", run, "--out", tmp_path / "again", "--no-report", "--json")
    assert json.loads(again.out)["outage_s"] == 120


def test_the_log_is_synced_and_a_slow_disk_holds_no_sample_up(tmp_path, monkeypatch):
    syncing, released, fsync = threading.Event(), threading.Event(), os.fsync
    log = tmp_path / "telemetry.bin"

    def slow(descriptor):
        if os.path.samestat(os.fstat(descriptor), log.stat()):
            syncing.set()
            released.wait(30)
        fsync(descriptor)

    monkeypatch.setattr(sync, "SYNC_EVERY_S", 0.01)
    monkeypatch.setattr(os, "fsync", slow)
    recorder = Recorder(Job(Config(), tmp_path, False, False, False, None), Screen(io.StringIO()))
    assert syncing.wait(30)
    size = log.stat().st_size
    recorder.log(Batch([], quiet_sample(1), []))
    assert log.stat().st_size > size
    released.set()
    recorder.abandon()


@pytest.mark.parametrize(
    ("files", "kind"), [(["campaign.json"], "a campaign"), (["orbit.csv"], "a fusion")]
)
def test_overwrite_mixes_no_run_into_other_results(cli, tmp_path, files, kind):
    for name in (*files, "summary.json"):
        (tmp_path / name).write_text("theirs")
    done = cli("sil", "tabletop", "--out", tmp_path, "--overwrite")
    assert (done.status, f"holds {kind}" in done.err) == (2, True)
    assert {file.read_text() for file in tmp_path.iterdir()} == {"theirs"}


def test_nor_a_campaign_into_a_run(cli, tmp_path):
    assert cli("sil", "tabletop", "--duration", 1, "--out", tmp_path, "--no-report").status == 0
    done = cli("campaign", "case1", "--runs", 1, "--out", tmp_path, "--overwrite")
    assert (done.status, "holds a run" in done.err) == (2, True)


def test_a_lost_angle_costs_no_turns():
    tally = Tally(Config())
    for k in range(361):
        angle_rad = math.nan if k % 3 == 1 else math.radians(k)
        tally.add(r.Sample(k, angle_rad, 0.0, (1,) * 6, (0.0,) * 6, (1.0,) * 6))
    assert tally.results()["turns"] == 1.0


def test_a_vague_heading_counts_for_as_little_in_the_scatter_as_in_the_mean():
    tally = Tally(Config())
    for az_deg, sigma_deg in ((1.0, 1.0), (0.0, 0.1)):
        az_rad, sigma_rad = math.radians(az_deg), math.radians(sigma_deg)
        tally.add(r.Heading(0.0, az_rad, 0.0, sigma_rad, sigma_rad, 0.0, 100.0, 1.0, 4))
    (source,) = tally.results()["fixed_sources"]
    assert source["scatter_az_deg"] / source["sigma_az_deg"] == pytest.approx(1, abs=0.01)
