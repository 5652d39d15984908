"""Runs the batch fit over the first headings, again and again, until a filter can take over."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.config.orbit import Prior
from flightsw.estimation.orbit.bank import RangeBank
from flightsw.estimation.orbit.batch import BatchFit, Fit, RangePrior
from flightsw.estimation.orbit.process_noise import arc_noise
from flightsw.geometry import azimuth_elevation, sky_axes
from flightsw.measurement.heading import direction_of, sky_covariance
from flightsw.measurement.model import MeasurementModel
from flightsw.records import Event, Heading, Level

_REFIT_GROWTH = 0.25  # refit when the headings have grown by this share; update in between
_STALE_GROWTH = 0.6  # or when the time that they span has grown by this share
_LINEAR_LOG_RANGE = 0.1
_MOST_HEADINGS = 200
_WRONG_PRIOR_CHI2 = 40.0  # six degrees of freedom reach it less than once in a million
_LONGEST_ORBITS = 5.0


class Schedule(NamedTuple):
    """When start-up begins, and when the filter takes over from it."""

    headings_to_start: int
    orbits: float
    sigma_log_range: float


# Range from curvature is no Gaussian until it is well known. In close work it comes from a
# brightness, a prior or a burn, and is one much sooner.
SCHEDULES = {"orbit": Schedule(4, 0.9, 0.08), "lroe": Schedule(3, 0.3, 0.15)}


class Startup:
    def __init__(
        self, config: Config, model: MeasurementModel, prior: Prior | RangePrior | None
    ) -> None:
        self._model, self._prior = model, prior
        # Beyond a tenth of the orbit, elements are no longer "relative".
        farthest_m = min(config.filter.max_range_m, 0.1 * model.servicer.a_m)
        self._limits_m = config.filter.min_range_m, max(farthest_m, 2 * config.filter.min_range_m)
        self.headings: list[Heading] = []
        self.bank: RangeBank | None = None
        self._unfitted = 0
        self._handover = SCHEDULES[config.filter.model]
        self._prior_event = "prior_rejected" if config.filter.model == "lroe" else "prior_dropped"

    @property
    def finished(self) -> bool:
        """True just after a fit that a Gaussian in log range describes well."""
        if self.bank is None or self._unfitted or self.bank.held_by_limit:
            return False
        span_s = self.headings[-1].t_s - self.headings[0].t_s
        return span_s >= self._handover.orbits * self._model.servicer.period_s and (
            self.bank.sigma_log_range <= self._handover.sigma_log_range
        )

    async def begin(self, headings: Sequence[Heading]) -> list[Event]:
        self.headings = list(headings)
        return await self._refit()

    async def add(self, heading: Heading) -> tuple[tuple[float, float], float, list[Event]]:
        """Returns the residual, its NIS, and events."""
        assert self.bank is not None
        measured = self._model.measurements([heading])
        log_range, epoch_s = self.bank.log_range, self.bank.frame.epoch_s
        residual, nis = self.bank.update(self._model, measured)
        self.headings.append(heading)
        self._unfitted += 1
        due = self._unfitted >= int(_REFIT_GROWTH * len(self.headings))
        lopsided = not self.bank.resolved and self._unfitted > 0.02 * len(self.headings)
        # After a long dark spell an update is far from linear.
        stale = heading.t_s - epoch_s > _STALE_GROWTH * (epoch_s - self.headings[0].t_s)
        jumped = not np.abs(self.bank.log_range - log_range).max() < _LINEAR_LOG_RANGE
        events = await self._refit() if due or lopsided or stale or jumped else []
        return (float(residual[0]), float(residual[1])), nis, events

    async def _refit(self) -> list[Event]:
        self._thin()
        self._unfitted = 0
        events: list[Event] = []
        fit = await self._fit(self._prior)
        if self._prior is not None and (fit is None or fit.poor):
            free = await self._fit(None)
            if free and (fit is None or _contradicts(fit, free)):
                fit, self._prior = free, None
                text = "The headings contradict the prior, so it is dropped."
                events.append(
                    Event(self.headings[-1].t_s, Level.WARNING, self._prior_event, text, True)
                )
        if fit:
            self.bank = fit.bank
        return events

    async def _fit(self, prior: Prior | RangePrior | None) -> Fit | None:
        measured = self._model.measurements(self.headings)
        batch = BatchFit(
            self._model, measured, prior, await arc_noise(self._model, measured, self.bank)
        )
        fits = [await batch.run(self._limits_m, self.bank)]
        # The last solution may sit in a false minimum, most of all while the arc is short.
        if self.bank and (fits[0] is None or fits[0].poor or len(self.headings) < 10):
            fits.append(await batch.run(self._limits_m, None))
        return min((fit for fit in fits if fit), key=lambda fit: round(fit.chi2 / 3), default=None)

    def _thin(self) -> None:
        """Bounds the work: old headings go, and close ones merge pairwise."""
        oldest_s = self.headings[-1].t_s - _LONGEST_ORBITS * self._model.servicer.period_s
        recent = [h for h in self.headings if h.t_s >= oldest_s]
        self.headings = recent if len(recent) >= 20 else self.headings[-20:]
        if len(self.headings) <= _MOST_HEADINGS or self.bank is None:
            return
        measured = self._model.measurements(self.headings)
        residuals = self._model.residuals(*self.bank.likeliest(), self.bank.frame.epoch_s, measured)
        close_s = 3 * (measured.t_s[-1] - measured.t_s[0]) / _MOST_HEADINGS
        merged: list[Heading] = []
        alone = False
        for k, heading in enumerate(self.headings):
            if alone and heading.t_s - merged[-1].t_s < close_s:
                merged[-1] = _merge(merged[-1], heading, residuals[k] - residuals[k - 1])
                alone = False
            else:
                merged.append(heading)
                alone = True
        self.headings = merged


def _contradicts(with_prior: Fit, free: Fit) -> bool:
    """Judged by the scatter that the headings really have: if they are noisier than their σ, any
    prior costs more χ² in proportion."""
    scatter = max(free.chi2 / free.freedom, 1.0)
    return not free.poor and with_prior.chi2 - free.chi2 > _WRONG_PRIOR_CHI2 * scatter


def _merge(earlier: Heading, later: Heading, disagreement: Array) -> Heading:
    """One heading at the later time that carries both. The disagreement is the earlier's
    residual from the fitted orbit, less the later's."""
    own = sky_covariance(later)
    gain = own @ np.linalg.inv(own + sky_covariance(earlier))
    centre = direction_of(later)
    az, el = azimuth_elevation(centre + gain @ disagreement[:2] @ sky_axes(centre)[:2])
    covariance = own - gain @ own
    across, up = np.sqrt(np.diag(covariance))
    return later._replace(
        az_rad=float(az),
        el_rad=float(el),
        sigma_az_rad=float(across) / max(math.cos(el), 1e-9),
        sigma_el_rad=float(up),
        correlation=float(covariance[0, 1] / (across * up)),
    )
