"""The detectors' fields of view, in the platform frame."""

import math

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.geometry import azimuth_elevation, direction, rotate, unit, vectors


class Cones:
    def __init__(self, config: Config) -> None:
        self.azimuth = np.radians([d.azimuth_deg for d in config.detectors])
        self.elevation = np.radians([d.elevation_deg for d in config.detectors])
        self.half_angle = np.radians([d.half_cone_deg for d in config.detectors])
        self.enabled = np.array([d.enabled for d in config.detectors])
        self.position_m = np.array([d.position_mm for d in config.detectors]) / 1e3
        self.off_centre = bool(self.position_m.any())
        apart = np.abs(self.elevation[:, None] - self.elevation)
        # Two cones that merely touch can still share a source, through soft edges.
        reach = self.half_angle[:, None] + self.half_angle + np.radians(2)
        self.share_sky = (apart < reach) & self.enabled & self.enabled[:, None]

    def sweep_over(self, source: Array, margin_rad: float) -> bool:
        """Whether a turn takes this direction that far inside an enabled cone."""
        depth = self.half_angle - np.abs(math.asin(min(max(source[2], -1), 1)) - self.elevation)
        return bool((depth[self.enabled] > margin_rad).any())

    def boresight(self, detector: int, angle_rad: ArrayLike) -> Array:
        return direction(self.azimuth[detector] + np.asarray(angle_rad), self.elevation[detector])

    def line_of_sight(self, detector: ArrayLike, angle_rad: ArrayLike, source_m: Array) -> Array:
        """From a detector's aperture to a source at this place."""
        aperture_m = rotate(self.position_m[np.asarray(detector)], vectors(0.0, 0.0, angle_rad))
        return unit(source_m - aperture_m)

    def from_centre(self, nearness: float) -> tuple[Array, Array, Array]:
        """Roughly the azimuths, elevations and half-angles that the cones cover, as seen from the
        platform's centre, at one over this distance in metres."""
        if not (nearness and self.off_centre):
            return self.azimuth, self.elevation, self.half_angle
        boresight, aperture = direction(self.azimuth, self.elevation), nearness * self.position_m
        ahead = (aperture * boresight).sum(-1)
        reach = np.sqrt(np.maximum(1 + ahead**2 - (aperture**2).sum(-1), 0.1)) - ahead
        azimuth, elevation = azimuth_elevation(unit(aperture + reach[:, None] * boresight))
        return azimuth, elevation, self.half_angle * np.clip(reach, 0.2, 2)
