"""The Cramér-Rao bound on range: the least RMS error that the photons and the priors allow.

It is worked out from the world alone, by a square-root information filter along the true path
(Tapley, Schutz and Born, chapter 5). The orbit's state is the set of initial elements that would
lead to the present path, so it changes only when something pushes a craft.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from flightsw.arrays import Array
from flightsw.estimation.kalman import triangular_root
from hil.campaign.partials import AREA, ATTITUDE, CONE, DRAG, MOUNTING, STRENGTH, UNKNOWNS
from hil.campaign.plan import Point
from hil.campaign.views import Views
from sim.world.disturbances import Disturbances

_NO_PRIOR_M, _NO_PRIOR_M_S = 1e9, 100.0
_KNOWN = 1e-12  # the σ of an unknown that is not in doubt
_USELESS_PCT = 1000.0
_RUNS_A_BOUND, _MOST_SEEDS = 3, 20

Bounds = list[float | None]


def bound_seeds(seeds: range, point: Point) -> range:
    """A bound can cost as much as a run. Seeds are independent, so the first are a fair sample,
    except with substorms: one run that stays dark can outweigh all the rest."""
    if point.scenario.world.substorms:
        return seeds
    return seeds[: min(math.ceil(len(seeds) / _RUNS_A_BOUND), _MOST_SEEDS)]


def pooled_pct(each: Sequence[Bounds]) -> Bounds:
    """The RMS over seeds at each checkpoint; None where any seed has none."""
    known = np.array([bounds for bounds in each if bounds], dtype=float)
    pooled = np.sqrt((known**2).mean(0)).tolist() if len(known) else []
    return [None if math.isnan(bound) else bound for bound in pooled]


def range_bound_pct(point: Point, seed: int) -> Bounds:
    """At each checkpoint. None where range is unobservable; empty where there is no range."""
    if point.scenario.servicer is None or point.scenario.world.target is None:
        return []
    views = Views(point.scenario, seed, point.duration_s)
    world = views.truth.disturbances
    information = _Information(_prior_sigmas(point, seed, world), world)
    steps: list[tuple[float, Callable[[Array], None], Array]]
    steps = [(end_s, information.update, rows) for end_s, rows in views]
    if impulses := [each for each in _impulses(point, world) if each[0] < point.duration_s]:
        t_s, sigmas_m_s = np.transpose(impulses)
        noises = views.partials.of_impulse(t_s) * sigmas_m_s[:, None, None]
        steps += [(t, information.push, noise) for t, noise in zip(t_s, noises, strict=True)]
    steps.sort(key=lambda step: -step[0])

    bounds: Bounds = []
    gradients = views.partials.of_sight(point.checkpoints_s)[1]
    for checkpoint_s, gradient in zip(point.checkpoints_s, gradients, strict=True):
        while steps and steps[-1][0] <= checkpoint_s:
            step_s, take, matrix = steps.pop()
            information.advance(step_s)
            take(matrix)
        bound = 100 * information.sigma(gradient)
        bounds.append(bound if bound < _USELESS_PCT else None)
    return bounds


def _prior_sigmas(point: Point, seed: int, world: Disturbances) -> Array:
    scenario, sigmas = point.scenario, np.zeros(UNKNOWNS)
    prior = scenario.flight_config(seed, 0.0).prior
    sigmas[:6] = prior.sigma_m if prior else _NO_PRIOR_M
    sigmas[[AREA, DRAG]] = world.sizes.area_to_mass_sigma_m2_kg, world.sizes.drag_sigma_m2_kg
    sigmas[MOUNTING] = math.radians(scenario.filter.mounting_sigma_deg)
    sigmas[CONE] = math.radians(scenario.filter.cone_sigma_deg)
    sigmas[STRENGTH] = scenario.brightness.sigma if scenario.brightness else 1.0
    sigmas[ATTITUDE] = world.attitude_sigma_rad
    return np.maximum(sigmas, _KNOWN)


def _impulses(point: Point, world: Disturbances) -> Iterator[tuple[float, float]]:
    """The time of each unknown change of relative velocity, and its σ on each axis."""
    assert point.scenario.servicer is not None
    for burn, sigma_m_s in zip(
        point.scenario.servicer.manoeuvres, world.burn_sigmas_m_s, strict=True
    ):
        yield burn.t_s, sigma_m_s
    yield from ((burn.t_s, _NO_PRIOR_M_S) for burn in world.objects[0].manoeuvres)
    for block in range(math.ceil(point.duration_s / world.block_s)):
        yield (block + 0.5) * world.block_s, world.sizes.unmodelled_m_s15 * math.sqrt(world.block_s)


class _Information:
    """The triangular root of the unknowns' information matrix."""

    def __init__(self, prior_sigmas: Array, world: Disturbances) -> None:
        self._root, self._world, self._t_s = np.diag(1 / prior_sigmas), world, 0.0

    def update(self, rows: Array) -> None:
        self._root = triangular_root(self._root, rows)

    def push(self, noise: Array) -> None:
        """The elements change by `noise` times three unit normal variables."""
        rows = np.vstack([np.zeros((3, UNKNOWNS)), self._root])
        self._marginalise(np.vstack([np.eye(3), -self._root[:, :6] @ noise]), rows)

    def advance(self, t_s: float) -> None:
        """The attitude error is a Gauss-Markov process: a new one replaces the old."""
        times = (t_s - self._t_s) / self._world.attitude_time_s
        if not self._world.attitude_sigma_rad or times < 1e-6:
            return
        weight = np.eye(3) / (self._world.attitude_sigma_rad * math.sqrt(-math.expm1(-2 * times)))
        old = np.vstack([self._root[:, ATTITUDE], -math.exp(-times) * weight])
        rows = np.vstack([self._root, np.zeros((3, UNKNOWNS))])
        rows[:-3, ATTITUDE], rows[-3:, ATTITUDE] = 0, weight
        self._marginalise(old, rows)
        self._t_s = t_s

    def sigma(self, gradient: Array) -> float:
        return float(np.linalg.norm(np.linalg.solve(self._root.T, gradient)))

    def _marginalise(self, nuisance: Array, rows: Array) -> None:
        count = nuisance.shape[1]
        self._root = triangular_root(np.hstack([nuisance, rows]))[count:, count:]
