"""Whatever the samples hold, navigation goes on and prints no nonsense."""

import itertools
import json
import math
import re

import numpy as np
import pytest

from flightsw.cycle import MOST_SOFTWARE_FAULTS
from flightsw.detection.passes import PassFinder
from flightsw.estimation.orbit.ukf import OrbitUkf
from flightsw.estimation.tracker.estimator import HeadingTracker
from flightsw.measurement.heading import Likelihood
from flightsw.measurement.scene import Scene
from flightsw.records import (
    MISSING,
    Estimate,
    Event,
    Heading,
    Mode,
    ModeChange,
    Readiness,
    Residual,
    Track,
)
from flightsw.telemetry.packets import as_stored
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from sim.world.stream import samples
from tests.support.navigation import Navigated


def abuse(random):
    """Spells of one kind of damage after another, with clean spells between."""

    def spoil(stream):
        kind, left, held = 0, 0, 0.0
        for s in stream:
            if left == 0:
                kind, left, held = random.integers(24), random.integers(1, 150), s.angle_rad
                some, level = random.random(6) < 0.5, 10 ** random.uniform(0, 6)
            left -= 1
            counts = np.array(s.counts)
            if kind == 0:
                continue
            if kind in (1, 2, 3, 4):
                counts[some] = (MISSING, 0, level, random.poisson(level))[kind - 1]
                s = s._replace(counts=tuple(counts.tolist()))
            elif kind in (5, 6, 7):
                s = s._replace(angle_rad=(math.nan, held, random.uniform(0, 6))[kind - 5])
            elif kind == 8:
                s = s._replace(span_s=tuple(random.uniform(0, 3, 6) * s.span_s * some))
            elif kind == 9:
                s = s._replace(readiness=random.integers(3))
            yield s

    return spoil


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("error")
def test_damaged_samples_give_finite_records(seed):
    random = np.random.default_rng(seed)
    settings = [
        f"platform.rate_deg_s={random.choice([-1, 1]) * random.uniform(1, 8)}",
        f"world.edge_width_deg={random.choice([0, 4])}",
        f"world.target.rate_cps={10 ** random.uniform(0.5, 4)}",
        f"detection.signal={random.choice(['counts', 'counts', 'on-off'])}",
    ]
    run = Navigated("case1", *settings, duration_s=6000, seed=seed, spoil=abuse(random))
    assert run.of(Heading)
    assert np.isfinite(run.of(Heading)).all()
    assert all(h.sigma_az_rad > 0 and abs(h.correlation) < 1 for h in run.of(Heading))
    assert all(np.isfinite([*e.hill_m, *e.roe_covariance_m2]).all() for e in run.of(Estimate))


def spoil_once(monkeypatch, owner, name, call, spoil):
    """`spoil` is given the method's arguments just before that call of it."""
    method, calls = getattr(owner, name), itertools.count(1)

    def spoilt(*args):
        if next(calls) == call:
            spoil(*args)
        return method(*args)

    monkeypatch.setattr(owner, name, spoilt)


def singular(*_):
    raise np.linalg.LinAlgError("Singular matrix")


def fly(name, *settings, duration_s, spoil=iter):
    scenario = load_scenario(name, settings)
    records = list(navigate(scenario.flight_config(0), spoil(samples(scenario, 0, duration_s))))
    return lambda kind: [record for record in records if isinstance(record, kind)]


@pytest.mark.parametrize(
    ("owner", "name", "cost"),
    [(Likelihood, "solve", "the search starts again"), (Scene, "explain", "one pass is lost")],
)
def test_a_numerical_fault_is_an_event_and_headings_go_on(monkeypatch, owner, name, cost):
    spoil_once(monkeypatch, owner, name, 3, singular)
    of = fly("bench", duration_s=300)
    (fault,) = of(Event)
    assert fault.name == "navigation_fault" and cost in fault.text
    assert sum(heading.t_s > fault.t_s for heading in of(Heading)) >= 3


def test_a_nan_in_the_filter_is_reported_at_once_and_the_track_is_found_again(monkeypatch):
    poisoned_s = []

    def poison(ukf, t_s):
        ukf.filter.mean[2] = math.nan
        poisoned_s.append(t_s)

    spoil_once(monkeypatch, OrbitUkf, "advance", 10, poison)
    low = "servicer.a_km=7000", "servicer.i_deg=98", "platform.rate_deg_s=1.01"
    of = fly("geo", *low, duration_s=12000)
    (fault,) = [event for event in of(Event) if event.level]
    assert (fault.name, fault.t_s) == ("navigation_fault", poisoned_s[0])
    assert "the estimate is not finite" in fault.text
    assert of(Estimate)[-1].t_s == 12000


def test_a_search_after_a_fault_counts_its_own_turns(monkeypatch):
    def dark_after_the_fault(stream):
        return (s._replace(counts=(0,) * 6) if s.t_s > 400 else s for s in stream)

    spoil_once(monkeypatch, HeadingTracker, "step", 7, singular)
    of = fly("bench", "filter.model=tracker", duration_s=800, spoil=dark_after_the_fault)
    fault, empty = [event for event in of(Event) if event.level]
    assert (fault.t_s, empty.name) == (420, "no_target")
    assert empty.t_s == pytest.approx(420 + 8 * 36, abs=1)


def bias_first_innovations(monkeypatch, count, sigmas):
    update, calls = HeadingTracker.update, itertools.count()

    async def biased(tracker, heading):
        residual, events = await update(tracker, heading)
        if next(calls) < count:
            residual = residual._replace(across_rad=1e-3, up_rad=0.0, nis=sigmas**2)
        return residual, events

    monkeypatch.setattr(HeadingTracker, "update", biased)


def test_a_diverged_filter_publishes_nothing_until_it_has_started_again(monkeypatch):
    bias_first_innovations(monkeypatch, 2, sigmas=13)
    run = Navigated("bench", "filter.model=tracker", "filter.step_s=5", duration_s=300)
    assert run.events == ["target_acquired", "filter_diverged", "target_acquired"]
    diverged, restarted = map(run.records.index, run.of(Event)[1:])
    assert run.records[restarted].t_s - run.records[diverged].t_s > 100
    before, during, after = np.split([type(r) for r in run.records], [diverged, restarted])
    assert Track in before and Track in after and Residual in after
    assert Track not in during and Residual not in during


def test_a_star_is_still_found_out_after_its_track_has_started_again(monkeypatch):
    bias_first_innovations(monkeypatch, 1, sigmas=30)
    star = 'world.stars=[{name="Crab", ra_deg=0, dec_deg=60, rate_cps=2000}]'
    settings = "filter.model=tracker", "platform.rate_deg_s=10.07", "loop.rate_hz=5"
    run = Navigated("empty", star, *settings, duration_s=1500)
    assert run.events[:4] == [
        *("target_acquired", "filter_diverged", "target_acquired", "track_was_a_star")
    ]


def test_safe_mode_is_still_reported_after_navigation_has_stopped(monkeypatch):
    def safe_at_the_end(stream):
        return (s._replace(readiness=Readiness.SAFE * (s.t_s > 5)) for s in stream)

    monkeypatch.setattr(PassFinder, "step", None)
    of = fly("bench", duration_s=6, spoil=safe_at_the_end)
    assert of(Event)[-1].name == "navigation_stopped" and of(Event)[-1].t_s < 5
    assert of(ModeChange)[-1].mode == Mode.SAFE


def test_a_programming_error_names_its_place_and_fails_the_run(monkeypatch, cli, tmp_path):
    monkeypatch.setattr(Likelihood, "axes", np.zeros(17))
    result = cli("sil", "bench", "--duration", 420, "--out", tmp_path, "--no-report", "--json")
    summary = json.loads(result.out)
    assert result.status == 1
    assert summary["problems"]["software_fault"] == MOST_SOFTWARE_FAULTS
    assert summary["problems"]["navigation_stopped"] == 1
    assert summary["cycles"] == 4200
    assert re.search(
        r"in flightsw/measurement/heading.py, line \d+, solve \(ValueError", result.err
    )


def test_the_cycle_sees_a_sample_as_the_log_will_hold_it():
    def late(stream):
        return (sample._replace(lag_s=(0.0123456789,) * 6) for sample in stream)

    live = fly("bench", duration_s=80, spoil=late)(Heading)
    assert live and live == fly("bench", duration_s=80, spoil=lambda s: map(as_stored, late(s)))(
        Heading
    )


def test_times_before_the_epoch():
    def earlier(stream):
        return (sample._replace(t_s=sample.t_s - 3000) for sample in stream)

    run = Navigated("case2", "platform.rate_deg_s=3", duration_s=2000, spoil=earlier)
    assert run.of(Estimate)[-1].t_s == -1020


def test_the_instruments_readiness_sets_the_mode():
    def spoil(stream):
        for s in stream:
            state = Readiness.STANDBY if s.t_s < 5 else Readiness.SAFE * (s.t_s > 100)
            yield s._replace(readiness=state)

    run = Navigated("bench", duration_s=200, spoil=spoil)
    assert run.modes == ["STANDBY", "SEARCH", "TRACK", "SAFE"]
    assert run.of(Heading)[-1].t_s < 100
