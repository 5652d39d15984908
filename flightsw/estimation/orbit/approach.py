"""The closest approach over the coming orbit.

The covariance is carried along the estimated path, with process noise and the listed burns'
errors. The least range is no linear function of the state: another part of the orbit, less well
known, may prove nearer. So σ is set to make ±3σ reach as near as the 3σ ellipsoid ever comes.
"""

import math
from bisect import bisect_right

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics import brouwer
from flightsw.dynamics.motion import MotionModel
from flightsw.geometry import apply, cross, norm, unit
from flightsw.records import ClosestApproach, Estimate, Quality

HOLDS_S = 900.0
"""How long one forecast serves."""
_CHORD_RAD = 0.03  # of the orbit: a chord then strays by 1e-4 of the range
_MOST_CHORDS = 2000
_CHORDS_PER_COVARIANCE = 6


class Forecast:
    """From an estimate, the force parameters, and their joint covariance (elements first)."""

    def __init__(
        self, motion: MotionModel, estimate: Estimate, parameters: Array, covariance: Array
    ) -> None:
        self.t_s, self.quality = estimate.t_s, estimate.quality
        self._motion, self._period_s = motion, motion.servicer.period_s
        state, span_s = np.concatenate([estimate.roe_m, parameters]), self._period_s + HOLDS_S
        end_s, burns_s = self.t_s + span_s, motion.servicer.burn_times_s

        chords = min(math.ceil(span_s * motion.servicer.fastest_rad_s / _CHORD_RAD), _MOST_CHORDS)
        t_s = np.linspace(self.t_s, end_s, chords + 1)
        t_s = np.union1d(t_s, burns_s[(self.t_s < burns_s) & (burns_s < end_s)])
        target, own = brouwer.position(self._with_servicer(state[None], t_s))
        path, count = target - own, chords // _CHORDS_PER_COVARIANCE
        impulses = motion.impulses(self.t_s, end_s, count, float(norm(path).mean()), parameters)

        ends_s = [self.t_s, self.t_s + self._period_s, end_s]
        t_s = np.concatenate([impulses.t_s, _local_minima_s(t_s, path), ends_s])
        order = np.argsort(t_s)
        sigma_m_s = np.append(impulses.sigma_m_s, np.zeros(len(t_s) - len(impulses.t_s)))[order]
        self._times_s = t_s[order]
        self._listed_s = self._times_s.tolist()
        relative, spread = self._carried(state, covariance, sigma_m_s)
        self._range_m = norm(relative[:, :3]).tolist()
        self._nearest_m = distance_to_ellipsoid(relative[:, :3], 9 * spread).tolist()
        self._farthest_m = _farthest_m(relative, 9 * spread).tolist()

    def _with_servicer(self, states: Array, t_s: Array) -> Array:
        """(state, time, 6): each target's mean elements, and last the servicer's."""
        servicer = self._motion.servicer
        targets = servicer.target(self.t_s, states[:, None, :6])
        targets = self._motion.propagate(targets, states[:, None, 6:], self.t_s, t_s)
        return np.concatenate([targets, servicer.elements(t_s)[None]])

    def _carried(self, state: Array, covariance: Array, sigma_m_s: Array) -> tuple[Array, Array]:
        """The inertial relative state at each time, and its position's covariance."""
        dynamics = self._motion.dynamics
        per_metre = dynamics.servicer.mean_motion**2 / dynamics.parameter_accelerations
        steps = np.concatenate([np.ones(6), per_metre])  # each moves the target by some metres
        nudged = state + np.vstack([np.diag(steps), np.zeros(len(steps))])
        states = brouwer.to_state(self._with_servicer(nudged, self._times_s))
        jacobian = (states[:-2] - states[-2]).transpose(1, 2, 0) / steps
        # Each impulse, as the change of the first elements that would do the same from then on.
        at_start = np.linalg.inv(jacobian[..., :6])[..., 3:] * sigma_m_s[:, None, None]
        grown = np.tile(covariance, (len(jacobian), 1, 1))
        grown[:, :6, :6] += np.cumsum(at_start @ at_start.swapaxes(1, 2), axis=0)
        return states[-2] - states[-1], jacobian[:, :3] @ grown @ jacobian[:, :3].swapaxes(1, 2)

    def closest(self, now: Estimate) -> ClosestApproach:
        """From an estimate's time, no more than HOLDS_S after the forecast's own."""
        times_s, end_s = self._listed_s, now.t_s + self._period_s
        first, last = bisect_right(times_s, now.t_s), bisect_right(times_s, end_s)
        last = min(last, len(times_s) - 1)
        share = (end_s - times_s[last - 1]) / (times_s[last] - times_s[last - 1] + 1e-9)

        def over_orbit(value_now: float, values: list[float]) -> list[float]:
            at_end = values[last - 1] + share * (values[last] - values[last - 1])
            return [value_now, *values[first:last], at_end]

        range_m, reach_m = math.hypot(*now.hill_m), 3 * now.sigma_range_m
        ranges_m = over_orbit(range_m, self._range_m)
        least_m = min(ranges_m)
        k = ranges_m.index(least_m)
        nearest_m = min(over_orbit(max(range_m - reach_m, 0), self._nearest_m))
        if now.quality == Quality.SHAPE_ONLY:
            nearest_m = 0.0
        farthest_m = over_orbit(range_m + reach_m, self._farthest_m)[k]
        sigma_m = max(least_m - nearest_m, farthest_m - least_m) / 3
        return ClosestApproach(now.t_s, over_orbit(now.t_s, times_s)[k], least_m, sigma_m)


def _local_minima_s(t_s: Array, path: Array) -> Array:
    """When a path of straight chords is nearer to the origin than just before and after."""
    chord = np.diff(path, axis=0)
    share = np.clip(-(path[:-1] * chord).sum(1) / ((chord * chord).sum(1) + 1e-300), 0, 1)
    miss = np.concatenate([[np.inf], norm(path[:-1] + share[:, None] * chord), [np.inf]])
    least = (miss[1:-1] <= miss[:-2]) & (miss[1:-1] < miss[2:])
    return np.asarray((t_s[:-1] + share * np.diff(t_s))[least])


def _farthest_m(relative: Array, shape: Array) -> Array:
    """How far off a pass may be. An error along the motion only changes its time."""
    along = unit(relative[:, :3])
    aside = cross(along, relative[:, 3:])
    aside /= norm(aside)[:, None] + 1e-300
    out_m, aside_m = (np.sqrt(np.abs((u * apply(shape, u)).sum(1))) for u in (along, aside))
    return np.asarray(np.hypot(norm(relative[:, :3]) + out_m, aside_m))


def distance_to_ellipsoid(centre: Array, shape: Array) -> Array:
    """From the origin to each (x - centre)ᵀ shape⁻¹ (x - centre) ≤ 1; zero from inside.

    The nearest point is λ (shape + λ)⁻¹ centre. Newton's method on the reciprocal norm finds λ
    from below, as in a trust-region step, so stopping early errs on the near side.
    """
    squares, axes = np.linalg.eigh(shape)
    squares = np.maximum(squares, 1e-12)
    centre = (centre[:, None] @ axes)[:, 0]
    scaled = np.abs(centre) * np.sqrt(squares)
    multiplier = np.maximum(scaled - squares, 0).max(1, keepdims=True)
    for _ in range(5):
        terms = (scaled / (squares + multiplier)) ** 2
        total = terms.sum(1, keepdims=True)
        slope = (terms / (squares + multiplier)).sum(1, keepdims=True)
        multiplier = np.maximum(multiplier + (np.sqrt(total) - 1) * total / slope, 0)
    return norm(centre * multiplier / (squares + multiplier))
