"""Randomness: a stream for each use, so that changing one setting leaves the other draws alone."""

import math
from enum import IntEnum, auto
from functools import lru_cache

import numpy as np

from flightsw.arrays import Array, Mask
from sim.world.settings import Varying, World


class Use(IntEnum):
    PRIOR = auto()
    START_ANGLE = auto()
    PHOTONS = auto()
    SPIKE_TIMES = auto()
    SPIKE_SIZES = auto()
    FLICKER = auto()
    GAPS = auto()
    BRIGHTNESS = auto()
    BURNS = auto()
    AREAS = auto()
    ACCELERATION = auto()
    ATTITUDE = auto()
    EPHEMERIS = auto()
    SUBSTORMS = auto()
    STAR_LEVELS = auto()


def generator(seed: int, use: Use, *part: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(use, *part)))


class GaussMarkov:
    """A first-order process of mean zero, linear between its steps. It is a function of the seed
    and the time alone, so any stretch can be had without those before it."""

    _STEPS_PER_TIME = 8
    _MEMORY_STEPS = 20 * _STEPS_PER_TIME  # older noise has faded by e^-20
    _BLOCK = 1024

    def __init__(self, variance: float, time_s: float, seed: int, use: Use, part: int) -> None:
        self.step_s = time_s / self._STEPS_PER_TIME
        fading = np.exp(-np.arange(self._MEMORY_STEPS) / self._STEPS_PER_TIME)
        self._kernel = fading * math.sqrt(variance / (fading @ fading))
        self._noise = lru_cache(maxsize=8)(
            lambda block: generator(seed, use, part, block).normal(size=self._BLOCK)
        )

    def steps_s(self, start_s: float, end_s: float) -> Array:
        """The times of the steps that enclose the span."""
        first, last = math.floor(start_s / self.step_s), math.ceil(end_s / self.step_s)
        return np.arange(first, last + 1, dtype=np.float64) * self.step_s

    def series(self, start_s: float, end_s: float) -> tuple[Array, Array]:
        """Those times, and the value at each."""
        t_s = self.steps_s(start_s, end_s)
        first, needed = math.floor(start_s / self.step_s), len(t_s) - 1 + self._MEMORY_STEPS
        blocks = range(first // self._BLOCK, (first + needed) // self._BLOCK + 1)
        noise = np.concatenate([self._noise(block) for block in blocks])
        return t_s, np.convolve(noise[first % self._BLOCK :][:needed], self._kernel, "valid")

    def at(self, t_s: Array) -> Array:
        """Before t = 0, as at t = 0."""
        t_s = np.asarray(np.maximum(t_s, 0.0))
        values, blocks = np.empty(t_s.shape), t_s // (self._BLOCK * self.step_s)
        for block in np.unique(blocks):
            times = t_s[blocks == block]
            values[blocks == block] = np.interp(times, *self.series(times.min(), times.max()))
        return values


class Flicker(GaussMarkov):
    """A log-normal factor of mean one, whose logarithm is such a process."""

    def __init__(self, varying: Varying, seed: int, source: int) -> None:
        self._variance = math.log1p(varying.flicker**2)
        super().__init__(self._variance, varying.flicker_time_s, seed, Use.FLICKER, source)

    def series(self, start_s: float, end_s: float) -> tuple[Array, Array]:
        t_s, logarithm = super().series(start_s, end_s)
        return t_s, np.exp(logarithm - self._variance / 2)


class Gaps:
    """When no detector gives a reading."""

    _BLOCK_S = 86400.0

    def __init__(self, world: World, seed: int) -> None:
        self._world, self._seed = world, seed
        self.any = bool(world.outages or world.gaps_per_hour)
        self._days: dict[int, tuple[Array, Array]] = {}

    def cover(self, t_s: Array) -> Mask:
        """For times in increasing order."""
        covered = np.zeros(len(t_s), dtype=bool)
        # A random gap may run over from the day before.
        first = max(int((t_s[0] - self._world.gap_s) // self._BLOCK_S), 0)
        for day in range(first, int(t_s[-1] // self._BLOCK_S) + 1):
            starts, ends = self._day(day)
            covered |= starts.searchsorted(t_s, "right") > ends.searchsorted(t_s, "right")
        return covered

    def _day(self, day: int) -> tuple[Array, Array]:
        """Sorted starts and sorted ends of the day's random gaps and of all set outages."""
        if day not in self._days:
            world, draw = self._world, generator(self._seed, Use.GAPS, day)
            starts = (day + draw.random(draw.poisson(24 * world.gaps_per_hour))) * self._BLOCK_S
            self._days[day] = (
                np.sort([*starts, *(outage.start_s for outage in world.outages)]),
                np.sort(
                    [*(starts + world.gap_s), *(o.start_s + o.duration_s for o in world.outages)]
                ),
            )
        return self._days[day]
