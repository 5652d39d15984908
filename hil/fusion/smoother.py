"""The inertial Kalman filter, run forwards and back over all sightings until it settles.

It is linearised about a coasting reference orbit. Its state is the departure from that orbit,
carried back to the first instant, then the observers' biases in units of their prior σ, then the
errors of their paths. So only process noise moves it, and the decay of some of those errors.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from flightsw.arrays import Array, Mask
from flightsw.estimation.kalman import SquareRootFilter, triangular_root
from flightsw.geometry import apply, norm
from hil.fusion.motion import J2Motion, Motion, noise_roots
from hil.fusion.path_errors import PathError
from hil.fusion.sightings import Index, Sightings, normal_plane_residual, whitener
from hil.fusion.startup import excess

_WIDE_SIGMA = [1e7] * 3 + [1e4] * 3  # m and m/s: no prior to speak of
_MAX_ROUNDS = 12
_SETTLED_SIGMA = 0.05


class Problem(NamedTuple):
    sightings: Sightings  # in order of time
    per_bias: Array  # (n, 2, biases): each sighting's error for one σ of each bias
    gate_nis: Array
    process_noise_m_s15: float
    motion: Motion = J2Motion()
    path_errors: Sequence[PathError] = ()  # at `instants`
    # A target that moves beside an observer's path shares its errors, and those of its burns.
    anchor: int | None = None
    burns: Array = np.zeros((0, 2))


class Smoothed(NamedTuple):
    states: Array
    covariances: Array
    residuals_rad: Array  # (across, up) for each sighting
    nis: Array  # of each sighting against the orbit that the others give
    used: Mask
    settled: bool
    observer_errors: Array  # (observer, row, 6): its state less its path's
    line_covariances: Array  # (observer, row, 3, 3): of the target's position less its own


def instants(sightings: Sightings, wanted_s: Array) -> Array:
    return np.union1d(sightings.t_s, wanted_s)


class _Model:
    """The whole state's prior and decay, and what it does to each craft."""

    def __init__(self, problem: Problem, count: int) -> None:
        self._problem, errors = problem, problem.path_errors
        sigmas = [*_WIDE_SIGMA, *problem.motion.parameter_sigmas]
        self.orbit = slice(0, len(sigmas))
        self.biases = slice(len(sigmas), len(sigmas) + problem.per_bias.shape[-1])
        own = np.diag([*sigmas, *[1.0] * problem.per_bias.shape[-1]])
        self.first_root = block_diag(own, *(triangular_root(each.first_root) for each in errors))
        self.size = len(self.first_root)
        edges = np.cumsum([len(own), *(each.maps.shape[-1] for each in errors)])
        self._errors = list(zip(map(slice, edges, edges[1:]), errors, strict=False))
        self.decay = np.ones((count - 1, self.size))
        for columns, error in self._errors:
            self.decay[:, columns] = error.decay[:, None]

    def noise_root(self, step: int, of_orbit: Array) -> Array:
        blocks = [(self.orbit, of_orbit), *((at, e.noise_roots[step]) for at, e in self._errors)]
        root, first = np.zeros((sum(len(rows) for _, rows in blocks), self.size)), 0
        for columns, rows in blocks:
            root[first : first + len(rows), columns] = rows
            first += len(rows)
        return root

    def of_observer(self, observer: Index | int, instant: Index) -> Array:
        """(instant, 6, state): from the state to the error of that observer's path."""
        maps = np.zeros((len(instant), 6, self.size))
        for columns, error in self._errors:
            maps[..., columns] = error.felt[observer, instant, None, None] * error.maps[instant]
        return maps

    def of_target(self, transitions: Array, instant: Index) -> Array:
        """The same to the target's departure from the reference."""
        anchor = self._problem.anchor
        empty = np.zeros((len(instant), 6, self.size))
        maps = empty if anchor is None else self.of_observer(anchor, instant)
        maps[..., self.orbit] = transitions[instant, :6]
        return maps


def _forwards_and_back(
    model: _Model, first_mean: Array, orbit_noise: Array, rows_at: list[Array]
) -> tuple[Array, Array]:
    """Means and roots at each instant, by Rauch, Tung and Striebel. `rows_at` holds each
    instant's whitened measurements: a Jacobian, then the measured value in a last column."""
    size, eye = model.size, np.eye(model.size)
    ekf = SquareRootFilter(first_mean, model.first_root)
    means, roots = np.empty((len(rows_at), size)), np.empty((len(rows_at), size, size))
    for k, rows in enumerate(rows_at):
        if k:
            decay, noise_root = model.decay[k - 1], model.noise_root(k - 1, orbit_noise[k - 1])
            ekf.predict_linear(decay * ekf.mean, np.diag(decay), noise_root)
        if len(rows):
            residual = rows[:, -1] - rows[:, :-1] @ ekf.mean
            ekf.update(ekf.innovation_linear(residual, rows[:, :-1], np.eye(len(rows))))
        means[k], roots[k] = ekf.mean, ekf.root

    for k in reversed(range(len(orbit_noise))):
        # The next state is a measurement of this one, whose noise is the process noise.
        decay = model.decay[k]
        ekf.mean, ekf.root = means[k], roots[k]
        noise_root = model.noise_root(k, orbit_noise[k]) / decay
        given_next = ekf.innovation_linear(means[k + 1] / decay - means[k], eye, noise_root)
        spread = np.linalg.inv(given_next.residual_root)
        gain_t = eye - spread @ (noise_root @ spread).T @ noise_root
        means[k] = given_next.mean
        roots[k] = triangular_root(given_next.root, roots[k + 1] / decay @ gain_t)
    return means, roots


def smooth(problem: Problem, first_state: Array, first_nis: Array, wanted_s: Array) -> Smoothed:
    """The orbit at the wanted times, which must lie close together beside the orbit's period.

    `first_state` is a guess at the first sighting's time, and `first_nis` says how well each
    sighting fits that guess.
    """
    sightings, motion = problem.sightings, problem.motion
    t_s = instants(sightings, wanted_s)
    seen, wanted = np.searchsorted(t_s, sightings.t_s), np.searchsorted(t_s, wanted_s)
    model, whiten = _Model(problem, len(t_s)), whitener(sightings.noise_root)
    own_maps = model.of_observer(sightings.observer, seen)[:, :3]

    start = np.pad(first_state, (0, len(motion.parameter_sigmas)))
    reference, transitions = motion.coast(start, sightings.t_s[0], t_s)
    places, origins = reference[seen, :3], sightings.origin
    used = first_nis <= problem.gate_nis * excess(first_nis, sightings.observer)
    for rounds_left in reversed(range(_MAX_ROUNDS)):
        target_maps = model.of_target(transitions, seen)[:, :3]
        residual, by_position = normal_plane_residual(origins, sightings.axes, places)
        departure = places - reference[seen, :3] - (origins - sightings.origin)
        measured = residual + apply(by_position, departure)
        jacobian = by_position @ (target_maps - own_maps)
        jacobian[..., model.biases] = problem.per_bias
        rows = whiten @ np.concatenate([jacobian, measured[..., None]], axis=-1)
        cuts = 2 * np.searchsorted(seen[used], np.arange(1, len(t_s)))
        rows_at = np.split(rows[used].reshape(-1, model.size + 1), cuts)

        omitted, wander = motion.noise(float(np.median(norm(places - origins))), start[6:])
        noise_m_s15 = math.hypot(problem.process_noise_m_s15, omitted)
        noise = noise_roots(t_s, transitions, noise_m_s15, wander, problem.burns)
        first_mean = np.pad(-start[6:], (6, model.size - len(start)))  # their prior is about zero
        means, roots = _forwards_and_back(model, first_mean, noise, rows_at)

        residual = measured - apply(jacobian, means[seen])
        nis = _left_out_nis(apply(whiten, residual), rows[..., :-1], roots[seen], used)
        passing = nis <= problem.gate_nis * excess(nis, sightings.observer)
        lines = places - origins
        places = reference[seen, :3] + apply(target_maps, means[seen])
        origins = sightings.origin + apply(own_maps, means[seen])
        sigma = np.sqrt(((roots[seen] @ (target_maps - own_maps).swapaxes(1, 2)) ** 2).sum((1, 2)))
        settled = bool((norm(places - origins - lines) < _SETTLED_SIGMA * sigma).all())
        if (settled and (passing == used).all()) or not rounds_left:
            break
        used = passing
        if not settled:
            start = start + means[seen[0], model.orbit]
            reference, transitions = motion.coast(start, sightings.t_s[0], t_s)

    means, roots, maps = means[wanted], roots[wanted], model.of_target(transitions, wanted)
    errors, line_covariances = [], []
    for observer in range(sightings.observer.max() + 1):
        own = model.of_observer(observer, wanted)
        errors.append(apply(own, means))
        line_covariances.append(_covariances((maps - own)[:, :3], roots))
    return Smoothed(
        reference[wanted, :6] + apply(maps, means),
        _covariances(maps, roots),
        *(residual, nis, used, settled, np.array(errors), np.array(line_covariances)),
    )


def _covariances(maps: Array, roots: Array) -> Array:
    rows = roots @ maps.swapaxes(1, 2)
    return np.asarray(rows.swapaxes(1, 2) @ rows)


def _left_out_nis(residual: Array, jacobian: Array, root: Array, used: Mask) -> Array:
    """A sighting that was used has pulled the orbit its way; one that was not also meets the
    orbit's own error. Allowing for each gives both the same χ² law."""
    rows = root @ jacobian.swapaxes(-1, -2)
    leverage = np.where(used, -1.0, 1.0)[:, None, None] * (rows.swapaxes(-1, -2) @ rows)
    covariance = (1 + 1e-9) * np.eye(2) + leverage
    return np.asarray((residual * np.linalg.solve(covariance, residual[..., None])[..., 0]).sum(-1))
