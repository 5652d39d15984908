"""The inertial Kalman filter, run forwards and back over all sightings until it settles.

It is linearised about a coasting reference orbit. Its state is the departure from that orbit,
carried back to the first instant, followed by the observers' biases in units of their prior σ.
So only process noise moves it.
"""

from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array, Mask
from flightsw.estimation.kalman import SquareRootFilter, triangular_root
from flightsw.estimation.tracker.motion import process_noise_root
from flightsw.geometry import apply, norm
from hil.fusion import gravity
from hil.fusion.sightings import Sightings, normal_plane_residual, whitener
from hil.fusion.startup import excess

_WIDE_SIGMA = [1e7] * 3 + [1e4] * 3  # m and m/s: no prior to speak of
_MAX_ROUNDS = 12
_SETTLED_SIGMA = 0.05


class Problem(NamedTuple):
    sightings: Sightings  # in order of time
    per_bias: Array  # (n, 2, biases): each sighting's error for one σ of each bias
    gate_nis: Array
    process_noise_m_s15: float


class Smoothed(NamedTuple):
    states: Array
    covariances: Array
    residuals_rad: Array  # (across, up) for each sighting
    nis: Array  # of each sighting against the orbit that the others give
    used: Mask
    settled: bool


def _forwards_and_back(noise_roots: Array, rows_at: list[Array], size: int) -> tuple[Array, Array]:
    """Means and roots at each instant, by Rauch, Tung and Striebel. `rows_at` holds each
    instant's whitened measurements: a Jacobian, then the measured value in a last column."""
    eye = np.eye(size)
    ekf = SquareRootFilter(np.zeros(size), np.diag([*_WIDE_SIGMA, *[1.0] * (size - 6)]))
    means, roots = np.empty((len(rows_at), size)), np.empty((len(rows_at), size, size))
    for k, rows in enumerate(rows_at):
        if k:
            ekf.predict_linear(ekf.mean, eye, noise_roots[k - 1])
        if len(rows):
            residual = rows[:, -1] - rows[:, :-1] @ ekf.mean
            ekf.update(ekf.innovation_linear(residual, rows[:, :-1], np.eye(len(rows))))
        means[k], roots[k] = ekf.mean, ekf.root

    for k in reversed(range(len(noise_roots))):
        # The next state is a measurement of this one, whose noise is the process noise.
        ekf.mean, ekf.root, noise_root = means[k], roots[k], noise_roots[k]
        given_next = ekf.innovation_linear(means[k + 1] - means[k], eye, noise_root)
        spread = np.linalg.inv(given_next.residual_root)
        gain_t = eye - spread @ (noise_root @ spread).T @ noise_root
        means[k] = given_next.mean
        roots[k] = triangular_root(given_next.root, roots[k + 1] @ gain_t)
    return means, roots


def smooth(problem: Problem, first_state: Array, first_nis: Array, wanted_s: Array) -> Smoothed:
    """The orbit at the wanted times, which must lie close together beside the orbit's period.

    `first_state` is a guess at the first sighting's time, and `first_nis` says how well each
    sighting fits that guess.
    """
    sightings = problem.sightings
    t_s = np.union1d(sightings.t_s, wanted_s)
    seen, wanted = np.searchsorted(t_s, sightings.t_s), np.searchsorted(t_s, wanted_s)
    size = 6 + problem.per_bias.shape[-1]
    whiten = whitener(sightings.noise_root)
    kicks = np.array(
        [process_noise_root(problem.process_noise_m_s15**2, dt) for dt in np.diff(t_s)]
    )

    reference, transitions = gravity.coast(first_state, t_s - sightings.t_s[0])
    departure = np.zeros((len(t_s), 6))
    used = first_nis <= problem.gate_nis * excess(first_nis, sightings.observer)
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        positions = reference[seen, :3] + departure[seen, :3]
        residual, by_position = normal_plane_residual(sightings.origin, sightings.axes, positions)
        measured = residual + apply(by_position, departure[seen, :3])
        jacobian = np.concatenate([by_position @ transitions[seen, :3], problem.per_bias], axis=-1)
        rows = whiten @ np.concatenate([jacobian, measured[..., None]], axis=-1)
        cuts = 2 * np.searchsorted(seen[used], np.arange(1, len(t_s)))
        noise_roots = np.zeros((len(kicks), 6, size))
        noise_roots[..., :6] = kicks @ np.linalg.inv(transitions[1:]).swapaxes(-1, -2)
        rows_at = np.split(rows[used].reshape(-1, size + 1), cuts)
        means, roots = _forwards_and_back(noise_roots, rows_at, size)

        states = reference + apply(transitions, means[:, :6])
        state_roots = roots[..., :6] @ transitions.swapaxes(-1, -2)
        residual = measured - apply(jacobian, means[seen])
        nis = _left_out_nis(apply(whiten, residual), rows[..., :-1], roots[seen], used)
        passing = nis <= problem.gate_nis * excess(nis, sightings.observer)
        moved = norm(states[:, :3] - reference[:, :3] - departure[:, :3])
        sigma = np.sqrt((state_roots[..., :3] ** 2).sum((1, 2)))
        settled = bool((moved < _SETTLED_SIGMA * sigma).all())
        if (settled and (passing == used).all()) or not rounds_left:
            break
        used = passing
        if not settled:
            reference, transitions = gravity.coast(states[seen[0]], t_s - sightings.t_s[0])
        departure = states - reference

    covariances = state_roots[wanted].swapaxes(-1, -2) @ state_roots[wanted]
    return Smoothed(states[wanted], covariances, residual, nis, used, settled)


def _left_out_nis(residual: Array, jacobian: Array, root: Array, used: Mask) -> Array:
    """A sighting that was used has pulled the orbit its way; one that was not also meets the
    orbit's own error. Allowing for each gives both the same χ² law."""
    rows = root @ jacobian.swapaxes(-1, -2)
    leverage = np.where(used, -1.0, 1.0)[:, None, None] * (rows.swapaxes(-1, -2) @ rows)
    covariance = (1 + 1e-9) * np.eye(2) + leverage
    return np.asarray((residual * np.linalg.solve(covariance, residual[..., None])[..., 0]).sum(-1))
