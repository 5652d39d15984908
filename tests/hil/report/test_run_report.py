import csv
import math
import re
import shutil
import tracemalloc

import numpy as np
import pytest

from flightsw import records as r
from hil.report import drawing
from hil.report.run.run import Run
from hil.report.run.sources import coverage
from hil.report.run.verdict import verdict
from hil.runs.folder import RunFolder
from hil.runs.truth import Truth as TruthFile
from sim.world.truth import Truth
from tests.support.runs import ONE_OF_EACH, flight, quiet_sample, record_run

pytestmark = pytest.mark.filterwarnings("error")
NAME = "<script>alert('$x^$')</script> & \x1b 目標"


def flown(folder, name, duration_s, *settings):
    scenario, config, stream = flight(name, duration_s, settings)
    record_run(folder, config, stream)
    Truth(scenario, 0, duration_s).write_csv(folder / "truth.csv", duration_s)
    return folder


def logged(folder, records, config=None):
    with RunFolder(folder, config or flight("case1", 10.0)[1]) as recorder:
        recorder.record(records)
        recorder.finish([])
        recorder.close()
    return folder


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return flown(tmp_path_factory.mktemp("good"), "case1", 7200.0)


def test_a_good_run_opens_with_its_verdict_and_has_units_on_every_axis(good, report, monkeypatch):
    figures, save = [], drawing.to_svg
    monkeypatch.setattr(drawing, "to_svg", lambda figure: figures.append(figure) or save(figure))
    page = report(good)

    *_, last = csv.DictReader((good / "estimates.csv").read_text().splitlines())
    assert page.headline.startswith(f"Target found at {float(last['range_m']) / 1e3:.2f} km ± ")
    assert "What went wrong" not in page.verdict
    assert "Mean NIS" in page.verdict
    assert "Against truth" in page.verdict
    assert re.search(
        r"provisionally Range, ± 1σ .* Closest approach, ± 3σ .* Target ", page.verdict
    )
    assert page.sections == [
        *("Range", "Closest approach", "Brightness", "Sources", "Hill-frame orbit", "Headings"),
        *("Residuals", "Elements", "Counts", "Triggers", "Health", "Events", "Config"),
    ]
    for axes in (axes for figure in figures for axes in figure.axes):
        for axis in (axes.xaxis, axes.yaxis):
            if any(re.fullmatch(r"[-−\d.]+", tick.get_text()) for tick in axis.get_ticklabels()):
                assert re.search(r"\(.+\)$", axis.get_label_text())


def test_an_estimate_outside_its_bounds_is_called_so(good, tmp_path):
    folder = shutil.copytree(good, tmp_path / "run")
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    truth[:, 1:10] *= 2
    header = (folder / "truth.csv").read_text().splitlines()[0]
    np.savetxt(folder / "truth.csv", truth, delimiter=",", header=header, comments="")
    assert verdict(Run(folder)).headline.endswith("its σ cannot be trusted")


def test_damage_is_reported_by_place(good, tmp_path):
    folder = shutil.copytree(good, tmp_path / "run")
    log = bytearray((folder / "telemetry.bin").read_bytes())
    log[50_000:52_000] = bytes(2000)
    (folder / "telemetry.bin").write_bytes(log[:-3000])
    (folder / "truth.csv").write_text("t_s,other\n1,2\n")
    (folder / "summary.json").unlink()
    found = verdict(Run(folder))
    assert found.headline.startswith("Target found")
    corrupt, torn, unclosed, truth = found.problems
    assert re.search(r"damaged at bytes 49\d\d\d to 52\d\d\d", corrupt)
    assert ("torn" in torn, "not closed" in unclosed, "truth.csv" in truth) == (True,) * 3


def test_an_empty_sky_and_a_hostile_name(tmp_path, report):
    _, config, stream = flight("empty", 7200.0)
    record_run(tmp_path, config.model_copy(update={"name": NAME}), stream)
    page = report(tmp_path)
    assert page.headline == "No target found: nothing rose above the background"
    assert page.tone == "neutral"
    assert "<h1>&lt;script&gt;alert(&#x27;$x^$&#x27;)&lt;/script&gt; &amp;" in page.markup


def test_faults_and_timing(tmp_path, report):
    records = [*map(quiet_sample, range(2, 1000)), *ONE_OF_EACH[1:]]
    records += [
        r.Health(70.0, NAME, r.Condition.FAILED, NAME),
        r.Rejection(80.0, 0.1, 0.2, NAME),
        r.Event(90.0, r.Level.ERROR, NAME, NAME),
        r.ModeChange(900.0, r.Mode.SAFE),
    ]
    page = report(logged(tmp_path, records))
    assert (page.tone, page.headline[:23]) == ("bad", "Target found, then lost")
    for said in (
        "detector 3 became suspect: no reply",
        "5° too warm",
        "missed 1 cycle",
        "safe mode",
    ):
        assert said in page.verdict
    for shown in ("lateness (ms)", "detector temperature (K)", "<script>alert('$x^$')"):
        assert shown in page.plotted


@pytest.mark.parametrize(
    ("name", "duration_s", "settings", "said"),
    [
        ("bench", 110.0, (), "Target found at azimuth [56]\\d.\\d\\d°, elevation 3[67]"),
        ("bench", 20.0, ("world.target=none",), "less than one turn"),
        ("bench", 200.0, ("world.target.direction_deg=[0, -60]",), "No target found.*Missed"),
        ("bench", 110.0, ("world.dead_detectors=[1]",), "Detector 1 answered, but never counted"),
    ],
)
def test_verdicts_without_an_orbit(tmp_path, name, duration_s, settings, said):
    assert re.search(said, str(verdict(Run(flown(tmp_path, name, duration_s, *settings)))))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "duration_s", "settings", "section"),
    [
        ("bench", 200.0, ("platform.sweep_deg=[0, 120]",), "Headings"),
        ("flyby", 300.0, (), "Tracker"),
        ("close", 30_000.0, ("filter.model=lroe",), "Hill-frame orbit"),
        ("case1", 20_000.0, ("filter.method=paper",), "Elements"),
        ("case1", 20_000.0, ("detection.signal=on-off",), "Elements"),
        ("case2", 8000.0, ("world.draw_prior=false",), "Hill-frame orbit"),
    ],
)
def test_every_kind_of_run_with_and_without_truth(
    tmp_path, report, name, duration_s, settings, section
):
    folder = flown(tmp_path, name, duration_s, *settings)
    page = report(folder)
    assert page.headline.startswith("Target found")
    assert "Against truth" in page.verdict
    (folder / "truth.csv").unlink()
    page = report(folder)
    assert section in page.sections
    assert "truth" not in page.verdict + page.plotted


def spoilt(value):
    """Every record after the sample, with all its numbers but its time replaced."""
    for record in ONE_OF_EACH[1:]:
        yield record._replace(
            **{
                key: value if isinstance(old, float) else (value,) * len(old)
                for key, old in record._asdict().items()
                if isinstance(old[0] if isinstance(old, tuple) else old, float) and key != "t_s"
            }
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "records",
    [
        [],
        [quiet_sample(0)],
        [quiet_sample(t)._replace(counts=(r.MISSING,) * 6, angle_rad=math.nan) for t in range(9)],
        [quiet_sample(t)._replace(counts=(0,) * 6, angle_rad=0.0) for t in range(9)],
        ONE_OF_EACH[1:],
        *(
            [*map(quiet_sample, range(99)), *spoilt(value)]
            for value in (0.0, math.nan, math.inf, 1e30)
        ),
    ],
)
def test_degenerate_logs_still_get_a_report(tmp_path, report, records):
    assert report(logged(tmp_path, records)).tone != "good"


def test_the_waterfall_and_coverage_show_where_the_source_and_detectors_were(tmp_path):
    run = Run(flown(tmp_path, "bench", 100.0, "platform.sweep_deg=[0, 120]"))
    cps = np.fmax.reduce(run.waterfall.rates().cps[2])
    angle_deg = (np.arange(len(cps)) + 0.5) * 360 / len(cps) - 180
    assert angle_deg[cps > 500].mean() == pytest.approx(60, abs=1)
    assert np.isnan(cps[(angle_deg > 125) | (angle_deg < -5)]).all()
    swept = coverage(run)
    places = ((37, 60), (-7, 60), (-20, 60), (37, -90))
    assert [swept[90 + el, 180 + az] for el, az in places] == [2, 1, 0, 0]


def test_truth_is_interpolated_from_the_few_rows_kept(tmp_path):
    truth = Truth(flight("case1", 10.0)[0], 0, 60_000.0)
    truth.write_csv(tmp_path / "truth.csv", 60_000.0)
    times_s = np.sort([0, 60_000, *np.random.default_rng(0).uniform(0, 60_000, 40)])
    read = TruthFile(tmp_path / "truth.csv", times_s)
    assert read.hill_m(times_s) == pytest.approx(truth.hill_m(times_s), abs=1e-3)
    assert read.direction(times_s) == pytest.approx(truth.platform_direction(times_s), abs=1e-7)
    assert np.isnan(read.hill_m(np.array([61_000.0]))).all()


def busy_month(step_s):
    """Every kind of record at each step, all noise: the worst case for the page's size."""
    rng = np.random.default_rng(0)
    for t_s in np.arange(0.0, 30 * 86400, step_s).tolist():
        k, (a, b, c) = int(rng.integers(6)), rng.random(3).tolist()
        counts = tuple((10 ** rng.uniform(0, 4, 6)).astype(int).tolist())
        yield quiet_sample(t_s)._replace(counts=counts, angle_rad=t_s / step_s / 100 % math.tau)
        yield r.Trigger(t_s, k, a > 0.5, 6 * b)
        yield r.Source(t_s, 0.0, 0.0, f"source {int(1 / a)}")
        yield r.Heading(t_s, 6 * a, b, c / 100, c / 100, 0.0, 100 * c, 1.0, 4)
        yield r.Rejection(
            t_s, 6 * b, c, ("sun", f"star {int(1 / b)}", "off track", "ambiguous")[k % 4]
        )
        yield r.Residual(t_s, a, b, c, a > 0.3)
        yield ONE_OF_EACH[10]._replace(t_s=t_s, hill_m=(a, b, c), roe_m=(a, b, c, a, b, c))
        yield r.Health(t_s, f"detector {k + 1}", int(3 * a), "no reply")
        yield r.Housekeeping(t_s, k, a, b, c, a)
        yield r.Timing(t_s, 1, k, a, b, c)
        yield r.Event(t_s, r.Level.INFO, f"event_{k}", "Something happened.")
        yield r.ModeChange(t_s, int(5 * b))


@pytest.mark.slow
def test_a_month_stays_small_on_disk_and_in_memory(tmp_path, report, monkeypatch):
    monkeypatch.setattr("hil.report.run.waterfall._RECENT", 1000)  # so that both runs fill it
    peaks = []
    for step_s in (600.0, 150.0):
        folder = logged(tmp_path / str(step_s), busy_month(step_s))
        tracemalloc.start()
        Run(folder)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
    assert len(report(folder).markup.encode()) < 5e6


def test_a_folder_of_something_else_gets_one_message(cli, tmp_path):
    assert "no such folder" in cli("report", tmp_path / "absent").err
    assert "not a run" in cli("report", tmp_path).err
    (tmp_path / "telemetry.bin").write_text("words")
    outcome = cli("report", tmp_path)
    assert (outcome.status, "not a telemetry log" in outcome.err) == (2, True)
