"""The chosen dynamics, with all the process noise that goes with them.

Bias states begin with the dynamics' parameters; whatever follows is not looked at here.
"""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.dynamics.brouwer import impulse_jacobian
from flightsw.dynamics.real import RealDynamics
from flightsw.dynamics.relative import J2Dynamics, RelativeDynamics

_TRIAL_IMPULSE = 1e-4  # as a share of range × mean motion: small enough to act linearly


def dynamics_of(config: Config) -> RelativeDynamics:
    """Shared by all who ask, since a path is dear to integrate."""
    return _dynamics(
        Config(servicer=config.servicer, mounting=config.mounting, forces=config.forces)
    )


@lru_cache(maxsize=2)
def _dynamics(config: Config) -> RelativeDynamics:
    return RealDynamics(config) if config.real_forces else J2Dynamics(config)


class Impulses(NamedTuple):
    """Random changes of the relative velocity."""

    t_s: Array
    sigma_m_s: Array  # on each axis


class MotionModel:
    def __init__(self, config: Config) -> None:
        assert config.servicer is not None
        self.dynamics = dynamics_of(config)
        self.servicer = self.dynamics.servicer
        self.parameters = slice(0, len(self.dynamics.parameter_sigmas))
        self._stated_noise_m_s15 = config.filter.process_noise_m_s15
        self.noise_floor_m_s15 = self.dynamics.acceleration_noise(
            0.0, 0 * self.dynamics.parameter_sigmas
        )
        """The omitted forces that do not shrink with the range."""
        sizes_m_s = np.array([math.hypot(*burn.dv_m_s) for burn in config.servicer.manoeuvres])
        self._burns = Impulses(self.servicer.burn_times_s, config.forces.burn_sigma * sizes_m_s)
        self._burn_times_s = self.servicer.burn_times_s.tolist()

    def propagate(self, target: Array, biases: Array, from_s: ArrayLike, to_s: ArrayLike) -> Array:
        return self.dynamics.propagate(target, biases[..., self.parameters], from_s, to_s)

    def impulses(
        self,
        from_s: float,
        to_s: float,
        count: int,
        size_m: float,
        biases: Array,
        nearest_m: float = math.inf,
    ) -> Impulses:
        """Unmodelled acceleration as so many impulses, then each burn's execution error. They
        turn the heading at least as much as they would that of a target at `nearest_m`."""
        omitted = self.dynamics.acceleration_noise(size_m, biases[self.parameters])
        omitted = max(omitted, self.noise_floor_m_s15 * size_m / nearest_m)
        step_s = (to_s - from_s) / count
        sigma_m_s = math.hypot(self._stated_noise_m_s15, omitted) * math.sqrt(abs(step_s))
        coasting = Impulses(from_s + (np.arange(count) + 0.5) * step_s, np.full(count, sigma_m_s))
        first, last = sorted(bisect_left(self._burn_times_s, t_s) for t_s in (from_s, to_s))
        if first == last:
            return coasting
        return Impulses(
            np.concatenate([coasting.t_s, self._burns.t_s[first:last]]),
            np.concatenate([coasting.sigma_m_s, self._burns.sigma_m_s[first:last]]),
        )

    def after_impulses(
        self, target: Array, biases: Array, epoch_s: float, impulses: Impulses, size_m: float
    ) -> tuple[Array, Array]:
        """(impulse, axis, 6): the elements at the epoch of the target's path after a small trial
        impulse. Then, for each impulse, its σ over that trial's size."""
        trial_m_s = _TRIAL_IMPULSE * size_m * self.servicer.mean_motion
        then = self.propagate(target, biases, epoch_s, impulses.t_s)
        pushed = then[:, None] + trial_m_s * impulse_jacobian(then)
        at_epoch = self.propagate(pushed, biases, impulses.t_s[:, None], epoch_s)
        # The way there and back is not exact beyond second order.
        at_epoch += target - self.propagate(then[:, None], biases, impulses.t_s[:, None], epoch_s)
        return at_epoch, impulses.sigma_m_s / trial_m_s
