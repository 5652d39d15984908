"""Two observers in the simulator's real world, each with errors of its own."""

import numpy as np
import pytest

from flightsw.errors import InputError
from flightsw.geometry import norm
from hil.files.settings import override
from hil.fusion.runs import fuse
from sim.world.ephemeris import ephemeris
from tests.support.observers import formation, nees

ECCENTRIC = (32434, 0.3, 10, 120, 10, 180), (0, -1e5, 0, 2e3, 16e3, 0), (0, 0, 1e4, 0, 0, 17e3)
CLOSE = (42164, 2e-4, 0.05, 80, 0, 130), (0, -600, 30, 0, 30, 0), (0, 0, 0, 200, 0, 350)
LOW = (7078, 0.001, 98, 10, 20, 30), (0, -5e3, 200, 0, 300, 0), (0, 0, 0, 400, 0, 800)
BURNS = "servicer.manoeuvres=[{t_s=9000, dv_m_s=[0.004, 0, 0.01]}, {t_s=2e4, dv_m_s=[0, 0, -0.01]}]"


def watched(place, seed, *both, **more):
    """One seed gives both the same target, so their ephemerides' errors are drawn apart."""
    watches = formation(*place, "forces.model=real", *both, seed=seed, **more)
    runs = [watch.run(np.random.default_rng([seed, k])) for k, watch in enumerate(watches)]
    second = watches[1]
    rows = ephemeris(second.scenario.servicer, second.truth.disturbances, seed + 999, second.end_s)
    return watches, [runs[0], with_rows(runs[1], rows)]


def with_rows(run, rows):
    servicer = run.config.servicer.model_copy(update={"states": rows})
    return run._replace(config=run.config.model_copy(update={"servicer": servicer}))


def range_errors(fusion, watches):
    true_m = np.array([norm(watch.truth.hill_m(fusion.t_s)) for watch in watches])
    return (fusion.ranges_m - true_m) / fusion.sigma_ranges_m


def assert_honest(fusion, watches, sigma_range):
    assert np.abs(range_errors(fusion, watches)).max() < 3.5
    assert nees(fusion, watches[0]) < 22.5  # χ² with six degrees of freedom, at 1e-3
    assert fusion.sigma_ranges_m[0, -1] < sigma_range * fusion.ranges_m[0, -1]


@pytest.fixture(scope="module")
def eccentric():
    return watched(ECCENTRIC, 0, "forces.ephemeris_sigma_m=50", orbits=0.4, first=[BURNS])


def test_sigma_holds_with_ephemeris_errors_and_would_not_without(eccentric):
    watches, runs = eccentric
    fusion = fuse(runs)
    assert_honest(fusion, watches, 5e-3)
    assert fusion.orbit.used.all() and not fusion.warnings
    exact = ["forces.ephemeris_sigma_m=0"]
    trusting = fuse([run._replace(config=override(run.config, exact)) for run in runs])
    assert nees(trusting, watches[0]) > 22.5


def test_runs_with_different_forces_are_refused(eccentric):
    one, two = eccentric[1]
    with pytest.raises(InputError, match=r"different forces\.model"):
        fuse([one, two._replace(config=override(two.config, ["forces.model=j2"]))])


@pytest.mark.slow
@pytest.mark.parametrize("rows", [(None, 0), (0, 0), (None, 60)], ids=["one", "both", "cut short"])
def test_without_an_ephemeris_sigma_is_wider_and_still_holds(eccentric, rows):
    watches, runs = eccentric
    pairs = zip(runs, rows, strict=True)
    fusion = fuse([with_rows(run, run.config.servicer.states[:count]) for run, count in pairs])
    assert_honest(fusion, watches, 0.02)
    assert fusion.sigma_ranges_m[0, -1] > fuse(runs).sigma_ranges_m[0, -1]
    assert "outside any ephemeris" in fusion.warnings[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("place", "orbits"), [(ECCENTRIC, 1), (CLOSE, 1), (LOW, 6)])
def test_sigma_is_honest_over_many_seeds(place, orbits):
    errors, neeses = [], []
    for seed in range(8):
        watches, runs = watched(place, seed, orbits=orbits, second=[BURNS])
        fusion = fuse(runs)
        errors.append(range_errors(fusion, watches))
        neeses.append(nees(fusion, watches[0]))
    # An ephemeris's σ is allowed for twice, and the simulated error averages out over orbits.
    assert 0.5 / orbits**0.5 < np.sqrt(np.mean(np.square(np.hstack(errors)))) < 1.4
    assert 2 < np.mean(neeses) < 9


@pytest.mark.slow
def test_burn_errors_count_under_j2_too():
    big = "servicer.manoeuvres=[{t_s=9000, dv_m_s=[0.2, 0, 0.5]}]"
    watches = formation(*ECCENTRIC, second=[big], orbits=0.6)
    fusion = fuse([watch.run(np.random.default_rng(k)) for k, watch in enumerate(watches)])
    assert_honest(fusion, watches, 5e-3)
    assert not fusion.warnings
