from collections import Counter

import numpy as np
import pytest

from flightsw.records import Estimate, Heading, Rejection
from tests.support.navigation import Navigated

COARSE = "loop.rate_hz=0.25"
STAR = '{name="Crab", ra_deg=0, dec_deg=60'


def reasons(run):
    return Counter(rejection.reason for rejection in run.of(Rejection))


def assert_only_the_target(run, share):
    assert len(run.of(Heading)) > share * run.turns
    assert np.abs(run.heading_errors()[1]).max() < 5


def test_the_sun_is_known_from_the_epoch():
    run = Navigated("sun", COARSE, orbits=0.6)
    assert reasons(run)["sun"] > 20
    assert_only_the_target(run, 0.85)


def test_a_listed_source_is_rejected_by_name():
    settings = f"world.stars=[{STAR}, rate_cps=2000}}]", f"detection.ignore=[{STAR}}}]"
    run = Navigated("empty", COARSE, *settings, duration_s=15000)
    assert set(reasons(run)) == {"Crab"}
    assert not run.of(Heading)


def test_an_unlisted_star_is_not_taken_for_a_target():
    run = Navigated("empty", COARSE, f"world.stars=[{STAR}, rate_cps=2000}}]", duration_s=15000)
    assert reasons(run)["source 1"] >= run.turns - 2
    assert run.events == ["source_learnt", "no_target"]
    assert not run.of(Heading)


@pytest.mark.slow
def test_the_prior_picks_the_target_from_beside_a_brighter_object():
    other = "world.others=[{rate_cps=9000, range_m=50000, roe_m=[0, -20000, 0, 0, -30000, 20000]}]"
    run = Navigated("case2", COARSE, other, orbits=1)
    assert reasons(run)["off track"] > 20
    assert_only_the_target(run, 0.7)
    run.assert_honest(0.2)


def test_a_burn_of_the_target_starts_a_new_track_and_loses_no_heading():
    burn = "world.target.manoeuvres=[{t_s=20000, dv_m_s=[0.05, 0, 0]}]"
    run = Navigated("case1", COARSE, burn, orbits=1)
    assert run.events.count("target_acquired") == 2
    assert_only_the_target(run, 0.95)
    assert (np.diff([heading.t_s for heading in run.of(Heading)]) > 0).all()
    run.assert_honest(0.1)


def test_a_day_of_background_and_spikes_gives_no_heading():
    run = Navigated("empty", "world.spikes_per_hour=20", duration_s=86400)
    assert not run.of(Heading) and not run.of(Estimate)
    assert run.events == ["no_target"]
    assert run.modes == ["SEARCH"]


def test_a_run_too_short_for_an_orbit_still_gives_its_headings():
    run = Navigated("case1", duration_s=1800)
    assert len(run.of(Heading)) >= 2 and not run.of(Estimate)
    assert_only_the_target(run, 0.7)


@pytest.mark.slow
def test_a_star_taken_up_at_a_fast_spin_is_dropped_for_the_target():
    stars = f"world.stars=[{STAR}, rate_cps=5000}}]"
    run = Navigated(
        "case1", "platform.rate_deg_s=5.03", "world.draw_prior=false", stars, duration_s=6000
    )
    late = [heading.t_s > 4000 for heading in run.of(Heading)]
    assert sum(late) > 20
    assert run.heading_errors()[0][late].max() < 1


@pytest.mark.slow
def test_the_track_is_kept_while_the_target_is_predictably_out_of_view():
    run = Navigated(
        "geo",
        COARSE,
        "world.target.roe_m=[0, 0, -10000, 0, 8000, 1000]",
        "world.others=[{rate_cps=100, range_m=50000, roe_m=[0, -50000, 0, 0, 0, 0]}]",
        "world.outages=[{start_s=30000, duration_s=6000}, {start_s=60000, duration_s=6000}]",
        orbits=1.2,
    )
    assert "COAST" in run.modes and "track_lost" not in run.events
    assert_only_the_target(run, 0.4)
