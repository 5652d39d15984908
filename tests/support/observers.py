"""Runs whose headings are drawn straight from the simulator's truth, with known noise."""

import math
from datetime import timedelta

import numpy as np

from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import to_classical
from flightsw.geometry import azimuth_elevation
from flightsw.records import Heading
from hil.files.settings import load_scenario, override
from hil.fusion.observer import Run
from sim.world.truth import Truth

SIGMA_RAD = math.radians(0.01)
CORRELATION = 0.6
_KEYS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")


def _settings(table, state):
    a_m, e, *angles = to_classical(brouwer.to_mean(state)).tolist()
    values = [a_m / 1e3, e, *map(math.degrees, angles)]
    return [f"{table}.{key}={value!r}" for key, value in zip(_KEYS, values, strict=True)]


class Watch:
    """One observer's view of a scenario: a heading every `every_s`."""

    def __init__(self, name, *overrides, orbits=1.0, first_s=100.0, every_s=720.0, seed=0):
        self.scenario = load_scenario(name, overrides) if isinstance(name, str) else name
        self.end_s = self.scenario.length_s(orbits)
        self.seed = seed
        self.truth = Truth(self.scenario, seed, self.end_s)
        self.t_s = np.arange(first_s, self.end_s, every_s)
        self._angles = np.column_stack(azimuth_elevation(self.truth.platform_m(self.t_s)))

    def begun_later(self, delay_s):
        """The scenario of the same two craft, with its t = 0 that much later."""
        epoch = self.scenario.servicer.epoch + timedelta(seconds=delay_s)
        settings = _settings("servicer", self.truth.servicer_state(delay_s))
        settings += _settings("world.target.elements", self.truth.target_state(delay_s))
        return override(self.scenario, [*settings, f"servicer.epoch={epoch.isoformat()}"])

    def run(self, rng, scatter=1.0):
        shape = [[1.0, CORRELATION], [CORRELATION, 1.0]]
        sigma = SIGMA_RAD * np.array([1.5, 1.0])
        noise = scatter * sigma * rng.multivariate_normal([0.0, 0.0], shape, len(self.t_s))
        headings = [
            Heading(t_s, az, el, *sigma.tolist(), CORRELATION, 400.0, 5.0, 4)
            for t_s, (az, el) in zip(
                self.t_s.tolist(), (self._angles + noise).tolist(), strict=True
            )
        ]
        return Run(self.scenario.name, self.scenario.flight_config(self.seed, self.end_s), headings)


def formation(servicer, target_roe_m, other_roe_m, *overrides, first=(), second=(), **timing):
    """Two observers and a target, the last two placed by relative elements."""
    own = [f"servicer.{key}={value}" for key, value in zip(_KEYS, servicer, strict=True)]

    def neighbour(roe_m):
        placed = "world.target.elements=none", f"world.target.roe_m={list(roe_m)}"
        return Watch("pair", *own, *placed, orbits=0.01).truth.target_state(0.0)

    target = _settings("world.target.elements", neighbour(target_roe_m))
    other = _settings("servicer", neighbour(other_roe_m))
    return (
        Watch("pair", *own, *target, *overrides, *first, **timing),
        Watch("pair2", *other, *target, *overrides, *second, first_s=333.0, **timing),
    )


def nees(fusion, watch, row=-1):
    error = fusion.orbit.states[row] - watch.truth.target_state(fusion.t_s[row])
    return error @ np.linalg.solve(fusion.orbit.covariances[row], error)
