"""Long work is spread over cycles, in order, and gives the same results."""

import math
import warnings
from functools import partial

import numpy as np
import pytest

from flightsw import cycle
from flightsw.records import Estimate, Heading, Track
from flightsw.work import BUDGET_MS, Backlog, completed, in_pieces, pause, quietly
from hil.files.settings import load_scenario
from hil.runs.navigation import Navigation
from sim.world.stream import samples


def test_jobs_keep_their_order_and_each_turn_keeps_to_the_budget():
    backlog, done = Backlog(), []

    async def job(name):
        for piece in range(3):
            done.append((name, piece))
            await pause(0.6 * BUDGET_MS)

    backlog.jobs += [partial(job, name) for name in "ab"]
    for turn in (1, 2, 3):
        backlog.work()
        assert len(done) == 2 * turn
    assert done == [(name, piece) for name in "ab" for piece in range(3)]


def test_a_failed_job_is_over_and_the_next_goes_on():
    backlog, done = Backlog(), []

    async def divide(by):
        await pause(1)
        done.append(1 / by)

    backlog.jobs += [partial(divide, 0), partial(divide, 2)]
    with pytest.raises(ZeroDivisionError):
        backlog.work()
    backlog.work()
    assert done == [0.5] and not backlog.jobs


def test_a_backlog_that_keeps_growing_lifts_the_budget():
    async def job():
        await pause(2 * BUDGET_MS)

    backlog = Backlog()
    backlog.jobs += [job] * 1000
    backlog.work()
    assert 0 < len(backlog.jobs) < 50


def test_warnings_are_off_only_inside_quiet_work():
    with warnings.catch_warnings(action="error"):
        work = quietly(in_pieces(np.log, np.zeros(3), row_ms=1e3))
        work.send(None)
        with pytest.raises(RuntimeWarning):
            np.log(np.zeros(1))
        assert np.concatenate(completed(work)).tolist() == [-math.inf] * 3


def test_results_come_later_under_a_small_budget_but_are_the_same(monkeypatch):
    scenario = load_scenario("geo", ["platform.rate_deg_s=1.01"])
    stream = list(samples(scenario, 0, 2500))

    def fly(budget_ms):
        monkeypatch.setattr(cycle.Cycle._work, "__defaults__", (budget_ms,))
        navigation = Navigation(scenario.flight_config(0))
        given = [(sample.t_s, record) for sample in stream for record in navigation.step(sample)]
        given += [(math.inf, record) for record in navigation.finish()]
        return ([each for each in given if type(each[1]) is kind] for kind in (Heading, Estimate))

    (at_once, estimates), (spread, late_estimates) = fly(math.inf), fly(1.0)
    assert len(at_once) == len(spread) > 4
    assert all(late[0] > soon[0] for soon, late in zip(at_once[:4], spread[:4], strict=True))
    for (_, soon), (_, late) in zip(at_once, spread, strict=True):
        assert late.az_rad == pytest.approx(soon.az_rad, abs=0.05 * soon.sigma_az_rad)
    assert np.diff([each.t_s for _, each in late_estimates]).tolist() == [60] * (
        len(late_estimates) - 1
    )
    assert late_estimates[-1][1].t_s == estimates[-1][1].t_s


def test_a_filter_that_steps_far_more_often_than_samples_come_keeps_up():
    settings = "filter.model=tracker", "filter.step_s=0.02", "loop.rate_hz=1"
    scenario = load_scenario("bench", settings)
    navigation, lags_s = Navigation(scenario.flight_config(0)), []
    for sample in samples(scenario, 0, 70):
        lags_s += [sample.t_s - r.t_s for r in navigation.step(sample) if type(r) is Track]
    assert len(lags_s) > 1000 and max(lags_s) < 3


def test_an_abandoned_job_goes_no_further():
    backlog, done = Backlog(), []

    async def job(name):
        await pause(BUDGET_MS)
        done.append(name)

    backlog.jobs += [partial(job, name) for name in "ab"]
    backlog.work()
    backlog.abandon()
    backlog.work(math.inf)
    assert done == ["b"]
