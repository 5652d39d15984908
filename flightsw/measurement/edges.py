"""Where in its reading an edge fell, from the counts.

A detector integrates, so the reading in which a source crosses the cone holds a share of the
full count. The edge's place is the mean of its Poisson posterior and its σ that posterior's
spread. Unlike a curvature at the peak, these stay right for faint sources, gaps and fast polls.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from flightsw.arrays import Array

_NODES = np.linspace(0, 1, 33)
_NEGLIGIBLE = 11.0  # in log-likelihood


class Profile(NamedTuple):
    """How the response falls across a cone's edge."""

    width_rad: float  # of a linear ramp, or of the ramp with the same variance
    rounded: bool = False
    saturating: bool = False  # dead time bows it; counts may also come already corrected

    @property
    def reach_rad(self) -> float:
        """From half height to where the response is flat."""
        return self.width_rad * (0.75 if self.rounded else 0.5)

    def mean_response(self, near: Array, far: Array) -> Array:
        """Averaged between two depths inside the half-height line."""
        return (self._integral(far) - self._integral(near)) / (far - near)

    def _integral(self, depth: Array) -> Array:
        if self.width_rad == 0:
            return np.maximum(depth, 0)
        if self.rounded:
            sigma = self.width_rad / math.sqrt(12)
            z = depth / sigma
            return np.asarray(sigma * (z * ndtr(z) + np.exp(-0.5 * z * z) / math.sqrt(math.tau)))
        half = self.width_rad / 2
        ramp = np.minimum(np.maximum(depth, -half), half) + half
        return np.asarray(ramp * ramp / (4 * half) + np.maximum(depth - half, 0))


SHARP = Profile(0.0)


class EdgeData(NamedTuple):
    """Readings around an edge, on a coordinate that grows outwards from the cone."""

    inner: Array
    outer: Array
    counts: Array
    background: Array  # expected counts
    full: Array  # expected source counts, were the reading wholly inside
    flicker: float  # fractional variance of the source from reading to reading
    full_variance: float  # fractional, and common to these readings
    log_loss: float = 0.0  # to dead time, at the full count
    shape_error: float = 0.0  # σ of the profile's own shape, as a share of the full count


class Location(NamedTuple):
    place: float
    sigma: float
    brightness_share: float  # of its variance: what comes from not knowing the full count
    log_evidence: float
    deviance: float  # about one for each reading, if the model fits


def locate(data: EdgeData, profile: Profile, low: float, high: float) -> Location:
    """The edge's half-height place, known to lie between low and high."""
    counts = data.counts
    saturated = counts * np.log(np.maximum(counts, 1)) - counts
    outer = np.maximum(data.outer, data.inner + 1e-9)
    shape_variance = (data.shape_error * data.full) ** 2
    for _ in range(6):
        places = low + (high - low) * _NODES
        response = profile.mean_response(places[:, None] - outer, places[:, None] - data.inner)
        if profile.saturating:
            # Only as far as the edge is wider than a reading: a step loses the same share always.
            bow = (
                data.log_loss * profile.width_rad / np.hypot(profile.width_rad, outer - data.inner)
            )
            response *= np.exp(bow * (1 - response))
        source = data.full * response
        # The full count is itself uncertain: at each place it moves as far as its prior allows.
        expected = data.background + source
        weighted = source / (expected + data.flicker * source * source + shape_variance)
        stiffness = (weighted * source).sum(1) + 1 / data.full_variance
        brighter = np.clip((weighted * (counts - expected)).sum(1) / stiffness, -0.5, 0.5)
        source *= 1 + brighter[:, None]
        expected = data.background + source
        spread = 1 + (data.flicker * source * source + shape_variance) / expected
        misfits = ((saturated + expected - counts * np.log(expected)) / spread).sum(1)
        misfits += 0.5 * brighter * brighter / data.full_variance
        cost = misfits + 0.5 * np.log1p(
            data.flicker * source * source / (expected + shape_variance)
        ).sum(1)
        best = int(cost.argmin())
        likely = np.flatnonzero(cost < cost[best] + _NEGLIGIBLE)
        if likely[-1] - likely[0] >= 12:
            break
        low, high = places[max(likely[0] - 1, 0)], places[min(likely[-1] + 1, len(places) - 1)]

    weights = np.exp(cost[best] - cost)
    total, spacing = weights.sum(), places[1] - places[0]
    weights /= total
    place = float(weights @ places)
    off = places - place
    variance = weights @ (off * off) + spacing**2 / 100
    brighter = brighter - weights @ brighter
    shared = (weights @ (off * brighter)) ** 2 / (weights @ (brighter**2 + 1 / stiffness))
    return Location(
        place,
        math.sqrt(variance),
        float(shared / variance),
        math.log(total * spacing) - float(cost[best]),
        2 * float(misfits[best]),
    )


class ProfileLearner:
    """Chooses the edge profile that the passes so far make most probable."""

    _RATIO = (
        1.03  # widths are its powers, in degrees: every eighth at first, then those near the best
    )
    _POWERS = range(-64, 73, 8)
    _MOST_PER_PASS = 25.0  # so that one odd pass cannot rule the true profile out
    _RULED_OUT = 70.0

    def __init__(self, width_deg: float | None) -> None:
        self._width_is_free = width_deg is None
        widths_deg = [self._RATIO**power for power in self._POWERS]
        if width_deg is not None:
            widths_deg = [width_deg] if width_deg else []
        forms = product(widths_deg, (False, True), (False, True))
        soft = [Profile(math.radians(width), *form) for width, *form in forms]
        self._scores = dict.fromkeys(soft, -math.log(len(soft) or 1))
        if not width_deg:  # sharp starts as likely as all the others together
            self._scores[SHARP] = 0.0
        self._passes = 0
        self._next_lesson = 0

    @property
    def best(self) -> Profile:
        return max(self._scores, key=self._scores.__getitem__)

    def wants_lesson(self) -> bool:
        """Asked once a pass. Lessons are dear, so they grow rarer."""
        self._passes += 1
        return len(self._scores) > 1 and self._passes >= self._next_lesson

    def _neighbours(self, profile: Profile) -> list[Profile]:
        if not (self._width_is_free and profile.width_rad):
            return []
        power = round(math.log(math.degrees(profile.width_rad), self._RATIO))
        near = (k for k in (power - 3, power - 1, power + 1, power + 3) if k <= self._POWERS[-1])
        return [profile._replace(width_rad=math.radians(self._RATIO**k)) for k in near]

    def learn(self, edges: list[tuple[EdgeData, float, float]]) -> None:
        self._next_lesson = self._passes + 1 + self._passes // 6
        evidence: dict[Profile, float] = {}
        while untried := [profile for profile in self._scores if profile not in evidence]:
            for profile in untried:
                found = (locate(data, profile, low, high) for data, low, high in edges)
                evidence[profile] = sum(location.log_evidence for location in found)
            best = max(evidence, key=lambda profile: self._scores[profile] + evidence[profile])
            for neighbour in self._neighbours(best):
                self._scores.setdefault(neighbour, self._scores[best] - 2)
        top = max(evidence.values())
        for profile, value in evidence.items():
            # The cap keeps the order of those it touches.
            shortfall = top - value
            self._scores[profile] -= self._MOST_PER_PASS * math.tanh(
                shortfall / self._MOST_PER_PASS
            )
        floor = max(self._scores.values()) - self._RULED_OUT
        self._scores = {p: score for p, score in self._scores.items() if score > floor}
