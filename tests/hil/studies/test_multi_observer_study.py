import json

import numpy as np
import pytest

from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import propagate, to_classical
from flightsw.geometry import norm
from hil.fusion.inertial import Method, observability_gramian, track, usable
from hil.fusion.sightings import in_view
from hil.studies import multi_observer as study


@pytest.fixture(scope="module")
def cases():
    return {case.name: case for case in study.cases()}


def test_a_walker_constellation_is_spaced_and_phased():
    *_, node, argp, anomaly = np.degrees(to_classical(study.walker(3e7, 56.0, 24, 3, 1))).T
    assert node[[0, 8, 16]] % 360 == pytest.approx([0, 120, 240])
    assert (argp + anomaly)[[1, 2, 8, 17]] % 360 == pytest.approx([45, 90, 15, 75])


def test_the_coarse_search_finds_every_observer_in_view(cases):
    scene, fleet = cases["constellation"].scene, study.walker(6800e3, 50.0, 1296, 36, 0)
    for k in range(19, len(scene.t_s), 100):
        places = brouwer.position(propagate(fleet, scene.t_s[k], 0.0), 0.0)
        seeing = np.flatnonzero(in_view(places, scene.target[k, :3], 600e3))
        assert scene.observer[scene.instant == k].tolist() == seeing.tolist()


def test_the_geometry_is_the_papers(cases):
    four = cases["four observers"].scene
    ranges_m = norm(four.target[four.instant, :3] - four.observer_state[:, :3])
    assert ranges_m.mean() == pytest.approx(62e3, rel=0.1)
    walker = cases["constellation"]
    used = usable(study.observe(walker.scene, None), walker.paper)
    assert len(used.t_s) / len(walker.scene.t_s) == pytest.approx(2.33, abs=0.01)
    for name in ("two observers", "three observers", "four observers", "constellation"):
        scene, paper = cases[name].scene, cases[name].paper
        root = observability_gramian(scene.target[0], study.observe(scene, None), paper)
        assert np.linalg.cond(root) ** 2 == pytest.approx(cases[name].published[2], rel=0.03)


def test_the_expected_error_is_under_the_published_one(cases):
    """By the filter's covariance, which no lucky seed can flatter."""
    for case in cases.values():
        if case.with_default:
            scene = case.scene
            roots = track(scene.t_s, study.observe(scene, None), Method(j2=scene.j2))[1]
            assert (roots[..., :3] ** 2).sum((1, 2)).mean() ** 0.5 < case.published[0]


@pytest.mark.slow
def test_the_command_sets_published_beside_measured(cli):
    outcome = cli("study", "multi-observer", "--runs", 2, "--json")
    rows = [row for row in json.loads(outcome.out)["rows"] if "position" in row["quantity"]]
    with_default = [row for row in rows if row["ours"] is not None]
    assert len(with_default) == 6
    for row in with_default:
        assert row["measured"] == pytest.approx(row["published"], rel=0.5)
        assert row["ours"] == pytest.approx(row["published"], rel=0.6)
