"""How far the observers may be from where their paths put them, as states of the smoother."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array, Mask
from flightsw.dynamics.forces import omitted_field
from flightsw.dynamics.roe import hill_axes
from flightsw.geometry import norm
from hil.fusion.motion import noise_roots
from hil.fusion.observer import Observer

_STEP_RAD = 0.1  # of the orbit, over the time before the first instant


class PathError(NamedTuple):
    """Some states that move one observer or more, at each instant."""

    felt: Mask  # (observer, instant)
    maps: Array  # (instant, 6, state): to the true position and velocity less the path's
    first_root: Array
    decay: Array  # over each step
    noise_roots: Array


def path_errors(observers: Sequence[Observer], t_s: Array) -> list[PathError]:
    errors: list[PathError] = []
    coasting = np.array([~observer.on_ephemeris(t_s) for observer in observers])
    for k, observer in enumerate(observers):
        own = np.zeros_like(coasting)
        own[k] = True
        if observer.sigma_m:
            errors += _of_ephemeris(observer, own, t_s)
        if coasting[k].any() and (observer.config.real_forces or observer.burns[:, 1].any()):
            errors.append(_of_coasting(observer, own & coasting, t_s))
    if observers[0].config.real_forces and coasting.any():
        errors.append(_of_gravity_field(observers[coasting.sum(1).argmax()], coasting, t_s))
    return errors


def _of_ephemeris(observer: Observer, felt: Mask, t_s: Array) -> Iterator[PathError]:
    """One part lasts, as an offset and a slightly different orbit, which more headings never
    average away. Another wanders, over about a radian of the orbit. Either may be all of the
    error, so each has the whole σ."""
    sigma_m, rate = observer.sigma_m, observer.orbit.mean_motion
    angle = observer.orbit.elements(t_s - observer.offset_s)[:, 1]
    cos, sin, zero, one = np.cos(angle), np.sin(angle), 0 * angle, 0 * angle + 1
    # Each axis's squares average one over an orbit.
    radial = [0.87 * one, zero, -cos / 2, -sin / 2, zero, zero]
    along = [zero, 0.71 * one, 0.71 * sin, -0.71 * cos, zero, zero]
    normal = [zero, zero, zero, zero, sin, -cos]
    to_inertial = hill_axes(observer.states(t_s)).swapaxes(1, 2)
    lasting = to_inertial @ np.moveaxis(np.array([radial, along, normal]), -1, 0)
    steps_s = np.diff(t_s)
    maps = np.concatenate([lasting, np.zeros_like(lasting)], axis=1)
    yield PathError(
        felt, maps, sigma_m * np.eye(6), 0 * steps_s + 1, np.zeros((len(steps_s), 0, 6))
    )

    decay = np.exp(-rate * steps_s)
    renewal = sigma_m * np.sqrt(1 - decay**2)[:, None, None] * np.eye(3)
    yield PathError(
        felt, np.tile(np.eye(6, 3), (len(t_s), 1, 1)), sigma_m * np.eye(3), decay, renewal
    )


def _of_coasting(observer: Observer, felt: Mask, t_s: Array) -> PathError:
    """With no ephemeris, errors grow from the last known state, its own forces and its burns."""
    motion, rate = observer.motion, observer.orbit.mean_motion
    sigmas = [*[observer.sigma_m] * 3, *[observer.sigma_m * rate] * 3, *motion.parameter_sigmas]
    noise_m_s15, wander = motion.noise(0.0, motion.parameter_sigmas)
    # A state that is known exactly would make the smoother's gain singular.
    sigmas = np.maximum(sigmas, 1e-4 * rate).tolist()
    return _drift(observer, felt, t_s, sigmas, noise_m_s15, wander, observer.burns)


def _of_gravity_field(observer: Observer, felt: Mask, t_s: Array) -> PathError:
    """The field beyond J2 moves all coasting observers alike, and so spares their baselines."""
    lowest_m = float(norm(observer.states(t_s)[:, :3]).min())
    sigmas = [1e-4 * observer.orbit.mean_motion] * 6
    return _drift(
        observer, felt, t_s, sigmas, omitted_field(lowest_m)[0], np.zeros(0), np.zeros((0, 2))
    )


def _drift(
    observer: Observer,
    felt: Mask,
    t_s: Array,
    sigmas: list[float],
    noise_m_s15: float,
    wander: Array,
    burns: Array,
) -> PathError:
    """The states are the error at the observer's last known state, carried on as an orbit's."""
    coasting, size = np.asarray(felt.any(0)), len(sigmas)
    known_s = observer.nearest_known_s(float(t_s[coasting][0]))
    span_s = sorted([known_s, t_s[0]]) if coasting[0] else [t_s[0], t_s[0]]
    lead = math.ceil((span_s[1] - span_s[0]) * observer.orbit.fastest_rad_s / _STEP_RAD)
    lead_s = np.linspace(span_s[0], span_s[1], lead + 1)

    state = np.zeros(6 + len(observer.motion.parameter_sigmas))
    state[:6] = observer.states(np.array([known_s]))[0]
    transitions = observer.motion.coast(state, known_s, np.concatenate([lead_s, t_s]))[1]
    before, during = np.split(transitions[:, :size, :size], [len(lead_s)])
    earlier = noise_roots(lead_s, before, noise_m_s15, wander, burns).reshape(-1, size)
    roots = noise_roots(t_s, during, noise_m_s15, wander, burns) * coasting[1:, None, None]
    first_root = np.vstack([np.diag(sigmas), earlier])
    return PathError(felt, during[:, :6], first_root, np.ones(len(roots)), roots)
