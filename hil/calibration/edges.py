"""From a run's samples to the mean platform angle of each cone edge."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.errors import InputError
from flightsw.geometry import direction, separation, wrap
from flightsw.records import Edge, Heading, Record, Rejection, Sample, Trigger
from hil.runs.navigation import navigate

LARGEST_ERROR_DEG = 6.0
"""An edge further than this from where the config puts it is another source's."""
_OUTLIER_SIGMAS = 5.0


class Sighting(NamedTuple):
    """A run, and where its source was in the platform frame."""

    path: Path
    az_deg: float
    el_deg: float
    distance_m: float = 1e9

    @property
    def direction(self) -> Array:
        return direction(*np.radians([self.az_deg, self.el_deg]))


class MeanEdge(NamedTuple):
    """One side of one cone, over all the turns of one run."""

    sighting: Sighting
    detector: int
    angle_rad: float
    sigma_rad: float  # of the source's angle from the boresight
    crossings: int


def mean_edges(sighting: Sighting, records: Iterable[Record], config: Config) -> list[MeanEdge]:
    """By the flight code's own detection, so that the fit suits the headings it will give."""
    cones = Cones(config)
    sides: dict[tuple[int, bool, bool], list[Edge]] = defaultdict(list)
    samples = (record for record in records if type(record) is Sample)
    found = [
        r for r in navigate(_headings_only(config, sighting), samples) if type(r) is not Trigger
    ]
    passes = [each for each in found if isinstance(each, Heading | Rejection)]
    edges = [record for record in found if type(record) is Edge]
    for edge in edges:
        k = edge.detector
        error_rad = _off_axis(cones, k, edge.angle_rad, sighting) - cones.half_angle[k]
        if abs(error_rad) < math.radians(LARGEST_ERROR_DEG):
            aside = wrap(edge.angle_rad + cones.azimuth[k] - math.radians(sighting.az_deg))
            # A sweep crosses each side both ways; kept apart, backlash shows as misfit.
            sides[k, bool(aside > 0), edge.rising].append(edge)
    if not edges:
        raise InputError(f"{sighting.path}: no source crossed a detector's cone in this run")
    if not any((k, not ahead, not rising) in sides for k, ahead, rising in sides):
        seen = [np.degrees(each[1:3]) for each in passes[len(passes) // 2 :][:1]]
        hint = "".join(
            f"; by the config, this run shows one near {az:.0f}°, {el:.0f}°" for az, el in seen
        )
        raise InputError(
            f"{sighting.path}: no source at azimuth {sighting.az_deg:g}°, elevation "
            f"{sighting.el_deg:g}°{hint}"
        )
    return [_mean(sighting, side, cones) for side in sides.values()]


def _headings_only(config: Config, sighting: Sighting) -> Config:
    changes = {"ignore": (), "target_source": None, "source_distance_m": sighting.distance_m}
    return Config(detectors=config.detectors, detection=config.detection.model_copy(update=changes))


def _off_axis(cones: Cones, detector: int, angle_rad: ArrayLike, sighting: Sighting) -> Array:
    source_m = sighting.direction * sighting.distance_m
    line = cones.line_of_sight(detector, angle_rad, source_m)
    return separation(cones.boresight(detector, angle_rad), line)


def _mean(sighting: Sighting, edges: list[Edge], cones: Cones) -> MeanEdge:
    """Unweighted: an edge's σ follows from its own counts, so weights would favour one sign of
    the noise."""
    k, first_rad = edges[0].detector, edges[0].angle_rad
    angles = first_rad + wrap([edge.angle_rad - first_rad for edge in edges])
    sigmas = np.array([edge.sigma_rad for edge in edges])
    off = _off_axis(cones, k, angles, sighting)
    apart = np.abs(off - np.quantile(off, 0.5, method="lower"))
    usual = max(np.median(sigmas), 1.5 * np.median(apart))
    kept = (apart <= _OUTLIER_SIGMAS * usual) & (sigmas <= _OUTLIER_SIGMAS * usual)
    kept |= not kept.any()
    count = int(kept.sum())
    variance = max(np.mean(sigmas[kept] ** 2), np.var(off[kept], ddof=min(count - 1, 1)))
    return MeanEdge(sighting, k, float(angles[kept].mean()), math.sqrt(variance / count), count)
