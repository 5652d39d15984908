"""How a craft coasts in the inertial frame, under J2 alone or under the real forces.

A state is position and velocity, then the force parameters. Times are on the shared clock.
"""

import math
from typing import Protocol

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics import brouwer
from flightsw.dynamics.relative import RelativeDynamics
from flightsw.estimation.tracker.motion import process_noise_root
from hil.fusion import gravity


class Motion(Protocol):
    parameter_sigmas: Array

    def coast(self, state: Array, from_s: float, t_s: Array) -> tuple[Array, Array]:
        """The states at these times, and the transition matrices to them."""

    def noise(self, range_m: float, parameters: Array) -> tuple[float, Array]:
        """What the model omits at this range, in m/s^1.5, and the parameters' random walk."""


class J2Motion:
    """Integrated: the flight code's J2 model serves relative motion, but drifts in space."""

    parameter_sigmas: Array = np.zeros(0)

    def coast(self, state: Array, from_s: float, t_s: Array) -> tuple[Array, Array]:
        return gravity.coast(state, t_s - from_s)

    def noise(self, range_m: float, parameters: Array) -> tuple[float, Array]:
        return 0.0, parameters


class RealMotion:
    """Beside one observer's path, which thus lends the craft every force that acts on both."""

    def __init__(self, dynamics: RelativeDynamics, offset_s: float) -> None:
        self._dynamics, self._offset_s = dynamics, offset_s
        self.parameter_sigmas = dynamics.parameter_sigmas
        rate = dynamics.servicer.mean_motion
        per_metre = rate**2 / dynamics.parameter_accelerations
        self._steps = np.concatenate([np.ones(3), np.full(3, rate), per_metre])

    def coast(self, state: Array, from_s: float, t_s: Array) -> tuple[Array, Array]:
        nudged = state + np.vstack([np.zeros(len(state)), np.diag(self._steps)])
        states = np.tile(nudged[:, None], (1, len(t_s), 1))
        for start, path in zip(nudged, states, strict=True):
            mean = self._dynamics.propagate(
                brouwer.to_mean(start[None, :6]),
                start[None, 6:],
                float(from_s - self._offset_s),
                t_s - self._offset_s,
            )
            path[:, :6] = brouwer.to_state(mean)
        return states[0], (states[1:] - states[0]).transpose(1, 2, 0) / self._steps

    def noise(self, range_m: float, parameters: Array) -> tuple[float, Array]:
        dynamics = self._dynamics
        return dynamics.acceleration_noise(range_m, parameters), dynamics.parameter_noise(
            parameters
        )


def noise_roots(
    t_s: Array, transitions: Array, noise_m_s15: float, wander: Array, burns: Array
) -> Array:
    """(step, row, state): roots of the noise between instants, carried back by the transitions.
    `burns` has a row for each: its time, and the σ of its error on each axis."""
    steps_s, size = np.diff(t_s), transitions.shape[-1]
    roots = np.zeros((len(steps_s), size + 3, size))
    for root, step_s in zip(roots, steps_s.tolist(), strict=True):
        root[:6, :6] = process_noise_root(noise_m_s15**2, step_s)
        root[6:size, 6:] = np.diag(wander * math.sqrt(step_s))
    for burn_s, sigma_m_s in burns[(t_s[0] <= burns[:, 0]) & (burns[:, 0] < t_s[-1])]:
        step = np.searchsorted(t_s, burn_s, "right") - 1
        rows = np.kron([t_s[step + 1] - burn_s, 1.0], sigma_m_s * np.eye(3))
        roots[step, size:, :6] = np.hypot(roots[step, size:, :6], rows)
    return np.asarray(roots @ np.linalg.inv(transitions[1:]).swapaxes(-1, -2))
