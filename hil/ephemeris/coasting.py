"""Steps from a known state, short ones by J2 mean elements. States are inertial, in m and m/s."""

from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flightsw.arrays import Array
from flightsw.config.orbit import LONGEST_STEP_ORBITS, Servicer
from flightsw.constants import EARTH_RADIUS_M, MU_M3_S2
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import propagate, to_classical
from flightsw.geometry import cross, norm

ELEMENT_KEYS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")
_LARGEST_A_M = 1e9  # about where the Sun takes over


def _inverse_a(states: Array) -> Array:
    return np.asarray(2 / norm(states[..., :3]) - norm(states[..., 3:]) ** 2 / MU_M3_S2)


def perigee_m(states: Array) -> Array:
    semi_latus = norm(cross(states[..., :3], states[..., 3:])) ** 2 / MU_M3_S2
    return np.asarray(semi_latus / (1 + np.sqrt(abs(1 - semi_latus * _inverse_a(states)))))


def period_s(states: Array) -> Array:
    return np.asarray(2 * np.pi / np.sqrt(MU_M3_S2 * _inverse_a(states) ** 3))


def circular_period_s(states: Array) -> Array:
    """At each state's radius: the time scale of the motion there, in any frame."""
    radius = np.maximum(norm(states[..., :3]), EARTH_RADIUS_M)
    return np.asarray(2 * np.pi * np.sqrt(radius**3 / MU_M3_S2))


def in_orbit(states: Array) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        return np.asarray(
            (_inverse_a(states) > 1 / _LARGEST_A_M) & (perigee_m(states) > EARTH_RADIUS_M)
        )


def why_impossible(state: Array) -> str:
    with np.errstate(all="ignore"):
        fate = "escapes" if _inverse_a(state) <= 1 / _LARGEST_A_M else "hits"
        return (
            f"impossible orbit: a craft at {norm(state[:3]) / 1e3:.6g} km from the Earth's centre, "
            f"moving at {norm(state[3:]) / 1e3:.4g} km/s in that direction, {fate} the Earth"
        )


def coast(states: Array, dt_s: ArrayLike) -> Array:
    return brouwer.to_state(propagate(brouwer.to_mean(states), dt_s))


def fly(state: Array, epoch: datetime, from_s: float, to_s: float) -> Array:
    """A long step, which the flight code integrates with the Sun and the Moon."""
    from flightsw.dynamics.ephemeris import RealPath  # here, as it loads ERFA

    if abs(to_s - from_s) < 1:
        return state if from_s == to_s else coast(state, to_s - from_s)
    row: Any = (from_s, *(state / 1e3).tolist())
    orbit = Servicer.model_construct(**mean_elements(state), epoch=epoch, states=(row,))
    return brouwer.to_state(RealPath(orbit).elements(to_s))


def mean_elements(state: Array) -> dict[str, Any]:
    """Under the config's keys."""
    a_m, e, *angles = to_classical(brouwer.to_mean(state)).tolist()
    return dict(
        zip(ELEMENT_KEYS, [a_m / 1e3, e, *(np.degrees(angles) % 360).tolist()], strict=True)
    )


def state_at(table: Array, t_s: float) -> Array:
    """From rows of t_s and state. Between two, a Hermite cubic takes up what J2 leaves out.
    At a break it is the state before."""
    later = int(np.searchsorted(table[:, 0], t_s))
    around = [k for k in (later, later - 1) if 0 <= k < len(table)]
    k, *others = sorted(around, key=lambda k: abs(table[k, 0] - t_s))
    if table[k, 0] == t_s:
        return table[k, 1:]
    nearest = coast(table[k, 1:], t_s - table[k, 0])
    if not others:
        return nearest
    other = others[0]
    step_s = table[other, 0] - table[k, 0]
    if abs(step_s) > LONGEST_STEP_ORBITS * period_s(nearest):
        return nearest
    dr, dv = np.split(table[other, 1:] - coast(table[k, 1:], step_s), 2)
    u = (t_s - table[k, 0]) / step_s
    position = u * u * ((3 - 2 * u) * dr + (u - 1) * step_s * dv)
    velocity = u * (6 * (1 - u) * dr / step_s + (3 * u - 2) * dv)
    return np.asarray(nearest + np.concatenate([position, velocity]))
