"""What each detector counts."""

import math

import numpy as np

from flightsw.arrays import Array
from sim.scenario import Scenario
from sim.world.chance import Gaps, Use, generator
from sim.world.exposure import Aperture
from sim.world.forecast import Forecast
from sim.world.tracks import Tracks
from sim.world.truth import Truth


class Sky:
    """Detectors are indexed from 0. Platform angles are unwrapped, and change steadily over an
    interval."""

    def __init__(self, scenario: Scenario, seed: int, duration_s: float) -> None:
        world = self._world = scenario.world
        self.truth = Truth(scenario, seed, duration_s)
        self.tracks = Tracks(self.truth)
        self.apertures = [
            Aperture(scenario, k, self.truth.light) for k in range(len(scenario.detectors))
        ]
        self._forecasts = [Forecast(aperture, self.tracks) for aperture in self.apertures]
        self._half_cone_deg = scenario.detectors[0].half_cone_deg
        self.gaps = Gaps(world, seed)
        self.ideal = scenario.detection.signal == "on-off"
        self.start_angle_rad = (
            generator(seed, Use.START_ANGLE).uniform(0, math.tau)
            if world.start_angle_deg is None
            else math.radians(world.start_angle_deg) % math.tau
        )
        self.source_share = [0.0] * len(self.apertures)
        """The part of each detector's latest exposure that was not background."""
        self.poisson = generator(seed, Use.PHOTONS).poisson
        self._spike_times = generator(seed, Use.SPIKE_TIMES)
        self._spike_sizes = generator(seed, Use.SPIKE_SIZES)
        self.tracks.stretch(0)

    def mean_counts(
        self, detector: int, t0_s: float, t1_s: float, angle0_rad: float, angle1_rad: float
    ) -> tuple[float, float]:
        """The expected values of `expose`, without spikes."""
        return self._forecasts[detector].mean_counts(t0_s, t1_s, angle0_rad, angle1_rad)

    def expose(
        self, detector: int, t0_s: float, t1_s: float, angle0_rad: float, angle1_rad: float
    ) -> tuple[int, int]:
        """Photons that arrived, and those recorded after dead time. The ideal signal gives one
        count if a source is in view at t1_s."""
        aperture, forecast, span_s = (
            self.apertures[detector],
            self._forecasts[detector],
            t1_s - t0_s,
        )
        if span_s <= 0:
            return 0, 0
        arriving, recording = forecast.mean_counts(t0_s, t1_s, angle0_rad, angle1_rad)
        if self.ideal:
            self.source_share[detector] = 1.0
            return int(arriving), int(recording)
        if not arriving:
            arrived = recorded = 0
        else:
            self.source_share[detector] = max(1 - aperture.background_cps * span_s / arriving, 0.0)
            recorded = self.poisson(recording)
            arrived = recorded + self.poisson(arriving - recording)
        if self._world.spikes_per_hour and aperture.alive:
            spikes = self._spike_counts(self._spike_times.poisson(self._spikes_in(span_s)))
            return arrived + spikes, recorded + spikes
        return arrived, recorded

    def spikes(self, span_s: float, rows: int) -> Array:
        """Counts from particles in consecutive intervals, as (row, detector)."""
        counts = np.zeros((rows, len(self.apertures)))
        if self._world.spikes_per_hour:
            hits = self._spike_times.poisson(self._spikes_in(span_s), counts.shape)
            counts[hits > 0] = [self._spike_counts(n) for n in hits[hits > 0].tolist()]
        counts[:, [not aperture.alive for aperture in self.apertures]] = 0
        return counts

    def _spikes_in(self, span_s: float) -> float:
        return self._world.spikes_per_hour * span_s / 3600

    def _spike_counts(self, hits: int) -> int:
        if not hits:
            return 0
        return hits + self._spike_sizes.negative_binomial(hits, 1 / self._world.spike_counts)

    def offline(self, t_s: float) -> bool:
        """Whether this time falls in a gap or an outage."""
        return self.gaps.any and bool(self.gaps.cover(np.array([t_s]))[0])

    def spectrum(self, edges_kev: Array) -> tuple[Array, Array]:
        """The chance that a source's photon, and a background photon, falls in each bin."""
        return self.truth.light.spectra(edges_kev, self._half_cone_deg)
