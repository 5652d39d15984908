"""One square-root extended Kalman filter on the elements and the sensor's slow errors.

The state is the six elements at the latest sighting's time, a Gauss-Markov error in each bearing,
and the error common to all measured log-ranges.
"""

import copy
import math
from typing import NamedTuple, Self

import numpy as np

from flightsw.arrays import Array
from flightsw.estimation.kalman import Innovation, SquareRootFilter
from flightsw.estimation.lroe.dynamics import Dynamics, Leg
from flightsw.estimation.lroe.elements import AT_EPOCH, FROM_STATE
from flightsw.estimation.lroe.sighting import Sighting
from flightsw.geometry import sky_axes

START_SPEED = 3.0
"""Prior σ of the relative speed on each axis, over range × mean motion. A closed orbit has 0.5
to 2."""
LARGEST_CURVED = 0.1
"""The largest curvilinear elements to linearise about, as a share of the orbit's radius."""


class SlowErrors(NamedTuple):
    """The sensor's errors that last from one sighting to the next."""

    bearing_rad: float = 0.0  # steady σ of the Gauss-Markov process
    bearing_time_s: float = math.inf
    log_range: float = 0.0  # σ at t = 0
    log_range_per_sqrt_s: float = 0.0


def extent_m(elements: Array) -> float:
    """The range at the epoch, curvature aside."""
    return math.hypot(*(AT_EPOCH @ elements))


def log_range_gradient(elements: Array) -> Array:
    position = AT_EPOCH @ elements
    return np.asarray(position @ AT_EPOCH / (position @ position))


def rescaled(elements: Array, change: Array) -> tuple[Array, Array]:
    """Elements plus a change, of which the part that alters range is applied as a factor on them
    all; and the Jacobian by the change.

    Bearings cannot see a common factor. Carried through this Jacobian, the uncertainty in that
    factor stays lined up with the new elements, where a plain sum would let bearings wear it down.
    """
    gradient = log_range_gradient(elements)
    growth = gradient @ change
    reshaping, factor = change - growth * elements, math.exp(growth)
    return factor * (elements + reshaping), factor * (np.eye(6) + np.outer(reshaping, gradient))


class Hypothesis:
    """Linearised about `nominal`, which `recentre` moves to the estimate."""

    def __init__(
        self,
        dynamics: Dynamics,
        errors: SlowErrors,
        t_s: float,
        nominal: Array,
        log_range: tuple[float, float],
    ) -> None:
        """Knows the log-range at t_s, as (mean, σ), and next to nothing of the shape."""
        self._dynamics, self._errors = dynamics, errors
        self.nominal, self.log_range = nominal, log_range
        self.log_weight = 0.0
        self.chi2 = 0.0
        self.anchor: Self | None = None  # where refits begin, if not at the first sighting

        position, range_m = AT_EPOCH @ nominal, extent_m(nominal)
        at_rest = FROM_STATE[:, :3] @ position
        mean = np.zeros(9)
        mean[:6] = at_rest + (log_range[0] - math.log(range_m)) * nominal
        root = np.zeros((9, 9))
        root[0, :6] = log_range[1] * nominal
        root[1:3, :6] = range_m * sky_axes(position)[:2] @ FROM_STATE[:, :3].T
        root[3:6, :6] = range_m * START_SPEED * FROM_STATE[:, 3:].T
        root[6, 6] = root[7, 7] = errors.bearing_rad
        root[8, 8] = math.hypot(errors.log_range, errors.log_range_per_sqrt_s * abs(t_s) ** 0.5)
        self.state = SquareRootFilter(mean, root)

    def advance(self, leg: Leg, disturbance: float) -> None:
        """`disturbance`: the root of the unmodelled acceleration's density, over n^1.5 × range."""
        errors, elapsed_s = self._errors, abs(leg.duration_s)
        kept = math.exp(-elapsed_s / errors.bearing_time_s)
        noise = np.zeros((len(leg.noise_root) + 3, 9))
        noise[3:, :6] = disturbance * extent_m(self.nominal) * leg.noise_root
        noise[0, 6] = noise[1, 7] = errors.bearing_rad * math.sqrt(1 - kept * kept)
        noise[2, 8] = errors.log_range_per_sqrt_s * math.sqrt(elapsed_s)

        if self._dynamics.curved:  # beyond this the second-order terms run away
            self.nominal = self.nominal / max(
                1.0, math.hypot(*self.nominal) / (LARGEST_CURVED * self._dynamics.radius_m)
            )
        offset = self._offset()
        transition = np.eye(9)
        self.nominal, transition[:6, :6] = leg.carry(self.nominal)
        transition[6, 6] = transition[7, 7] = kept
        mean = transition @ offset
        mean[:6] += self.nominal
        self.state.predict_linear(mean, transition, noise)

    def see(self, sighting: Sighting) -> Innovation:
        position, by_elements = self._dynamics.position(self.nominal)
        residual, by_position = sighting.misfit(position)
        jacobian = np.eye(len(residual), 9, 6)
        jacobian[:, :6] = by_position @ by_elements
        return self._accept(residual - jacobian @ self._offset(), jacobian, sighting.noise_root)

    def believe(self, elements: Array, root: Array) -> None:
        """Takes outside knowledge of the elements as a measurement of them."""
        self._accept(elements - self.state.mean[:6], np.eye(6, 9), root)

    def recentre(self) -> float:
        """Returns how far the nominal moved, as a share of its size."""
        change = self._offset()[:6]
        moved = math.hypot(*change) / math.hypot(*self.nominal)
        # Beyond its own size a linearisation says little; the next round goes on from here.
        reach = max(math.hypot(*(AT_EPOCH @ change)) / extent_m(self.nominal), moved, 1.0)
        carry = np.eye(9)
        self.nominal, carry[:6, :6] = rescaled(self.nominal, change / reach)
        mean = self.state.mean.copy()
        mean[:6] = self.nominal
        self.state.mean, self.state.root = mean, self.state.root @ carry.T
        return moved

    def about(self, nominal: Array) -> Self:
        """A copy of a recentred filter that knows the same, linearised about other elements."""
        factor = max(float(log_range_gradient(self.nominal) @ nominal), 1e-3)
        change = nominal / factor + (math.log(factor) - 1) * self.nominal
        other = copy.copy(self)
        other.anchor = None
        carry = np.eye(9)
        other.nominal, carry[:6, :6] = rescaled(self.nominal, change)
        mean = self.state.mean.copy()
        mean[:6] = other.nominal - carry[:6, :6] @ change
        other.state = SquareRootFilter(mean, self.state.root @ carry.T)
        return other

    def _offset(self) -> Array:
        offset = self.state.mean.copy()
        offset[:6] -= self.nominal
        return offset

    def _accept(self, residual: Array, jacobian: Array, noise_root: Array) -> Innovation:
        innovation = self.state.innovation_linear(residual, jacobian, noise_root)
        self.state.update(innovation)
        self.chi2 += innovation.nis
        volume = abs(math.prod(innovation.residual_root.diagonal()))
        self.log_weight -= innovation.nis / 2 + math.log(volume)
        return innovation
