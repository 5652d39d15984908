"""Which sources a pass holds, and how each behaves: the simplest account that its counts accept.

It begins with the background and the known sources. Free sources, their variability, their extent
and errors in the cones are added only as far as the evidence asks for them.
"""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import azimuth_elevation, direction, norm, separation
from flightsw.measurement.calibration import WANDERS, Calibration
from flightsw.measurement.counts import CountsModel, Expected, template
from flightsw.measurement.fit import FIRST_BLUR_RAD, Fit, Prior, fit
from flightsw.measurement.heading import Motion, times_of
from flightsw.measurement.matched_filter import Peak, strongest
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

FAINTEST_SIGMAS = 4.0  # of a brightness, for a source to be kept in the fit
EXTENT_EDGE_ERROR = 0.04  # of an extended source's σ: how far its unknown shape moves an edge
_MOST_SOURCES, _MOST_DISTANCES = 3, 5
_MOST_ROUNDS = 80  # of all the fits to a pass; after these, no further account is begun
_NEARNESS_STEP, _NEAREST = 1.0, 10.0  # in 1/m, of the search for a bench source's distance
_PLAIN_SIGMAS = 15.0  # a source so clear that the rest need not be fitted first
_BETTER = 8.0  # in log evidence, for one account over a simpler one
_MIRROR_ODDS = 9.0  # in log evidence: a mirror image nearer than this stays possible
_FOLLOWED_RAD = math.radians(15)  # a source this near the prediction is taken to move with it
_ON_TRACK_SPEED = 0.2  # of the unknown speed's σ: what is left open for a source on the track
_MISALIGNED_RAD = math.radians(1.5)
_SMALL_EXTENT_RAD, _LARGE_EXTENT_RAD = math.radians(1.2), math.radians(4)
_BODY_SIGMAS = 3.0
_EXTENDED = 4.0  # in log evidence, for a size over a point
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


class Scene:
    def __init__(
        self,
        look: Look,
        background_cps: Array,
        calibration: Calibration,
        predict: Predictor,
        speed_sigma_rad_s: float,
        same_place_rad: float,
    ) -> None:
        self._exposure, self._known = look.exposure, look.modelled
        self._calibration, self._predict, self._on_off = calibration, predict, look.exposure.on_off
        self._speed_sigma_rad_s, self._same_place_rad = speed_sigma_rad_s, same_place_rad
        self._background_cps = background_cps
        self._templates = [
            template(look.exposure, each.lines, calibration.mean, each.source.sigma_rad)
            for each in look.modelled
        ]
        wander = 0.0 if self._on_off else WANDERS[calibration.wander_odds.argmax()]
        self.account = Account((), wander, calibration.flicker(), calibration.scatter.variance)
        self.fit: Fit
        self._nearness, self._rounds = float(calibration.mean[NEARNESS]), 0
        self._explain()

    def _explain(self) -> None:
        model = self._model(self.account)
        prior = self._prior(model, self.account)
        empty = model.expected(prior.mean, [], 0.0)
        peak = strongest(self._exposure, empty, self._nearness)
        if prior.sigma[NEARNESS] > _NEARNESS_STEP and peak.significance > FAINTEST_SIGMAS:
            self._find_distance(empty)
        elif peak.significance > _PLAIN_SIGMAS and self._known_at(peak) is None:
            self._adopt(self._with(peak))
        else:
            self._adopt(self.account)
        for _ in range(_MOST_SOURCES + len(self._known)):
            if self._rounds > _MOST_ROUNDS or not self._add_source():
                break
        if self.fit.contradicted and any(guess.extent_sigma for guess in self.account.guesses):
            self._try(self.account.as_points(), 0.0, afresh=True)
        self._refine()
        if self.fit.contradicted and self.account.guesses:
            loose = self.account._replace(edge_variance=_MISALIGNED_RAD**2)
            self._try(loose.as_points(), _BETTER, afresh=True)
            if self.fit.contradicted and any(each.extent_sigma for each in loose.guesses):
                self._try(loose, _BETTER, FIRST_BLUR_RAD)
            self._refine()
        self._prune()

    def _find_distance(self, empty: Expected) -> None:
        """Parallax moves the edges further than a fit can follow, so it starts from several."""
        nearest = min(0.6 / norm(self._exposure.cones.position_m).max(), _NEAREST)
        choices = np.arange(0, nearest, _NEARNESS_STEP).tolist()
        peaks = [strongest(self._exposure, empty, nearness) for nearness in choices]
        tried = []
        for peak in sorted(peaks, key=lambda each: -each.significance)[:_MOST_DISTANCES]:
            self._nearness, account = peak.nearness, self._with(peak)
            tried.append((account, self._fit(account, None)))
            if not tried[-1][1].contradicted:
                break
        self.account, self.fit = max(tried, key=lambda each: each[1].log_evidence)
        self._nearness, self._rounds = float(self.fit.parameters[NEARNESS]), 0

    def _add_source(self) -> bool:
        residual = self._exposure.counts - self.fit.expected.counts
        if self.account.guesses and not _any_excess(self.fit, residual):
            return False
        peak = strongest(self._exposure, self.fit.expected, self._nearness)
        if peak.significance < FAINTEST_SIGMAS:
            return False
        known = self._known_at(peak)
        if known is not None and known not in self.account.surprising:
            self._adopt(
                self.account._replace(surprising=(*self.account.surprising, known)), self.fit
            )
            return True
        if len(self.account.guesses) == _MOST_SOURCES or self._within_a_source(peak):
            return False
        if not self.account.guesses:
            self._adopt(self._with(peak), self.fit)
            return True
        without = self.account, self.fit
        apart = all(
            separation(guess.source.axes[2], peak.direction) > _FOLLOWED_RAD
            for guess in self.account.guesses
        )
        if apart and peak.significance > _PLAIN_SIGMAS and not self._calibration.extent:
            self._adopt(self._with(peak), self.fit, FIRST_BLUR_RAD)
            if not self.fit.contradicted:
                return True
            self.account, self.fit = without
        # The excess may only be the first source's own variation or size.
        self._refine()
        refined = self.account, self.fit
        peak_left = strongest(self._exposure, self.fit.expected, self._nearness).significance
        if peak_left < FAINTEST_SIGMAS and not self.fit.contradicted:
            return False
        self.account, self.fit = without
        self._adopt(self._with(peak), self.fit, FIRST_BLUR_RAD)
        self._refine()
        if self.fit.log_evidence > refined[1].log_evidence + _BETTER:
            return True
        self.account, self.fit = refined
        return False

    def _refine(self) -> None:
        """Variability, extent, and known sources that have changed."""
        for _ in range(0 if self._on_off else 3):
            if self._rounds > _MOST_ROUNDS or not (self._vary() | self._extend()):
                return

    def _vary(self) -> bool:
        before = self.account
        account = before._replace(
            surprising=tuple(sorted({*before.surprising, *self._surprises()}))
        )
        if before.guesses:
            wander = WANDERS[(self.wander_gains() + self._calibration.wander_odds).argmax()]
            flicker = self._calibration.flicker(*self.flicker_evidence())
            if abs(flicker - before.flicker) > 0.3 * flicker:
                account = account._replace(flicker=flicker)
            account = account._replace(wander=wander)
        if changed := account[1:] != before[1:]:
            self._adopt(account, self.fit)
        return changed

    def _extend(self) -> bool:
        """Gives a point source a size, if that fits better."""
        for k, guess in enumerate(self.account.guesses):
            if guess.extent_sigma >= _LARGE_EXTENT_RAD**2:
                continue
            for sigma_rad in (_SMALL_EXTENT_RAD, _LARGE_EXTENT_RAD):
                guesses = [*self.account.guesses]
                guesses[k] = guess._replace(extent_sigma=max(sigma_rad**2, guess.extent_sigma))
                account = self.account._replace(guesses=tuple(guesses))
                gain = self.fit.gain_under(self._prior(self.fit.model, account))
                promising = gain > self.fit.gain_under(self.fit.prior) + _EXTENDED
                forced = self.fit.contradicted and sigma_rad == _LARGE_EXTENT_RAD
                if (promising or forced) and self._try(account, _EXTENDED, sigma_rad / 2):
                    return True
        return False

    def _prune(self) -> None:
        guesses, blocks = self.account.guesses, self.fit.model.blocks
        sigmas = [self.fit.significance(block.start + RATE) for block in blocks]
        if sigmas and min(sigmas) < FAINTEST_SIGMAS:
            weakest = sigmas.index(min(sigmas))
            self._adopt(
                self.account._replace(guesses=guesses[:weakest] + guesses[weakest + 1 :]), self.fit
            )
            self._prune()

    def _surprises(self) -> list[int]:
        known, fitted = self.fit.model.brightness, self.fit
        moved = (fitted.parameters - fitted.prior.mean)[known]
        taught = (fitted.prior.sigma**2 - fitted.covariance.diagonal())[known]
        return [int(k) for k in np.flatnonzero(moved**2 > 3.5**2 * taught + 1e-9)]

    def _within_a_source(self, peak: Peak) -> bool:
        """Then the excess is a part of that source's shape."""
        for source, block in zip(self.fit.model.sources, self.fit.model.blocks, strict=True):
            own = self.fit.parameters[block]
            reach_rad = _BODY_SIGMAS * math.sqrt(max(own[EXTENT][::2].sum(), 0))
            if (
                self._calibration.extent
                and separation(source.direction(own), peak.direction) < reach_rad
            ):
                return True
        return False

    def _known_at(self, peak: Peak) -> int | None:
        """The known source that this excess could be a flare of."""
        for k, each in enumerate(self._known):
            reach_rad = (
                self._same_place_rad + 2 * each.source.sigma_rad + 0.2 / max(peak.significance, 1)
            )
            most_cps = 2 * each.source.rate_cps + 4 * each.source.sigma_cps
            if separation(each.direction, peak.direction) < reach_rad and peak.rate_cps < most_cps:
                return k
        return None

    def wander_gains(self) -> Array:
        """The log evidence for each of WANDERS."""
        accounts = (self.account._replace(wander=wander) for wander in WANDERS)
        return np.array([self.fit.gain_under(self._prior(self.fit.model, a)) for a in accounts])

    def flicker_evidence(self) -> tuple[float, float]:
        """A weighted estimate of the flicker, and its weight, from the steps between readings
        that lie well inside a cone."""
        expected, exposure = self.fit.expected, self._exposure
        slope = exposure.summed(np.sum([seen.slope for seen in expected.seen], axis=0))
        flat = (slope < 1) & (expected.from_sources > 0.2 * expected.counts)
        pairs = np.flatnonzero(flat[1:] & flat[:-1] & (np.diff(exposure.reading_detector) == 0))
        residual, squares = exposure.counts - expected.counts, expected.from_sources**2
        plain = expected.variance - self.account.flicker * squares
        excess = (residual[pairs + 1] - residual[pairs]) ** 2 - plain[pairs + 1] - plain[pairs]
        size = squares[pairs + 1] + squares[pairs]
        variance = expected.variance[pairs + 1] + expected.variance[pairs]
        weight = size / (3 * variance**2 + variance)
        # A second source's edge or a particle makes a few large steps, which flicker does not.
        return float(weight @ np.minimum(excess, 12 * variance)), float(weight @ size)

    def mirrored(self, k: int) -> Fit | None:
        """A source that one cone alone has seen may as well lie on the other side of its axis."""
        exposure, seen = self._exposure, self.fit.expected.seen[k]
        lit_s = np.bincount(exposure.detector, exposure.span_s * seen.rate_cps / seen.full_cps)
        own, guess = self.fit.parameters[self.fit.model.blocks[k]], self.account.guesses[k]
        others_s, background_cps = (
            lit_s.sum() - lit_s.max(),
            self.fit.expected.counts.min() / exposure.reading_s.max(),
        )
        if own[RATE] ** 2 * others_s / (background_cps + own[RATE] / 2 + 1e-9) > 4 * _MIRROR_ODDS:
            return None
        detector, (az, el) = lit_s.argmax(), azimuth_elevation(guess.source.direction(own))
        boresight_el = exposure.cones.elevation[detector]
        cosine = math.cos(exposure.cones.half_angle[detector]) - math.sin(el) * math.sin(
            boresight_el
        )
        middle_el = math.atan2(math.sin(boresight_el), cosine / math.cos(el))
        if abs(2 * middle_el - el) > math.radians(88):
            return None
        source = guess.source
        image = FreeSource(
            exposure, direction(az, 2 * middle_el - el), source.t_s, source.half_s, source.bend
        )
        guesses = [*self.account.guesses]
        guesses[k] = guess._replace(source=image, rate_cps=own[RATE])
        other = self._fit(self.account._replace(guesses=tuple(guesses)), self.fit)
        return other if other.log_evidence > self.fit.log_evidence - _MIRROR_ODDS else None

    def _with(self, peak: Peak) -> Account:
        exposure = self._exposure
        off_axis, swept = exposure.off_axis(peak.direction)
        lit = off_axis < np.maximum(exposure.half_angle_rad, off_axis.min() + 1e-3) + swept / 2
        t_s = float(exposure.t_s[1, lit].mean())
        half_s = max(math.sqrt(3) * float(exposure.t_s[:, lit].std()), 1e-3)
        times_s = times_of(t_s, half_s)
        prediction, motion = self._predict(times_s), Motion(np.zeros(3), self._speed_sigma_rad_s)
        start, blur_rad = peak.direction, FIRST_BLUR_RAD
        apart_rad = separation(prediction.directions[0], start) if prediction else math.pi
        if prediction and apart_rad < _FOLLOWED_RAD:
            sigma_rad = math.sqrt(np.trace(prediction.covariance))
            on_track = apart_rad < 3 * FIRST_BLUR_RAD and sigma_rad < FIRST_BLUR_RAD
            unknown_rad_s = self._speed_sigma_rad_s * (_ON_TRACK_SPEED if on_track else 1)
            sigma_rad_s = math.hypot(unknown_rad_s, prediction.for_gating().rate_sigma_rad_s)
            motion = Motion.along(prediction.directions, times_s, sigma_rad_s)
            # A clear source has one maximum, which is reached sooner from a good prediction.
            if on_track and peak.significance > _PLAIN_SIGMAS:
                start, blur_rad = prediction.directions[0], max(sigma_rad, FIRST_BLUR_RAD / 10)
        if len(set(exposure.detector[lit])) == 1:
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
        return self.account._replace(guesses=(*self.account.guesses, guess))

    def _adopt(self, account: Account, earlier: Fit | None = None, blur_rad: float = 0.0) -> None:
        self.account, self.fit = account, self._fit(account, earlier, blur_rad)

    def _try(
        self, account: Account, needed: float, blur_rad: float = 0.0, afresh: bool = False
    ) -> bool:
        tried = self._fit(account, None if afresh else self.fit, blur_rad)
        if better := tried.log_evidence > self.fit.log_evidence + needed:
            self.account, self.fit = account, tried
        return better

    def _fit(self, account: Account, earlier: Fit | None, blur_rad: float = 0.0) -> Fit:
        """Sources that the earlier fit had go on from where it left them."""
        model = self._model(account)
        prior = self._prior(model, account)
        start, rows = prior.mean.copy(), len(self._exposure.span_s)
        blurs = [np.full(rows, guess.blur_rad**2) for guess in account.guesses]
        start[NEARNESS] = self._nearness
        if earlier is not None:
            kept = [k for k, source in enumerate(model.sources) if source in earlier.model.sources]
            if len(kept) == len(model.sources):
                start[: model.brightness.stop] = earlier.parameters[: model.brightness.stop]
            for k in kept:
                was = earlier.model.sources.index(model.sources[k])
                start[model.blocks[k]] = earlier.parameters[earlier.model.blocks[was]]
                blurs[k] = np.maximum(earlier.blurs[was], blur_rad**2)
        fitted = fit(model, prior, start, blurs)
        self._rounds += fitted.rounds
        return fitted

    def _model(self, account: Account) -> CountsModel:
        sources = [guess.source for guess in account.guesses]
        return CountsModel(self._exposure, self._background_cps, self._templates, sources)

    def _prior(self, model: CountsModel, account: Account) -> Prior:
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
            own[WANDER] = account.wander / math.sqrt(WANDER.stop - WANDER.start)
            own_mean[EXTENT] = guess.extent
            own[EXTENT] = guess.extent_sigma * np.array([1, 0.5, 1])
            own[CORE] = _CORE_SIGMA * bool(guess.extent_sigma)
        return Prior(mean, sigma, account.flicker)


def _any_excess(fitted: Fit, residual: Array) -> bool:
    """A quick look, before the dearer search: does any detector have a run of surplus counts?"""
    exposure = fitted.model.exposure
    weight = 1 / fitted.expected.variance
    step_rad = float(np.abs(exposure.angle_rad[2] - exposure.angle_rad[0]).mean()) * exposure.parts
    run = min(max(int(math.radians(16) / (step_rad + 1e-9)), 1), len(weight) - 1)
    surplus, weights = (np.cumsum(each) for each in (weight * residual, weight))
    sigmas = (surplus[run:] - surplus[:-run]) / np.sqrt(weights[run:] - weights[:-run] + 1e-300)
    return bool(sigmas.max() > 2.7) or fitted.contradicted
