"""From a pass to its transits: one for each source that is not already known."""

import math
from collections import deque

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.detection.passes import Pass
from flightsw.dynamics.motion import dynamics_of
from flightsw.geometry import azimuth_elevation, separation
from flightsw.measurement import response
from flightsw.measurement.account import EXTENT_EDGE_ERROR, MIRROR_ODDS, Fitter
from flightsw.measurement.calibration import Calibration
from flightsw.measurement.candidate import Candidate
from flightsw.measurement.exposure import exposure_of
from flightsw.measurement.fit import Fit
from flightsw.measurement.heading import Likelihood, Transit
from flightsw.measurement.prediction import Predictor
from flightsw.measurement.scene import Scene
from flightsw.measurement.sharp_edges import with_exact_edges
from flightsw.measurement.sky import InView, Look
from flightsw.measurement.source import (
    EXTENT,
    OFFSETS,
    PLACE,
    RATE,
)
from flightsw.measurement.switching import longest_steady
from flightsw.records import Edge, Record, Rejection
from flightsw.work import pause

SURE_SIGMAS = 6.0  # of a brightness: noise does not reach it in years of passes
_THRESHOLD_SIGMAS = 5.5  # where headings' variance is twice the fit's, by Monte Carlo
_SOURCE_RATE_OVER_SPIN = 0.01  # a platform is run far faster than its sources move
_FEWEST_READINGS = 8
_MOST_GRAZING = 0.05  # beyond this the fit would accept a dark reading as well as a lit one
_SMALL_RAD = math.radians(0.5)  # a larger source's shape is too uncertain to learn the cones from
_SAME_TRANSIT_RAD = math.radians(20)  # of travel and on the sky, in two passes that overlap


class TransitFinder:
    def __init__(self, config: Config, calibration: Calibration) -> None:
        self._cones, self._calibration = Cones(config), calibration
        self._on_off = config.detection.signal == "on-off"
        self._orbit_rad_s = dynamics_of(config).servicer.fastest_rad_s if config.servicer else 0.0
        self._recent: deque[tuple[float, Array]] = deque(maxlen=16)  # travel and direction
        self.follow(config)

    def follow(self, config: Config) -> None:
        self._same_place_rad = math.radians(config.detection.ignore_radius_deg)
        self._calibration.sky.follow(config)

    async def find(
        self, found: Pass, predict: Predictor, inflation: float, records: list[Record]
    ) -> list[Candidate]:
        """Appends their edges, and the passes of known sources, to `records`."""
        steady = longest_steady(found)
        if (exposure := exposure_of(found, self._cones, self._on_off, steady)) is None:
            return []
        calibration = self._calibration
        levels_cps = [steady.background_cps or each.rate_cps for each in found.backgrounds]
        background_cps = np.maximum(levels_cps, 1e-3)
        look = calibration.sky.look(exposure, background_cps)
        records += self._passes_of(look.glare, found)
        if len(look.exposure.counts) < _FEWEST_READINGS:
            return []
        speed_rad_s = max(self._orbit_rad_s, _SOURCE_RATE_OVER_SPIN * found.stretch.spin_rad_s)
        fitter = Fitter(look, background_cps, calibration, predict, speed_rad_s)
        scene = Scene(look, fitter, calibration, self._same_place_rad)
        await pause((1 + 0.4 * len(look.modelled)) * (1 + len(exposure.span_s) / 1000))
        await scene.explain()
        first = scene.fit.model.brightness.start
        sigmas = [scene.fit.significance(first + k) for k in range(len(look.modelled))]
        bright = [each for each, z in zip(look.modelled, sigmas, strict=True) if z > SURE_SIGMAS]
        records += self._passes_of(bright, found)

        candidates = []
        for k, guess in enumerate(scene.account.guesses):
            if self._is_new(guess.source.t_s, guess.source.axes[2], found):
                edges = _edges(scene.fit, k)
                records += edges
                if _rests_on_one_edge(scene.fit, k):
                    az, el = azimuth_elevation(guess.source.axes[2])
                    records.append(Rejection(guess.source.t_s, float(az), float(el), "ambiguous"))
                    continue
                transit = await _transit(scene, k, found, speed_rad_s, len(edges))
                usual = calibration.scatter.variance
                candidates.append(Candidate(transit, usual, guess.prediction, inflation))
        self._learn(scene, look)
        return sorted(candidates, key=lambda each: each.transit.t_s)

    def _is_new(self, t_s: float, direction: Array, found: Pass) -> bool:
        """False for a source in the margin, which has a pass of its own, or has had."""
        travel_rad = found.stretch.travel_rad(t_s)
        first, last = (
            min(e.on_travel for e in found.episodes),
            max(e.off_travel for e in found.episodes),
        )
        if not first - found.margin_rad / 2 < travel_rad < last + found.margin_rad / 2:
            return False
        for before_rad, earlier in self._recent:
            again = abs(travel_rad - before_rad) < _SAME_TRANSIT_RAD and before_rad < first
            if again and separation(direction, earlier) < _SAME_TRANSIT_RAD / 4:
                return False
        self._recent.append((travel_rad, direction))
        return True

    def _passes_of(self, views: list[InView], found: Pass) -> list[Record]:
        return [
            Rejection(each.t_s, float(az), float(el), each.source.name)
            for each in views
            for az, el in [azimuth_elevation(each.direction)]
            if any(e.triggered and e.on_s <= each.t_s <= e.off_s for e in found.episodes)
        ]

    def _learn(self, scene: Scene, look: Look) -> None:
        fit, calibration, guesses = scene.fit, self._calibration, scene.account.guesses
        if fit.contradicted:
            return
        for k, each in enumerate(look.modelled, fit.model.brightness.start):
            each.source.rate_cps, each.source.variance = fit.parameters[k], fit.covariance[k, k]
        if guesses:
            if all(
                fit.parameters[block][EXTENT][::2].sum() < _SMALL_RAD**2
                for block in fit.model.blocks
            ):
                calibration.learn_instrument(fit)
            calibration.learn_variability(fit)
            calibration.learn_extent(fit)


async def _transit(
    scene: Scene, k: int, found: Pass, speed_sigma_rad_s: float, edges: int
) -> Transit:
    fit, source = scene.fit, scene.account.guesses[k].source
    index = fit.model.blocks[k].start + RATE
    own, significance = fit.parameters[fit.model.blocks[k]], fit.significance(index)
    fits = [fit]
    if mirror := await scene.mirrored(k):
        fits = [mirror] if mirror.log_evidence > fit.log_evidence + MIRROR_ODDS else [fit, mirror]

    # As a detector of the usual efficiency records it, on its axis.
    seen, exposure = fit.expected.seen[k], fit.model.exposure
    lit = np.bincount(exposure.detector, seen.rate_cps / seen.full_cps, len(exposure.cones.enabled))
    gradient = np.zeros(fit.model.size)
    gradient[response.EFFICIENCY : fit.model.instrument.stop] = lit / (lit.sum() + 1e-300)
    rate_cps = own[RATE] * math.exp(gradient @ fit.parameters)
    gradient[index], gradient[response.DEAD_TIME] = 1 / own[RATE], -rate_cps
    rate_cps *= math.exp(-min(rate_cps * fit.parameters[response.DEAD_TIME], 0.8))
    xx, xy, yy = own[EXTENT]
    return Transit(
        source.t_s,
        source.half_s,
        found.stretch.travel_rad(source.t_s),
        found.stretch.spin_rad_s,
        speed_sigma_rad_s,
        tuple(_likelihood(each, k) for each in fits),
        0.0 if fit.model.exposure.on_off else float(rate_cps),
        0.0
        if fit.model.exposure.on_off
        else float(rate_cps) * math.sqrt(gradient @ fit.covariance @ gradient),
        np.array([[xx, xy], [xy, yy]]),
        edges,
        significance > SURE_SIGMAS,
        fit.contradicted,
    )


def _rests_on_one_edge(fit: Fit, k: int) -> bool:
    """Then the source may lie anywhere along that edge, which curves as no σ can."""
    exposure, seen = fit.model.exposure, fit.expected.seen[k]
    inside = (seen.depth > 0) & (seen.grazing < _MOST_GRAZING)
    if np.ptp(exposure.detector[inside] if inside.any() else [0, 1]):
        return False
    edges = fit.model.sources[k].edges[2 * exposure.detector[inside][0] :][:2]
    return not (edges @ ~inside).all()


def _likelihood(fit: Fit, k: int) -> Likelihood:
    block, source = fit.model.blocks[k], fit.model.sources[k]
    information, score = with_exact_edges(fit, k).marginal(PLACE, block)
    # The threshold effect: a faint source's likelihood has side peaks that its curvature hides.
    trust = 1 / (1 + (_THRESHOLD_SIGMAS / max(fit.significance(block.start + RATE), 1)) ** 4)
    information, score = trust * information, trust * score
    extent = fit.parameters[block][EXTENT]
    shape_variance = EXTENT_EDGE_ERROR**2 * max(extent[0] + extent[2], 0)
    return Likelihood(
        source.axes, fit.parameters[block][PLACE], information, score, source.bend, shape_variance
    )


def _edges(fit: Fit, k: int) -> list[Edge]:
    """Where each edge's own readings put its crossing, the rest of the fit being as it is."""
    exposure, seen, block = fit.model.exposure, fit.expected.seen[k], fit.model.blocks[k]
    information = fit.information.diagonal()[block][OFFSETS] + math.radians(5) ** -2
    membership = fit.model.sources[k].edges
    depth = seen.depth + (fit.score[block][OFFSETS] / information) @ membership
    sigma_rad = information**-0.5 @ membership
    t_s, angle_rad, inside = exposure.t_s[1], exposure.angle_rad[1], depth > 0
    joined = (np.diff(exposure.detector) == 0) & (np.diff(t_s) < 2.5 * exposure.span_s[1:])
    edges = []
    for row in np.flatnonzero((inside[1:] != inside[:-1]) & joined):
        share = depth[row] / (depth[row] - depth[row + 1])
        when_s, angle = (float(x[row] + share * (x[row + 1] - x[row])) for x in (t_s, angle_rad))
        detector, rate_cps = int(exposure.detector[row]), float(seen.full_cps[row])
        sigma = float(sigma_rad[row])
        edges.append(Edge(when_s, detector, not inside[row], angle % math.tau, sigma, rate_cps))
    return edges
