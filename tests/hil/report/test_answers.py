"""What opens a run's report, and what explains it, on logs written by hand."""

import math

import numpy as np
import pytest

from flightsw import records as r
from hil.files.settings import load_scenario
from hil.report.page import Tone
from hil.report.run.passes import Kind, Passes
from hil.report.run.run import Run
from hil.report.run.verdict import verdict
from hil.report.streams import MOST_POINTS, Spans
from hil.runs.conclude import describe
from hil.runs.tally import Tally
from tests.support.runs import ONE_OF_EACH, packets_of, quiet_sample

ESTIMATE = next(each for each in ONE_OF_EACH if type(each) is r.Estimate)
TURN_S = 720
SAMPLES = [quiet_sample(t_s)._replace(counts=(2,) * 6) for t_s in range(0, 12 * TURN_S + 1, 20)]


def heading(t_s):
    return r.Heading(float(t_s), 1.0, 0.5, 1e-3, 1e-3, 0.0, 400.0, 3.0, 4)


def estimate(t_s, range_m, sigma_m):
    return ESTIMATE._replace(t_s=t_s, hill_m=(0.0, range_m, 0.0), sigma_range_m=sigma_m)


def events(*names):
    def level(name):
        return r.Level.INFO if name in ("keep_out_clear", "target_acquired") else r.Level.WARNING

    return [r.Event(100.0 * k, level(name), name, name) for k, name in enumerate(names, 1)]


@pytest.fixture
def run_of(tmp_path):
    """A run that ends with the target in sight at 300 m."""

    def make(records, *settings):
        config = load_scenario("case1", settings).flight_config(0)
        contents = [*SAMPLES, *records, heading(8600), estimate(8640.0, 300.0, 3.0)]
        (tmp_path / "telemetry.bin").write_bytes(b"".join(packets_of(config, contents)))
        run = Run(tmp_path)
        run.live = True  # so that the log need not be closed
        return run

    return make


@pytest.mark.parametrize(
    ("records", "standing", "cleared"),
    [
        (events("no_target", "target_acquired"), [], 1),
        (events("range_unobservable", "keep_out_unknown", "keep_out", "keep_out_clear"), [], 3),
        ([*events("keep_out", "keep_out_clear"), estimate(150.0, 200.0, 90.0)], [], 1),
        (events("keep_out_unknown", "keep_out"), ["keep_out."], 1),
        (events("keep_out", "keep_out_clear", "keep_out"), ["keep_out."], 0),
        (events("track_lost", "target_acquired"), ["track_lost."], 0),
        (
            [*events("keep_out", "keep_out_clear"), estimate(150.0, 104.0, 2.0)],
            ["keep_out.", "at 104 m ± 2.0 m, within or near the keep-out distance"],
            0,
        ),
    ],
)
def test_a_warning_that_has_cleared_is_no_problem_but_a_close_pass_stays_one(
    run_of, records, standing, cleared
):
    found = verdict(run := run_of(records, "filter.keep_out_m=100"))
    assert all(text in problem for text, problem in zip(standing, found.problems, strict=True))
    assert (found.tone, len(found.cleared)) == (Tone.DOUBTFUL if standing else Tone.GOOD, cleared)

    tally = Tally(run.config)
    for record in run.log.records():
        tally.add(record)
    lines = dict(describe(summary := tally.summary(1.0)))
    assert ("Problems" in lines, lines.get("Cleared", "").count("×")) == (bool(standing), cleared)
    assert set(summary["problems"]) >= set(summary["cleared"])


@pytest.mark.parametrize(
    ("closest_m", "settings", "alarm"),
    [
        (70.0, (), ""),
        (50.0, (), "; contact is not ruled out"),
        (150.0, ("filter.keep_out_m=100",), "; it may come within the keep-out distance of 100 m"),
        (170.0, ("filter.keep_out_m=100",), ""),
    ],
)
def test_too_close_an_approach_is_in_the_headline(run_of, closest_m, settings, alarm):
    found = verdict(run_of([r.ClosestApproach(8640.0, 9e3, closest_m, 20.0)], *settings))
    assert found.headline == f"Target found at 300.0 m ± 3.0 m{alarm}"
    assert found.tone == (Tone.DOUBTFUL if alarm else Tone.GOOD)
    assert found.cards[1].answer.endswith("± 60 m")


def test_dark_spells_and_burns_are_placed_in_time(run_of):
    commanded = r.Command(5000.0, 1, r.Action.BURN, (0.0, 0.002, 0.0, 0.0), "")
    listed = "servicer.manoeuvres=[{t_s=900,dv_m_s=[0,0,1e-3]},{t_s=9e4,dv_m_s=[0,0,1e-3]}]"
    run = run_of([heading(3000), heading(3000 + 2 * TURN_S), commanded], listed)
    assert run.unseen_s() == pytest.approx(np.array([[0, 2640], [4800, 8240]]), abs=1)
    assert "Not seen for 70% of the run" in verdict(run).cards[1].detail
    assert run.burn_times_s().tolist() == [900, 5000]


def test_spans_stay_few_and_keep_their_long_gaps():
    spans = Spans()
    for t_s in [*range(3000), math.nan, *range(5000, 8000)]:
        spans.add(t_s)
    assert len(spans.joined(0)) <= MOST_POINTS
    assert spans.joined(1) == [(0, 2999), (5000, 7999)]


def test_thinning_hides_no_source_and_names_are_bounded():
    passes = Passes(has_target=False)
    for k in range(2 * MOST_POINTS):
        passes.add(heading(k), f"source {k % 2 + 1}")
        passes.add(r.Rejection(k, 0.0, 0.0, "off track"), f"source {k + 3}")
    first, second = passes.sources(Kind.HEADINGS)
    assert first.colour != second.colour
    assert [set(each.passes.column("t_s") % 2) for each in (first, second)] == [{0}, {1}]
    *named, pooled = passes.sources(Kind.OFF_TRACK)
    assert (len(named), pooled.name, pooled.passes.count) == (10, "others", 2 * MOST_POINTS - 10)
