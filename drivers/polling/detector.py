"""Polls one X-123. Its counters are never cleared, so a lost reply loses no count."""

from collections.abc import Sequence
from typing import NamedTuple

from drivers.links.link import LinkError
from drivers.polling.device import Context, Device
from drivers.polling.port import Port, Task
from drivers.polling.spectrum import SpectrumOrder
from drivers.polling.unit_clock import Mismatch, UnitClock
from drivers.x123 import procedures
from drivers.x123.channel import LONGEST_REPLY_S, Channel
from drivers.x123.packets import (
    OVERHEAD,
    SCA_REQUEST,
    STATUS_REQUEST,
    STATUS_SIZE,
    Packet,
    ProtocolError,
    Request,
    encode,
)
from drivers.x123.settings import Setting
from drivers.x123.spectra import decode_sca, decode_spectrum
from drivers.x123.status import Status, decode_status
from flightsw.config import Config
from flightsw.errors import DeviceError
from flightsw.records import Condition, Housekeeping, Level

HOUSEKEEPING_S = 10.0

_REPLY_BYTES = STATUS_SIZE + OVERHEAD  # the SCA counters' reply is as long
_READ_SPECTRUM = encode(Request.SPECTRUM_STATUS)  # which clears nothing
_LONGEST_PASS_DEG = 200  # through a cone that reaches the spin axis
_WRAP = 2**32
_IMPOSSIBLE_CPS = 1e7  # above what the fast channel can resolve: a counter was cleared


class Counts(NamedTuple):
    counts: int
    end_s: float
    span_s: float


class _Totals(NamedTuple):
    status: Status
    counter: int  # the slow count, or the energy band's
    latched_s: float
    fit: bool


def detector_name(index: int) -> str:
    return f"detector {index + 1}"


class PolledDetector(Device):
    def __init__(self, index: int, settings: Sequence[Setting], context: Context) -> None:
        self._unit = unit = context.config.detectors[index]
        port = (unit.port or "").lower()
        is_serial = port != "usb" and not port.startswith("udp:")
        super().__init__(detector_name(index), unit.baud if is_serial else None, context)
        self.index = index
        self.reading: Counts | None = None
        """What has been counted since the instrument last took it."""
        self.trusted = False
        self.spectrum: SpectrumOrder | None = None
        self._settings = settings
        self._saturation_cps = context.config.health.saturation_cps
        self._sun_pass_s, self._saturated_s = _longest_sun_pass_s(context.config), 0.0
        self._channel: Channel
        self._session: procedures.Started
        self._timer: UnitClock | None = None
        self._last: _Totals | None = None
        self._reported: _Totals | None = None
        self._just_started = False
        self._unanswered = False
        self._told: set[str] = set()

    def tend(self) -> None:
        """Keeps a networked unit bound to us between slow polls."""
        if self.started and self.task is None:
            try:
                self._channel.tend()
            except LinkError as error:
                self.fail(error)

    def catch_up(self) -> bool:
        """For a unit that was still answering when the cycle began: once it has answered well, it
        is sent this cycle's request. Its timer keeps the two replies apart. Says if it was sent."""
        if self.task or self._misses or not self.started:
            return False
        self.begin()
        return True

    def _start(self, port: Port) -> Task[None]:
        self._channel = Channel(port.link, self._unit)
        self._unanswered = True
        procedure = procedures.start(self._unit, self._settings)
        try:
            frame = next(procedure)
            while True:
                self._send(port, frame, OVERHEAD)
                frame = procedure.send((yield from self._reply(port)))
                self._unanswered = False
        except StopIteration as stop:
            self._session = stop.value
        self._just_started = True
        for text in self._session.notes:
            if text not in self._told:
                self._told.add(text)
                self.note(Level.WARNING, "detector_setup", text)

    def _send(self, port: Port, frame: bytes, reply_bytes: int) -> None:
        if self._unanswered:
            self._channel.discard()
        self._unanswered = True
        port.begin(len(frame), reply_bytes)
        self._channel.send(frame)

    def _reply(self, port: Port) -> Task[Packet]:
        channel = self._channel
        damaged = channel.damaged
        while (packet := channel.receive()) is None:
            if channel.damaged != damaged:
                raise ProtocolError(f"a reply on {port.link.name} fails its checksum")
            port.check_deadline()
            yield
        return packet

    def _poll(self) -> Task[None]:
        port, sca = self.port, self._session.sca
        assert port is not None
        if sca is not None:
            self._send(port, SCA_REQUEST, _REPLY_BYTES)
            band_s, band = port.delivered_s, decode_sca((yield from self._reply(port)))[sca]
            self._unanswered = False
        self._send(port, STATUS_REQUEST, _REPLY_BYTES)
        while True:
            status = decode_status((yield from self._reply(port)))
            times = status.real_ms, port.delivered_s, self._clock.now()
            mismatch = self._timer.update(*times) if self._timer else Mismatch.AHEAD
            interrupted = self._just_started or status.rebooted or not status.counting
            if mismatch is not Mismatch.BEHIND or interrupted:
                break
            # Replies are not numbered, but the unit's timer gives a late one away. The answer to
            # this request may still follow, unless a late SCA reply came before it too.
            if sca is not None:
                raise ProtocolError("a reply came late")
        self._unanswered = False
        if mismatch or status.rebooted or status.serial_word != self._session.status.serial_word:
            self._lose_track(status)
            self._timer = UnitClock(*times)
        else:
            self._misses = 0
        self._just_started = False
        assert self._timer is not None
        if sca is None:
            self._accept(status, status.slow, self._timer.latched_s, self._timer.span_s)
        else:
            self._accept(status, band, band_s, band_s - self._last.latched_s if self._last else 0.0)
        if self.spectrum and not self.trusted:
            self.drop_spectrum("its counts cannot be trusted")
        elif self.spectrum and self._clock.now() >= self.spectrum.due_s:
            yield from self._read_spectrum(port, self.spectrum)

    def _read_spectrum(self, port: Port, order: SpectrumOrder) -> Task[None]:
        """On a serial line it may outlast many cycles. The next reading covers them all."""
        self.lingering = True
        self._send(port, _READ_SPECTRUM, OVERHEAD)
        latched_s, channel = port.delivered_s, self._channel
        damaged, heard = channel.damaged, channel.bytes_heard
        try:
            while (packet := channel.receive()) is None:
                if channel.damaged != damaged:
                    raise ProtocolError(f"a spectrum on {port.link.name} fails its checksum")
                if channel.bytes_heard > heard:
                    heard, patience_s = channel.bytes_heard, self._clock.now() + port.timeout_s
                    port.deadline_s = min(patience_s, latched_s + LONGEST_REPLY_S)
                port.check_deadline()
                yield
            parts = order.take(latched_s, *decode_spectrum(packet))
        except DeviceError as error:
            order.attempts_left -= 1
            if not order.attempts_left:
                self.drop_spectrum(str(error))
            raise
        self._unanswered = False
        if parts:
            self.spectrum = None
            self._context.notes.extend(parts)
            total = sum(sum(part.counts) for part in parts)
            text = f"a spectrum of {total:,} counts in {parts[0].real_s:.4g} s is in the log"
            self.note(Level.INFO, "spectrum_taken", text)

    def drop_spectrum(self, cause: str) -> None:
        if self.spectrum:
            self.spectrum = None
            self.note(Level.WARNING, "spectrum_lost", f"its spectrum was not taken: {cause}")

    def _lose_track(self, status: Status) -> None:
        """The counters do not carry on from the last reading."""
        if self._last is not None:
            what = "it rebooted" if status.rebooted else "it was restarted, stopped or cleared"
            self.note(Level.WARNING, "detector_restarted", f"{what}; its last counts are lost")
        self.drop_spectrum("the unit was restarted")
        self._timer = self._last = self._reported = None
        self.trusted = False
        if not self._just_started:  # its band and settings may be gone, or it is another unit
            self.started = False
            raise DeviceError("its counters do not carry on from the last reading")

    def _accept(self, status: Status, counter: int, latched_s: float, span_s: float) -> None:
        cause = self._session.distrust(status)
        last, now = self._last, _Totals(status, counter, latched_s, cause is None)
        self._last = now
        if last is not None and cause is None:
            counts = (counter - last.counter) % _WRAP
            fast = (status.fast - last.status.fast) % _WRAP
            saturated = fast > self._saturation_cps * span_s and _dead_fraction(last, now) > 0.5
            self._saturated_s = saturated * (self._saturated_s + span_s)
            if counts > _IMPOSSIBLE_CPS * (span_s + 1):
                cause = "counter cleared: its count went backwards"
            elif self._saturated_s > self._sun_pass_s:
                cause = f"saturated: {fast / max(span_s, 1e-3):.0f} pulses a second, most lost"
            elif last.fit:
                if counter < last.counter:
                    self.note(Level.INFO, "counter_wrapped", "its counter wrapped; nothing is lost")
                if self.reading is not None:  # one that came after its own cycle had closed
                    counts += self.reading.counts
                    span_s += self.reading.span_s
                self.reading = Counts(counts, latched_s, span_s)
        self.trusted = cause is None
        if cause is None:
            self.monitor.good(latched_s)
        else:
            self.reading = None
            self.monitor.trouble(latched_s, Condition.SUSPECT, cause.partition(":")[0], cause)
        if self._reported is None or latched_s - self._reported.latched_s >= HOUSEKEEPING_S - 0.005:
            dead = _dead_fraction(self._reported, now) if self._reported else status.dead_fraction
            self._context.notes.append(
                Housekeeping(
                    latched_s, self.index, status.bias_v, status.detector_k, status.board_c, dead
                )
            )
            self._reported = now


def _longest_sun_pass_s(config: Config) -> float:
    """Saturation this brief is no fault where the flight code knows the Sun and leaves it out."""
    knows_sun = config.servicer and config.servicer.epoch and config.detection.ignore_sun
    rate_deg_s = abs(config.platform.rate_deg_s)
    return _LONGEST_PASS_DEG / rate_deg_s if knows_sun and rate_deg_s else 0.0


def _dead_fraction(before: _Totals, after: _Totals) -> float:
    fast = (after.status.fast - before.status.fast) % _WRAP
    slow = (after.status.slow - before.status.slow) % _WRAP
    return max(0.0, 1 - slow / fast) if fast else 0.0
