"""The hot plasma round a geostationary orbit comes and goes. The pattern is a rough assumption."""

import math
from functools import lru_cache

import numpy as np

from flightsw.arrays import Array
from flightsw.config.orbit import Servicer
from flightsw.dynamics.servicer import ServicerOrbit
from sim.world.chance import Use, generator
from sim.world.environment import sun_m
from sim.world.settings import Substorms

_NIGHT_FROM_H, _NIGHT_UNTIL_H = 22.0, 6.0  # local time; injected electrons drift towards dawn
_MEMORY = 15  # fading times, after which a substorm is forgotten
_SLOTS = 16  # drawn at once
_EARLIEST_BATCH = -(2**16)  # streams are numbered from zero, and substorms began before t = 0


class Activity:
    """The plasma's strength as a share of a typical substorm's peak. Each interval holds one
    chance of an onset, so it is a function of the seed and the time alone."""

    def __init__(self, substorms: Substorms, servicer: Servicer, seed: int) -> None:
        assert servicer.epoch is not None
        self._settings, self._seed = substorms, seed
        self._orbit, self._epoch = ServicerOrbit(servicer), servicer.epoch
        self._onsets = lru_cache(maxsize=256)(self._draw)
        share = substorms.rise_s / (substorms.rise_s + substorms.fade_s)
        self._top = (1 - share) * share ** (substorms.rise_s / substorms.fade_s)

    def at(self, t_s: Array) -> Array:
        settings, level = self._settings, np.full(t_s.shape, self._settings.quiet)
        batch_s, memory_s = _SLOTS * settings.interval_s, _MEMORY * settings.fade_s
        for batch in range(int((t_s.min() - memory_s) // batch_s), int(t_s.max() // batch_s) + 1):
            for onset_s, peak in self._onsets(batch):
                during = (onset_s < t_s) & (t_s < onset_s + memory_s)
                since_s = t_s[during] - onset_s
                shape = -np.expm1(-since_s / settings.rise_s) * np.exp(-since_s / settings.fade_s)
                level[during] += peak / self._top * shape
        return level

    def _draw(self, batch: int) -> list[list[float]]:
        """The time and the peak of each substorm in some intervals."""
        settings = self._settings
        draw = generator(self._seed, Use.SUBSTORMS, batch - _EARLIEST_BATCH)
        t_s = (batch * _SLOTS + np.arange(_SLOTS) + draw.random(_SLOTS)) * settings.interval_s
        peaks = draw.lognormal(0.0, settings.peak_sigma, _SLOTS)
        place, sun = self._orbit.pose(t_s).position, sun_m(self._epoch, t_s)
        from_noon = np.arctan2(place[:, 1], place[:, 0]) - np.arctan2(sun[:, 1], sun[:, 0])
        hour = (12 + 24 * from_noon / math.tau) % 24
        night = (hour >= _NIGHT_FROM_H) | (hour < _NIGHT_UNTIL_H)
        happens = draw.random(_SLOTS) < np.where(night, settings.night_chance, settings.day_chance)
        return list(np.column_stack([t_s, peaks])[happens].tolist())
