"""Commands as inputs of the cycle."""

import hashlib
import heapq
import math
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.burns import flown
from flightsw.amendments import Amendments, Table
from flightsw.commands import Refusal, command
from flightsw.config import Config
from flightsw.config.orbit import Attitude, Origin
from flightsw.dynamics.motion import dynamics_of
from flightsw.estimation import history
from flightsw.records import Acknowledgement, Action, Estimate, Event, Heading, Trigger
from hil.files.settings import load_scenario, override
from hil.runs.log import open_log
from hil.runs.navigation import Navigation, navigate
from tests.support.runs import flight, results

# Case 1's formation in a short orbit, where the filter takes over after some 6,000 s.
LOW = ("servicer.a_km=7000", "servicer.e=0.01", "platform.rate_deg_s=2", "world.duration_s=14000")
BURN = "servicer.manoeuvres=[{t_s=10000, dv_m_s=[0, 0.3, 0.3]}]"
DAY_S = 86400.0


def commanded(config, stream, *commands):
    return list(navigate(config, heapq.merge(commands, stream, key=lambda each: each.t_s)))


def of(records, kind):
    return [record for record in records if isinstance(record, kind)]


def names(records):
    return [event.name for event in of(records, Event)]


def upload(action, t_s=0.0, **rows):
    text = Table(origin=Origin(about="a test", sha256=""), **rows).model_dump_json()
    pieces = [text[at : at + 1000] for at in range(0, len(text), 1000)]
    loads = [command(Action.LOAD, k, text=piece, t_s=t_s) for k, piece in enumerate(pieces)]
    return [*loads, command(action, text=hashlib.sha256(text.encode()).hexdigest(), t_s=t_s)]


def amended(config, commands, began_s=0.0):
    amendments = Amendments()
    amendments.began_s = began_s
    for given in commands:
        config = amendments.apply(config, given).config
    return config


@pytest.fixture(scope="module")
def listed():
    return flown("case1", (*LOW, BURN), 0, None)[0]


@pytest.fixture(scope="module")
def hold():
    return load_scenario("hold").flight_config(0, DAY_S / 4)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (command(Action.BURN, 0, 1, 0), "no [servicer] orbit"),
        (command(Action.BURN, 0, math.inf, 0), "t_m_s is not a finite number"),
        (command(Action.BURN_AT, 0, 1, 0, -5), "t_s: it should be greater than or equal to 0"),
        (command(Action.BURN_AT, 0, 1, 0, 1.8e9), "over a year away"),
        (command(Action.SET, 700, text="detectors.1.max_bias_v"), "can change only"),
        (command(Action.SET, 1, text="filter.gate_sigma"), "greater than or equal to 2"),
        (command(Action.MARK, text=" "), "is empty"),
        (command(Action.TARGET, text="source 1"), "no estimator"),
        (command(Action.LOAD, 3, text="{}"), "part 0 is due"),
        (command(Action.EPHEMERIS, text="abc"), "another SHA-256"),
        (command(Action.SPIN, 5)._replace(refusal="it is jammed"), "it is jammed"),
        (command(Action.NONE), "known action"),
    ],
)
def test_a_refusal_names_its_cause(given, cause):
    told, event = Navigation(Config()).step(given._replace(serial=9))
    assert (told.serial, told.accepted, event.name) == (9, False, "command_refused")
    assert cause in told.text


def test_a_burn_can_be_corrected_and_cancelled(hold):
    def burns(*commands):
        return [(b.t_s, b.dv_m_s[1]) for b in amended(hold, commands).servicer.manoeuvres[:2]]

    assert burns(command(Action.BURN, 0, 1, 0, t_s=50)) == [(50, 1), (3000, -0.00095)]
    assert burns(command(Action.BURN_AT, 0, 2, 0, 3000)) == [(3000, 2), (24000, 0.00056)]
    assert burns(command(Action.BURN_AT, 0, 0, 0, 3000))[0][0] == 24000
    with pytest.raises(Refusal, match="no burn to cancel"):
        burns(command(Action.BURN_AT, 0, 0, 0, 3001))


def test_a_new_ephemeris_leaves_the_path_before_it(hold):
    rows = np.array([row for row in hold.servicer.states if row[0] > 10_000])
    rows[:, 1] += 2.0
    new = amended(hold, upload(Action.EPHEMERIS, 12_000, states=rows.tolist()))
    t_s = np.array([0, 5000, rows[0, 0] - 30, rows[0, 0] + 30, 20_000])
    before, after = (dynamics_of(each).servicer.pose(t_s).position for each in (hold, new))
    assert np.linalg.norm(after - before, axis=1) == pytest.approx([0, 0, 0, 2000, 2000], abs=0.5)
    for change, cause in (([0, 900], "another craft"), ([9 * DAY_S, 0], "within an orbit")):
        with pytest.raises(Refusal, match=cause):
            moved = rows + np.pad(change, (0, 5))
            amended(hold, upload(Action.EPHEMERIS, 12_000, states=moved.tolist()))


def test_a_first_attitude_leaves_the_hill_frame_before_it(hold):
    rows = [Attitude(t_s=9000, quaternion=(1, 0, 0, 0))]
    new = override(
        amended(hold, upload(Action.ATTITUDE, attitude=rows)), ["mounting.rotation_deg=[0,0,0]"]
    )
    pose = dynamics_of(new).servicer.pose(np.array([0, 4321, 8999, 9000]))
    assert pose.platform[:3] == pytest.approx(pose.hill[:3], abs=1e-6)
    assert pose.platform[3] == pytest.approx(np.eye(3))


def test_a_setting_takes_effect():
    _, config, stream = flight("empty", 3000.0)
    eager = command(Action.SET, 1e4, text="detection.false_alarms_per_day", t_s=1000)
    triggers = of(commanded(config, stream, eager), Trigger)
    assert triggers and triggers[0].t_s > 1000


@pytest.mark.slow
@pytest.mark.parametrize(("delay_s", "sigmas"), [(-3000, 1e-4), (0, 1e-4), (300, 0.3), (2500, 0.3)])
def test_a_commanded_burn_gives_the_range_that_a_listed_one_does(listed, delay_s, sigmas):
    told, records = flown("case1", (*LOW, BURN), 0, delay_s)
    assert ("track_lost" in names(records)) == (delay_s > 1000)
    assert math.dist(told.hill_m, listed.hill_m) < sigmas * listed.sigma_range_m
    assert told.sigma_range_m == pytest.approx(listed.sigma_range_m, rel=sigmas)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, ("MOST_HEADINGS", 40), ("KEPT_S", 1000)])
def test_news_that_changes_nothing_leaves_the_estimate(monkeypatch, limit):
    _, config, stream = flight("case1", 14_000.0, LOW)
    plain = of(commanded(config, stream), Estimate)[-1]
    if forgetful := bool(limit):
        monkeypatch.setattr(history, *limit)
    # Just before the last step: later headings' fits would magnify the rounding.
    news = [command(Action.BURN_AT, 0, 1e-12, 0, at_s, t_s=13_979) for at_s in (12e3, 2e3, 9e3)]
    records = commanded(config, stream, *news)
    last = of(records, Estimate)[-1]
    assert ("history_exceeded" in names(records)) == forgetful
    limit_m = 3 * last.sigma_range_m if forgetful else 1e-3 * plain.sigma_range_m
    assert math.dist(last.hill_m, plain.hill_m) < limit_m


@pytest.mark.slow
def test_another_source_can_be_chosen_and_the_search_restarted():
    _, config, stream = flight("two-sources", 500.0, ("filter.model=tracker", "filter.step_s=5"))
    choose = command(Action.TARGET, text="source 2", t_s=150)
    records = commanded(config, stream, choose, command(Action.SEARCH, t_s=330))
    assert [told.accepted for told in of(records, Acknowledgement)] == [True, True]
    at = records.index(of(records, Acknowledgement)[0])
    for part, label, az_deg in ((records[:at], "source 1", 70), (records[at:], "source 2", -130)):
        assert {round(math.degrees(each.az_rad)) for each in of(part, Heading)} == {az_deg}
        assert {a.label for a, b in pairwise(part) if isinstance(b, Heading)} == {label}
    assert names(records).count("target_acquired") == 3
    assert of(records, Heading)[-1].t_s > 450


def test_a_scenarios_commands_move_the_world_and_replay_exactly(cli, tmp_path):
    out, again = tmp_path / "run", tmp_path / "again"
    script = (
        'commands=[{at_s=100, send="burn 0 2 0 at 20"}, {at_s=5, send="mark =a  b"},'
        '{at_s=150, send="stop"}, {at_s=50, send="spin 500"}]'
    )
    assert cli("sil", "case1", "--out", out, "--set", script, "--no-report").status == 0
    log = open_log(out)
    told = [(each.t_s, each.accepted) for each in log.records(Acknowledgement)]
    assert told == [(5, True), (50, False), (100, True), (150, True)]
    assert [event.text for event in log.records(Event) if event.name == "mark"] == ["=a  b"]
    assert not log.config.servicer.manoeuvres and log.amended_config.servicer.manoeuvres
    listed = "servicer.manoeuvres=[{t_s=20, dv_m_s=[0, 2, 0]}]"
    cli("sil", "case1", "--out", again, "--set", listed, "--duration", 150, "--no-report")
    assert (again / "truth.csv").read_bytes() == (out / "truth.csv").read_bytes()
    assert cli("replay", out, "--out", again, "--overwrite", "--verify", "--no-report").status == 0
    assert results(again) == results(out)
    bad = cli("sil", "case1", "--out", tmp_path / "no", "--set", 'commands=[{at_s=1, send="spin"}]')
    assert (bad.status, "commands.1.send: spin: expected `spin DEG_S`" in bad.err) == (2, True)
