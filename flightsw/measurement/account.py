"""An account of a pass says which sources it holds and how they behave. Here it becomes a model,
a prior and a fit."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import azimuth_elevation, direction, separation
from flightsw.measurement.calibration import Calibration
from flightsw.measurement.counts import CountsModel, template
from flightsw.measurement.exposure import off_axis
from flightsw.measurement.fit import FIRST_BLUR_RAD, Fit, Prior, fit
from flightsw.measurement.heading import Motion, times_of
from flightsw.measurement.matched_filter import Peak
from flightsw.measurement.prediction import Prediction, Predictor
from flightsw.measurement.response import NEARNESS
from flightsw.measurement.sky import Look
from flightsw.measurement.source import (
    ANGLES,
    CORE,
    EXTENT,
    OFFSETS,
    RATE,
    SPEEDS,
    TREND,
    WANDER,
    FreeSource,
)
from flightsw.measurement.variability import STEP_SHARE

EXTENT_EDGE_ERROR = 0.04  # of an extended source's σ: how far its unknown shape moves an edge
PLAIN_SIGMAS = 15.0  # a source so clear that the rest need not be fitted first
MIRROR_ODDS = 9.0  # in log evidence: a mirror image nearer than this stays possible
FOLLOWED_RAD = math.radians(15)  # a source this near the prediction is taken to move with it
_ON_TRACK_SPEED = 0.2  # of the unknown speed's σ: what is left open for a source on the track
# Prior σ, in logarithms.
_BACKGROUND_SIGMAS, _OWN_BACKGROUND_SIGMA = (2.0, 0.15, 0.03), 0.25
_CORE_SIGMA = 0.2  # not a logarithm
_TREND_SIGMAS = 0.3, 0.01


class Guess(NamedTuple):
    source: FreeSource
    rate_cps: float
    motion: Motion
    prediction: Prediction | None  # of the target, at this source's times
    extent: tuple[float, ...] = (0.0, 0.0, 0.0)  # prior, in rad²
    extent_sigma: float = 0.0
    blur_rad: float = FIRST_BLUR_RAD  # how well its first direction is known


class Account(NamedTuple):
    guesses: tuple[Guess, ...] = ()
    wander: float = 0.0
    flicker: float = 0.0
    edge_variance: float = 0.0
    surprising: tuple[int, ...] = ()  # known sources that are not as bright as they were

    def as_points(self) -> "Account":
        """With no source given a size, and each as vaguely placed as at a first guess."""
        points = (Guess(g.source, g.rate_cps, g.motion, g.prediction) for g in self.guesses)
        return self._replace(guesses=tuple(points))

    def with_source(self, guess: Guess, in_place_of: int | None = None) -> "Account":
        k = len(self.guesses) if in_place_of is None else in_place_of
        return self._replace(guesses=(*self.guesses[:k], guess, *self.guesses[k + 1 :]))


class Fitter:
    """Of one pass."""

    def __init__(
        self,
        look: Look,
        background_cps: Array,
        calibration: Calibration,
        predict: Predictor,
        speed_sigma_rad_s: float,
    ) -> None:
        self._exposure, self._known = look.exposure, look.modelled
        self._calibration, self._predict, self._on_off = calibration, predict, look.exposure.on_off
        self._background_cps, self._speed_sigma_rad_s = background_cps, speed_sigma_rad_s
        self._templates = [
            template(look.exposure, each.lines, calibration.mean, each.source.sigma_rad)
            for each in look.modelled
        ]
        self.nearness = float(calibration.mean[NEARNESS])  # where each fit starts
        self.rounds = 0  # of all its fits

    def guess(self, peak: Peak) -> Guess:
        """A source at this peak, which moves as the target does if that is predicted near it."""
        exposure = self._exposure
        angle, swept, _ = off_axis(exposure.boresight, peak.direction)
        lit = angle < np.maximum(exposure.half_angle_rad, angle.min() + 1e-3) + swept / 2
        t_s = float(exposure.t_s[1, lit].mean())
        half_s = max(math.sqrt(3) * float(exposure.t_s[:, lit].std()), 1e-3)
        times_s = times_of(t_s, half_s)
        prediction, motion = self._predict(times_s), Motion(np.zeros(3), self._speed_sigma_rad_s)
        start, blur_rad = peak.direction, FIRST_BLUR_RAD
        apart_rad = separation(prediction.directions[0], start) if prediction else math.pi
        if prediction and apart_rad < FOLLOWED_RAD:
            sigma_rad = math.sqrt(np.trace(prediction.covariance))
            on_track = apart_rad < 3 * FIRST_BLUR_RAD and sigma_rad < FIRST_BLUR_RAD
            unknown_rad_s = self._speed_sigma_rad_s * (_ON_TRACK_SPEED if on_track else 1)
            sigma_rad_s = math.hypot(unknown_rad_s, prediction.for_gating().rate_sigma_rad_s)
            motion = Motion.along(prediction.directions, times_s, sigma_rad_s)
            # A clear source has one maximum, which is reached sooner from a good prediction.
            if on_track and peak.significance > PLAIN_SIGMAS:
                start, blur_rad = prediction.directions[0], max(sigma_rad, FIRST_BLUR_RAD / 10)
        if np.ptp(exposure.detector[lit]) == 0:
            # Two edges cannot tell motion from place, and the fit would wander between them.
            motion = motion._replace(sigma_rad_s=motion.sigma_rad_s / 10)
        bend = np.zeros(3) if motion.bend is None else motion.bend
        source = FreeSource(exposure, start, t_s, half_s, bend)
        guess = Guess(source, peak.rate_cps, motion, prediction, blur_rad=blur_rad)
        if (before := self._calibration.extent) and before.near(start):
            size = before.covariance[0] + before.covariance[2]
            guess = guess._replace(
                extent=before.covariance, extent_sigma=math.hypot(0.25 * size, before.sigma)
            )
        return guess

    async def fit(self, account: Account, earlier: Fit | None, blur_rad: float = 0.0) -> Fit:
        """Sources that the earlier fit had go on from where it left them."""
        model = self.model(account)
        prior = self.prior(model, account)
        start, rows = prior.mean.copy(), len(self._exposure.span_s)
        blurs = [np.full(rows, guess.blur_rad**2) for guess in account.guesses]
        start[NEARNESS] = self.nearness
        if earlier is not None:
            kept = [k for k, source in enumerate(model.sources) if source in earlier.model.sources]
            if len(kept) == len(model.sources):
                start[: model.brightness.stop] = earlier.parameters[: model.brightness.stop]
            for k in kept:
                was = earlier.model.sources.index(model.sources[k])
                start[model.blocks[k]] = earlier.parameters[earlier.model.blocks[was]]
                blurs[k] = np.maximum(earlier.blurs[was], blur_rad**2)
        fitted = await fit(model, prior, start, blurs)
        self.rounds += fitted.rounds
        return fitted

    def model(self, account: Account) -> CountsModel:
        sources = [guess.source for guess in account.guesses]
        return CountsModel(self._exposure, self._background_cps, self._templates, sources)

    def prior(self, model: CountsModel, account: Account) -> Prior:
        mean, sigma = np.zeros((2, model.size))
        mean[model.instrument], sigma[model.instrument] = (
            self._calibration.mean,
            self._calibration.sigma,
        )
        if not self._on_off:
            sigma[model.background] = _OWN_BACKGROUND_SIGMA
            sigma[model.background][:3] = _BACKGROUND_SIGMAS
        for k, each in enumerate(self._known):
            source, index = each.source, model.brightness.start + k
            mean[index], sigma[index] = source.rate_cps, source.sigma_cps
            if k in account.surprising:
                sigma[index] = 10 * source.sigma_cps + 2 * abs(source.rate_cps) + 3
        for guess, block in zip(account.guesses, model.blocks, strict=True):
            own_mean, own = mean[block], sigma[block]
            own_mean[SPEEDS] = guess.source.axes[:2] @ guess.motion.velocity
            own[ANGLES], own[SPEEDS] = math.radians(10), guess.motion.sigma_rad_s
            own[OFFSETS] = math.sqrt(
                account.edge_variance + EXTENT_EDGE_ERROR**2 * (guess.extent[0] + guess.extent[2])
            )
            if self._on_off:
                own_mean[RATE] = 1 / self._exposure.reading_s[0]
                continue
            own_mean[RATE], own[RATE] = guess.rate_cps, 2 * guess.rate_cps + 1
            own[TREND] = _TREND_SIGMAS
            own[WANDER] = STEP_SHARE * account.wander
            own_mean[EXTENT] = guess.extent
            own[EXTENT] = guess.extent_sigma * np.array([1, 0.5, 1])
            own[CORE] = _CORE_SIGMA * bool(guess.extent_sigma)
        return Prior(mean, sigma, account.flicker)


def mirror_image(fitted: Fit, k: int) -> FreeSource | None:
    """A source that one cone alone has seen may as well lie on the other side of its axis."""
    exposure, seen, source = fitted.model.exposure, fitted.expected.seen[k], fitted.model.sources[k]
    lit_s = np.bincount(exposure.detector, exposure.span_s * seen.rate_cps / seen.full_cps)
    own, others_s = fitted.parameters[fitted.model.blocks[k]], lit_s.sum() - lit_s.max()
    background_cps = fitted.expected.counts.min() / exposure.reading_s.max()
    if own[RATE] ** 2 * others_s / (background_cps + own[RATE] / 2 + 1e-9) > 4 * MIRROR_ODDS:
        return None
    detector, (az, el) = lit_s.argmax(), azimuth_elevation(source.direction(own))
    boresight_el, half_rad = exposure.cones.elevation[detector], exposure.cones.half_angle[detector]
    cosine = math.cos(half_rad) - math.sin(el) * math.sin(boresight_el)
    image_el = 2 * math.atan2(math.sin(boresight_el), cosine / math.cos(el)) - el
    if abs(image_el) > math.radians(88):
        return None
    return FreeSource(exposure, direction(az, image_el), source.t_s, source.half_s, source.bend)
