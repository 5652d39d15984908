import math

import numpy as np
import pytest

from flightsw.geometry import direction, separation
from flightsw.records import MISSING
from hil.files.settings import load_scenario
from sim.world.chance import Flicker
from sim.world.settings import Target
from sim.world.sky import Sky
from sim.world.stream import blocks, samples

BARE = ("world.background_cps=0", "world.dead_time_us=0")
FLY_BY = (
    "world.target.direction_deg=none",
    "world.target.position_m=[-10, -10, 8]",
    "world.target.velocity_m_s=[0.25, 0.5, 0]",
    "world.target.range_m=10",
)


def sky_of(name, *overrides, seed=0):
    return Sky(load_scenario(name, overrides), seed, 0.0)


def counts_of(name, duration_s, *overrides, seed=0):
    return np.array([s.counts for s in samples(load_scenario(name, overrides), seed, duration_s)])


def brute_force(scenario, sky, detector, t_s, angle, steps):
    """Mean recorded counts by the midpoint rule, straight from the truth."""
    world, share = scenario.world, (np.arange(steps) + 0.5) / steps
    place = sky.truth.platform_m(t_s[0] + share * (t_s[1] - t_s[0]))
    distance = np.linalg.norm(place, axis=1)
    boresight = direction(angle[0] + share * (angle[1] - angle[0]), math.radians(15 * detector))
    inside_deg = 15 - np.degrees(separation(boresight, place / distance[:, None]))
    gain = np.clip(0.5 + inside_deg / (world.edge_width_deg or 1e-12), 0, 1)
    rate = (
        world.background_cps + gain * world.target.rate_cps * (world.target.range_m / distance) ** 2
    )
    return (rate * np.exp(-rate * world.dead_time_us * 1e-6)).mean() * (t_s[1] - t_s[0]), rate.max()


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("case1", ()),
        ("case1", ("platform.rate_deg_s=-2", "world.edge_width_deg=3")),
        ("case1", ("servicer.a_km=7000", "servicer.e=0.01", "world.target.rate_cps=20")),
        ("bench", (*FLY_BY, "loop.rate_hz=5")),
    ],
)
def test_counts_on_an_edge_place_it_within_a_ten_thousandth_of_a_degree(name, overrides):
    scenario = load_scenario(name, overrides)
    sky = Sky(scenario, 3, 0.0)
    block = next(blocks(scenario, sky, 720 / abs(scenario.platform.rate_deg_s)))
    changes = np.abs(np.diff(block.mean_counts, axis=0)) > 0.1 * block.mean_counts.max(0)
    edges = np.argwhere(changes)[:12]
    assert len(edges) >= 8
    swept_deg = abs(scenario.platform.rate_deg_s) / scenario.loop.rate_hz
    for k, detector in edges:
        span = block.t_s[k : k + 2], block.angle_rad[k : k + 2]
        expected, peak_cps = brute_force(scenario, sky, detector, *span, 40_000)
        counts_per_deg = peak_cps / scenario.loop.rate_hz / swept_deg
        assert block.mean_counts[k, detector] == pytest.approx(expected, abs=1e-4 * counts_per_deg)


@pytest.mark.parametrize("depth_deg", [14.0, 1.0, 1e-3, 1e-4])
@pytest.mark.parametrize("turn", [1, -1])
def test_a_whole_pass_in_one_reading_has_the_chord_of_spherical_trigonometry(depth_deg, turn):
    el, boresight, cone = np.radians([45 - depth_deg, 30, 15])
    sky = sky_of("bench", *BARE, f"world.target.direction_deg=[60.7, {45 - depth_deg}]")
    half = math.acos(
        (np.cos(cone) - np.sin(el) * np.sin(boresight)) / np.cos(el) / np.cos(boresight)
    )
    arrived, _ = sky.mean_counts(2, 0.0, 36.0, 0.0, turn * math.tau)
    assert arrived / 1000 / 36 * 360 == pytest.approx(2 * math.degrees(half), abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_a_line_through_the_platform_is_seen_from_both_sides():
    line = ("world.target.position_m=[-10, 0, 0]", "world.target.velocity_m_s=[1, 0, 0]")
    sky = sky_of("bench", *BARE, *FLY_BY, *line)
    # The integral of 1000 × (10/r)² from r = 10 to 5.
    assert sky.mean_counts(0, 0, 5, math.pi, math.pi)[0] == pytest.approx(1e4, rel=2e-4)
    assert sky.mean_counts(0, 15, 20, 0, 0)[0] == pytest.approx(1e4, rel=2e-4)


def test_dead_time_acts_on_the_instantaneous_rate():
    sky = sky_of("bench", "world.background_cps=0", "world.target.rate_cps=10000")
    arrived, recorded = sky.mean_counts(2, 0.0, 36.0, 0.0, math.tau)
    assert recorded / arrived == pytest.approx(math.exp(-0.55))


def test_pointing_and_cone_errors_act_as_a_changed_detector_would():
    wrong = sky_of(
        "bench",
        "world.elevation_errors_deg=[0, 0, 0.5, 0, 0, 0]",
        "world.azimuth_errors_deg=[0, 0, -0.3, 0, 0, 0]",
        "world.cone_errors_deg=[0, 0, 0.2, 0, 0, 0]",
    )
    moved = sky_of(
        "bench", "detectors.3={elevation_deg=30.5, azimuth_deg=-0.3, half_cone_deg=15.2}"
    )
    span = 2, 0.0, 6.0, 0.0, math.radians(60)
    assert (
        wrong.mean_counts(*span) == moved.mean_counts(*span) != sky_of("bench").mean_counts(*span)
    )


@pytest.mark.parametrize("name", ["sun", "rough", "inspection"])
def test_a_block_has_the_means_that_an_emulator_gets_one_by_one(name):
    scenario = load_scenario(name, ["platform.rate_deg_s=3"])
    sky, again = Sky(scenario, 5, 0.0), Sky(scenario, 5, 0.0)
    for block in blocks(scenario, sky, 5000):
        t, angle = block.t_s.tolist(), block.angle_rad.tolist()
        one_by_one = [
            [again.mean_counts(d, *t[k : k + 2], *angle[k : k + 2])[1] for d in range(6)]
            for k in range(len(t) - 1)
        ]
        assert np.abs(block.mean_counts - one_by_one).max() < 1e-9 * block.mean_counts.max()


def test_counts_are_poisson_about_their_mean():
    sky, aim = sky_of("bench"), math.radians(60)
    arrived, recorded = np.array([sky.expose(2, k, k + 0.1, aim, aim) for k in range(4000)]).T
    assert (arrived >= recorded).all()
    for counts, mean in ((arrived, 100.2), (recorded, 100.2 * math.exp(-1002 * 55e-6))):
        assert counts.mean() == pytest.approx(mean, abs=4 * math.sqrt(mean / 4000))
        assert counts.var() == pytest.approx(mean, rel=0.1)
    assert sky.source_share[2] == pytest.approx(1000 / 1002)
    background = counts_of("empty", 4000)
    assert (background.mean(), background.var()) == pytest.approx((2, 2), rel=0.04)


def test_the_ideal_signal_is_the_instant_s_yes_or_no():
    scenario = load_scenario("case1", ["detection.signal=on-off"])
    sky, stream = Sky(scenario, 2, 0.0), list(samples(scenario, 2, 1500))
    t_s, angle = np.array([(s.t_s, s.angle_rad) for s in stream]).T
    boresights = direction(angle[:, None], np.radians(15.0 * np.arange(6)))
    seen = separation(boresights, sky.truth.platform_direction(t_s)[:, None]) < math.radians(15)
    assert seen.any() and (np.array([s.counts for s in stream]) == seen).all()
    k, detector = np.argwhere(seen)[0]
    assert sky.expose(detector, t_s[k] - 1, t_s[k], angle[k] - 0.01, angle[k]) == (1, 1)


def test_the_seed_sets_the_counts_and_a_longer_run_only_adds_to_them():
    short, long = counts_of("rough", 3000, seed=7), counts_of("rough", 6000, seed=7)
    assert (short == long[:3000]).all()
    assert sky_of("case1", seed=7).start_angle_rad != sky_of("case1", seed=8).start_angle_rad


def test_flicker_has_its_mean_spread_and_correlation_time():
    flicker = Flicker(Target(roe_m=(1,) * 6, flicker=0.3, flicker_time_s=8), 0, 0)
    t_s, factor = flicker.series(0.0, 2e5)
    assert (factor.mean(), factor.std()) == pytest.approx((1, 0.3), abs=0.01)
    logarithm = np.log(factor)
    assert np.corrcoef(logarithm[8:], logarithm[:-8])[0, 1] == pytest.approx(1 / math.e, abs=0.02)
    assert flicker.series(5000.0, 5010.0)[1] == pytest.approx(factor[t_s >= 5000][:11])


def test_flicker_reaches_the_counts():
    sky, aim = sky_of("bench", *BARE, "world.target.flicker=0.3"), math.radians(60)
    rates = np.array(
        [sky.mean_counts(2, t, t + 0.1, aim, aim)[0] * 10 for t in range(0, 20000, 10)]
    )
    assert (rates.mean(), rates.std()) == pytest.approx((1000, 300), rel=0.1)


def test_spikes_come_at_their_rate_and_size_in_both_paths():
    settings = (*BARE, "world.spikes_per_hour=180", "world.spike_counts=50")
    sky = sky_of("empty", *settings)
    exposed = np.array([sky.expose(0, k, k + 1, 0, 0)[1] for k in range(24000)])
    for counts in (counts_of("empty", 4000, *settings), exposed):
        assert (counts > 0).mean() == pytest.approx(1 - math.exp(-0.05), rel=0.12)
        assert counts.mean() == pytest.approx(2.5, rel=0.16)


def test_gaps_and_outages_are_missing_readings():
    settings = ("world.gaps_per_hour=36", "world.outages=[{start_s=100.5, duration_s=50}]")
    missing = (counts_of("empty", 40000, *settings) == MISSING).all(1)
    assert missing[100:150].all()
    assert missing.mean() == pytest.approx(1 - math.exp(-0.1), rel=0.2)
    sky = sky_of("empty", *settings)
    assert [sky.offline(k + 1.0) for k in range(2000)] == missing[:2000].tolist()


def test_a_dead_detector_counts_nothing_and_a_disabled_one_is_missing():
    counts = counts_of(
        "dead-detector", 1500, "detectors.2.enabled=false", "world.spikes_per_hour=99"
    )
    assert (counts[:, 3] == 0).all() and (counts[:, 1] == MISSING).all() and counts[:, 2].max() > 99


def test_a_sweep_turns_back_at_its_ends():
    scenario = load_scenario("bench", ["platform.sweep_deg=[20, 100]"])
    angles = np.degrees([s.angle_rad for s in samples(scenario, 0, 32)])
    assert (angles.min(), angles.max()) == pytest.approx((20, 100))
    assert np.abs(np.diff(angles)) == pytest.approx(1.0)


def test_the_sun_scenario_has_the_sun_in_view_much_of_the_time():
    scenario = load_scenario("sun", ["world.target.rate_cps=0", "loop.rate_hz=0.1"])
    counts = np.array([s.counts for s in samples(scenario, 0, 57600)])
    assert (counts.reshape(80, -1).max(1) > 10_000).mean() > 0.3


def test_a_star_and_a_second_object_are_where_they_are_put():
    sky = sky_of(
        "case2",
        "world.stars=[{name='Sco X-1', ra_deg=245, dec_deg=-15.6, rate_cps=30}]",
        "world.others=[{roe_m=[0, 20000, 0, 0, 0, 0], rate_cps=50, range_m=26000}]",
    )
    t_s = np.array([0.0, 20000.0])
    directions, rates = sky.truth.sources(t_s)
    axes = sky.truth.platform_axes(t_s, sky.truth.servicer_state(t_s))
    assert directions[:, 2] == pytest.approx(axes @ direction(*np.radians([245, -15.6])))
    assert np.degrees(separation(directions[:, 0], directions[:, 1])) == pytest.approx(180, abs=1)
    # At apogee, a lead of δλ along the orbit is δλ √((1 - e)/(1 + e)) in distance.
    assert rates[0, 1:] == pytest.approx([50 * 1.3**2 * 1.3 / 0.7, 30], rel=0.01)


def test_a_budget_sets_brightness_background_and_spectrum():
    photons = pytest.importorskip("sim.budget.photons")
    scenario = load_scenario("bench", ["budget.plasma=substorm", "world.target.range_m=100"])
    sky, predicted, aim = Sky(scenario, 0, 0.0), photons.predict(scenario.budget), math.radians(60)
    background_cps = predicted.background_cps(15)
    assert sky.mean_counts(0, 0, 1, aim, aim)[0] == pytest.approx(background_cps)
    assert sky.mean_counts(2, 0, 1, aim, aim)[0] == pytest.approx(
        predicted.target_cps(100) + background_cps
    )
    source, _ = sky.spectrum(predicted.edges_kev)
    assert source * predicted.target_cps(100) == pytest.approx(predicted.target_spectrum(100))


def test_the_stand_in_spectrum_peaks_at_aluminium_s_line():
    edges_kev = np.linspace(0, 40, 801)
    source, background = sky_of("bench").spectrum(edges_kev)
    assert (source.sum(), background.sum()) == pytest.approx((1, 1))
    assert edges_kev[source.argmax()] == pytest.approx(1.45)
