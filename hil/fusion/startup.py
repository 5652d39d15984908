"""A first orbit from sightings that are not simultaneous, and of which some may be wrong.

Planes are intersected across time: near an observer, the target's position at every instant is
almost linear in its mean elements. A robust fit to the angles follows. Both are tried from
several ranges, as the planes alone favour a point close to the observers.
"""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import propagate
from flightsw.geometry import apply, norm
from hil.fusion.sightings import Index, Sightings, normal_plane_residual, whitener

MEDIAN_NIS = 2 * math.log(2)  # of χ² with two degrees of freedom
_RANGE_WEIGHT = 0.01  # of a tried range, beside the planes
_ROBUST_NIS = 9.0  # a sighting this far off has half its weight
_FIRST_SIGHTINGS = 10
_NUDGES_M = np.concatenate([np.zeros((1, 6)), np.eye(6)])


def excess(nis: Array, observer: Index) -> Array:
    """For each sighting, how many times its observer's typical NIS exceeds what it should be."""
    factor = np.ones(len(nis))
    for index in np.unique(observer):
        own = observer == index
        factor[own] = max(1.0, float(np.median(nis[own])) / MEDIAN_NIS)
    return factor


class _Fit:
    """The unknowns are the target's mean elements at t = 0 less the anchor's, in metres."""

    def __init__(self, anchor: Array, sightings: Sightings) -> None:
        self._anchor = anchor
        self._per_metre = np.array([1.0, *[1 / anchor[0]] * 5])
        self._sightings = sightings
        self._whiten = whitener(sightings.noise_root)

    def elements(self, offset_m: Array) -> Array:
        return np.asarray(self._anchor + offset_m * self._per_metre)

    def _positions(self, offset_m: Array) -> tuple[Array, Array]:
        nudged = self.elements(offset_m + _NUDGES_M)[:, None]
        positions = brouwer.position(propagate(nudged, self._sightings.t_s))
        return positions[0], np.moveaxis(positions[1:] - positions[0], 0, -1)

    def _residuals(self, offset_m: Array) -> tuple[Array, Array, Array]:
        positions, per_offset = self._positions(offset_m)
        origin, axes = self._sightings.origin, self._sightings.axes
        residual, jacobian = normal_plane_residual(origin, axes, positions)
        residual = apply(self._whiten, residual)
        return residual, self._whiten @ jacobian @ per_offset, (residual**2).sum(-1)

    def nis(self, offset_m: Array) -> Array:
        return self._residuals(offset_m)[2]

    def intersect(self, range_m: float) -> Array:
        positions, per_offset = self._positions(np.zeros(6))
        weights = np.array([1.0, 1.0, _RANGE_WEIGHT])
        miss = apply(self._sightings.axes, self._sightings.origin - positions)
        miss[:, 2] += range_m
        rows = weights[:, None] * (self._sightings.axes @ per_offset)
        return np.asarray(np.linalg.lstsq(rows.reshape(-1, 6), (weights * miss).ravel(), None)[0])

    def refine(self, offset_m: Array) -> Array:
        """Gauss-Newton under Cauchy's loss, whose width shrinks as the fit closes in."""
        residual, jacobian, nis = self._residuals(offset_m)
        for _ in range(60):
            width = _ROBUST_NIS * excess(nis, self._sightings.observer)
            weight = 1 / np.sqrt(width + nis)
            rows = (weight[:, None, None] * jacobian).reshape(-1, 6)
            step = np.linalg.lstsq(rows, (weight[:, None] * residual).ravel(), None)[0]
            if norm(rows @ step) < 0.01:
                break
            for share in 0.5 ** np.arange(10):
                trial = offset_m + share * step
                if norm(trial) < 0.5 * self._anchor[0]:  # further off, elements lose their sense
                    with np.errstate(invalid="ignore"):
                        found = self._residuals(trial)
                    if np.log((width + found[2]) / (width + nis)).sum() < 0:
                        break
            else:
                break
            offset_m, (residual, jacobian, nis) = trial, found
        return offset_m


def _arcs(sightings: Sightings, period_s: float) -> list[Index]:
    """Ever longer sets of rows, the last of them all, around the time when a second observer
    joins in. The first spans an orbit and holds several sightings by each of two observers."""
    own = [sightings.observer == index for index in np.unique(sightings.observer)]
    away_s = np.abs(sightings.t_s - sorted(sightings.t_s[rows].min() for rows in own)[1])
    enough_s = sorted(np.sort(away_s[rows])[:_FIRST_SIGHTINGS][-1] for rows in own)[1]
    reach_s = max(period_s, enough_s)
    arcs = [np.flatnonzero(away_s <= reach_s)]
    while reach_s < away_s.max():
        reach_s *= 3
        arcs.append(np.flatnonzero(away_s <= reach_s))
    return arcs


def first_orbit(
    anchor_path: Array, sightings: Sightings, period_s: float, ranges_m: Array
) -> tuple[Array, Array]:
    """The target's state at the first sighting, and each sighting's NIS against that orbit.

    `anchor_path` holds the states of a nearby coasting body at the sightings' times.
    """
    anchor = brouwer.to_mean(anchor_path[0])
    t_s = sightings.t_s - sightings.t_s[0]
    # The analytic model drifts from the integrated one alike for all: move the observers with it.
    drift = brouwer.position(propagate(anchor, t_s)) - anchor_path[:, :3]
    sightings = sightings._replace(t_s=t_s, origin=sightings.origin + drift)

    fits = [_Fit(anchor, sightings.take(rows)) for rows in _arcs(sightings, period_s)]
    starts = [fits[0].intersect(range_m) for range_m in ranges_m]
    reach_m = 0.5 * anchor[0] * (1 - np.hypot(*anchor[2:4]))
    tried = [fits[0].refine(start / max(1.0, norm(start) / reach_m)) for start in starts]
    best = min(tried, key=lambda offset_m: np.log(_ROBUST_NIS + fits[0].nis(offset_m)).sum())
    for fit in fits[1:]:
        best = fit.refine(best)
    return brouwer.to_state(fits[-1].elements(best)), fits[-1].nis(best)
