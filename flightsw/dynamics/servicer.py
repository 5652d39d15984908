"""The servicer's path and attitude, as the config gives them."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array, Mask
from flightsw.config.instrument import Mounting
from flightsw.config.orbit import Attitude, Servicer
from flightsw.constants import MU_M3_S2
from flightsw.dynamics import brouwer, roe
from flightsw.dynamics.elements import from_classical, propagate
from flightsw.geometry import rotate, unit, wrap


class Pose(NamedTuple):
    """The servicer at some times. Each matrix takes inertial components to its frame's."""

    t_s: Array
    elements: Array
    position: Array
    hill: Array
    platform: Array


def mounting_matrix(mounting: Mounting) -> Array:
    """Takes body components to the platform frame's."""
    return rotate(np.eye(3), np.radians(mounting.rotation_deg))


class AttitudeHistory:
    def __init__(self, rows: tuple[Attitude, ...]) -> None:
        # Imported here: it is slow to load and most runs have no attitudes.
        from scipy.spatial.transform import Rotation, Slerp

        times = [row.t_s for row in rows] + [rows[-1].t_s + 1]  # Slerp needs two
        scalar_last = np.roll([row.quaternion for row in (*rows, rows[-1])], -1, axis=1)
        self._span = times[0], times[-1]
        self._slerp = Slerp(times, Rotation.from_quat(unit(scalar_last)))

    def body_axes(self, t_s: Array) -> Array:
        """Takes inertial components to body ones."""
        to_inertial = self._slerp(np.clip(t_s, *self._span).ravel()).as_matrix()
        return np.asarray(to_inertial.swapaxes(-1, -2).reshape(*t_s.shape, 3, 3))


class ServicerPath(ABC):
    """Every method takes one time or an array of them."""

    def __init__(self, servicer: Servicer, mounting: Mounting | None = None) -> None:
        self.a_m = servicer.a_km * 1e3
        self.mean_motion = math.sqrt(MU_M3_S2 / self.a_m**3)
        self.period_s = math.tau / self.mean_motion
        self.fastest_rad_s = self.mean_motion * math.sqrt((1 + servicer.e) / (1 - servicer.e) ** 3)
        i, node, argp, anomaly = np.radians(
            [servicer.i_deg, servicer.raan_deg, servicer.argp_deg, servicer.mean_anomaly_deg]
        )
        self.fixed_node_rad = float(node) if i < roe.EQUATORIAL_RAD else None
        self._mounting = mounting_matrix(mounting or Mounting())
        self._attitude = AttitudeHistory(servicer.attitude) if servicer.attitude else None

        self.burn_times_s = np.array([burn.t_s for burn in servicer.manoeuvres])
        self._first_elements = from_classical([self.a_m, servicer.e, i, node, argp, anomaly])

    @abstractmethod
    def elements(self, t_s: ArrayLike) -> Array:
        """Mean elements; at the time of a burn, those before it."""

    def on_ephemeris(self, t_s: Array) -> Mask:
        """False where the path is only propagated."""
        return np.zeros(t_s.shape, dtype=bool)

    def pose(self, t_s: ArrayLike) -> Pose:
        times = np.asarray(t_s, dtype=float)
        elements = self.elements(times)
        state = brouwer.to_state(elements)
        hill = roe.hill_axes(state)
        body = self._attitude.body_axes(times) if self._attitude else hill
        return Pose(times, elements, state[..., :3], hill, self._mounting @ body)

    def roe(self, t_s: ArrayLike, target: Array) -> Array:
        """The relative elements, in metres, of a target with these mean elements at t_s."""
        return roe.roe_from_elements(self.elements(t_s), target, self.fixed_node_rad)

    def target(self, t_s: ArrayLike, roe_m: Array) -> Array:
        """The mean elements of a target with these relative elements at t_s."""
        return roe.elements_from_roe(self.elements(t_s), roe_m, self.fixed_node_rad)


class ServicerOrbit(ServicerPath):
    """It coasts under J2 between its burns."""

    def __init__(self, servicer: Servicer, mounting: Mounting | None = None) -> None:
        super().__init__(servicer, mounting)
        self._arc_starts_s = np.concatenate([[0.0], self.burn_times_s])
        arcs = [self._first_elements]
        for start_s, burn in zip(self._arc_starts_s, servicer.manoeuvres, strict=False):
            before = propagate(arcs[-1], burn.t_s - start_s)
            state = brouwer.to_state(before)
            state[3:] += np.array(burn.dv_m_s) @ roe.hill_axes(state)
            after = brouwer.to_mean(state)
            after[1] = before[1] + wrap(after[1] - before[1])
            arcs.append(after)
        self._arcs = np.array(arcs)

    def elements(self, t_s: ArrayLike) -> Array:
        times = np.asarray(t_s, dtype=float)
        arc = np.searchsorted(self.burn_times_s, times)
        return propagate(self._arcs[arc], times - self._arc_starts_s[arc])
