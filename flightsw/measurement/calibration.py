"""What the passes teach of the instrument and its sources. It outlives every track."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.geometry import separation
from flightsw.inflation import EdgeScatter
from flightsw.measurement import response
from flightsw.measurement.fit import Fit
from flightsw.measurement.heading import Solution
from flightsw.measurement.response import RAMP_VARIANCE
from flightsw.measurement.sky import KnownSky
from flightsw.measurement.source import EXTENT, PLACE, RATE
from flightsw.measurement.variability import WANDERS, flicker_evidence, wander_gains
from flightsw.records import Event, Level

_USUAL_EDGE_RAD, _WIDE_EDGE_RAD = math.radians(1), math.radians(3)
_NEAREST_M = 0.25  # a bench source is seldom much nearer
_EFFICIENCY_SIGMA, _EFFICIENCY_DRIFT = 0.1, 0.003  # at first, and from pass to pass
_EXTENT_CHI2, _EXTENT_MEMORY = 14.0, 0.93
_SAME_SOURCE_RAD = math.radians(15)
_PLAINLY_WIDER = 4.0  # a factor on a heading's variance
_MISFITS_TO_WARN = 4  # more than the good passes between them
_MEMORY = 0.85  # the weight that a source's earlier passes keep at each new one


class Extent(NamedTuple):
    direction: Array
    covariance: tuple[float, ...]  # across², across × up, up², in rad²
    sigma: float

    def near(self, direction: Array) -> bool:
        return bool(separation(self.direction, direction) < _SAME_SOURCE_RAD)


def _possible(extent: Array) -> Array:
    """The nearest with no negative variance along any axis."""
    variances, axes = np.linalg.eigh(extent[[[0, 1], [1, 2]]])
    return np.asarray((axes * np.maximum(variances, 0)) @ axes.T)[[0, 0, 1], [0, 1, 1]]


def _softer(fit: Fit) -> float:
    """Fitted places line the edges up with the noise, so faint edges seem sharper than they are.
    This is the score for the edges' variance that makes up for it (Cox and Reid, 1987), given that
    a place's information goes as one over the edge's σ."""
    score, doubt = 0.0, math.sqrt(fit.covariance.diagonal()[response.EDGE_VARIANCE])
    for seen, block in zip(fit.expected.seen, fit.model.blocks, strict=True):
        sigma = fit.prior.sigma[block][PLACE]
        left = fit.covariance.diagonal()[block][PLACE][sigma > 0] / sigma[sigma > 0] ** 2
        felt = (seen.variance + doubt + RAMP_VARIANCE * seen.swept**2) @ seen.slope
        score += (1 - left).sum() / 4 * seen.slope.sum() / (felt + 1e-300)
    return score


class Calibration:
    """The instrument's parameters (see `response`) are independent Gaussians, and each pass's
    posterior is the next one's prior."""

    def __init__(self, config: Config) -> None:
        detection, size = config.detection, response.EFFICIENCY + len(config.detectors)
        self.mean: Array = np.zeros(size)
        self.sigma: Array = np.zeros(size)
        self.sky = KnownSky(config)
        self.scatter = EdgeScatter()
        self.wander_odds: Array = -2.0 * np.sign(WANDERS)  # logarithms
        self.extent: Extent | None = None  # of the latest source that had one
        self._extent_evidence = np.zeros((3, 4))  # information, then score
        self._misfitting, self._warned = 0, False
        self._excess = self._weight = 0.0  # for the flicker

        self._set(response.CONE_ERROR, 0.0, math.radians(config.filter.cone_sigma_deg))
        if detection.source_distance_m:
            self._set(response.NEARNESS, 1 / detection.source_distance_m, 0.0)
        elif config.servicer is None and any(any(d.position_mm) for d in config.detectors):
            self._forget_distance()
        if detection.signal == "on-off":
            return
        if detection.edge_width_deg is None:
            usual, wide = (RAMP_VARIANCE * rad**2 for rad in (_USUAL_EDGE_RAD, _WIDE_EDGE_RAD))
            self._set(response.EDGE_VARIANCE, usual, wide)
        else:
            self._set(
                response.EDGE_VARIANCE,
                RAMP_VARIANCE * math.radians(detection.edge_width_deg) ** 2,
                0,
            )
        self._set(response.ROUNDNESS, 0.5, 0.5)
        self._set(response.COSINE_POWER, 1.0, 1.0)
        # Counts may come already corrected for it.
        self._set(
            response.DEAD_TIME, 1e-6 * detection.dead_time_us, 0.5e-6 * detection.dead_time_us
        )
        self.sigma[response.EFFICIENCY :] = _EFFICIENCY_SIGMA

    @property
    def cone_error_rad(self) -> tuple[float, float]:
        """And its σ."""
        return float(self.mean[response.CONE_ERROR]), float(self.sigma[response.CONE_ERROR])

    def _set(self, index: int, mean: float, sigma: float) -> None:
        self.mean[index], self.sigma[index] = mean, sigma

    def _forget_distance(self) -> None:
        self._set(response.NEARNESS, 1.0, 1 / _NEAREST_M)

    def flicker(self, excess: float = 0.0, weight: float = 0.0) -> float:
        """A source's fractional variance from reading to reading, with one more pass's weighted
        estimate of it. Zero unless it is three times its σ."""
        excess, weight = self._excess + excess, self._weight + weight
        return min(excess / weight, 1.0) if excess > 3 * math.sqrt(weight) else 0.0

    def learn(self, t_s: float, solution: Solution) -> list[Event]:
        """Only a heading whose motion is known tests the cones. Says once if they keep failing."""
        if solution.misfit:
            self.scatter.add(solution.misfit)
        if solution.poor and self.sigma[response.NEARNESS]:  # the source may have been moved
            self._forget_distance()
        misfits = solution.poor or solution.inflation > _PLAINLY_WIDER
        self._misfitting = max(self._misfitting + (1 if misfits else -1), 0)
        if self._misfitting < _MISFITS_TO_WARN or self._warned:
            return []
        self._warned, offset_deg = True, math.degrees(math.sqrt(self.scatter.variance))
        size = f", by about {offset_deg:.2g}° at each edge" if offset_deg else ""
        text = (
            f"The counts keep contradicting the instrument's model{size}. Headings are rejected or "
            "their σ is widened. Calibrate, and for a near source give each detector's position_mm."
        )
        return [Event(t_s, Level.WARNING, "counts_contradict_model", text, True)]

    def learn_instrument(self, fit: Fit) -> None:
        learnt = self.sigma > 0
        self.mean = np.where(learnt, fit.parameters[fit.model.instrument], self.mean)
        variance = fit.covariance.diagonal()[fit.model.instrument].copy()
        self.mean[response.EDGE_VARIANCE] += variance[response.EDGE_VARIANCE] * _softer(fit)
        variance[response.EFFICIENCY :] += _EFFICIENCY_DRIFT**2
        # An edge far sharper than a reading shows only now and then, so its width stays open.
        swept_rad = float(np.median(np.abs(np.diff(fit.model.exposure.angle_rad[::2], axis=0))))
        if self.mean[response.EDGE_VARIANCE] < RAMP_VARIANCE * swept_rad**2:
            variance[response.EDGE_VARIANCE] += (0.5 * self.mean[response.EDGE_VARIANCE]) ** 2
        self.sigma = np.sqrt(variance) * learnt

    def learn_extent(self, fit: Fit) -> None:
        """Of the brightest source. While that fits as a point, the evidence of a size adds up from
        pass to pass. A size is then kept for as long as it is larger than its σ."""
        pairs = zip(fit.model.sources, fit.model.blocks, strict=True)
        source, block = max(pairs, key=lambda pair: fit.parameters[pair[1]][RATE])
        if fit.prior.sigma[block][EXTENT].any():
            extent, covariance = (
                fit.parameters[block][EXTENT],
                fit.covariance[block, block][EXTENT, EXTENT],
            )
            self._extent_evidence[:] = 0
        else:
            self._extent_evidence *= _EXTENT_MEMORY
            self._extent_evidence += np.column_stack(fit.marginal(EXTENT, block))
            information, score = self._extent_evidence[:, :3], self._extent_evidence[:, 3]
            covariance = np.linalg.inv(information + np.eye(3) / _WIDE_EDGE_RAD**4).astype(float)
            extent = _possible(covariance @ score)
            if extent @ (2 * score - information @ extent) < _EXTENT_CHI2:
                if self.extent and self.extent.near(source.axes[2]):
                    self.extent = None
                return
        xx, xy, yy = _possible(extent).tolist()
        sigma = math.sqrt(covariance.diagonal().mean())
        known = Extent(source.axes[2], (xx, xy, yy), sigma)
        self.extent = known if max(xx, yy) > sigma else None

    def learn_variability(self, fit: Fit) -> None:
        gains, (excess, weight) = wander_gains(fit), flicker_evidence(fit)
        odds = self.wander_odds * _MEMORY + np.maximum(gains - gains.max(), -8)
        self.wander_odds = odds - odds.max()
        self._excess = _MEMORY * self._excess + excess
        self._weight = _MEMORY * self._weight + weight
