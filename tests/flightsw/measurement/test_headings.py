"""Headings of a fixed source, 36 s a turn, in the conditions that a detector meets."""

import math

import numpy as np
import pytest

from flightsw.cycle import Cycle
from flightsw.measurement.response import EDGE_VARIANCE, RAMP_VARIANCE
from flightsw.records import MISSING, Heading, Rejection
from hil.files.settings import load_scenario
from sim.world.stream import samples
from tests.support.navigation import Navigated, rms

# A turn is no whole number of readings, so edges fall all through them.
SPIN = "platform.rate_deg_s=10.07"


def at(elevation_deg):
    return f"world.target.direction_deg=[60, {elevation_deg}]"


@pytest.mark.parametrize(
    ("settings", "most_deg"),
    [
        ([], 0.07),
        (["platform.rate_deg_s=-10.07"], 0.07),
        (["platform.sweep_deg=[-60, 120.3]"], 0.07),
        (["world.edge_width_deg=3"], 0.2),
        (["world.edge_width_deg=3", at(30.5)], 0.2),
        (["world.target.flicker=0.3", "world.target.flicker_time_s=0.1"], 0.2),
        (["world.target.rate_cps=60"], 0.4),
        (["world.spikes_per_hour=600"], 0.1),
        (["detection.signal=on-off"], 0.3),
        ([at(30.3)], 0.07),
        ([at(-8)], 0.2),
        ([at(80)], 0.1),
        ([at(85)], 0.1),
        (["world.dead_detectors=[4]"], 0.3),
        (["detectors.4.enabled=false"], 0.3),
        (["detectors.3.azimuth_deg=180", "detectors.4.azimuth_deg=270"], 0.07),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, list) else "",
)
def test_headings_are_sharp_and_their_sigma_is_true(settings, most_deg):
    run = Navigated("bench", SPIN, *settings, duration_s=1100)
    total_deg, scaled = run.heading_errors()
    assert len(total_deg) >= run.turns - 3
    assert rms(total_deg[1:]) < most_deg
    assert 0.6 < rms(scaled) < 1.4


def test_gaps_and_a_coarse_encoder_widen_sigma_but_do_not_mislead():
    random, step = np.random.default_rng(12), math.tau / 4096

    def spoil(stream):
        for sample in stream:
            counts = tuple(MISSING if random.random() < 0.1 else c for c in sample.counts)
            angle = math.nan if random.random() < 0.05 else round(sample.angle_rad / step) * step
            yield sample._replace(counts=counts, angle_rad=angle)

    run = Navigated("bench", SPIN, duration_s=1800, spoil=spoil)
    assert len(run.of(Heading)) >= run.turns - 3
    assert 0.6 < rms(run.heading_errors()[1]) < 1.4


def test_a_burst_in_every_detector_is_no_heading():
    def spoil(stream):
        for sample in stream:
            yield sample._replace(counts=(80,) * 6) if sample.t_s % 50 > 49.5 else sample

    run = Navigated(
        "empty", SPIN, "loop.rate_hz=10", "filter.model=tracker", duration_s=600, spoil=spoil
    )
    assert not run.of(Heading)


def test_a_lone_detector_gives_azimuth_and_cannot_tell_above_from_below():
    run = Navigated("bench", "detectors=[{elevation_deg=30}]", duration_s=150)
    assert len(run.of(Heading)) >= 2
    for heading in run.of(Heading):
        assert math.degrees(heading.az_rad) == pytest.approx(60, abs=0.2)
        assert 5 < math.degrees(heading.sigma_el_rad) < 10
    assert np.abs(run.heading_errors()[1]).max() < 4


def test_a_source_at_the_pole_is_reported_as_such():
    run = Navigated("bench", at(90), "world.edge_width_deg=2", duration_s=150)
    assert run.events == ["source_at_pole"]
    assert not run.of(Heading)


def test_a_step_in_the_background_is_taken_in():
    random = np.random.default_rng(13)

    def spoil(stream):
        for sample in stream:
            extra = random.poisson(5 * (sample.t_s > 100), 6)
            yield sample._replace(counts=tuple((sample.counts + extra).tolist()))

    run = Navigated("bench", SPIN, duration_s=400, spoil=spoil)
    assert len(run.of(Heading)) >= run.turns - 2
    assert np.abs(run.heading_errors()[1]).max() < 4


def test_a_neighbour_too_noisy_to_see_the_source_rules_nothing_out():
    random = np.random.default_rng(14)

    def spoil(samples):
        for s in samples:
            yield s._replace(
                counts=(s.counts[0], s.counts[1] + int(random.poisson(300)), *s.counts[2:])
            )

    run = Navigated("bench", SPIN, at(7), "world.target.rate_cps=60", duration_s=400, spoil=spoil)
    assert all(abs(math.degrees(heading.el_rad) - 7) < 3 for heading in run.of(Heading))
    assert len(run.of(Heading) + run.of(Rejection)) > 5


@pytest.mark.parametrize("dead_time_us", [0, 55])
def test_a_bright_soft_edge_is_timed_at_half_height_whatever_its_width(dead_time_us):
    bright = "world.edge_width_deg=3.2", "world.target.rate_cps=3000", at(41)
    run = Navigated("bench", SPIN, *bright, f"world.dead_time_us={dead_time_us}", duration_s=1100)
    assert abs(np.degrees(np.mean([h.el_rad for h in run.of(Heading)[3:]])) - 41) < 0.04


def test_a_platform_that_stands_still_gives_no_heading():
    def frozen(samples):
        return (sample._replace(angle_rad=0.2) for sample in samples)

    assert not Navigated("bench", duration_s=100, spoil=frozen).of(Heading)


ONE_DETECTOR = "detectors=[{elevation_deg=30}]"


def test_one_edge_of_one_cone_gives_no_heading():
    run = Navigated("bench", SPIN, ONE_DETECTOR, "platform.sweep_deg=[-60, 58]", duration_s=100)
    assert not run.of(Heading)
    assert {each.reason for each in run.of(Rejection)} == {"ambiguous"}


def test_a_source_that_one_coarse_reading_holds_is_no_spike():
    run = Navigated("bench", SPIN, "loop.rate_hz=0.3", duration_s=400)
    _, scaled = run.heading_errors()
    assert len(scaled) >= 4 and np.abs(scaled).max() < 4


@pytest.mark.parametrize("rate_deg_s", [0.25, 0.9])
def test_an_encoder_that_moves_a_count_or_less_a_reading_does_not_mislead(rate_deg_s):
    def in_counts(stream, count_rad=math.tau / 4096):
        return (s._replace(angle_rad=round(s.angle_rad / count_rad) * count_rad) for s in stream)

    settings = f"platform.rate_deg_s={rate_deg_s}", "platform.sweep_deg=[35, 85]"
    run = Navigated("bench", *settings, duration_s=400 / rate_deg_s, spoil=in_counts)
    _, scaled = run.heading_errors()
    assert len(scaled) >= 6 and np.abs(scaled).max() < 3.5 and not run.events


def test_a_source_that_grazes_a_cone_is_not_placed_better_than_the_model_allows():
    bright = "world.target.rate_cps=3000", "loop.rate_hz=1", "platform.rate_deg_s=0.7013"
    _, scaled = Navigated("bench", *bright, at(45.004), duration_s=8000).heading_errors()
    assert len(scaled) >= 14 and rms(scaled[:, 1]) < 1.5


@pytest.mark.slow
def test_a_weighted_mean_of_many_headings_has_no_bias():
    """The likeliest place of each sharp edge would put this mean several σ too high."""
    settings = "world.target.rate_cps=600", "platform.rate_deg_s=5.0371", at(44)
    run = Navigated("bench", *settings, "filter.step_s=3000", duration_s=600 * 72)
    el, sigma = np.array([(h.el_rad, h.sigma_el_rad) for h in run.of(Heading)]).T
    assert len(el) > 590
    assert abs((el - math.radians(44)) @ sigma**-2) < 3 * math.sqrt((sigma**-2).sum())


def test_a_graze_that_the_fit_cannot_settle_is_not_blamed_on_the_cones():
    """This run's first pass grazes two cones at once."""
    _, scaled = Navigated("case2", seed=18, duration_s=4000).heading_errors()
    assert len(scaled) >= 4 and np.abs(scaled).max() < 4


@pytest.mark.parametrize("seed", range(4))
def test_a_source_that_grazes_two_cones_at_once(seed):
    """The default mounting puts a target that is straight ahead just there."""
    run = Navigated("bench", SPIN, at(45), "filter.model=tracker", seed=seed, duration_s=300)
    total_deg, scaled = run.heading_errors()
    assert len(scaled) >= 6 and total_deg.max() < 0.5 and np.abs(scaled).max() < 4.5


def test_faint_passes_teach_the_edges_true_width():
    """The likeliest width would be about 2°, and every heading's σ a fifth too small."""
    faint = "world.target.rate_cps=3", "world.edge_width_deg=3", "platform.rate_deg_s=0.5037"
    scenario, widths_deg = load_scenario("bench", [*faint, "loop.rate_hz=1"]), []
    for seed in range(3):
        cycle = Cycle(scenario.flight_config(seed))
        for sample in samples(scenario, seed, 20_000):
            cycle.step(sample)
        variance = cycle._calibration.mean[EDGE_VARIANCE]
        widths_deg.append(math.degrees(math.sqrt(variance / RAMP_VARIANCE)))
    assert np.mean(widths_deg) == pytest.approx(3, abs=0.45)


def test_a_first_pass_that_says_nothing_of_the_edges_width_leaves_it_open():
    run = Navigated("case1", duration_s=3000, seed=3)
    assert len(run.of(Heading)) == 4 and not run.of(Rejection)
