"""An extended Kalman filter on the inertial state, for observers that sight at the same instants.

After Hippelheuser, "Inertial Orbit Estimation Using Multiple Space Based Observers" (2020).
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.constants import J2, MU_M3_S2
from flightsw.estimation.kalman import SquareRootFilter
from flightsw.estimation.tracker.motion import process_noise_root
from flightsw.geometry import apply, norm
from hil.fusion import gravity
from hil.fusion.sightings import (
    Sightings,
    condition_number,
    converted_slopes,
    geocentric_planes,
    normal_plane_residual,
    slopes,
    whitener,
)

START_SIGMA = 1e4
"""In m and m/s: so wide that the first state serves only as a point to linearise about."""


class Method(NamedTuple):
    paper: bool = False  # slopes, not normal-plane angles; a lone observer is not used
    j2: float = J2
    max_condition: float = math.inf  # a sighting with a larger `condition_number` is dropped
    process_noise_m_s15: float = 0.0


def triangulate(normals: Array, origin: Array) -> Array:
    """The point nearest to all planes, given as two normals through each origin."""
    centre = origin.mean(0)
    heights = apply(normals, origin - centre)
    return np.asarray(centre + np.linalg.lstsq(normals.reshape(-1, 3), heights.ravel(), None)[0])


def herrick_gibbs(t_s: Array, positions: Array) -> Array:
    """The state at the second of three positions that lie close together."""
    before, after, whole = t_s[1] - t_s[0], t_s[2] - t_s[1], t_s[2] - t_s[0]
    spans = np.array([before * whole, before * after, after * whole])
    pull = MU_M3_S2 / (12 * norm(positions) ** 3)
    weights = np.array([-after, after - before, before]) * (1 / spans + pull)
    return np.concatenate([positions[1], weights @ positions])


def usable(sightings: Sightings, method: Method) -> Sightings:
    """Those that the method's gates let through."""
    kept = sightings.take(condition_number(sightings) <= method.max_condition)
    if not method.paper:
        return kept
    _, instant, company = np.unique(kept.t_s, return_inverse=True, return_counts=True)
    return kept.take(company[instant] >= 2)


def _measurement(
    sightings: Sightings, paper: bool
) -> Callable[[slice, Array], tuple[Array, Array]]:
    """Gives some rows' whitened residuals, and their Jacobians by the target's position."""
    origin, axes = sightings.origin, sightings.axes
    measured, noise_root = converted_slopes(sightings) if paper else (None, sightings.noise_root)
    whiten = whitener(noise_root)

    def measure(rows: slice, target: Array) -> tuple[Array, Array]:
        if measured is None:
            residual, jacobian = normal_plane_residual(origin[rows], axes[rows], target)
        else:
            predicted, jacobian = slopes(target - origin[rows])
            residual = measured[rows] - predicted
        return apply(whiten[rows], residual).ravel(), (whiten[rows] @ jacobian).reshape(-1, 3)

    return measure


def track(t_s: Array, sightings: Sightings, method: Method) -> tuple[Array, Array]:
    """States and covariance roots at t_s[2:]: the start takes the first three instants.

    The sightings are in order of time, and each falls on one of t_s.
    """
    sightings = usable(sightings, method)
    starts = np.searchsorted(sightings.t_s, t_s)
    ends = np.searchsorted(sightings.t_s, t_s, side="right")
    if len(t_s) < 3 or (ends - starts)[:3].min() < 2:
        raise ValueError("the start needs two observers at each of the first three instants")
    normals = geocentric_planes(sightings) if method.paper else sightings.axes[:, :2]
    fixes = [
        triangulate(normals[start:end], sightings.origin[start:end])
        for start, end in zip(starts[:3], ends[:3], strict=True)
    ]
    # The paper spends the first two instants on its start. The default weighs them as well.
    first = 2 if method.paper else 0
    state = herrick_gibbs(t_s[:3], np.array(fixes))
    state = gravity.short_step(state, t_s[first] - t_s[1], method.j2)[0]
    ekf = SquareRootFilter(state, START_SIGMA * np.eye(6))

    measure = _measurement(sightings, method.paper)
    states, roots = np.empty((len(t_s), 6)), np.empty((len(t_s), 6, 6))
    noise_root = cache(partial(process_noise_root, method.process_noise_m_s15**2))
    position_of_state = np.eye(3, 6)
    for k in range(first, len(t_s)):
        if k > first:
            dt_s = float(t_s[k] - t_s[k - 1])
            ekf.predict_linear(*gravity.short_step(ekf.mean, dt_s, method.j2), noise_root(dt_s))
        if ends[k] > starts[k]:
            residual, jacobian = measure(slice(starts[k], ends[k]), ekf.mean[:3])
            white = np.eye(len(residual))
            ekf.update(ekf.innovation_linear(residual, jacobian @ position_of_state, white))
        states[k], roots[k] = ekf.mean, ekf.root
    return states[2:], roots[2:]


def observability_gramian(state: Array, sightings: Sightings, method: Method) -> Array:
    """A root of the Gramian Σ (HΦ)ᵀ(HΦ), along the orbit that has this state at t = 0."""
    sightings = usable(sightings, method)
    states, transitions = gravity.coast(state, sightings.t_s, method.j2)
    if method.paper:
        jacobians = slopes(states[:, :3] - sightings.origin)[1]
    else:
        jacobians = normal_plane_residual(sightings.origin, sightings.axes, states[:, :3])[1]
    return np.asarray(np.linalg.qr((jacobians @ transitions[:, :3]).reshape(-1, 6), mode="r"))
