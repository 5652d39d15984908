"""Sources as they really are: several, large, near, switched, saturating and among stars."""

import math
from itertools import chain

import numpy as np
import pytest

from flightsw.records import Estimate, Heading, Rejection, Source
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from sim.world.stream import samples
from tests.support.navigation import Navigated, rms

SPIN = "platform.rate_deg_s=10.07"


def labelled(run):
    """Each heading, with the Source record that comes before it."""
    kept = [record for record in run.records if isinstance(record, Source | Heading)]
    return [(kept[k - 1], each) for k, each in enumerate(kept) if isinstance(each, Heading)]


def places_deg(run):
    places = {}
    for source, heading in labelled(run):
        places.setdefault(source.label, []).append(np.degrees(heading[1:3]))
    return places


def test_two_sources_in_the_same_cones_are_fitted_together_and_keep_their_labels():
    other = "world.others=[{rate_cps=300, range_m=0.5, direction_deg=[82, 22]}]"
    run = Navigated("two-sources", other, duration_s=220)
    places = sorted(places_deg(run).values(), key=lambda each: each[0][0])
    assert len(places) == 2 and min(map(len, places)) >= 5
    for seen, true in zip(places, ([70, 35], [82, 22]), strict=True):
        assert np.abs(np.array(seen) - true).max() < 0.6


def test_the_config_can_name_the_target():
    every = places_deg(Navigated("two-sources", duration_s=150))
    for label, places in every.items():
        settings = "filter.model=tracker", f"detection.target_source={label}"
        tracked = places_deg(Navigated("two-sources", *settings, duration_s=150))
        assert list(tracked) == [label]
        assert tracked[label][-1] == pytest.approx(places[-1], abs=0.5)


def test_a_tube_that_goes_off_in_a_pass_and_scatters_gives_no_wrong_heading():
    run = Navigated("tube")
    assert len(run.of(Heading)) >= 7
    assert np.abs(run.heading_errors()[1]).max() < 4


@pytest.mark.parametrize("distance", ["0.3", "none"])
def test_a_source_at_arms_length_with_its_distance_stated_or_fitted(distance):
    run = Navigated("fe55", f"detection.source_distance_m={distance}")
    total_deg, scaled = run.heading_errors()
    assert len(total_deg) >= 9 and total_deg[2:].max() < 0.5
    assert np.abs(scaled).max() < 4 and not run.events


def test_the_distance_is_found_where_it_mimics_azimuth():
    places = {2: [35, 35, 10], 3: [0, 50, 0], 4: [-35, 35, -10]}
    near = [f"detectors.{k}.position_mm={place}" for k, place in places.items()]
    near += "world.target.range_m=0.3", "world.target.direction_deg=[60, 32]"
    run = Navigated("bench", SPIN, *near, "world.edge_width_deg=1", duration_s=220)
    assert len(run.of(Heading)) >= 5 and np.abs(run.heading_errors()[1]).max() < 4


def test_a_source_near_saturation_is_still_a_source():
    run = Navigated("bench", SPIN, "world.target.rate_cps=8000", duration_s=220)
    assert len(run.of(Heading)) >= 5 and np.abs(run.heading_errors()[1]).max() < 4


def test_a_large_target_has_its_size_reported_and_an_honest_sigma():
    near = "world.target.roe_m=[0, -80, 0, 0, 0, 0]", "servicer.manoeuvres=[]"
    run = Navigated("approach", *near, "loop.rate_hz=0.5", duration_s=12000)
    lengths_deg = [math.degrees(source.length_rad) for source, _ in labelled(run)]
    assert len(lengths_deg) >= 14
    assert np.median(lengths_deg) == pytest.approx(math.degrees(20 / 80), rel=0.25)
    assert rms(run.heading_errors()[1]) < 1.6


def test_a_sharp_point_is_never_given_a_size():
    star = 'world.stars=[{name="Crab", ra_deg=0, dec_deg=60, rate_cps=2000}]'
    run = Navigated("empty", star, SPIN, "filter.model=tracker", "loop.rate_hz=5", duration_s=330)
    assert len(run.of(Heading)) >= 8
    assert max(source.length_rad for source in run.of(Source)) < math.radians(1)


def test_the_catalogue_names_the_brightest_star_and_no_star_is_tracked():
    run = Navigated("inspection", "world.target=none", "loop.rate_hz=0.25", duration_s=30000)
    assert sum(each.reason == "Sco X-1" for each in run.of(Rejection)) > 10
    assert not run.of(Heading) and not run.of(Estimate)


def test_a_target_that_goes_dark_is_called_faint_and_taken_up_again():
    dark = "world.target.on_s=[[0, 12000], [24000, 1e6]]"
    run = Navigated("hold", dark, "loop.rate_hz=0.25", duration_s=27000)
    assert run.events.count("target_faint") == run.events.count("target_acquired") == 1
    assert "track_lost" not in run.events
    assert sum(heading.t_s > 24000 for heading in run.of(Heading)) >= 3


def changing(name, settings, before, after, at_s, until_s):
    """The records from at_s on, when one setting of the world changes then."""
    first, second = (load_scenario(name, [*settings, each]) for each in (before, after))
    later = (sample for sample in samples(second, 0, until_s) if sample.t_s > at_s)
    stream = chain(samples(first, 0, at_s), later)
    return [r for r in navigate(first.flight_config(0, until_s), stream) if r.t_s > at_s]


def test_a_dim_sun_that_flares_is_still_the_sun():
    flare = "world.sun_cps=3", "world.sun_cps=5000"
    records = changing("sun", ["platform.rate_deg_s=3.01"], *flare, 400, 1000)
    reasons = [each.reason for each in records if type(each) is Rejection]
    assert len(reasons) >= 4 and set(reasons[1:]) == {"sun"}


def test_a_bench_source_that_is_moved_has_its_distance_found_again():
    places = "world.target.range_m=0.3", "world.target.range_m=0.36"
    scenario = load_scenario("fe55")
    turn_s = 360 / scenario.platform.rate_deg_s
    records = changing(
        "fe55", ["detection.source_distance_m=none"], *places, 4 * turn_s, 9 * turn_s
    )
    headings = np.array([each[1:5] for each in records if type(each) is Heading])
    errors = headings[:, :2] - np.radians(scenario.world.target.direction_deg)
    assert len(headings) >= 3 and np.abs(errors / headings[:, 2:]).max() < 3
