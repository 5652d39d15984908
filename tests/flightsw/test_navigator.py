"""Whatever the samples hold, navigation goes on and prints no nonsense."""

import math

import numpy as np
import pytest

from flightsw.measurement.heading import HeadingSolver
from flightsw.navigator import Navigator
from flightsw.records import MISSING, Estimate, Event, Heading, Readiness
from hil.files.settings import load_scenario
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


def test_a_numerical_fault_is_an_event_and_the_search_starts_again(monkeypatch):
    solve, calls = HeadingSolver.solve, iter(range(1000))

    def failing_once(*args):
        if next(calls) == 5:
            raise np.linalg.LinAlgError("Singular matrix")
        return solve(*args)

    monkeypatch.setattr(HeadingSolver, "solve", failing_once)
    scenario = load_scenario("bench", [])
    navigator = Navigator(scenario.flight_config(0))
    records = [r for sample in samples(scenario, 0, 300) for r in navigator.step(sample)]
    (fault,) = [r for r in records if isinstance(r, Event)]
    assert fault.name == "navigation_fault"
    assert sum(isinstance(r, Heading) and r.t_s > fault.t_s for r in records) >= 3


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
