"""The default estimator, from counts to the relative orbit."""

import numpy as np
import pytest
from scipy.stats import chi2

from flightsw.covariance import unpacked
from flightsw.estimation.orbit import OrbitEstimator
from flightsw.records import Consistency, Estimate, Heading, Quality
from flightsw.work import completed
from hil.files.settings import load_scenario
from sim.world.truth import Truth
from tests.support.navigation import Navigated, rms
from tests.support.synthetic_headings import headings_of

# A quarter of the samples for the same headings a turn: twice their error or so, and quick.
COARSE = "loop.rate_hz=0.25"
COLD = "world.draw_prior=false"
LOW_ORBIT = ("servicer.a_km=7000", "servicer.e=0.001", "servicer.i_deg=98")
CLOSE = ("world.target.roe_m=[0, -100, 20, 0, 30, 5]", "world.target.range_m=100")


def test_start_up_is_wide_and_honest_and_hands_over_to_the_filter():
    run = Navigated("case2", COARSE, COLD, orbits=1.6)
    error, sigma = run.range_errors()
    qualities = [estimate.quality for estimate in run.of(Estimate)]
    assert (qualities[0], qualities[-1]) == (Quality.SHAPE_ONLY, Quality.FILTERED)
    assert sigma[0] > 1
    assert np.mean(np.abs(error) < 3 * sigma) > 0.95
    assert set(np.diff([estimate.t_s for estimate in run.of(Estimate)])) == {60}
    run.assert_honest(0.08)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [[], [COLD]], ids=["prior", "cold"])
def test_sigma_is_neither_too_small_nor_too_large_over_many_seeds(settings):
    """At three times: late in start-up, and twice under the filter."""
    seeds, range_chi2, nees = 12, 0, 0
    for seed in range(seeds):
        run = Navigated("case1", COARSE, *settings, orbits=1.5, seed=seed)
        error, sigma = run.range_errors()
        chosen = (np.array([0.5, 0.75, 1]) * (len(error) - 1)).astype(int)
        range_chi2 += (error / sigma)[chosen] ** 2
        nees += run.nees(chosen)
    for totals, freedom in ((range_chi2, seeds), (nees, 6 * seeds)):
        low, high = chi2.ppf([1e-3, 1 - 1e-3], freedom)
        assert low < totals.min() and totals.max() < high


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [[], ["world.target.roe_m=[0, 0, 5000, 0, 20000, 5000]"]],
    ids=["behind", "circling"],
)
def test_a_circular_equatorial_servicer(settings):
    Navigated("geo", COARSE, *settings, orbits=1.2).assert_honest(0.08)


def test_a_low_orbit_with_eight_turns_an_orbit():
    Navigated("geo", COLD, *LOW_ORBIT, orbits=5).assert_honest(0.02)


def test_process_noise_is_no_evidence_that_the_target_is_near():
    target = "world.target.roe_m=[0, -12000, 5000, 0, 3000, 5000]"
    noise = "filter.process_noise_m_s15=1e-6"
    run = Navigated("geo", COLD, *LOW_ORBIT, target, noise, orbits=2, seed=5)
    assert abs(run.range_errors()[0][-1]) < 0.1
    assert np.abs(run.heading_errors()[1]).max() < 4  # its path curves sharply within a pass


def test_an_unobservable_range_is_said_to_be_so_and_the_shape_is_given():
    run = Navigated("geo", COARSE, COLD, *CLOSE, "filter.step_s=600", orbits=1.6)
    last = run.of(Estimate)[-1]
    error, sigma = run.range_errors()
    assert last.quality == Quality.SHAPE_ONLY
    assert "range_unobservable" in run.events
    assert (np.abs(error) < 3 * sigma).all()
    true_m = run.truth.roe_m(last.t_s)
    assert np.divide(last.roe_m, last.roe_m[1]) == pytest.approx(true_m / true_m[1], abs=0.003)


def test_a_known_burn_makes_range_observable():
    burn = "servicer.manoeuvres=[{t_s=15000, dv_m_s=[0.001, 0, 0.001]}]"
    Navigated("geo", COARSE, COLD, *CLOSE, burn, "forces.burn_sigma=0", orbits=0.5).assert_honest(
        0.01
    )


def test_brightness_gives_range_as_well_as_the_strength_is_known_and_no_better():
    known = Navigated("close", "filter.model=orbit", COARSE, orbits=0.5)
    known.assert_honest(0.15)
    last = known.of(Estimate)[-1]
    sigma_m = last.sigma_range_m / known.of(Consistency)[-1].estimate_inflation ** 0.5
    assert sigma_m / np.linalg.norm(last.hill_m) == pytest.approx(0.1, rel=0.1)
    unknown = Navigated("close", "filter.model=orbit", COARSE, "brightness.sigma=10", orbits=0.3)
    assert unknown.of(Estimate)[-1].quality == Quality.SHAPE_ONLY


def test_a_wrong_prior_is_dropped():
    prior = "prior={roe_m=[0, 50000, 0, 0, 0, 0], sigma_m=[10, 100, 10, 10, 10, 10]}"
    run = Navigated("case1", COARSE, COLD, prior, orbits=1)
    assert "prior_dropped" in run.events
    run.assert_honest(0.06)


def test_mounting_and_cone_errors_are_estimated():
    cones = "world.cone_errors_deg=[0.2, 0.2, 0.2, 0.2, 0.2, 0.2]", "filter.cone_sigma_deg=0.3"
    run = Navigated("misaligned", COARSE, *cones, orbits=1.3)
    last = run.of(Estimate)[-1]
    bias_deg, sigma_deg = np.degrees([last.bias_rad, last.sigma_bias_rad])
    assert (np.abs(bias_deg - [0.12, -0.128, 0.096, 0.2]) < 4 * sigma_deg).all()
    assert sigma_deg.max() < 0.02
    run.assert_honest(0.03)


def test_a_servicer_that_holds_still_among_the_stars():
    run = Navigated(
        "case1", COARSE, "servicer.attitude=[{t_s=0, quaternion=[1,0,0,0]}]", orbits=1.3
    )
    assert 0.7 < rms(run.heading_errors()[1]) < 1.4
    run.assert_honest(0.03)


def test_the_filter_coasts_through_an_outage():
    run = Navigated(
        "case1", COARSE, "world.outages=[{start_s=70000, duration_s=20000}]", orbits=1.8
    )
    assert run.modes == ["SEARCH", "TRACK", "COAST", "TRACK"]
    assert run.events.count("target_acquired") == 1
    run.assert_honest(0.03)


@pytest.mark.slow
def test_a_fast_spin_merges_headings_and_loses_nothing_by_it():
    run = Navigated("geo", COLD, "platform.rate_deg_s=4.03", orbits=1.3)
    assert len(run.of(Heading)) > 1200
    run.assert_honest(0.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "fault",
    [
        "world.mounting_error_deg=[0.1, 0.1, 0.1]",
        "world.target.acceleration_m_s2=[3e-8, 3e-8, 3e-8]",
    ],
)
def test_what_the_model_lacks_ends_in_a_wider_sigma(fault):
    run = Navigated("case1", fault, orbits=3)
    assert "model_widened" in run.events
    run.assert_honest(0.5)


def test_sigma_grows_with_process_noise_through_an_outage_during_start_up():
    force = "world.target.acceleration_m_s2=[1e-7, 1e-7, 1e-7]", "filter.process_noise_m_s15=3e-5"
    outage = "world.outages=[{start_s=30000, duration_s=60000}]"
    run = Navigated("case1", COARSE, *force, outage, duration_s=80000)
    assert run.of(Estimate)[-1].quality == Quality.PROVISIONAL
    run.assert_honest(0.1)


@pytest.mark.parametrize("model", ["orbit", "lroe"])
def test_brightness_allows_for_dead_time(model):
    bright = "world.target.rate_cps=2000", "brightness.rate_cps=2000", "brightness.sigma=0.02"
    run = Navigated("close", f"filter.model={model}", *bright, duration_s=8000)
    error, sigma = run.range_errors()
    assert abs(error[-1]) < 3 * sigma[-1] < 0.1


def test_a_long_step_gathers_as_much_process_noise_as_many_short_ones():
    def sigmas_m(step_s):
        settings = "filter.process_noise_m_s15=3e-5", f"filter.step_s={step_s}"
        scenario = load_scenario("geo", [COLD, *LOW_ORBIT, *settings])
        truth = Truth(scenario, 0, 18_000.0)
        estimator = OrbitEstimator(scenario.flight_config(0))
        headings = headings_of(truth, scenario, np.linspace(100, 18_000, 40), 0.005, 0)
        completed(estimator.start(headings[:4]))
        for heading in headings[4:]:
            completed(estimator.update(heading))
        for t_s in np.arange(18_000, 36_001, step_s):
            estimate = estimator.step(float(t_s))
        assert estimate.quality == Quality.FILTERED
        return np.sqrt(np.diag(unpacked(estimate.roe_covariance_m2)))

    assert sigmas_m(18_000) == pytest.approx(sigmas_m(200), rel=0.02)


def test_a_near_target_of_open_range_is_pushed_about_as_a_near_one_is():
    """Sized for the likeliest range, far away, the noise would be a hundred times too small."""
    alike = "world.target.area_to_mass_m2_kg=0.02"  # so sunlight does not hint at the range
    scenario = load_scenario("hold", ["servicer.manoeuvres=[]", CLOSE[0], alike])
    truth, estimator = Truth(scenario, 0, 6e4), OrbitEstimator(scenario.flight_config(0, 6e4))
    headings = headings_of(truth, scenario, np.arange(100, 6e4, 1440.0), 0.02, 0)
    completed(estimator.start(headings[:4]))
    nis = [completed(estimator.update(heading))[0].nis for heading in headings[4:]]
    assert 1 < np.mean(nis) < 3.2
    assert estimator.step(6e4).quality == Quality.SHAPE_ONLY


@pytest.mark.slow
@pytest.mark.parametrize("seed", [14, 30, 37])
def test_the_track_survives_a_long_dark_spell_with_burns(seed):
    """Two go dark with their range still open. The third lights up in the middle of a pass."""
    error, sigma = Navigated("inspection", seed=seed).range_errors()
    assert abs(error[-1]) < 3 * sigma[-1] < 0.15


def test_passes_as_close_as_the_process_noise_is_large_leave_start_up_honest():
    """No one coasting path fits the headings of several such passes."""
    orbit = "roe_m=[0, -110, 50, 0, 5, 5]"
    scenario = load_scenario(
        "hold",
        [
            "servicer.manoeuvres=[]",
            f"world.target.{orbit}",
            "world.target.area_to_mass_m2_kg=0.021",
            f"prior={{{orbit}, sigma_m=[20, 30, 30, 30, 30, 30]}}",
        ],
    )
    times_s = np.arange(100, 3e5, 1440.0)
    times_s = times_s[(times_s + 20000) % 86400 < 40000]  # it shines for eleven hours a day
    for seed in (3, 5):  # which pass within 11 m and 7 m
        truth, estimator = Truth(scenario, seed, 3e5), OrbitEstimator(scenario.flight_config(seed))
        headings = headings_of(truth, scenario, times_s, 0.05, seed)
        completed(estimator.start(headings[:4]))
        assert np.mean([completed(estimator.update(each))[0].nis for each in headings[4:]]) < 3


@pytest.mark.parametrize(
    ("limit", "side"), [("max_range_m=30000", "farther"), ("min_range_m=400000", "nearer")]
)
def test_a_target_beyond_the_ranges_that_are_tried_is_given_no_range(limit, side):
    scenario = load_scenario("case2", [COLD, f"filter.{limit}"])
    truth, estimator = Truth(scenario, 0, 36e3), OrbitEstimator(scenario.flight_config(0))
    headings = headings_of(truth, scenario, np.arange(100, 36e3, 1440.0), 0.003, 0)
    completed(estimator.start(headings[:4]))
    events = [event for each in headings[4:] for event in completed(estimator.update(each))[1]]
    assert [event.name for event in events] == ["range_unobservable"]
    assert side in events[0].text and limit.split("=")[0] in events[0].text
    assert estimator.step(36e3).quality == Quality.SHAPE_ONLY
