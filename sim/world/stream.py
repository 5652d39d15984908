"""Samples straight from the sky, with no device bytes: a perfect clock, stage and encoder."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array, Mask
from flightsw.config.devices import Platform
from flightsw.records import MISSING, Sample
from sim.scenario import Scenario
from sim.world.sky import Sky

_BLOCK = 4096


class Block(NamedTuple):
    """Consecutive read-out intervals, before any noise is drawn."""

    t_s: Array  # their bounds, so one more than there are intervals
    angle_rad: Array  # the platform's at those times, unwrapped
    mean_counts: Array  # (interval, detector), recorded; 0 or 1 for the ideal signal
    missing: Mask  # (interval, detector)


def blocks(scenario: Scenario, sky: Sky, duration_s: float) -> Iterator[Block]:
    rate_hz = scenario.loop.rate_hz
    total = math.floor(duration_s * rate_hz + 1e-6)
    size = min(_BLOCK, math.ceil(sky.tracks.stretch_s * rate_hz))
    disabled = np.array([not detector.enabled for detector in scenario.detectors])
    for first in range(0, total, size):
        t_s = np.arange(first, min(first + size, total) + 1) / rate_hz
        angle = _angles(scenario.platform, sky.start_angle_rad, t_s)
        missing = sky.gaps.cover(t_s[1:])[:, None] | disabled
        stretches = sky.tracks.covering(t_s[0], t_s[-1])
        counts = [aperture.mean_counts(stretches, t_s, angle) for aperture in sky.apertures]
        yield Block(t_s, angle, np.column_stack(counts), missing)


def samples(scenario: Scenario, seed: int, duration_s: float) -> Iterator[Sample]:
    """The first ends one period after t = 0. A longer run begins with a shorter one's samples."""
    sky = Sky(scenario, seed, duration_s)
    period_s = 1 / scenario.loop.rate_hz
    lags, spans = (0.0,) * len(sky.apertures), (period_s,) * len(sky.apertures)
    for block in blocks(scenario, sky, duration_s):
        counts = block.mean_counts
        if not sky.ideal:
            counts = sky.poisson(counts) + sky.spikes(period_s, len(counts))
        columns = np.where(block.missing, MISSING, counts).astype(int).T.tolist()
        times, angles = block.t_s[1:].tolist(), (block.angle_rad[1:] % math.tau).tolist()
        for t_s, angle, row in zip(times, angles, zip(*columns, strict=True), strict=True):
            yield Sample(t_s, angle, 0.0, row, lags, spans)


def _angles(platform: Platform, start_rad: float, t_s: Array) -> Array:
    turned = math.radians(platform.rate_deg_s) * t_s
    if platform.sweep_deg is None:
        return start_rad + turned
    low, high = (math.radians(end) for end in platform.sweep_deg)
    return np.asarray(high - np.abs(np.abs(turned) % (2 * (high - low)) - (high - low)))
