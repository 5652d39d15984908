"""An X-123 with a Si-PIN detector and firmware 6.10.04: bytes in, bytes out, time handed in.

Where Amptek documents nothing, the emulator's choice is marked ASSUMED. No driver relies on those
choices, and the hardware tests probe them.
"""

import math
from collections.abc import Callable

import numpy as np

from drivers.x123 import packets, status
from drivers.x123.packets import STATUS_REQUEST, Ack, Reply, Request, encode
from drivers.x123.spectra import SCA_COUNT, SCA_LAYOUT, encode_spectrum
from sim.devices.x123_mca import FULL_SCALE_KEV, Histogram, Shape, iron55
from sim.devices.x123_settings import Registers

__all__ = ["FULL_SCALE_KEV", "X123Emulator"]

Expose = Callable[[float, float], tuple[int, int]]
"""(from, to) → the photons that arrived, and those that dead time let through."""

BOOT_S = 2.0

_WRAP = 2**32  # ASSUMED: counters and timers wrap, as the channels are known to
_BYTE_GAP_S = 0.1
_AMBIENT_K = 295.0
_COLDEST_K = _AMBIENT_K - 85
_THERMAL_TIME_S = 34.5  # from 295 K to 230 K in 50 s
_BIAS_TIME_S = 0.2  # ASSUMED
_FLASH_WRITE_S = 0.1
_READBACK_BYTES = 512
_FAST_PAIR_S = 120e-9
# ASSUMED: leakage crosses the threshold at 250 K, and the false counts double every 7 K.
_NOISY_K, _NOISE_CPS, _NOISE_DOUBLING_K = 250.0, 50.0, 7.0
_STATUS_PID = int(Reply.STATUS)
_TAKES_DATA = (Request.CONFIGURE, Request.CONFIGURE_FLASH, Request.READBACK, Request.ECHO)
_SPECTRA = range(Request.SPECTRUM, Request.SPECTRUM_STATUS_CLEAR + 1)
_ACK_TESTS = range(0xF100, 0xF110)
_KEEP_ALIVES = range(0xF020, 0xF023)
_KNOWN = frozenset((*Request, *_ACK_TESTS, *_KEEP_ALIVES))


class X123Emulator:
    def __init__(
        self,
        serial_number: int,
        expose: Expose,
        shape: Shape = iron55,
        seed: int = 0,
        start_s: float = 0.0,
        cold: bool = True,
        clock_error_ppm: float = 0.0,
        pole_zero: bool = False,
    ) -> None:
        """`pole_zero` makes it a board of Rev Dx-K or Dx-L, which has PAPZ."""
        self.serial_number = serial_number
        self.flash_writes = 0
        self._pole_zero = pole_zero
        self._expose = expose
        self._shape = shape
        self._random = np.random.default_rng([seed, serial_number])
        self._ms_per_s = 1000 * (1 + clock_error_ppm * 1e-6)
        self._t_s = self._last_byte_s = self._booted_s = self._flashed_s = start_s
        self.late_s = 0.0
        """How long the latest reply is held back by a flash write."""
        self._pending = b""
        self._flood_cps = 0.0
        self._cooler_works = True
        self._detector_k = _COLDEST_K if cold else _AMBIENT_K
        self._stored = Registers().values
        self._power_up()
        self._bias_v = self._bias_set_v if cold else 0.0

    def receive(self, data: bytes, t_s: float) -> bytes:
        """The replies to whatever requests these bytes complete."""
        if t_s < self._booted_s:
            return b""
        self.late_s = self._flashed_s - t_s if t_s < self._flashed_s else 0.0
        t_s += self.late_s
        self._advance(t_s)
        if data == STATUS_REQUEST and not self._pending:
            return encode(_STATUS_PID, self._status())
        if t_s - self._last_byte_s > _BYTE_GAP_S:
            self._pending = b""
        self._last_byte_s = t_s
        self._pending += data
        replies = []
        while frame := self._next_frame():
            replies.append(self._answer(frame))
        return b"".join(replies)

    def reboot(self, t_s: float) -> None:
        self._advance(t_s)
        self._counting = self._stopped_by_preset = False
        self._bias_v = self._bias_set_v = 0.0
        self._cooled_k = _AMBIENT_K
        self._advance(t_s + BOOT_S)
        self._booted_s = self._t_s
        self._power_up()

    def wrap_in(self, counts: int) -> None:
        """Moves the counters to `counts` short of their wrap, as in a unit left on for days."""
        self._histogram.sort(self._t_s)
        self._fast = self._slow = _WRAP - counts
        self._histogram.sca[:] = _WRAP - counts

    def flood(self, t_s: float, rate_cps: float) -> None:
        """Adds an input rate from now on, which meets a paralysable dead time."""
        self._advance(t_s)
        self._flood_cps = rate_cps

    def set_cooler(self, t_s: float, working: bool) -> None:
        self._advance(t_s)
        self._cooler_works = working
        self._follow_settings()

    def _power_up(self) -> None:
        self._registers = Registers(self._pole_zero)
        self._registers.values = dict(self._stored)
        self._configured = self._registers["BOOT"] == "ON"
        if not self._configured:
            self._registers.apply(b"RESC=Y;")
        self._histogram = Histogram(self._shape, self._random, self._t_s)
        self._latched = bytes(SCA_LAYOUT.size)
        self._pending = b""
        self._rebooted, self._stopped_by_preset = True, False
        self._counting = self._registers["MCAE"] == "ON"
        self._clear()
        self._follow_settings()

    def _clear(self) -> None:
        self._histogram.sort(self._t_s)
        self._histogram.counts[:] = 0
        self._fast = self._slow = self._presets_hit = 0
        self._elapsed_ms = 0.0  # no read-out pause or reset lockout: both timers agree

    def _follow_settings(self) -> None:
        amount = self._registers.amount
        self._bias_set_v = amount("HVSE")
        cooling = self._cooler_works and self._registers["TECS"] != "OFF"
        self._cooled_k = min(max(amount("TECS"), _COLDEST_K), _AMBIENT_K) if cooling else _AMBIENT_K
        self._dead_s = 1.07e-6 * (2 * amount("TPEA") + amount("TFLA"))
        self._stop_ms = 1000 * min(amount("PRET") or math.inf, amount("PRER") or math.inf)
        self._stop_counts = amount("PREC") or math.inf
        clock = self._registers["CLCK"]
        fast_clock = clock == "80" or (clock == "AUTO" and amount("TPEA") < 5)
        self._clock_bits = status.CLOCK_80_MHZ * fast_clock + (clock == "AUTO")
        bounds = [
            (int(amount(f"SCAL{sca}")), int(amount(f"SCAH{sca}")))
            for sca in range(1, SCA_COUNT + 1)
        ]
        self._histogram.set_up(int(amount("MCAC")), bounds)

    def _advance(self, t_s: float) -> None:
        step_s = t_s - self._t_s
        if step_s <= 0:
            return
        if self._stopped_by_preset:
            self._count_in_scas(self._t_s, t_s)
        elif self._counting:
            left_s = max(self._stop_ms - self._elapsed_ms, 0.0) / self._ms_per_s
            if left_s > step_s:
                self._count(t_s)
            else:
                self._count(self._t_s + left_s)
                self._counting, self._stopped_by_preset = False, True
                self._count_in_scas(self._t_s + left_s, t_s)
                if self._stop_ms == 1000 * self._registers.amount("PRER"):
                    self._presets_hit |= status.REAL_TIME_PRESET_HIT
        if self._detector_k != self._cooled_k or self._bias_v != self._bias_set_v:
            self._detector_k = _relax(self._detector_k, self._cooled_k, step_s / _THERMAL_TIME_S)
            self._bias_v = _relax(self._bias_v, self._bias_set_v, step_s / _BIAS_TIME_S)
        self._t_s = t_s

    def _count(self, t_s: float) -> None:
        """ASSUMED: real time, too, stops while the MCA is disabled."""
        step_s = t_s - self._t_s
        arrived, recorded = self._expose(self._t_s, t_s) if self._bias_set_v and step_s else (0, 0)
        extra_cps = self._flood_cps
        if self._detector_k > _NOISY_K:
            extra_cps += _NOISE_CPS * 2 ** ((self._detector_k - _NOISY_K) / _NOISE_DOUBLING_K)
        if extra_cps:
            extra = self._random.poisson(extra_cps * math.exp(-extra_cps * _FAST_PAIR_S) * step_s)
            arrived += extra
            recorded = self._random.binomial(recorded + extra, math.exp(-extra_cps * self._dead_s))
        self._fast += arrived
        self._slow += recorded
        self._histogram.unsorted += recorded
        self._elapsed_ms += step_s * self._ms_per_s
        if self._slow >= self._stop_counts:  # coarser than a unit, which stops on the very count
            self._counting, self._stopped_by_preset = False, True
            self._presets_hit |= status.COUNT_PRESET_HIT

    def _count_in_scas(self, t0_s: float, t1_s: float) -> None:
        """A preset stops the spectrum, but not the SCA counters."""
        self._histogram.sort(t0_s)
        self._histogram.unsorted = self._expose(t0_s, t1_s)[1] if self._bias_set_v else 0
        self._histogram.sort(t1_s, into_spectrum=False)

    def _status(self) -> bytes:
        """ASSUMED: a status that follows a spectrum also uses up the reboot bit."""
        ms = int(self._elapsed_ms + 1e-6)
        half_volts, decikelvin = int(self._bias_v * 2 + 0.5), int(self._detector_k * 10 + 0.5)
        rebooted, self._rebooted = self._rebooted, False
        return status.LAYOUT.pack(
            self._fast % _WRAP,
            self._slow % _WRAP,
            0,
            (ms // 100 << 8 | ms % 100) % _WRAP,
            ms % _WRAP,
            0x6A,
            0x77,
            self.serial_number,
            half_volts >> 8,
            half_volts & 0xFF,
            decikelvin >> 8,
            decikelvin & 0xFF,
            35,
            status.GATE_OPEN
            | status.CONFIGURED * self._configured
            | status.COUNTING * self._counting
            | self._presets_hit,
            status.REBOOTED * rebooted | self._clock_bits,
            4,
            status.POWER_BOARD | status.POSITIVE_SUPPLY,
            0,
        )

    def _next_frame(self) -> bytes:
        """ASSUMED: a length above the limit is refused as soon as its header is in."""
        start = self._pending.find(packets.SYNC)
        if start < 0:
            start = len(self._pending) - self._pending.endswith(packets.SYNC[:1])
        self._pending = stream = self._pending[start:]
        if len(stream) < packets.HEADER.size:
            return b""
        length = packets.HEADER.unpack_from(stream)[2]
        end = (
            packets.HEADER.size if length > packets.MAX_REQUEST_DATA else packets.OVERHEAD + length
        )
        if len(stream) < end:
            return b""
        self._pending = stream[end:]
        return stream[:end]

    def _answer(self, frame: bytes) -> bytes:
        """ASSUMED: the checksum is judged first, then the PID, then the length."""
        _, pid, length = packets.HEADER.unpack_from(frame)
        if length > packets.MAX_REQUEST_DATA:
            return encode(Ack.BAD_LENGTH)
        if not packets.is_intact(frame):
            return encode(Ack.BAD_CHECKSUM)
        if pid not in _KNOWN:
            return encode(Ack.UNKNOWN_PACKET)
        if pid in _TAKES_DATA:
            return self._answer_text(pid, frame[packets.HEADER.size : -2])
        if length:
            return encode(Ack.BAD_LENGTH)
        if pid == Request.STATUS:
            return encode(Reply.STATUS, self._status())
        if pid in _SPECTRA:
            return self._spectrum(pid)
        if pid in (Request.SCA, Request.SCA_CLEAR, Request.SCA_LAST_LATCHED):
            return self._sca(pid)
        if pid == Request.LIST_DATA:
            return encode(Ack.NOT_IN_THIS_FPGA)  # ASSUMED of an FPGA without list mode
        if pid in _ACK_TESTS:
            return encode(Ack.OK + (pid & 0xFF))
        if pid == Request.CLEAR:
            self._clear()
        elif pid in (Request.ENABLE, Request.PAUSE):
            self._enable(pid == Request.ENABLE)
        return encode(Ack.OK)

    def _enable(self, on: bool) -> None:
        self._counting = on and not self._presets_hit & status.COUNT_PRESET_HIT
        self._stopped_by_preset = on and not self._counting

    def _answer_text(self, pid: int, data: bytes) -> bytes:
        if pid == Request.ECHO:
            return encode(Reply.ECHO, data)
        if pid == Request.READBACK:
            self._registers.values["MCAE"] = "ON" if self._counting else "OFF"
            # ASSUMED: a reply too long for its buffer, which the unit does not check, is cut off.
            return encode(Reply.READBACK, self._registers.read_back(data)[:_READBACK_BYTES])
        # ASSUMED: reconfiguring clears no counter, and supplies that RESC switches off do not dip
        # if the same packet switches them on again.
        self._histogram.sort(self._t_s)
        reply = self._registers.apply(data)
        self._configured = True
        self._follow_settings()
        if b"MCAE=" in data or b"RESC=Y" in data:
            self._enable(self._registers["MCAE"] == "ON")
        if pid == Request.CONFIGURE_FLASH:
            self._stored = dict(self._registers.values)
            self.flash_writes += 1
            self._flashed_s = self._t_s + _FLASH_WRITE_S
        return reply

    def _spectrum(self, pid: int) -> bytes:
        self._histogram.sort(self._t_s)
        block = self._status() if pid >= Request.SPECTRUM_STATUS else b""
        reply = encode_spectrum(self._histogram.counts, block)
        if pid in (Request.SPECTRUM_CLEAR, Request.SPECTRUM_STATUS_CLEAR):
            self._clear()
        return reply

    def _sca(self, pid: int) -> bytes:
        if pid != Request.SCA_LAST_LATCHED:
            self._histogram.sort(self._t_s)
            self._latched = SCA_LAYOUT.pack(*(self._histogram.sca % _WRAP).tolist())
        if pid == Request.SCA_CLEAR:
            self._histogram.sca[:] = 0  # ASSUMED to lose no event
        return encode(Reply.SCA, self._latched)


def _relax(value: float, target: float, time_constants: float) -> float:
    gap = (value - target) * math.exp(-time_constants)
    return target + gap if abs(gap) > 0.05 else target
