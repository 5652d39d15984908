import numpy as np
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from flightsw.estimation.kalman import SquareRootFilter, root_of
from flightsw.geometry import wrap


@pytest.mark.parametrize("alpha", [1.0, 0.5, 1e-2, None])
def test_equals_the_textbook_kalman_filter_on_a_linear_problem(alpha):
    random = np.random.default_rng(3)
    f, h = np.eye(4) + 0.1 * random.normal(size=(4, 4)), random.normal(size=(2, 4))
    q_root, r_root = 0.1 * random.normal(size=(3, 4)), random.normal(size=(2, 2))
    x, p = random.normal(size=4), np.diag([1.0, 4, 9, 16])
    ours = SquareRootFilter(x, root_of(p), alpha or 1.0)
    for z in random.normal(size=(30, 2)):
        x, p = f @ x, f @ p @ f.T + q_root.T @ q_root
        s, miss = h @ p @ h.T + r_root.T @ r_root, z - h @ x
        gain = p @ h.T @ np.linalg.inv(s)
        x, p = x + gain @ miss, p - gain @ s @ gain.T
        if alpha:
            ours.predict(lambda points: points @ f.T, q_root)
            innovation = ours.innovation(lambda points: points @ h.T, z, r_root)
        else:
            ours.predict_linear(f @ ours.mean, f, q_root)
            innovation = ours.innovation_linear(z - h @ ours.mean, h, r_root)
        ours.update(innovation)
        assert innovation.nis == pytest.approx(miss @ np.linalg.solve(s, miss), rel=1e-6)
        assert ours.mean == pytest.approx(x, abs=1e-8)
        assert ours.covariance == pytest.approx(p, abs=1e-8)


@pytest.mark.parametrize("alpha", [1.0, 0.5])
def test_agrees_with_filterpy_on_a_pendulum(alpha):
    def swing(x, dt=0.1):
        return np.stack([x[..., 0] + dt * x[..., 1], x[..., 1] - dt * np.sin(x[..., 0])], -1)

    def look(x):
        return np.stack([np.sin(x[..., 0]), x[..., 1] ** 2], -1)

    points = MerweScaledSigmaPoints(2, alpha, 2.0, 0.0)
    peer = UnscentedKalmanFilter(dim_x=2, dim_z=2, dt=0.1, hx=look, fx=swing, points=points)
    peer.x, peer.P = np.array([1.0, 0.3]), np.array([[0.2, 0.05], [0.05, 0.1]])
    peer.Q, peer.R = 1e-3 * np.eye(2), 0.01 * np.eye(2)
    ours = SquareRootFilter(peer.x.copy(), root_of(peer.P), alpha)
    truth, random = np.array([1.2, 0.0]), np.random.default_rng(4)
    for _ in range(50):
        truth = swing(truth)
        z = look(truth) + 0.1 * random.normal(size=2)
        peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # older filterpy does not redraw
        peer.update(z)
        ours.predict(swing, root_of(peer.Q))
        ours.update(ours.innovation(look, z, root_of(peer.R)))
        assert ours.mean == pytest.approx(peer.x, abs=1e-10)
        assert ours.covariance == pytest.approx(peer.P, abs=1e-10)


def test_angles_are_averaged_across_the_cut():
    ours = SquareRootFilter(np.array([np.pi - 0.01]), np.array([[0.1]]))
    innovation = ours.innovation(
        wrap, np.array([0.01 - np.pi]), np.array([[0.1]]), lambda a, b: wrap(a - b)
    )
    assert innovation.mean == pytest.approx([np.pi])
    assert ours.mean == pytest.approx([np.pi - 0.01])  # until accepted


def test_a_singular_covariance_of_mixed_units_has_a_root():
    line = np.array([1e8, 1e-8, 0.0])
    root = root_of(np.outer(line, line))
    assert root.T @ root == pytest.approx(np.outer(line, line), rel=1e-9, abs=1e-20)
