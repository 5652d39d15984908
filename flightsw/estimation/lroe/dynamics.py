"""How the elements change with time: a shift of epoch, and the variational equations."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config.orbit import Manoeuvre
from flightsw.dynamics.constants import MU_M3_S2
from flightsw.estimation.lroe import elements as lroe
from flightsw.geometry import apply

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class _Arc(NamedTuple):
    """A coast, then a burn."""

    shift: Array
    second_order: Array | None  # (6, 6, 6), per metre
    kick_m: Array | float


class Leg(NamedTuple):
    """The motion from one epoch to another, forwards or backwards."""

    duration_s: float
    arcs: list[_Arc]
    # What white acceleration of spectral density n³ × 1 m² on each axis adds to the elements.
    noise_root: Array

    def carry(self, elements: Array) -> tuple[Array, Array]:
        """Elements (..., 6) at the new epoch, and the Jacobian."""
        jacobian = np.eye(6)
        for shift, second_order, kick_m in self.arcs:
            bend = 0.0 if second_order is None else apply(second_order, elements[..., None, :])
            elements = apply(shift + bend, elements) + kick_m
            jacobian = (shift + 2 * bend) @ jacobian
        return elements, jacobian


def _quadrature(phase: float) -> tuple[Array, Array]:
    """Phases and weights that integrate from 0 to `phase`, in panels of a radian at most."""
    panels = max(math.ceil(abs(phase)), 1)
    width = phase / panels
    nodes = np.arange(panels)[:, None] + (_NODES + 1) / 2
    return nodes.ravel() * width, np.tile(_WEIGHTS, panels) * (width / 2)


class Dynamics:
    """Relative motion about a circular orbit, given the servicer's own burns."""

    def __init__(self, radius_m: float, curved: bool, burns: Sequence[Manoeuvre] = ()) -> None:
        self.radius_m, self.curved, self.burns = radius_m, curved, burns
        self.mean_motion = math.sqrt(MU_M3_S2 / radius_m**3)

    def position(self, elements: Array) -> tuple[Array, Array]:
        """The Hill position at the elements' own epoch, and the Jacobian."""
        coordinates = elements @ lroe.AT_EPOCH.T
        if not self.curved:
            return coordinates, lroe.AT_EPOCH
        position, jacobian = lroe.straightened(coordinates, self.radius_m)
        return position, jacobian @ lroe.AT_EPOCH

    def path(self, elements: Array, epoch_s: float, times_s: Array) -> Array:
        """Hill positions (times, k, 3) of elements (k, 6), without the second-order terms."""
        n = self.mean_motion
        path = elements @ lroe.position_matrix(n * (times_s - epoch_s)).swapaxes(1, 2)
        for burn in self._burns(min(epoch_s, times_s.min()), max(epoch_s, times_s.max())):
            crossed = (burn.t_s < times_s) - float(burn.t_s < epoch_s)
            moved = lroe.position_matrix(n * (times_s - burn.t_s)) @ self._kick(burn)
            path += (crossed[:, None] * moved)[:, None]
        return lroe.straightened(path, self.radius_m)[0] if self.curved else path

    def leg(self, start_s: float, end_s: float) -> Leg:
        way = 1 if end_s >= start_s else -1
        burns = self._burns(min(start_s, end_s), max(start_s, end_s))[::way]
        stops = pairwise([start_s, *(burn.t_s for burn in burns), end_s])
        kicks: list[Array | float] = [*(way * self._kick(burn) for burn in burns), 0.0]
        arcs = [self._arc(b - a, kick) for (a, b), kick in zip(stops, kicks, strict=True)]
        nodes, weights = _quadrature(self.mean_motion * (start_s - end_s))
        rows = np.sqrt(np.abs(weights))[:, None, None] * lroe.variational_matrix(nodes)
        return Leg(end_s - start_s, arcs, rows.swapaxes(1, 2).reshape(-1, 6))

    def _burns(self, from_s: float, to_s: float) -> list[Manoeuvre]:
        """Elements dated at a burn are those before it."""
        return [burn for burn in self.burns if from_s <= burn.t_s < to_s]

    def _kick(self, burn: Manoeuvre) -> Array:
        """Relative to the servicer, the target receives the opposite of its burn."""
        return apply(lroe.variational_matrix(0.0), np.array(burn.dv_m_s) / -self.mean_motion)

    def _arc(self, duration_s: float, kick_m: Array | float) -> _Arc:
        phase = self.mean_motion * duration_s
        if not self.curved:
            return _Arc(lroe.epoch_shift(phase), None, kick_m)
        # The orbit's curvature reveals range only at second order, so the dynamics need that too.
        nodes, weights = _quadrature(phase)
        response = (weights / self.radius_m)[:, None, None] * lroe.variational_matrix(nodes - phase)
        terms = np.einsum("nia,najk->ijk", response, lroe.second_order_terms(nodes))
        return _Arc(lroe.epoch_shift(phase), terms, kick_m)
