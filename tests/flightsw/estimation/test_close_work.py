"""`filter.model = "lroe"` against integrated truth with J2."""

import math

import numpy as np
import pytest
from scipy.stats import chi2

from flightsw.config.orbit import Prior
from flightsw.covariance import unpacked
from flightsw.errors import InputError
from flightsw.estimation.orbit import OrbitEstimator, startup
from flightsw.geometry import norm, separation
from flightsw.records import Estimate, Heading, Quality, Residual
from flightsw.work import completed
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from sim.world.stream import samples
from sim.world.truth import Truth
from tests.support.synthetic_headings import headings_of, noisy_heading

BEARINGS_ONLY = 'lroe.form="non-dimensional"'
CURVED = 'lroe.form="curvilinear"'
FAR = "world.target.roe_m=[-100, -30000, 2000, 1000, 5000, -2000]"
LOW = ("servicer.a_km=7000", "servicer.i_deg=51", "servicer.raan_deg=30")
ECCENTRIC = "servicer.e=0.002"
NEES_LIMIT = chi2.ppf(0.9999, 6)


class Watch:
    """Scenario `close` with some settings changed, seen through synthetic headings."""

    def __init__(self, *settings, orbits=1.0, per_orbit=60, sigma_deg=0.1, **tables):
        settings = ("forces.burn_sigma=0", *settings)
        self.scenario = load_scenario("close", settings).model_copy(update=tables)
        self.period_s = self.scenario.length_s(1.0)
        self.end_s = orbits * self.period_s
        self.truth = Truth(self.scenario, 0, self.end_s)
        self.times_s = (np.arange(round(orbits * per_orbit)) + 0.5) * self.period_s / per_orbit
        self.sigma_deg = sigma_deg

    def headings(self, seed):
        return headings_of(self.truth, self.scenario, self.times_s, self.sigma_deg, seed)

    def run(self, seed=0, headings=None):
        headings = headings or self.headings(seed)
        self.estimator = OrbitEstimator(self.scenario.flight_config(seed))
        self.events = completed(self.estimator.start(headings[:3]))
        nis = []
        for heading in headings[3:]:
            self.estimator.step(self.on_step(heading.t_s))
            residual, events = completed(self.estimator.update(heading))
            nis.append(residual.nis)
            self.events += [event for event in events if event.level]
        self.nis = np.mean(nis)
        return self.estimator.step(self.on_step(self.end_s))

    @staticmethod
    def on_step(t_s):
        return 60.0 * math.ceil(t_s / 60)


def range_error_m(estimate, truth):
    return np.linalg.norm(estimate.hill_m) - norm(truth.hill_m(estimate.t_s))


def range_sigma(estimate):
    return estimate.sigma_range_m / np.linalg.norm(estimate.hill_m)


def nees(estimate, truth):
    lower = np.zeros((6, 6))
    lower[np.tril_indices(6)] = estimate.roe_covariance_m2
    error = estimate.roe_m - truth.roe_m(estimate.t_s)
    return error @ np.linalg.solve(lower + np.tril(lower, -1).T, error)


def burn_at(t_s):
    return f"servicer.manoeuvres=[{{t_s={t_s}, dv_m_s=[0.0005, 0.0, 0.001]}}]"


@pytest.mark.parametrize("orbits", [0.1, 1.0])
def test_sigma_is_believable_with_no_prior(orbits):
    watch, seeds = Watch(orbits=orbits), 20
    estimates = [watch.run(seed) for seed in range(seeds)]
    low, high = chi2.ppf([0.001, 0.999], 6 * seeds) / seeds
    assert 0.7 * low < np.mean([nees(e, watch.truth) for e in estimates]) < high
    assert estimates[0].quality == (Quality.FILTERED if orbits == 1 else Quality.PROVISIONAL)


@pytest.mark.parametrize("sigma", [0.2, 3.0])
def test_the_strengths_error_never_averages_away(sigma):
    still = "brightness.wander_per_sqrt_hour=0"
    estimate = Watch(f"brightness.sigma={sigma}", still, orbits=5, per_orbit=100).run()
    assert range_sigma(estimate) > 0.9 * sigma / 2
    assert (estimate.quality == Quality.SHAPE_ONLY) == (sigma > 1)


def test_a_known_strength_gives_range():
    watch = Watch("brightness.sigma=0.001", "brightness.wander_per_sqrt_hour=0")
    estimate = watch.run()
    assert range_sigma(estimate) < 0.005
    assert abs(range_error_m(estimate, watch.truth)) < 3 * estimate.sigma_range_m


def test_headings_without_a_count_rate_give_no_range():
    watch = Watch()
    bare = [heading._replace(rate_cps=0.0, sigma_rate_cps=0.0) for heading in watch.headings(0)]
    assert watch.run(headings=bare).quality == Quality.SHAPE_ONLY
    late = watch.run(headings=bare[:10] + watch.headings(0)[10:])
    assert late.quality == Quality.FILTERED and nees(late, watch.truth) < NEES_LIMIT


@pytest.mark.parametrize(
    "roe_m",
    [[-0.3, -100, 18, 12, 25, -15], [0, 0, 50, 0, 0, 30], [-50, -300, 10, 0, 0, 30]],
    ids=["holding", "circling", "passing"],
)
def test_bearings_alone_give_the_shape_and_say_so(roe_m):
    watch = Watch(BEARINGS_ONLY, f"world.target.roe_m={roe_m}", orbits=2)
    estimate = watch.run()
    assert estimate.quality == Quality.SHAPE_ONLY
    assert abs(range_error_m(estimate, watch.truth)) < 3 * estimate.sigma_range_m
    found, true = np.array(estimate.roe_m), watch.truth.roe_m(watch.end_s)
    assert separation(found / norm(found), true / norm(true)) < 0.005


@pytest.mark.parametrize("form", [BEARINGS_ONLY, 'lroe.form="rectilinear"'])
@pytest.mark.parametrize("t_s", [3000, 50000])
def test_a_known_burn_reveals_range(form, t_s):
    watch = Watch(form, burn_at(t_s), orbits=1.5)
    for seed in range(2):
        estimate = watch.run(seed)
        assert estimate.quality == Quality.FILTERED and range_sigma(estimate) < 0.07
        assert nees(estimate, watch.truth) < NEES_LIMIT and watch.nis < 3


def test_a_prior_fixes_the_scale():
    prior = "world.draw_prior=true", "world.prior_sigma_m=[2, 10, 5, 5, 5, 5]"
    watch = Watch(BEARINGS_ONLY, *prior)
    for seed in range(3):
        estimate = watch.run(seed)
        assert not watch.events and estimate.quality == Quality.FILTERED
        assert 0.05 < range_sigma(estimate) < 0.12 and nees(estimate, watch.truth) < NEES_LIMIT


def test_a_vague_prior_fixes_nothing():
    vague = Prior(roe_m=(0,) * 6, sigma_m=(1e4,) * 6)
    assert Watch(BEARINGS_ONLY, prior=vague, orbits=0.5).run().quality == Quality.SHAPE_ONLY


def test_a_wrong_prior_is_set_aside_with_a_warning():
    watch = Watch(prior=Prior(roe_m=(0, 500, 0, 0, 0, 0), sigma_m=(1,) * 6))
    assert nees(watch.run(), watch.truth) < NEES_LIMIT
    assert [event.name for event in watch.events] == ["prior_rejected"]


def test_a_restart_after_a_lost_track_keeps_the_range_only_loosely():
    watch = Watch(BEARINGS_ONLY, "world.draw_prior=true", "world.prior_sigma_m=[1,1,1,1,1,1]")
    headings = watch.headings(0)
    assert range_sigma(watch.run(headings=headings[:-4])) < 0.02
    completed(watch.estimator.start(headings[-4:]))
    restarted = watch.estimator.step(watch.on_step(watch.end_s))
    assert restarted.quality == Quality.PROVISIONAL and 0.1 < range_sigma(restarted) < 0.33


def test_curvature_reveals_range_far_off_but_not_near():
    far = Watch(CURVED, FAR, brightness=None, orbits=2, sigma_deg=0.005)
    estimate = far.run()
    assert estimate.quality == Quality.FILTERED and range_sigma(estimate) < 0.15
    assert nees(estimate, far.truth) < NEES_LIMIT
    assert Watch(CURVED, brightness=None, orbits=0.5).run().quality == Quality.SHAPE_ONLY


@pytest.mark.parametrize(
    "settings",
    [
        LOW,
        (*LOW, "servicer.i_deg=0"),
        ("servicer.i_deg=0.9",),
        (ECCENTRIC,),
        (FAR,),
        (CURVED, *LOW),
    ],
    ids=["low", "low equatorial", "nearly equatorial", "eccentric", "far", "curved"],
)
def test_sigma_covers_what_the_dynamics_omit(settings):
    exact = "brightness.sigma=0.001", "brightness.wander_per_sqrt_hour=0"
    watch = Watch(*settings, *exact, orbits=3, sigma_deg=0.01)
    assert nees(watch.run(), watch.truth) < NEES_LIMIT and watch.nis < 2.6


def test_refits_stop_before_an_unmodelled_force_spoils_them():
    burn = "servicer.manoeuvres=[{t_s=14218, dv_m_s=[-0.0016, -0.0043, -0.0018]}]"
    target = "world.target.roe_m=[1.7, 0, -12, 147, 1.3, -181]"
    watch = Watch(ECCENTRIC, "servicer.i_deg=51", burn, target, orbits=3, per_orbit=40)
    estimate = watch.run()
    assert estimate.quality == Quality.FILTERED and nees(estimate, watch.truth) < NEES_LIMIT


@pytest.mark.filterwarnings("error")
def test_hypotheses_as_large_as_the_orbit_do_not_overflow():
    target = "world.target.roe_m=[440, -4995, -10, -3325, -657, -2610]"
    settings = CURVED, *LOW, ECCENTRIC, target, "filter.max_range_m=1e7"
    watch = Watch(*settings, brightness=None, orbits=2, per_orbit=16)
    assert nees(watch.run(), watch.truth) < NEES_LIMIT


@pytest.mark.slow
def test_a_drifting_heading_error_is_allowed_for():
    def mean_nees(*settings):
        watch, values = Watch(*settings, brightness=None, sigma_deg=0.02, prior=prior), []
        kept = math.exp(-np.diff(watch.times_s)[0] / 20000)
        for seed in range(6):
            rng, headings = np.random.default_rng(seed), []
            drift = rng.normal(0, math.radians(0.3), 2)
            for t_s, position in zip(watch.times_s, positions, strict=True):
                drift = rng.normal(kept * drift, math.radians(0.3) * math.sqrt(1 - kept**2))
                headings.append(noisy_heading(t_s, position, 3.5e-4, rng, bias_rad=drift))
            values.append(nees(watch.run(seed, headings), watch.truth))
        return np.mean(values)

    plain, sixty_turns = Watch(), "platform.rate_deg_s=0.25"
    positions = plain.truth.platform_m(plain.times_s)
    prior = Prior(roe_m=plain.truth.roe_m(0.0).tolist(), sigma_m=(3,) * 6)
    assert mean_nees() > 100
    assert 1.5 < mean_nees("lroe.drift_deg=0.3", "lroe.drift_time_s=20000", sixty_turns) < 11


def test_an_inertial_attitude_is_taken_into_account():
    watch = Watch("servicer.attitude=[{t_s=0, quaternion=[0.5, 0.5, -0.5, 0.5]}]")
    assert nees(watch.run(), watch.truth) < NEES_LIMIT
    predicted = watch.estimator.predict(np.array([watch.end_s])).directions[0]
    assert separation(predicted, watch.truth.platform_direction(watch.end_s)) < 0.005


def test_a_long_coast_stays_honest_and_the_track_resumes():
    watch = Watch(orbits=8)
    headings = watch.headings(0)
    estimator = OrbitEstimator(watch.scenario.flight_config(0))
    completed(estimator.start(headings[:20]))
    for t_s in np.arange(1, 8) * watch.period_s:
        assert nees(estimator.step(watch.on_step(t_s)), watch.truth) < NEES_LIMIT
    assert np.mean([completed(estimator.update(heading))[0].nis for heading in headings[-50:]]) < 3
    assert nees(estimator.step(watch.on_step(watch.end_s)), watch.truth) < NEES_LIMIT


@pytest.mark.parametrize(("orbits", "quality"), [(0.2, "PROVISIONAL"), (0.5, "FILTERED")])
def test_a_coast_adds_the_variance_that_gausss_equations_give(orbits, quality):
    noise, coast_s = 1e-6, 6000
    settings = f"filter.process_noise_m_s15={noise}", "brightness.sigma=0.01"
    watch = Watch(*settings, orbits=orbits, per_orbit=30)
    first = watch.run()
    for t_s in first.t_s + np.arange(600, coast_s + 1, 600):
        last = watch.estimator.step(t_s)
    assert last.quality.name == quality
    added = unpacked(last.roe_covariance_m2) - unpacked(first.roe_covariance_m2)
    da, _, dex, dey, dix, diy = added.diagonal()
    # In units of Δv / n, an impulse along track moves δa and δe by 2, a radial one moves δe by 1,
    # and a normal one δi by 1.
    unit_m2 = noise**2 * coast_s * (watch.period_s / math.tau) ** 2
    assert np.array([da, dex + dey, dix + diy]) / unit_m2 == pytest.approx([4, 5, 1], rel=0.03)


def test_the_filter_lets_the_sources_strength_wander():
    watch = Watch("brightness.wander_per_sqrt_hour=0.05", orbits=0.5, per_orbit=30)
    t_s, state = watch.run().t_s, watch.estimator._ukf.filter
    before = state.covariance[-1, -1]
    watch.estimator.step(t_s + 3600)
    assert state.covariance[-1, -1] - before == pytest.approx(0.05**2)


def test_start_up_keeps_a_bounded_history(monkeypatch):
    monkeypatch.setattr(startup, "_MOST_HEADINGS", 20)
    watch = Watch(orbits=0.1, per_orbit=1000, sigma_deg=1.0)
    watch.run()
    assert len(watch.estimator._startup.headings) < 30


@pytest.mark.parametrize(
    ("scenario", "setting", "message"),
    [
        ("flyby", "filter.model=lroe", "needs the servicer's orbit"),
        ("geo", "filter={model='lroe', max_range_m=6}", "at least twice min_range_m"),
    ],
)
def test_an_unsuitable_config_is_refused_by_name(scenario, setting, message):
    with pytest.raises(InputError, match=message):
        load_scenario(scenario, [setting])


def test_the_rectilinear_form_needs_brightness():
    with pytest.raises(InputError, match=r"needs a range: add a \[brightness\]"):
        load_scenario("geo", ["filter.model=lroe", "lroe.form=rectilinear"])


@pytest.mark.parametrize(
    ("seeds", "orbits"), [(1, 0.4), pytest.param(8, 1.0, marks=pytest.mark.slow)]
)
def test_close_from_photons(seeds, orbits):
    scenario = load_scenario("close", [])
    duration_s = scenario.length_s(orbits)
    truth, values = Truth(scenario, 0, duration_s), []
    ranges_m = norm(truth.hill_m(np.linspace(0, duration_s, 100)))
    assert ranges_m.min() > 50 and ranges_m.max() < 150
    for seed in range(seeds):
        records = list(navigate(scenario.flight_config(seed), samples(scenario, seed, duration_s)))
        estimates = [r for r in records if isinstance(r, Estimate)]
        assert sum(isinstance(r, Heading) for r in records) > 110 * orbits
        assert 1.2 < np.mean([r.nis for r in records if isinstance(r, Residual)]) < 3
        assert all(abs(range_error_m(e, truth)) < 3 * e.sigma_range_m for e in estimates[::20])
        assert 0.09 < range_sigma(estimates[-1]) < 0.12
        values.append(nees(estimates[-1], truth))
    assert chi2.ppf(1e-4, 6 * seeds) < sum(values) < chi2.ppf(0.9999, 6 * seeds)


@pytest.mark.parametrize("seed", range(6))
def test_headings_noisier_than_their_sigma_do_not_cost_an_honest_prior(seed):
    scenario = load_scenario("case1", [])
    truth, times_s = Truth(scenario, seed, 6000), 720.0 * np.arange(1, 8)
    noisy = headings_of(truth, scenario, times_s, 0.15, seed)
    headings = [
        h._replace(sigma_az_rad=h.sigma_az_rad / 3, sigma_el_rad=h.sigma_el_rad / 3) for h in noisy
    ]
    estimator = OrbitEstimator(scenario.flight_config(seed))
    events = completed(estimator.start(headings[:4])) + [
        e for h in headings[4:] for e in completed(estimator.update(h))[1]
    ]
    assert events == []
