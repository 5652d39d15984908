"""The sources whose directions are known: the Sun, the catalogue, those listed and those learnt.

How bright each is comes from the counts, pass by pass.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.catalogue import CATALOGUE
from flightsw.config import Config
from flightsw.constants import EARTH_RADIUS_M
from flightsw.dynamics.motion import dynamics_of
from flightsw.dynamics.sun import sun_direction
from flightsw.geometry import apply, direction, norm, separation
from flightsw.measurement.counts import KNOWN_SIGMA_RAD
from flightsw.measurement.exposure import Exposure, off_axis

SUN = "sun"
_ANY_BRIGHTNESS_CPS = 1e4
_CPS_PER_CRAB = 10.0  # a prior σ: the usual detector counts under 1
_VARIABILITY, _LEAST_CHANGE_CPS = 0.12, 0.03  # from one look to the next
_GLARE_CPS = 20.0  # a Sun brighter than this is left out, not modelled
_GLARE_RAD = math.radians(1.5)  # beyond a cone's edge, for the Sun's disc and the mounting
_REACH_RAD = math.radians(4)  # beyond a cone's edge, where any response has ended
_LIMB_M = 150e3  # the air dims a source that is seen through less than this height
_KNOTS = 7


@dataclass(eq=False)
class KnownSource:
    name: str
    inertial: Array | None  # the Sun's changes
    variance: float  # of its rate
    rate_cps: float = 0.0
    sigma_rad: float = KNOWN_SIGMA_RAD
    flaring: bool = False  # it was dim, but seemed bright at the latest look

    @property
    def sigma_cps(self) -> float:
        """At the next look."""
        return math.sqrt(self.variance + (_VARIABILITY * self.rate_cps) ** 2 + _LEAST_CHANGE_CPS**2)


class InView(NamedTuple):
    source: KnownSource
    lines: Array  # as the exposure's boresights
    t_s: float  # when it was nearest a boresight
    direction: Array  # then


class Look(NamedTuple):
    exposure: Exposure  # without the readings that cannot be modelled
    modelled: list[InView]
    glare: list[InView]


class KnownSky:
    def __init__(self, config: Config) -> None:
        self.sources = [
            KnownSource(each.name, _inertial(each.ra_deg, each.dec_deg), _ANY_BRIGHTNESS_CPS**2)
            for each in config.detection.ignore
        ]
        self.follow(config)
        self._epoch = config.servicer.epoch if config.servicer else None
        self._edge_rad = math.radians(config.detection.edge_width_deg or 1.0) / 2
        listed = [each.inertial for each in self.sources if each.inertial is not None]
        for star in CATALOGUE if self._epoch and config.detection.catalogue else ():
            place, sigma_cps = _inertial(star.ra_deg, star.dec_deg), _CPS_PER_CRAB * star.flux_crab
            if all(separation(place, other) > KNOWN_SIGMA_RAD for other in listed):
                self.sources.append(KnownSource(star.name, place, sigma_cps**2))
        if self._epoch and config.detection.ignore_sun:
            self.sources.append(KnownSource(SUN, None, _ANY_BRIGHTNESS_CPS**2))

    def follow(self, config: Config) -> None:
        self._servicer = dynamics_of(config).servicer if config.servicer else None

    def add(self, name: str, inertial: Array, sigma_rad: float, rate_cps: float) -> None:
        sigma_rad = math.hypot(sigma_rad, KNOWN_SIGMA_RAD)
        self.sources.append(KnownSource(name, inertial, (rate_cps / 3) ** 2, rate_cps, sigma_rad))

    def look(self, exposure: Exposure, background_cps: Array) -> Look:
        if not (self._servicer and self.sources):
            return Look(exposure, [], [])
        knots_s = np.linspace(exposure.t_s.min(), exposure.t_s.max(), _KNOTS)
        pose, kept = self._servicer.pose(knots_s), np.ones(len(exposure.counts), dtype=bool)
        modelled, glare, least_cosine = [], [], np.cos(exposure.half_angle_rad + _REACH_RAD)
        for source in self.sources:
            inertial = source.inertial
            if inertial is None:
                assert self._epoch is not None
                inertial = sun_direction(self._epoch, knots_s)
            path = apply(pose.platform, inertial)
            if not (path[:: _KNOTS // 2] @ exposure.boresight[:, 1] > least_cosine).any():
                continue
            # How far above the ground the line of sight passes, where the Earth lies ahead.
            ahead_m = np.maximum(-(pose.position * inertial).sum(-1), 0)
            height_m = np.sqrt(norm(pose.position) ** 2 - ahead_m**2) - EARTH_RADIUS_M
            if height_m.max() < -_LIMB_M:
                continue
            lines = np.array([np.interp(exposure.t_s, knots_s, axis) for axis in path.T])
            lines /= np.sqrt((lines * lines).sum(0))
            off_axis_rad, swept, _ = off_axis(exposure.boresight, lines)
            depth, best = exposure.half_angle_rad - off_axis_rad, off_axis_rad.argmin()
            view = InView(source, lines, float(exposure.t_s[1, best]), lines[:, 1, best])
            setting = height_m.min() < _LIMB_M
            if source.name == SUN and (setting or _glares(source, exposure, depth, background_cps)):
                glare.append(view)
            elif not setting:
                modelled.append(view)
                continue
            elif source.rate_cps + source.sigma_cps < 0.3 * background_cps.max():
                continue  # too faint to be worth its readings
            kept &= (
                exposure.summed((depth + swept / 2 > -_GLARE_RAD - self._edge_rad).astype(float))
                == 0
            )
        rows = np.repeat(kept, exposure.parts)
        modelled = [each._replace(lines=each.lines[..., rows]) for each in modelled]
        return Look(exposure.where(kept), modelled, glare)


def _inertial(ra_deg: float, dec_deg: float) -> Array:
    return direction(math.radians(ra_deg), math.radians(dec_deg))


def _glares(sun: KnownSource, exposure: Exposure, depth: Array, background_cps: Array) -> bool:
    """Going by the dimmest tenth of the readings that hold it, which another source seldom
    shares. A count far below the background is a detector that it has paralysed."""
    inside = exposure.summed((depth > _GLARE_RAD).astype(float)) == exposure.parts
    was_dim = sun.rate_cps + sun.sigma_cps < _GLARE_CPS
    if inside.sum() < 5:
        return not was_dim
    counts, span_s = exposure.counts[inside], exposure.reading_s[inside]
    usual_cps = background_cps[exposure.reading_detector[inside]]
    if counts.sum() + 10 < 0.2 * usual_cps @ span_s:
        return True
    dimmest_cps = float(np.quantile(counts / span_s - usual_cps, 0.1))
    bright, flared = dimmest_cps >= _GLARE_CPS, sun.flaring
    sun.flaring = bright and was_dim
    if not bright or (was_dim and not flared):  # once, it may be a source that passed it
        return False
    sun.rate_cps, sun.variance = dimmest_cps, dimmest_cps**2
    return True
