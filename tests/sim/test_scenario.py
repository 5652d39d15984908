import numpy as np
import pytest

from flightsw.config import Config
from flightsw.errors import InputError
from hil.files.settings import load_scenario
from sim.scenario import BUILT_IN
from sim.world.stream import samples
from sim.world.truth import Truth


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_scenario_runs_and_hides_its_world(name):
    scenario = load_scenario(name)
    assert type(scenario.flight_config(0, 10.0)) is Config
    assert scenario.length_s() > 0
    assert len(list(samples(scenario, 0, 10))) == 10 * scenario.loop.rate_hz


def test_the_prior_is_the_truth_with_the_paper_s_error():
    scenario = load_scenario("case1")
    priors = [scenario.flight_config(seed).prior for seed in range(200)]
    assert priors[0].sigma_m == pytest.approx([324.34, 32434, *[324.34] * 4])
    true_m = Truth(scenario, 0, 0.0).roe_m(0.0)
    errors = np.array([(prior.roe_m - true_m) / prior.sigma_m for prior in priors])
    assert errors.mean(0) == pytest.approx(0, abs=0.25)
    assert errors.std(0) == pytest.approx(1, abs=0.2)
    assert load_scenario("case1", ["world.draw_prior=false"]).flight_config(0).prior is None


def test_the_stated_brightness_is_the_truth_with_its_error():
    stated = "brightness={rate_cps=1, range_m=100000, sigma=0.2}"
    scenario = load_scenario("case1", [stated, "world.draw_brightness=true"])
    errors = np.log([scenario.flight_config(seed).brightness.rate_cps / 100 for seed in range(200)])
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.2), abs=0.04)


def test_lengths():
    case1, bench = load_scenario("case1"), load_scenario("bench")
    assert case1.length_s() == pytest.approx(3 * 58131.6, rel=1e-5)
    assert case1.length_s(orbits=0.5) == pytest.approx(58131.6 / 2, rel=1e-5)
    assert case1.length_s(duration=7.0) == 7
    assert load_scenario("bench", ["world.duration_s=none"]).length_s() == 360
    with pytest.raises(InputError, match="give --duration"):
        bench.length_s(orbits=1)
    with pytest.raises(InputError, match="the limit is 1000 days"):
        case1.length_s(orbits=1e9)


@pytest.mark.parametrize(
    ("name", "setting", "cause"),
    [
        ("case1", "world.target.roe_m=[0,1,0,0,0,0]", "found roe_m and differences"),
        ("case1", "world.target.differences=none", "found none"),
        ("case1", "world.target.differences.a_km=-30000", "world.target: impossible orbit"),
        ("case1", "world.target.differences.e=2", "world.target: impossible orbit"),
        ("case2", "world.target.differences.mean_anomaly_deg=0", "the servicer's own"),
        ("case1", "world.others=[{direction_deg=[0, 0]}]", "world.others.1: with a"),
        ("case1", "world.target.differences.i_deg=-10", "no node"),
        ("case1", "world.sun_cps=5", "needs servicer.epoch"),
        ("case1", "world.substorms={}", "substorms needs servicer.epoch"),
        ("bench", "world.catalogue={}", "needs the servicer's orbit"),
        ("tube", "world.target.on_s=[[5, 9], [8, 12]]", "on_s must increase"),
        ("fe55", "budget.plasma=quiet", "both give the spectrum"),
        ("case1", "world.forces.model=real", "needs a date"),
        ("case1", "world.dead_detectors=[7]", "detector 7 of 6"),
        ("case1", "world.cone_errors_deg=[1, 2]", "2 values for 6 detectors"),
        ("case1", "world.edge_width_deg=30", "detector 1 no cone"),
        ("case1", "prior={roe_m=[0,1,0,0,0,0], sigma_m=[1,1,1,1,1,1]}", "draw_prior must be false"),
        ("empty", "world.draw_prior=true", "needs a .world.target"),
        ("bench", "world.others=[{roe_m=[0,1,0,0,0,0]}]", "add a .servicer"),
        ("bench", "world.mounting_error_deg=[0, 0, 1]", "needs the servicer's orbit"),
        ("bench", "world.target.velocity_m_s=[1, 0, 0]", "needs position_m"),
    ],
)
def test_an_impossible_world_is_refused_by_its_cause(name, setting, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(name, [setting])
