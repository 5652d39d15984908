"""The paper's chain: triggers, a batch each revolution, a heading, a plain UKF."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.detection.history import History
from flightsw.detection.triggers import Triggers
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.faults import NUMERICAL
from flightsw.geometry import azimuth_elevation
from flightsw.records import Event, Heading, Level, Record, Sample, Trigger
from hil.baseline.heading import pseudo_inverse_heading
from hil.baseline.ukf import PlainFilter

# The paper's measurement noise: its Table 2 at 1 Hz and 0.5°/s, the larger of its two cases.
_SIGMA_AZ_RAD, _SIGMA_EL_RAD = math.radians(0.090), math.radians(0.125)


class _Crossing(NamedTuple):
    t_s: float
    detector: int
    boresight: Array


class PaperMethod:
    """With no prior, or once its filter has broken down, it gives headings only."""

    def __init__(self, config: Config) -> None:
        self._cones = Cones(config)
        self._triggers = Triggers(config)
        self._integrating = config.detection.signal == "counts"
        self._history = History(len(config.detectors))
        self._batch: list[_Crossing] = []
        self._batch_ends_rad = math.tau
        self._previous: Array | None = None
        self._step_s = config.filter.step_s
        self._next_step = 0
        self._filter: PlainFilter | None = None
        self._notes: list[Record] = []
        if config.servicer and config.prior:
            orbit = ServicerOrbit(config.servicer, config.mounting)
            self._filter = PlainFilter(orbit, config.prior)
        elif config.servicer:
            text = "The paper's filter needs a [prior]; without one there are headings only."
            self._notes.append(Event(0.0, Level.WARNING, "no_prior", text, derived=True))

    @property
    def has_track(self) -> bool:
        return bool(self._filter and self._next_step)

    def seen_lately(self, _t_s: float) -> bool:
        """In the last whole revolution."""
        return self._previous is not None

    def step(self, sample: Sample, records: list[Record]) -> None:
        records += self._notes
        self._notes = []
        self._history.add(sample)
        for trigger in self._triggers.step(sample):
            records.append(trigger)
            self._collect(trigger, sample)
        try:
            if self._history.travel_rad >= self._batch_ends_rad:
                self._batch_ends_rad = (self._history.travel_rad // math.tau + 1) * math.tau
                self._close_batch(records, sample.t_s)
            self._report(records, sample.t_s)
        except NUMERICAL:
            self._filter = None
            text = "The paper's filter left all possible orbits; from here there are headings only."
            records.append(Event(sample.t_s, Level.ERROR, "filter_diverged", text, derived=True))

    def _collect(self, trigger: Trigger, sample: Sample) -> None:
        """The crossing is put in the middle of the interval in which it happened."""
        k = trigger.detector
        # Counts gather over a reading, so the one in which the source left is still on.
        readings_back = 1.5 if self._integrating and not trigger.on else 0.5
        shift_s = sample.lag_s[k] - readings_back * sample.span_s[k]
        angle = trigger.angle_rad + self._history.rate_rad_s * (shift_s - sample.angle_lag_s)
        if math.isfinite(angle):
            self._batch.append(_Crossing(trigger.t_s + shift_s, k, self._cones.boresight(k, angle)))
            del self._batch[:-1000]  # a platform at rest never ends its batch

    def _close_batch(self, records: list[Record], now_s: float) -> None:
        batch, self._batch = self._batch, []
        if len(batch) < 2:
            self._previous = None
            return
        detectors = [crossing.detector for crossing in batch]
        self._previous = pseudo_inverse_heading(
            np.array([crossing.boresight for crossing in batch]),
            np.cos(self._cones.half_angle[detectors]),
            self._previous,
            # One detector's boresights share an elevation: a third would only point to the pole.
            rank=2 if len(set(detectors)) == 1 else 3,
        )
        t_s = sum(crossing.t_s for crossing in batch) / len(batch)
        az, el = map(float, azimuth_elevation(self._previous))
        heading = Heading(t_s, az, el, _SIGMA_AZ_RAD, _SIGMA_EL_RAD, 0.0, 0.0, 0.0, len(batch))
        records.append(heading)
        if self._filter is not None:
            records.append(self._filter.update(heading))
            self._next_step = self._next_step or math.ceil(now_s / self._step_s)

    def _report(self, records: list[Record], now_s: float) -> None:
        while self._filter and 0 < self._next_step * self._step_s <= now_s:
            records.append(self._filter.estimate(self._next_step * self._step_s))
            self._next_step += 1
