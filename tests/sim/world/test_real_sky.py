import csv
import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from flightsw.catalogue import CATALOGUE
from flightsw.constants import EARTH_RADIUS_M
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.sun import sun_direction
from flightsw.geometry import direction, separation, unit
from hil.files.settings import load_scenario
from sim.budget.photons import predict
from sim.world.sky import Sky
from sim.world.stream import blocks
from sim.world.substorms import Activity
from sim.world.truth import Truth
from sim.world.variability import stars_of

NEAR = ("world.target.roe_m=[0, -60, 0, 0, 0, 0]", "platform.rate_deg_s=2")


def first_block(scenario, duration_s, seed=0):
    sky = Sky(scenario, seed, 0.0)
    return sky, next(blocks(scenario, sky, duration_s))


def by_rays(scenario, block, steps, light):
    """Mean counts by the midpoint rule. `light(t_s)` gives the points (time, point, 3), their count
    rates at 1 m, and the background."""
    world, share = scenario.world, (np.arange(steps) + 0.5) / steps
    t_s, angle = (
        (each[:-1, None] + share * np.diff(each)[:, None]).ravel()
        for each in (block.t_s, block.angle_rad)
    )
    points, strengths, background = light(t_s)
    turn, means = Rotation.from_rotvec(np.outer(angle, [0, 0, 1])), []
    for detector in scenario.detectors:
        rays = points - turn.apply(np.array(detector.position_mm) / 1e3)[:, None]
        aim = turn.apply(direction(*np.radians([detector.azimuth_deg, detector.elevation_deg])))
        off = separation(unit(rays), aim[:, None])
        gain = np.clip(0.5 + (15 - np.degrees(off)) / world.edge_width_deg, 0, 1) * np.cos(off)
        rate = background + (gain * strengths / (rays**2).sum(-1)).sum(-1)
        means.append((rate * np.exp(-55e-6 * rate)).reshape(-1, steps).mean(1))
    return np.transpose(means) / scenario.loop.rate_hz


def test_the_whole_sky_s_counts_match_rays_traced_from_the_truth():
    scenario = load_scenario(
        "inspection", ["platform.rate_deg_s=2", "servicer.mean_anomaly_deg=300"]
    )
    sky, block = first_block(scenario, 180)

    def light(t_s):
        scene = sky.truth.scene(t_s)
        return (
            scene.directions,
            scene.rates_cps,
            sky.apertures[0].background_cps + scene.diffuse_cps,
        )

    assert (block.mean_counts > 1.2 * block.mean_counts.min()).mean() > 0.03
    assert block.mean_counts == pytest.approx(by_rays(scenario, block, 100, light), rel=2e-3)


def test_a_large_target_is_a_box_that_shines_evenly():
    dark = ("world.catalogue=none", "world.sun_cps=0", "world.glow_cps=0")
    scenario = load_scenario("approach", [*NEAR, *dark])
    sky, block = first_block(scenario, 180)
    sides = [((np.arange(n) + 0.5) / n - 0.5) * size for n, size in ((2, 2), (3, 3), (40, 20))]
    box = np.reshape(np.meshgrid(*sides), (3, -1)).T

    def light(t_s):
        own = sky.truth.servicer_state(t_s)
        axes = sky.truth.platform_axes(t_s, own) @ hill_axes(own).swapaxes(1, 2)
        points = (sky.truth.hill_m(t_s)[:, None] + box) @ axes.swapaxes(1, 2)
        return points, predict(scenario.budget).target_cps(1) / len(box), 1.036

    expected = by_rays(scenario, block, 4, light)
    assert np.abs(block.mean_counts - expected).max() < 0.04 * expected.max()
    assert block.mean_counts.sum(0) == pytest.approx(expected.sum(0), rel=0.02)
    point = first_block(load_scenario("approach", [*NEAR, *dark, "world.target.size_m=none"]), 180)
    assert np.abs(point[1].mean_counts - expected).max() > 0.3 * expected.max()


def test_a_source_at_arm_s_length_is_seen_from_each_aperture_s_own_place():
    scenario = load_scenario("fe55", ["detectors.2.azimuth_deg=40", "world.target.range_m=0.25"])
    _, block = first_block(scenario, 36)
    place = 0.25 * direction(*np.radians([110, 12]))
    expected = by_rays(scenario, block, 200, lambda t_s: (place[None, None], 500 * 0.25**2, 0.5))
    assert expected.max() > 60  # nearer than the centre, where it gives 50
    assert block.mean_counts == pytest.approx(expected, abs=2e-3)


def test_uneven_readings_on_a_platform_that_speeds_up_add_up_to_the_whole():
    sky, draw = Sky(load_scenario("fe55"), 0, 0.0), np.random.default_rng(0)
    t_s = np.cumsum(draw.uniform(0.08, 0.12, 150))
    angle = 1.3 + 0.1 * np.where(t_s < 6, t_s**2 / 12, t_s - 3)
    each = [sky.mean_counts(1, *t_s[k : k + 2], *angle[k : k + 2])[1] for k in range(149)]
    whole = sky.apertures[1].mean_counts([sky.tracks.stretch(0)], t_s, angle)
    assert whole.max() > 50 and each == pytest.approx(whole, rel=1e-4, abs=1e-3)


def test_a_tube_and_its_scatter_are_there_only_while_it_is_on():
    sky = Sky(load_scenario("tube", ["world.target.on_s=[[0, 10.25], [20, 30]]"]), 0, 0.0)
    aim, lit_cps = math.radians(140), 2000 * math.cos(math.radians(5))
    for t_s, on_s in ((0, 1), (10, 0.25), (15, 0), (19.5, 0.5), (40, 0)):
        seeing, blind = (sky.mean_counts(k, t_s, t_s + 1, aim, aim)[0] for k in (2, 5))
        assert (seeing, blind) == pytest.approx(
            (2 + on_s * (40 + lit_cps), 2 + on_s * 40), abs=0.01
        )


def test_fe_55_has_manganese_s_two_lines():
    edges_kev = np.linspace(0, 10, 501)
    source, _ = Sky(load_scenario("fe55"), 0, 0.0).spectrum(edges_kev)
    assert edges_kev[source.argmax()] == pytest.approx(5.89, abs=0.015)
    assert source[edges_kev[:-1] > 6.2].sum() == pytest.approx(3.4 / 28.4, abs=0.005)


def test_the_earth_hides_a_star_for_as_long_as_its_disc_takes_to_cross():
    star = "world.stars=[{name='a', ra_deg=255, dec_deg=0, rate_cps=10}]"
    truth = Truth(load_scenario("geo", [star, "world.occultation=true"]), 0, 0.0)
    t_s = np.arange(0, 4000.0)  # the star is behind the Earth's centre at t = 0
    rates = truth.scene(t_s).rates_cps
    half_s = math.asin((EARTH_RADIUS_M + 100e3) / 42164170) / math.tau * 86164
    assert (1 - rates[:, 1] / 10).sum() == pytest.approx(half_s, abs=2)
    below = load_scenario("geo", ["world.occultation=true", "world.target.roe_m=[-900,0,0,0,0,0]"])
    assert Truth(below, 0, 0.0).target_cps(t_s[:1]) == pytest.approx(400 * (300 / 9) ** 2, rel=1e-3)


def test_the_catalogue_s_stars_are_in_place_and_vary_within_a_run_and_between_runs():
    scenario = load_scenario("inspection", ["world.occultation=false"])
    truth, t_s = Truth(scenario, 0, 0.0), np.arange(0, 40000.0, 200)
    scene, axes = truth.scene(t_s), truth.platform_axes(t_s, truth.servicer_state(t_s))
    for k, source in enumerate(CATALOGUE, 1):
        assert np.allclose(scene.directions[:, k], axes @ direction(*np.radians(source[1:3])))
    sun = axes @ sun_direction(scenario.servicer.epoch, t_s)[..., None]
    assert np.degrees(separation(scene.directions[:, -1], sun[..., 0])).max() < 0.04
    stars = scene.rates_cps[:, 1:-1]
    assert (stars / stars.mean(0)).std() == pytest.approx(0.15, rel=0.2)
    levels = np.log([stars_of(scenario.world, seed)[0].rate_cps / 13.2 for seed in range(100)])
    assert (levels.mean(), levels.std()) == pytest.approx((0, 0.25), abs=0.06)


def test_substorms_rise_in_minutes_fade_in_hours_and_favour_the_night():
    scenario = load_scenario("inspection")
    activity = Activity(scenario.world.substorms, scenario.servicer, 0)
    t_s = np.arange(0, 30 * 86400.0, 60)
    level, hour = activity.at(t_s), (5 + t_s / 3600) % 24
    assert level.max() / level.min() > 100 and 0.7 < (level < 0.15).mean() < 0.8
    assert level[hour < 6].mean() > 4 * level[(hour > 11) & (hour < 21)].mean()
    assert np.diff(level).max() > 0.1 and (np.diff(level) / level[:-1]).min() > -1 / 59
    assert activity.at(t_s[5000:5010]) == pytest.approx(level[5000:5010])


def test_the_target_the_glow_and_truth_csv_follow_the_substorms(tmp_path):
    scenario = load_scenario("inspection")
    truth = Truth(scenario, 4, 0.0)
    truth.write_csv(tmp_path / "truth.csv", 86400)
    with (tmp_path / "truth.csv").open() as file:
        header, *rows = csv.reader(file)
    table = np.array(rows, dtype=float)
    level = Activity(scenario.world.substorms, scenario.servicer, 4).at(table[:, 0])
    budget_cps = predict(scenario.budget).target_cps(1) / (table[:, 1:4] ** 2).sum(1)
    assert header[-1] == "rate_cps" and level.max() > 0.5
    assert table[:, -1] == pytest.approx(level * budget_cps)
    assert truth.scene(table[:, 0]).diffuse_cps == pytest.approx(2 * level)
