"""One run's servicer as an observer: its path, and its headings as inertial lines of sight."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array, Mask
from flightsw.config import Config
from flightsw.config.orbit import Servicer
from flightsw.dynamics import brouwer
from flightsw.dynamics.motion import dynamics_of
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.servicer import mounting_matrix
from flightsw.geometry import direction, sky_axes
from flightsw.records import Heading
from hil.fusion import gravity
from hil.fusion.motion import J2Motion, Motion, RealMotion
from hil.fusion.sightings import Sightings

_LEAST_SIGMA_RAD = 1e-9  # keeps a heading's weight finite at the platform's pole


class Run(NamedTuple):
    label: str  # what messages call it
    config: Config
    headings: Sequence[Heading]


class Observer:
    """Times are on the clock that all observers share, on which this run's t = 0 is offset_s."""

    def __init__(self, run: Run, servicer: Servicer, offset_s: float) -> None:
        self.label, self.config, self.headings = run
        self.offset_s = offset_s
        self.times_s = np.array([heading.t_s for heading in run.headings]) + offset_s
        self.servicer = servicer
        dynamics, forces, real = dynamics_of(run.config), run.config.forces, run.config.real_forces
        self.orbit = dynamics.servicer
        self.motion: Motion = RealMotion(dynamics, offset_s) if real else J2Motion()
        self.sigma_m = forces.ephemeris_sigma_m * real
        sizes_m_s = np.array([math.hypot(*burn.dv_m_s) for burn in servicer.manoeuvres])
        self.burns = np.column_stack(
            [self.orbit.burn_times_s + offset_s, forces.burn_sigma * sizes_m_s]
        )
        """Each one's time, and the σ of its error."""
        rows_s = [row[0] for row in servicer.states if real]
        self._known_s = offset_s + np.array(rows_s or [0.0])

    def on_ephemeris(self, t_s: Array) -> Mask:
        return self.orbit.on_ephemeris(t_s - self.offset_s)

    def nearest_known_s(self, t_s: float) -> float:
        """When the state holds that its path at this time is integrated from."""
        return float(self._known_s[max(np.searchsorted(self._known_s, t_s) - 1, 0)])

    def states(self, t_s: Array) -> Array:
        own_s = t_s - self.offset_s
        if self.config.real_forces:
            return brouwer.to_state(self.orbit.elements(own_s))
        # Integrated as the target is, so that the errors of the dynamics are common to both.
        arc = np.searchsorted(self.orbit.burn_times_s, own_s)
        found = np.empty((len(t_s), 6))
        start_s, state = 0.0, brouwer.to_state(self.orbit.elements(0.0))
        for k, burn in enumerate(self.servicer.manoeuvres[: arc.max()]):
            path = gravity.coast(state, np.append(own_s[arc == k], burn.t_s) - start_s)[0]
            found[arc == k], state, start_s = path[:-1], path[-1], burn.t_s
            state[3:] += np.array(burn.dv_m_s) @ hill_axes(state)
        last = arc == arc.max()
        found[last] = gravity.coast(state, own_s[last] - start_s)[0]
        return found

    def sightings(self, index: int) -> tuple[Sightings, Array]:
        """And how far each is off, (across, up), for one σ of mounting error about each of the
        platform's axes, if the run's config allows for any."""
        column = dict(zip(Heading._fields, np.array(self.headings, dtype=float).T, strict=True))
        states = self.states(self.times_s)
        if self.servicer.attitude:
            platform = self.orbit.pose(column["t_s"]).platform
        else:
            platform = mounting_matrix(self.config.mounting) @ hill_axes(states)
        axes = sky_axes(direction(column["az_rad"], column["el_rad"]))

        noise_root = np.zeros((len(axes), 2, 2))
        noise_root[:, 0, 0] = column["sigma_az_rad"] * np.cos(column["el_rad"])
        noise_root[:, 0, 1] = column["sigma_el_rad"] * column["correlation"]
        noise_root[:, 1, 1] = column["sigma_el_rad"] * np.sqrt(1 - column["correlation"] ** 2)
        noise_root += _LEAST_SIGMA_RAD * np.eye(2)
        if sigma_rad := self._attitude_sigma_rad():
            attitude = np.tile(sigma_rad * np.eye(2), (len(axes), 1, 1))
            noise_root = np.asarray(np.linalg.qr(np.hstack([noise_root, attitude]), mode="r"))

        sigma_rad = np.radians(self.config.filter.mounting_sigma_deg)
        per_bias = sigma_rad * np.stack([-axes[:, 1], axes[:, 0]], axis=1)
        observer = np.full(len(axes), index)
        seen = Sightings(self.times_s, observer, states[:, :3], axes @ platform, noise_root)
        return seen, per_bias[..., : 3 if sigma_rad else 0]

    def _attitude_sigma_rad(self) -> float:
        """Of white noise with the attitude error's power at an orbit's low frequencies."""
        forces = self.config.forces
        apart = max(float(np.median(np.diff(np.sort(self.times_s)))), 1e-3) / forces.attitude_time_s
        sigma_rad = math.radians(forces.attitude_sigma_deg) * self.config.real_forces
        return sigma_rad / math.sqrt(math.tanh(apart / 2))
