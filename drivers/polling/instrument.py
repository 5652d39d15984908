"""Polls every device at once, from one thread, and joins their readings into samples."""

import math
from collections.abc import Mapping, Sequence

from drivers.platform.angle_source import PolledAngleSource
from drivers.platform.stage import PolledStage
from drivers.polling.detector import PolledDetector
from drivers.polling.device import Context, Device
from drivers.polling.spectrum import LONGEST_S, SpectrumOrder
from drivers.x123.settings import Setting
from flightsw.commands import Refusal, require_well_formed
from flightsw.errors import DeviceError
from flightsw.health.angles import Angle
from flightsw.health.monitor import detectors_readiness
from flightsw.health.platform import PlatformHealth
from flightsw.records import MISSING, Action, Command, Condition, Level, Record, Sample

_TIMER_SLACK_S = 0.002
_ASKS_WITHIN = 0.5  # of a period: a later request would crowd the next cycle's
_HAND_OVER_S = 0.0003  # kept free before the next deadline; a later reply goes into the next sample


class Instrument:
    def __init__(self, context: Context, settings: Mapping[int, Sequence[Setting]]) -> None:
        """`settings` holds what to send to each detector, by its index."""
        config = context.config
        self._clock, self._notes = context.clock, context.notes
        self._period_s = 1 / config.loop.rate_hz
        self._columns = len(config.detectors)
        platform = config.platform
        self._stage = stage = PolledStage(platform.stage, context) if platform.stage else None
        self._encoder = PolledAngleSource(platform.encoder, context) if platform.encoder else None
        encoder = (self._encoder.monitor, self._encoder.source.step_rad) if self._encoder else ()
        control = stage.control if stage else None
        self._platform = PlatformHealth(platform.rate_deg_s, control, *encoder)
        self._detectors = [
            PolledDetector(index, settings.get(index, ()), context)
            for index, detector in enumerate(config.detectors)
            if detector.enabled
        ]
        self.devices: list[Device] = [*self._detectors, *filter(None, (self._encoder, stage))]

    def connect(self) -> dict[str, DeviceError]:
        """Starts each device, waiting for it. Returns what went wrong, by the device's name."""
        failures = {}
        for device in self.devices:
            try:
                device.connect()
            except DeviceError as error:
                failures[device.name] = error
                device.fail(error)
        return failures

    def poll(self, t_s: float) -> Sample:
        """Returns when every polled device has answered or timed out, and within the period."""
        behind = [each for each in self._detectors if each.task and each.started]
        for device in self.devices:
            device.begin()
        closes_s = t_s + self._period_s - _HAND_OVER_S
        while any(each.task and each.started and not each.lingering for each in self.devices):
            if self._clock.now() >= closes_s:
                break
            self._serve(closes_s)
            if behind and self._clock.now() < t_s + _ASKS_WITHIN * self._period_s:
                behind = [each for each in behind if not each.catch_up()]
        return self._sample(t_s)

    def wait(self, until_s: float) -> None:
        """Carries on with reconnections and slow replies meanwhile."""
        while self._clock.now() < until_s:
            self._serve(until_s)

    def obey(self, given: Command) -> Command:
        """Takes its own share of the commands, for the next poll to carry out. Returns the command
        as the log and navigation are to see it."""
        try:
            require_well_formed(given)
            if given.action == Action.SPIN:
                self._platform.spin(given.values[0])
            elif given.action == Action.PARK:
                self._platform.park(given.values[0])
            elif given.action == Action.SPECTRUM:
                self._order_spectra(*given.values[:2])
        except Refusal as refusal:
            return given._replace(refusal=str(refusal))
        return given

    def _order_spectra(self, duration_s: float, number: float) -> None:
        if not 0 < duration_s <= LONGEST_S:
            raise Refusal(f"a spectrum takes more than 0 s and at most {LONGEST_S:g} s")
        chosen = [each for each in self._detectors if number in (0, each.index + 1)]
        if not chosen:
            raise Refusal(f"detector {number:g} is not in use")
        for each in chosen:
            if each.spectrum:
                raise Refusal(f"{each.name} is still taking a spectrum")
            if not each.trusted or each.monitor.condition is Condition.FAILED:
                raise Refusal(f"{each.name} is not counting")
        for each in chosen:
            each.spectrum = SpectrumOrder(each.index, duration_s)

    def tend(self) -> None:
        """Call every second or so, between polls."""
        for detector in self._detectors:
            detector.tend()

    def take_notes(self) -> list[Record]:
        """Health, housekeeping and events since the last call."""
        notes = self._notes.copy()
        self._notes.clear()
        return notes

    def close(self) -> DeviceError | None:
        """Stops the stage and closes every port. Returns the error if the stage may be turning."""
        failure = None
        for detector in self._detectors:
            detector.drop_spectrum("the run ended first")
        if self._stage is not None:
            try:
                self._stage.stop()
            except DeviceError as error:
                failure = DeviceError(f"the stage may still be turning: {error}")
                self._stage.note(Level.ERROR, "stage_not_stopped", str(error))
        for device in self.devices:
            device.close()
        return failure

    def _serve(self, until_s: float) -> None:
        now_s = self._clock.now()
        busy = [(device, device.port) for device in self.devices if device.task and device.port]
        links = []
        for _, port in busy:
            if now_s < port.reply_due_s:
                until_s = min(until_s, port.reply_due_s)
            else:
                until_s = min(until_s, port.deadline_s)
                links.append(port.link)
        self._clock.wait(links, until_s)
        now_s = self._clock.now()
        for device, port in busy:
            if now_s >= port.reply_due_s:
                device.advance()

    def _sample(self, t_s: float) -> Sample:
        counts, lags, spans = (
            [MISSING] * self._columns,
            [0.0] * self._columns,
            [0.0] * self._columns,
        )
        angle = self._platform.angle(t_s, _take(self._stage), _take(self._encoder))
        # Counts gathered across a jump or a change of speed would be put at a wrong angle.
        earliest_s = self._platform.smooth_since_s - _TIMER_SLACK_S
        counting = False
        for detector in self._detectors:
            if detector.reading is not None:
                (gathered, end_s, span_s), k = detector.reading, detector.index
                detector.reading = None
                if end_s - span_s >= earliest_s:
                    counts[k], lags[k], spans[k] = gathered, end_s - t_s, span_s
                    counting = True
        readiness = self._platform.readiness(t_s)
        if not counting:
            detectors = ((detector.monitor, detector.trusted) for detector in self._detectors)
            readiness = max(readiness, detectors_readiness(detectors))
        angle_rad, angle_lag_s = (angle.rad, angle.t_s - t_s) if angle else (math.nan, 0.0)
        return Sample(
            t_s, angle_rad, angle_lag_s, tuple(counts), tuple(lags), tuple(spans), readiness
        )


def _take(device: PolledStage | PolledAngleSource | None) -> Angle | None:
    if device is None:
        return None
    reading, device.reading = device.reading, None
    return reading
