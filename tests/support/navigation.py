"""Flies a scenario's samples through the flight code and scores what comes out."""

import numpy as np

from flightsw.covariance import unpacked
from flightsw.faults import FAULTS
from flightsw.geometry import azimuth_elevation, norm, wrap
from flightsw.records import Estimate, Event, Heading, ModeChange
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from sim.world.stream import samples
from sim.world.truth import Truth


class Navigated:
    """`spoil` may change the stream of samples on its way."""

    def __init__(self, name, *settings, orbits=None, duration_s=None, seed=0, spoil=iter):
        scenario = load_scenario(name, settings)
        self.duration_s = scenario.length_s(orbits, duration_s)
        self.turns = self.duration_s * abs(scenario.platform.rate_deg_s) / 360
        stream = spoil(samples(scenario, seed, self.duration_s))
        self.records = list(navigate(scenario.flight_config(seed, self.duration_s), stream))
        assert not set(FAULTS) & set(self.events), self.of(Event)[-1].text
        self.truth = Truth(scenario, seed, self.duration_s)

    def of(self, kind):
        return [record for record in self.records if isinstance(record, kind)]

    @property
    def events(self):
        return [event.name for event in self.of(Event)]

    @property
    def modes(self):
        return [change.mode.name for change in self.of(ModeChange)]

    def heading_errors(self):
        """Total angles in degrees, and azimuth and elevation errors over their σ."""
        table = np.array(self.of(Heading))
        az, el = azimuth_elevation(self.truth.platform_direction(table[:, 0]))
        errors = np.c_[wrap(table[:, 1] - az), table[:, 2] - el]
        return np.degrees(np.hypot(errors[:, 0] * np.cos(el), errors[:, 1])), errors / table[:, 3:5]

    def range_errors(self):
        """Each estimate's error and σ, as shares of the true range."""
        estimates = self.of(Estimate)
        true_m = norm(self.truth.hill_m(np.array([e.t_s for e in estimates])))
        error_m = norm(np.array([e.hill_m for e in estimates])) - true_m
        return error_m / true_m, np.array([e.sigma_range_m for e in estimates]) / true_m

    def nees(self, chosen):
        """Of the estimates with these indices."""
        every = self.of(Estimate)
        estimates = [every[k] for k in chosen]
        errors = np.array([e.roe_m - self.truth.roe_m(e.t_s) for e in estimates])
        covariances = unpacked([e.roe_covariance_m2 for e in estimates])
        return np.einsum("ki,kij,kj->k", errors, np.linalg.inv(covariances), errors)

    def assert_honest(self, sigma_range):
        """The estimate ends within 3σ, and that σ is no wider than given. Through the last track,
        range stays within 4σ, and through its later half all six elements fit their covariance.

        Chance fails an honest filter at one of those twenty times in under 0.25% of runs.
        """
        error, sigma = self.range_errors()
        assert abs(error[-1]) < 3 * sigma[-1] < 3 * sigma_range
        acquired = [event for event in self.of(Event) if event.name == "target_acquired"][-1]
        first = sum(type(r) is Estimate for r in self.records[: self.records.index(acquired)])
        chosen = np.linspace(first, len(error) - 1, 20).astype(int)
        assert np.abs(error / sigma)[chosen].max() < 4
        nees, limit = self.nees(chosen[10:]), 27.9  # χ² with six degrees of freedom, at 1e-4
        assert nees.max() < limit, f"NEES was {nees.round(1)}"


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
