from datetime import timedelta

import numpy as np
import pytest

from flightsw.config.orbit import Caution, Origin
from flightsw.errors import InputError
from flightsw.geometry import apply, norm, sky_offset
from hil.files.settings import override
from hil.fusion.observer import Observer
from hil.fusion.runs import _on_one_clock, fuse
from tests.support.derivatives import numerical_jacobian
from tests.support.observers import Watch, formation, nees

NEES_LIMIT = 22.5  # χ² with six degrees of freedom passes it once in a thousand
CASE2 = (32434, 0.3, 10, 120, 10, 180)


def pair(*both, first=(), second=(), **timing):
    one = Watch("pair", *both, *first, **timing)
    return one, Watch("pair2", *both, *second, first_s=400.0, **timing)


def runs_of(watches, seed=0, **noise):
    rng = np.random.default_rng(seed)
    return [watch.run(rng, **noise) for watch in watches]


def spoiled(run, rows):
    for row in rows:
        run.headings[row] = run.headings[row]._replace(az_rad=1.7 * row, el_rad=0.3)
    return run


@pytest.fixture(scope="module")
def watches():
    return pair()


def test_the_pair_stand_20_km_apart_and_watch_case_2s_target(watches):
    one, two = (watch.truth for watch in watches)
    t_s = watches[0].t_s
    assert one.target_state(t_s) == pytest.approx(two.target_state(t_s), abs=0.01)
    assert one.hill_m(t_s) == pytest.approx(Watch("case2").truth.hill_m(t_s), abs=0.01)
    apart_m = norm((one.servicer_state(t_s) - two.servicer_state(t_s))[:, :3])
    assert apart_m == pytest.approx(20e3, abs=550)


def test_exact_headings_give_the_true_orbit(watches):
    fusion = fuse(runs_of(watches, scatter=0.0))
    assert fusion.orbit.states == pytest.approx(watches[0].truth.target_state(fusion.t_s), abs=0.05)
    assert fusion.orbit.used.all() and not fusion.warnings


@pytest.mark.slow
def test_sigma_is_honest_over_many_seeds(watches):
    fusions = [fuse(runs_of(watches, seed)) for seed in range(40)]
    assert 4.5 < np.mean([nees(fusion, watches[0]) for fusion in fusions]) < 7.5
    assert np.mean([fusion.orbit.nis for fusion in fusions]) == pytest.approx(2, abs=0.1)


def test_bad_headings_are_rejected_even_first_and_last(watches):
    one, two = runs_of(watches)
    bad = [0, 1, 17, *range(30, 38), len(one.headings) - 1]
    fusion = fuse([spoiled(one, bad), two])
    assert np.flatnonzero(~fusion.orbit.used[fusion.sightings.observer == 0]).tolist() == bad
    assert nees(fusion, watches[0]) < NEES_LIMIT
    assert fusion.t_s[-1] <= fusion.sightings.t_s[fusion.orbit.used][-1]


def test_a_wrong_heading_that_claims_a_tiny_sigma_cannot_pull_the_orbit(watches):
    one, two = runs_of(watches)
    heading = one.headings[40]
    one.headings[40] = heading._replace(
        el_rad=heading.el_rad + 1e-3, sigma_az_rad=1e-6, sigma_el_rad=1e-6
    )
    fusion = fuse([one, two])
    assert (~fusion.orbit.used).sum() == 1
    assert nees(fusion, watches[0]) < NEES_LIMIT


def test_epochs_align_the_runs_in_either_order(watches):
    later = Watch(watches[1].begun_later(9000.25), orbits=0.6)
    fusion = fuse(runs_of([later, watches[0]]))
    assert [observer.offset_s for observer in fusion.observers] == [9000.25, 0.0]
    assert nees(fusion, watches[0]) < NEES_LIMIT


def test_a_leap_second_between_epochs_is_counted(watches):
    epochs = "2016-12-31T23:59:59Z", "2017-01-01T00:00:00Z"
    runs = [
        _with(run, f"servicer.epoch={epoch}")
        for run, epoch in zip(runs_of(watches), epochs, strict=True)
    ]
    assert [observer.offset_s for observer in _on_one_clock(runs)[1]] == [0.0, 2.0]


@pytest.mark.parametrize(
    ("servicer", "target_m", "other_m", "orbits"),
    [
        ((42164, 0, 0, 0, 0, 0), (0, 100, 30, 0, 30, 0), (0, 0, 0, 40, 0, 40), 0.5),
        ((6878, 0.001, 97, 10, 20, 30), (20, -5e3, 200, 0, 300, 0), (0, 0, 0, 400, 0, 800), 4),
        ((42164, 0, 0, 0, 0, 0), (1e4, -9e5, 1e5, 0, 1e5, 0), (0, 0, 0, 1e5, 0, 3e5), 0.5),
    ],
    ids=["geostationary at 100 m", "low orbit", "900 km away"],
)
def test_other_formations(servicer, target_m, other_m, orbits):
    watches = formation(servicer, target_m, other_m, orbits=orbits)
    fusion = fuse(runs_of(watches))
    assert nees(fusion, watches[0]) < NEES_LIMIT
    assert fusion.sigma_ranges_m[0, -1] < 2e-3 * fusion.ranges_m[0, -1]


def test_a_third_observer_with_burns_and_its_own_attitude_tightens_the_orbit(watches):
    third = Watch(
        "pair2",
        "servicer.manoeuvres=[{t_s=0, dv_m_s=[0,0,1]}, {t_s=20000, dv_m_s=[0.1,0.5,0.2]}]",
        "forces.burn_sigma=0",
        "servicer.attitude=[{t_s=0, quaternion=[1,0,0,0]}, {t_s=5e4, quaternion=[0.6,0,0.8,0]}]",
        first_s=555.0,
    )
    runs = runs_of([*watches, third])
    two, three = fuse(runs[:2]), fuse(runs)
    assert three.sigma_ranges_m[0, 100] < 0.9 * two.sigma_ranges_m[0, 100]
    assert nees(three, watches[0]) < NEES_LIMIT and three.orbit.used.all()


def test_sensitivity_to_mounting_is_the_numerical_one():
    watch = Watch("pair", "filter.mounting_sigma_deg=1", orbits=0.05)
    run = watch.run(np.random.default_rng(0), scatter=0.0)
    seen, per_bias = Observer(run, run.config.servicer, 0.0).sightings(0)

    def error_rad(error_deg):
        askew = Watch("pair", f"world.mounting_error_deg={error_deg.tolist()}", orbits=0.05)
        lines = Observer(askew.run(np.random.default_rng(0), 0.0), run.config.servicer, 0.0)
        return sky_offset(apply(seen.axes, lines.sightings(0)[0].axes[:, 2]))

    assert per_bias == pytest.approx(numerical_jacobian(error_rad, np.zeros(3), 1e-3), abs=1e-8)


def test_a_mounting_error_is_refused_until_it_is_allowed_for():
    watches = pair(first=["world.mounting_error_deg=[0.1,-0.05,0.08]"])
    runs = runs_of(watches)
    with pytest.raises(InputError, match="mounting_sigma_deg"):
        fuse(runs)
    allowed = ["filter.mounting_sigma_deg=0.2"]
    fusion = fuse([run._replace(config=override(run.config, allowed)) for run in runs])
    assert nees(fusion, watches[0]) < NEES_LIMIT


def test_a_late_burn_of_the_target_is_refused_until_process_noise_allows_for_it():
    watches = pair("world.target.manoeuvres=[{t_s=50000, dv_m_s=[0,0.05,0.02]}]")
    runs = runs_of(watches)
    with pytest.raises(InputError, match=r"headings after t = 5\d{4} s.*manoeuvred"):
        fuse(runs)
    allowed = ["filter.process_noise_m_s15=1e-4"]
    fusion = fuse([run._replace(config=override(run.config, allowed)) for run in runs])
    assert nees(fusion, watches[0]) < NEES_LIMIT


def test_sigma_grows_with_headings_that_scatter_more_than_they_say(watches):
    fusion = fuse(runs_of(watches, scatter=2.0))
    assert fusion.sigma_scale == pytest.approx(2, rel=0.15)
    assert "widened" in fusion.warnings[0] and nees(fusion, watches[0]) < NEES_LIMIT


def test_observers_in_line_with_the_target_are_told_so():
    line = CASE2, (0, -1e5, 0, 0, 0, 0), (0, 2e4, 0, 0, 0, 0)
    assert "nearly one line" in fuse(runs_of(formation(*line))).warnings[0]
    with pytest.raises(InputError, match="do not fix the range"):
        fuse(runs_of(formation(*line, orbits=0.1)))


def test_different_targets_are_refused():
    with pytest.raises(InputError, match="different targets"):
        fuse(runs_of(pair(second=["world.target.elements.i_deg=10.01"])))


def test_a_run_that_is_wrong_a_third_of_the_time_is_refused(watches):
    one, two = runs_of(watches)
    with pytest.raises(InputError, match="pair2: 26 of its 81 headings"):
        fuse([one, spoiled(two, range(2, 80, 3))])


def _with(run, *settings):
    return run._replace(config=override(run.config, settings))


def test_doubts_of_a_runs_files_are_repeated_if_they_reach_its_headings(watches):
    one, two = runs_of(watches)
    cautions = [
        Caution(name="attitude_missing", text="Held.", from_s=5000),
        Caution(name="orbit_stale", text="Old.", from_s=1e7),
    ]
    origin = Origin(about="a.csv (CSV)", sha256="", cautions=cautions)
    servicer = two.config.servicer.model_copy(update={"attitude_origin": origin})
    two = two._replace(config=two.config.model_copy(update={"servicer": servicer}))
    assert fuse([one, two]).warnings == ["pair2: Held."]


def test_headings_by_the_papers_method_get_a_warning(watches):
    one, two = runs_of(watches)
    (warning,) = fuse([one, _with(two, "filter.method=paper")]).warnings
    assert warning.startswith("pair2: the paper's method")


def _delayed(run, **delay):
    epoch = run.config.servicer.epoch + timedelta(**delay)
    return _with(run, f"servicer.epoch={epoch.isoformat()}")


def _stretched(run):
    return run._replace(headings=[each._replace(t_s=200 * each.t_s) for each in run.headings])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda one, two: [one], "from 2 to 32 runs"),
        (lambda one, two: [one, _with(two, "servicer=none")], r"pair2: .* no \[servicer\]"),
        (lambda one, two: [one, two._replace(headings=[])], "pair2: it has 0 headings"),
        (lambda one, two: [one, _with(two, "servicer.epoch=none")], "pair2: .* no servicer.epoch"),
        (lambda one, two: [one, two, one], "the same headings"),
        (lambda one, two: [one, two._replace(config=one.config)], "one observer"),
        (lambda one, two: [_delayed(two, days=1), one], "pair and pair2 do not overlap"),
        (lambda one, two: [_stretched(one), _stretched(two)], "the limit is 100"),
        (lambda one, two: [one, _delayed(two, seconds=60)], "and its epoch"),
    ],
)
def test_runs_that_cannot_be_joined_get_a_message(watches, spoil, message):
    with pytest.raises(InputError, match=message):
        fuse(spoil(*runs_of(watches)))
