import numpy as np
import pytest
from scipy.linalg import block_diag

from flightsw.estimation.tracker.motion import process_noise_root
from flightsw.geometry import apply
from hil.fusion import gravity
from hil.fusion.sightings import normal_plane_residual, whitener
from hil.fusion.smoother import Problem, smooth
from hil.studies.multi_observer import formation, observe

NOISE_M_S15 = 20.0


def test_the_smoother_equals_least_squares_over_all_states_at_once():
    scene = formation(3, 4.0)
    seen = observe(scene, np.random.default_rng(0))
    count, instants = len(seen.t_s), len(scene.t_s)
    per_bias = 1e-4 * np.random.default_rng(1).normal(size=(count, 2, 1))
    problem = Problem(seen, per_bias, np.full(count, 1e9), NOISE_M_S15)
    found = smooth(problem, scene.target[0], np.zeros(count), scene.t_s)

    # Unknowns: a correction to each smoothed state, then the bias.
    targets, whiten = found.states[scene.instant, :3], whitener(seen.noise_root)
    residual, jacobian = normal_plane_residual(seen.origin, seen.axes, targets)
    by_state = block_diag(*(whiten @ jacobian @ np.eye(3, 6)).reshape(instants, -1, 6))
    rows = [
        np.hstack([by_state, (whiten @ per_bias).reshape(-1, 1)]),
        np.eye(6 * instants + 1)[-1:],
    ]
    misses = [apply(whiten, residual).ravel(), [0.0]]
    weight = whitener(process_noise_root(NOISE_M_S15**2, 0.5))
    for k in range(instants - 1):
        moved, transition = gravity.short_step(found.states[k], 0.5)
        rows.append(np.zeros((6, 6 * instants + 1)))
        rows[-1][:, 6 * k : 6 * k + 12] = weight @ np.hstack([-transition, np.eye(6)])
        misses.append(weight @ (moved - found.states[k + 1]))
    inverse = np.linalg.pinv(np.concatenate(rows))
    assert np.abs(inverse @ np.concatenate(misses))[:-1].max() < 0.01
    for k, covariance in enumerate(found.covariances):
        own = inverse[6 * k : 6 * k + 6]
        assert covariance == pytest.approx(own @ own.T, rel=1e-3, abs=0.01)
