"""One run's servicer as an observer: its path, and its headings as inertial lines of sight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.config.orbit import Servicer
from flightsw.dynamics import brouwer
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.servicer import ServicerOrbit, mounting_matrix
from flightsw.geometry import direction, sky_axes
from flightsw.records import Heading
from hil.fusion import gravity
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
        self._servicer = servicer
        self.orbit = ServicerOrbit(servicer, run.config.mounting)

    def states(self, t_s: Array) -> Array:
        """Integrated as the target is, so that the errors of the dynamics are common to both."""
        own_s = t_s - self.offset_s
        arc = np.searchsorted(self.orbit.burn_times_s, own_s)
        found = np.empty((len(t_s), 6))
        start_s, state = 0.0, brouwer.to_state(self.orbit.elements(0.0))
        for k, burn in enumerate(self._servicer.manoeuvres[: arc.max()]):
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
        if self._servicer.attitude:
            platform = self.orbit.pose(column["t_s"]).platform
        else:
            platform = mounting_matrix(self.config.mounting) @ hill_axes(states)
        axes = sky_axes(direction(column["az_rad"], column["el_rad"]))

        noise_root = np.zeros((len(axes), 2, 2))
        noise_root[:, 0, 0] = column["sigma_az_rad"] * np.cos(column["el_rad"])
        noise_root[:, 0, 1] = column["sigma_el_rad"] * column["correlation"]
        noise_root[:, 1, 1] = column["sigma_el_rad"] * np.sqrt(1 - column["correlation"] ** 2)
        noise_root += _LEAST_SIGMA_RAD * np.eye(2)

        sigma_rad = np.radians(self.config.filter.mounting_sigma_deg)
        per_bias = sigma_rad * np.stack([-axes[:, 1], axes[:, 0]], axis=1)
        observer = np.full(len(axes), index)
        seen = Sightings(self.times_s, observer, states[:, :3], axes @ platform, noise_root)
        return seen, per_bias[..., : 3 if sigma_rad else 0]
