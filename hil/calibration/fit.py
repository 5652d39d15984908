"""The least-squares fit, and what it can and cannot determine."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.special import chdtrc

from flightsw.arrays import Array, Mask
from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.geometry import direction, separation, sky_axes
from hil.calibration.edges import MeanEdge, Sighting

KEYS = ("azimuth_deg", "elevation_deg", "half_cone_deg")
LOOSEST_DEG = 0.2
"""A value with a greater σ is not determined."""
_PRIOR_DEG = 10.0  # only so that what the data leave free stays finite


class Fit(NamedTuple):
    """Arrays have a row for each detector and a column for each of KEYS."""

    values_deg: Array
    sigmas_deg: Array
    determined: Mask
    misfit: float  # root of χ² over its degrees of freedom; NaN if no edge is spare
    disagreement: tuple[Sighting, float] | None  # if beyond chance: the worst run, and by how much


def configured_deg(config: Config) -> Array:
    return np.array([[getattr(detector, key) for key in KEYS] for detector in config.detectors])


def fit(edges: Sequence[MeanEdge], config: Config, source_sigma_deg: float) -> Fit:
    """`source_sigma_deg` is how well each stated direction is known, on each axis."""
    start_deg = configured_deg(config)
    detector = np.array([edge.detector for edge in edges])
    angle_rad = np.array([edge.angle_rad for edge in edges])
    source = np.array([edge.sighting.direction for edge in edges])
    distance_m = np.array([[edge.sighting.distance_m] for edge in edges])
    lines = Cones(config).line_of_sight(detector, angle_rad, source * distance_m)

    def boresights(values_deg: Array) -> Array:
        azimuth, elevation, _ = np.radians(values_deg[detector]).T
        return direction(azimuth + angle_rad, elevation)

    def residuals_deg(values_deg: Array) -> Array:
        off_axis_deg = np.degrees(separation(boresights(values_deg), lines))
        return np.asarray(off_axis_deg - values_deg[detector, 2])

    # An error in a stated direction moves all the edges taken at that direction together.
    towards = (sky_axes(source)[:, :2] @ boresights(start_deg)[..., None])[..., 0]
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    shared = (source[:, None] == source).all(-1) * (towards @ towards.T) * source_sigma_deg**2
    root = np.linalg.cholesky(np.diag(np.degrees([e.sigma_rad for e in edges]) ** 2) + shared)

    def whitened(changes_deg: Array) -> Array:
        residuals = residuals_deg(start_deg + changes_deg.reshape(start_deg.shape))
        return np.concatenate(
            [solve_triangular(root, residuals, lower=True), changes_deg / _PRIOR_DEG]
        )

    solution = least_squares(whitened, np.zeros(start_deg.size), "3-point", method="lm")
    values_deg = start_deg + solution.x.reshape(start_deg.shape)
    jacobian = np.asarray(solution.jac)
    inverse = np.linalg.pinv(jacobian)
    sigmas_deg = np.linalg.norm(inverse, axis=1).reshape(start_deg.shape)

    data = slice(len(edges))
    spare = round(len(edges) - np.trace(jacobian[data] @ inverse[:, data]))
    chi_square = float(np.sum(solution.fun[data] ** 2))
    misfit = math.sqrt(chi_square / spare) if spare else math.nan
    if misfit > 1:
        sigmas_deg *= misfit
    disagreement = None
    if spare and chdtrc(spare, chi_square) < 1e-3 and misfit > 1.5:
        worst = int(np.abs(residuals := residuals_deg(values_deg)).argmax())
        disagreement = edges[worst].sighting, float(abs(residuals[worst]))

    determined = sigmas_deg <= LOOSEST_DEG
    for k in range(len(start_deg)):
        # One chord fits a wider cone further off just as well, whatever the local derivatives say.
        determined[k, 1:] &= len(elevations_seen(edges, k)) > 1
    return Fit(values_deg, sigmas_deg, determined, misfit, disagreement)


def elevations_seen(edges: Sequence[MeanEdge], detector: int) -> set[float]:
    return {edge.sighting.el_deg for edge in edges if edge.detector == detector}
