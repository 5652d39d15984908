"""Inertial motion under two-body gravity and J2, with its sensitivity to the starting state."""

import numpy as np
from scipy.integrate import solve_ivp

from flightsw.arrays import Array
from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2

_EYE = np.eye(3)
_POLE = _EYE[2]


def acceleration(position: Array, j2: float = J2) -> Array:
    r2 = (position * position).sum(-1, keepdims=True)
    pull = -MU_M3_S2 * r2**-1.5
    if j2 == 0:
        return np.asarray(pull * position)
    oblate = (1.5 * j2 * EARTH_RADIUS_M**2) / r2
    sin2 = position[..., 2:] ** 2 / r2
    return np.asarray(pull * position * (1 + oblate * (1 + 2 * _POLE - 5 * sin2)))


def gradient(position: Array, j2: float = J2) -> Array:
    """The Jacobian of `acceleration` at one position."""
    r2 = float(position @ position)
    radial = position * r2**-0.5
    outer = radial[:, None] * radial
    shape = 3 * outer - _EYE
    if j2 != 0:
        sine = radial[2]
        mixed = radial[:, None] * _POLE
        shape += (1.5 * j2 * EARTH_RADIUS_M**2 / r2) * (
            (5 - 35 * sine**2) * outer
            + 10 * sine * (mixed + mixed.T)
            + _EYE * (5 * sine**2 - 1 - 2 * _POLE)
        )
    return np.asarray(MU_M3_S2 * r2**-1.5 * shape)


def short_step(state: Array, dt_s: float, j2: float = J2) -> tuple[Array, Array]:
    """The state dt_s later and its transition matrix, for steps of up to a few seconds.

    A Runge-Kutta-Nyström step of fourth order: far cheaper than setting up `coast`.
    """
    position, velocity = state[:3], state[3:]
    first = acceleration(position, j2)
    midway = position + (0.5 * dt_s) * velocity + (dt_s**2 / 8) * first
    second = acceleration(midway, j2)
    drifted = position + dt_s * velocity
    third = acceleration(drifted + (0.5 * dt_s**2) * second, j2)
    position = drifted + (dt_s**2 / 6) * (first + 2 * second)
    velocity = velocity + (dt_s / 6) * (first + 4 * second + third)

    tide = gradient(midway, j2) * dt_s
    transition = np.empty((6, 6))
    transition[:3, :3] = transition[3:, 3:] = _EYE + (0.5 * dt_s) * tide
    transition[:3, 3:] = dt_s * _EYE + (dt_s**2 / 6) * tide
    transition[3:, :3] = tide
    return np.concatenate([position, velocity]), transition


def fly(state: Array, t_s: Array, j2: float = J2) -> Array:
    """The states alone, at times from 0 on."""

    def rates(_: float, now: Array) -> Array:
        return np.concatenate([now[3:], acceleration(now[:3], j2)])

    span = 0.0, t_s.max()
    path = solve_ivp(rates, span, state, "DOP853", dense_output=True, rtol=1e-12, atol=1e-7)
    assert path.sol is not None
    return np.asarray(path.sol(t_s).T)


def coast(state: Array, dt_s: Array, j2: float = J2) -> tuple[Array, Array]:
    """The states and transition matrices at these times after (or before) `state`."""

    def rates(_: float, flat: Array) -> Array:
        columns = flat.reshape(6, 7)  # the state, then its transition matrix
        change = np.empty((6, 7))
        change[:3] = columns[3:]
        change[3:, 0] = acceleration(columns[:3, 0], j2)
        change[3:, 1:] = gradient(columns[:3, 0], j2) @ columns[:3, 1:]
        return change.ravel()

    start = np.column_stack([state, np.eye(6)]).ravel()
    found = np.tile(start, (len(dt_s), 1))
    for sign in (-1.0, 1.0):
        wanted = sign * dt_s > 0
        if wanted.any():
            spans, order = np.unique(sign * dt_s[wanted], return_inverse=True)
            times = sign * spans
            path = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-7)
            found[wanted] = path.y.T[order]
    columns = found.reshape(-1, 6, 7)
    return columns[..., 0], columns[..., 1:]
