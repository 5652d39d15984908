"""Which sources a pass holds, and how each behaves: the simplest account that its counts accept.

It begins with the background and the known sources. Free sources, their variability, their extent
and errors in the cones are added only as far as the evidence asks for them.
"""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import norm, separation
from flightsw.measurement.account import (
    FOLLOWED_RAD,
    MIRROR_ODDS,
    PLAIN_SIGMAS,
    Account,
    Fitter,
    mirror_image,
)
from flightsw.measurement.calibration import Calibration
from flightsw.measurement.counts import Expected
from flightsw.measurement.fit import FIRST_BLUR_RAD, Fit
from flightsw.measurement.matched_filter import Peak, strongest
from flightsw.measurement.response import NEARNESS
from flightsw.measurement.sky import Look
from flightsw.measurement.source import EXTENT, RATE
from flightsw.measurement.variability import WANDERS, flicker_evidence, wander_gains
from flightsw.work import pause

FAINTEST_SIGMAS = 4.0  # of a brightness, for a source to be kept in the fit
_MOST_SOURCES, _MOST_DISTANCES = 3, 5
_MOST_ROUNDS = 80  # of all the fits to a pass; after these, no source or refinement is added
_NEARNESS_STEP, _NEAREST = 1.0, 10.0  # in 1/m, of the search for a bench source's distance
_BETTER = 8.0  # in log evidence, for one account over a simpler one
_MISALIGNED_RAD = math.radians(1.5)
_SMALL_EXTENT_RAD, _LARGE_EXTENT_RAD = math.radians(1.2), math.radians(4)
_BODY_SIGMAS = 3.0
_EXTENDED = 4.0  # in log evidence, for a size over a point


class Scene:
    def __init__(
        self, look: Look, fitter: Fitter, calibration: Calibration, same_place_rad: float
    ) -> None:
        self._exposure, self._known, self._fitter = look.exposure, look.modelled, fitter
        self._calibration, self._same_place_rad = calibration, same_place_rad
        wander = 0.0 if look.exposure.on_off else WANDERS[calibration.wander_odds.argmax()]
        self.account = Account((), wander, calibration.flicker(), calibration.scatter.variance)
        self.fit: Fit

    async def explain(self) -> None:
        model = self._fitter.model(self.account)
        prior = self._fitter.prior(model, self.account)
        empty = model.expected(prior.mean, [], 0.0)
        peak = await self._strongest(empty)
        if prior.sigma[NEARNESS] > _NEARNESS_STEP and peak.significance > FAINTEST_SIGMAS:
            await self._find_distance(empty)
        elif peak.significance > PLAIN_SIGMAS and self._known_at(peak) is None:
            await self._adopt(self._with(peak))
        else:
            await self._adopt(self.account)
        for _ in range(_MOST_SOURCES + len(self._known)):
            if self._fitter.rounds > _MOST_ROUNDS or not await self._add_source():
                break
        if self.fit.contradicted and any(guess.extent_sigma for guess in self.account.guesses):
            await self._try(self.account.as_points(), 0.0, afresh=True)
        await self._refine()
        if self.fit.contradicted and self.account.guesses:
            loose = self.account._replace(edge_variance=_MISALIGNED_RAD**2)
            await self._try(loose.as_points(), _BETTER, afresh=True)
            if self.fit.contradicted and any(each.extent_sigma for each in loose.guesses):
                await self._try(loose, _BETTER, FIRST_BLUR_RAD)
            await self._refine()
        await self._prune()

    async def _find_distance(self, empty: Expected) -> None:
        """Parallax moves the edges further than a fit can follow, so it starts from several."""
        nearest = min(0.6 / norm(self._exposure.cones.position_m).max(), _NEAREST)
        choices = np.arange(0, nearest, _NEARNESS_STEP).tolist()
        peaks = [await self._strongest(empty, nearness) for nearness in choices]
        tried = []
        for peak in sorted(peaks, key=lambda each: -each.significance)[:_MOST_DISTANCES]:
            self._fitter.nearness, account = peak.nearness, self._with(peak)
            tried.append((account, await self._fitter.fit(account, None)))
            if not tried[-1][1].contradicted:
                break
        self.account, self.fit = max(tried, key=lambda each: each[1].log_evidence)
        self._fitter.nearness, self._fitter.rounds = float(self.fit.parameters[NEARNESS]), 0

    async def _add_source(self) -> bool:
        residual = self._exposure.counts - self.fit.expected.counts
        if self.account.guesses and not _any_excess(self.fit, residual):
            return False
        peak = await self._strongest(self.fit.expected)
        if peak.significance < FAINTEST_SIGMAS:
            return False
        known = self._known_at(peak)
        if known is not None and known not in self.account.surprising:
            await self._adopt(
                self.account._replace(surprising=(*self.account.surprising, known)), self.fit
            )
            return True
        if len(self.account.guesses) == _MOST_SOURCES or self._within_a_source(peak):
            return False
        if not self.account.guesses:
            await self._adopt(self._with(peak), self.fit)
            return True
        without = self.account, self.fit
        apart = all(
            separation(guess.source.axes[2], peak.direction) > FOLLOWED_RAD
            for guess in self.account.guesses
        )
        if apart and peak.significance > PLAIN_SIGMAS and not self._calibration.extent:
            await self._adopt(self._with(peak), self.fit, FIRST_BLUR_RAD)
            if not self.fit.contradicted:
                return True
            self.account, self.fit = without
        # The excess may only be the first source's own variation or size.
        await self._refine()
        refined = self.account, self.fit
        peak_left = (await self._strongest(self.fit.expected)).significance
        if peak_left < FAINTEST_SIGMAS and not self.fit.contradicted:
            return False
        self.account, self.fit = without
        await self._adopt(self._with(peak), self.fit, FIRST_BLUR_RAD)
        await self._refine()
        if self.fit.log_evidence > refined[1].log_evidence + _BETTER:
            return True
        self.account, self.fit = refined
        return False

    async def _refine(self) -> None:
        """Variability, extent, and known sources that have changed."""
        for _ in range(0 if self._exposure.on_off else 3):
            if self._fitter.rounds > _MOST_ROUNDS or not (
                await self._vary() | await self._extend()
            ):
                return

    async def _vary(self) -> bool:
        before = self.account
        account = before._replace(
            surprising=tuple(sorted({*before.surprising, *self._surprises()}))
        )
        if before.guesses:
            wander = WANDERS[(wander_gains(self.fit) + self._calibration.wander_odds).argmax()]
            flicker = self._calibration.flicker(*flicker_evidence(self.fit))
            if abs(flicker - before.flicker) > 0.3 * flicker:
                account = account._replace(flicker=flicker)
            account = account._replace(wander=wander)
        if changed := account[1:] != before[1:]:
            await self._adopt(account, self.fit)
        return changed

    async def _extend(self) -> bool:
        """Gives a point source a size, if that fits better."""
        as_it_is = self.fit.gain_under(self.fit.prior) if self.account.guesses else 0.0
        for k, guess in enumerate(self.account.guesses):
            if guess.extent_sigma >= _LARGE_EXTENT_RAD**2:
                continue
            for sigma_rad in (_SMALL_EXTENT_RAD, _LARGE_EXTENT_RAD):
                sized = guess._replace(extent_sigma=max(sigma_rad**2, guess.extent_sigma))
                account = self.account.with_source(sized, k)
                gain = self.fit.gain_under(self._fitter.prior(self.fit.model, account))
                promising = gain > as_it_is + _EXTENDED
                forced = self.fit.contradicted and sigma_rad == _LARGE_EXTENT_RAD
                if (promising or forced) and await self._try(account, _EXTENDED, sigma_rad / 2):
                    return True
        return False

    async def _prune(self) -> None:
        guesses, blocks = self.account.guesses, self.fit.model.blocks
        sigmas = [self.fit.significance(block.start + RATE) for block in blocks]
        if sigmas and min(sigmas) < FAINTEST_SIGMAS:
            weakest = sigmas.index(min(sigmas))
            await self._adopt(
                self.account._replace(guesses=guesses[:weakest] + guesses[weakest + 1 :]), self.fit
            )
            await self._prune()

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

    async def mirrored(self, k: int) -> Fit | None:
        """The fit with this source's mirror image in its place, if that is possible."""
        if (image := mirror_image(self.fit, k)) is None:
            return None
        rate_cps = self.fit.parameters[self.fit.model.blocks[k]][RATE]
        guess = self.account.guesses[k]._replace(source=image, rate_cps=rate_cps)
        other = await self._fitter.fit(self.account.with_source(guess, k), self.fit)
        return other if other.log_evidence > self.fit.log_evidence - MIRROR_ODDS else None

    async def _strongest(self, expected: Expected, nearness: float | None = None) -> Peak:
        await pause(2.0)
        nearness = self._fitter.nearness if nearness is None else nearness
        return strongest(self._exposure, expected, nearness)

    def _with(self, peak: Peak) -> Account:
        return self.account.with_source(self._fitter.guess(peak))

    async def _adopt(
        self, account: Account, earlier: Fit | None = None, blur_rad: float = 0.0
    ) -> None:
        self.account, self.fit = account, await self._fitter.fit(account, earlier, blur_rad)

    async def _try(
        self, account: Account, needed: float, blur_rad: float = 0.0, afresh: bool = False
    ) -> bool:
        tried = await self._fitter.fit(account, None if afresh else self.fit, blur_rad)
        if account.edge_variance > self.account.edge_variance and not tried.settled:
            return False  # loose edges can explain a graze from degrees away
        if better := tried.log_evidence > self.fit.log_evidence + needed:
            self.account, self.fit = account, tried
        return better


def _any_excess(fitted: Fit, residual: Array) -> bool:
    """A quick look, before the dearer search: does any detector have a run of surplus counts?"""
    exposure = fitted.model.exposure
    weight = 1 / fitted.expected.variance
    step_rad = float(np.abs(exposure.angle_rad[2] - exposure.angle_rad[0]).mean()) * exposure.parts
    run = min(max(int(math.radians(16) / (step_rad + 1e-9)), 1), len(weight) - 1)
    surplus, weights = (np.cumsum(each) for each in (weight * residual, weight))
    sigmas = (surplus[run:] - surplus[:-run]) / np.sqrt(weights[run:] - weights[:-run] + 1e-300)
    return bool(sigmas.max() > 2.7) or fitted.contradicted
