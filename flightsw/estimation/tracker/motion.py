"""A heading as a double integrator. A state is (heading, heading rate per second).

The continuous white-noise acceleration model of Bar-Shalom, Li and Kirubarajan, "Estimation with
Applications to Tracking and Navigation", section 6.2.
"""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.estimation.kalman import SquareRootFilter
from flightsw.records import Track


def transition(dt_s: float) -> Array:
    return np.eye(6) + dt_s * np.eye(6, k=3)


def process_noise_root(density: float, dt_s: float) -> Array:
    """White acceleration of this spectral density (1/s³) on each axis, forwards or backwards."""
    per_axis = np.array([[dt_s / math.sqrt(12), 0.0], [dt_s / 2, 1.0]])
    return np.kron(math.sqrt(density * abs(dt_s)) * per_axis, np.eye(3)).astype(float)


def advanced(state: SquareRootFilter, density: float, dt_s: float) -> SquareRootFilter:
    later = SquareRootFilter(state.mean, state.root)
    matrix = transition(dt_s)
    later.predict_linear(matrix @ state.mean, matrix, process_noise_root(density, dt_s))
    return later


def constrain(state: Array) -> tuple[Array, Array]:
    """The state with a unit heading and a rate at right angles to it, and the map's Jacobian."""
    length = math.hypot(*state[:3])
    heading, rate = state[:3] / length, state[3:]
    across = np.eye(3) - np.outer(heading, heading)
    jacobian = np.zeros((6, 6))
    jacobian[:3, :3] = across / length
    jacobian[3:, :3] = -(heading @ rate * np.eye(3) + np.outer(heading, rate)) @ across / length
    jacobian[3:, 3:] = across
    return np.concatenate([heading, across @ rate]), jacobian


def constrained(state: SquareRootFilter) -> SquareRootFilter:
    """The covariance goes through the constraints with the mean."""
    mean, jacobian = constrain(state.mean)
    return SquareRootFilter(mean, state.root @ jacobian.T)


def component_sigmas(state: SquareRootFilter) -> Array:
    """The σ of each component of a constrained state.

    Along the heading the error is of second order, so the covariance has none there. Left out,
    a heading near a coordinate axis would claim that component exactly.
    """
    variance = (state.root**2).sum(0)
    angle2, rate2 = variance[:3].sum(), variance[3:].sum()
    along2 = state.mean[:3] ** 2
    # Upper bounds on the mean squares of δh·δh / 2 and δh·δḣ.
    variance += np.concatenate([0.75 * angle2**2 * along2, 3 * angle2 * rate2 * along2])
    variance[:3] = np.minimum(variance[:3], 1.0)  # a direction that is wholly lost
    return np.asarray(np.sqrt(variance))


def as_track(t_s: float, state: Array, sigmas: Array) -> Track:
    return Track(t_s, *(tuple(part) for part in np.reshape([state, sigmas], (4, 3)).tolist()))
