import numpy as np
import pytest

from flightsw.constants import J2
from hil.fusion import inertial
from hil.fusion.inertial import Method
from hil.fusion.sightings import geocentric_planes, slopes
from hil.studies.multi_observer import formation, observe, score
from sim.world.formation import coast
from tests.support.derivatives import numerical_jacobian

PAPER = Method(paper=True, j2=0.0, max_condition=100.0)
SCENE = formation(3, 20.0)
EXACT = observe(SCENE, None)
AROUND = ((5e4, 0.0), (0.0, 5e4), (-3e4, -3e4))


def test_exact_planes_meet_at_the_target():
    first = EXACT.take(slice(3))
    for normals in (first.axes[:, :2], geocentric_planes(first)):
        found = inertial.triangulate(normals, first.origin)
        assert found == pytest.approx(SCENE.target[0, :3], abs=1e-6)


def test_herrick_gibbs_gives_the_middle_state_from_uneven_times():
    t_s = np.array([0.0, 20.0, 65.0])
    states = coast(SCENE.target[0], t_s, 0.0)
    assert inertial.herrick_gibbs(t_s, states[:, :3]) == pytest.approx(states[1], abs=1e-3)


@pytest.mark.parametrize("method", [PAPER, Method(j2=0.0)])
def test_the_filters_sigma_is_honest(method):
    runs = [observe(SCENE, np.random.default_rng(seed)) for seed in range(40)]
    assert 5 < np.mean([score(SCENE, run, method)[2] for run in runs]) < 7


def test_the_default_follows_j2_where_a_two_body_filter_is_lost():
    scene = formation(2, 300.0, J2)
    exact = observe(scene, None)
    assert score(scene, exact, Method())[0] < 0.01
    assert score(scene, exact, Method(j2=0.0))[0] > 5


def test_the_paper_drops_level_and_lone_sightings_and_the_default_none():
    seen = observe(formation(2, 1200.0), None)
    assert len(inertial.usable(seen, Method()).t_s) == len(seen.t_s)
    dropped_s = np.setdiff1d(seen.t_s, inertial.usable(seen, PAPER).t_s)
    assert dropped_s == pytest.approx(1100, abs=50) and len(dropped_s)  # as the paper finds


def test_the_default_is_regular_where_all_share_the_targets_z():
    flat = SCENE._replace(
        target=coast(np.array([8e6, 0, 0, 0, 7058.0, 0]), SCENE.t_s, 0.0),
        observer_state=np.array(
            [coast(np.array([8e6 + x, y, 0, 0, 7058.0, 0]), SCENE.t_s, 0.0) for x, y in AROUND]
        )[SCENE.observer, SCENE.instant],
    )
    assert score(flat, observe(flat, None), Method(j2=0.0))[0] < 1e-3
    with pytest.raises(ValueError, match="two observers"):
        score(flat, observe(flat, None), PAPER)


def test_the_gramian_is_that_of_the_measurements_numerical_sensitivity():
    def measurements(state):
        return slopes(coast(state, EXACT.t_s, 0.0)[:, :3] - EXACT.origin)[0].ravel()

    rows = numerical_jacobian(measurements, SCENE.target[0], 0.01)
    root = inertial.observability_gramian(SCENE.target[0], EXACT, PAPER)
    whitened = rows @ np.linalg.inv(root)
    assert whitened.T @ whitened == pytest.approx(np.eye(6), abs=1e-4)
