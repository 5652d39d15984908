"""A scenario's devices under its sky: all the emulators, their lines, and the timed faults."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from drivers.polling.detector import detector_name
from flightsw.arrays import Array
from flightsw.config.devices import Encoder, Stage
from flightsw.errors import InputError
from sim.devices.amt21 import EncoderEmulator
from sim.devices.angle_printer import AnglePrinter
from sim.devices.line import Line
from sim.devices.turntable import Turntable
from sim.devices.x123 import X123Emulator
from sim.devices.zaber import StageEmulator
from sim.faults import Fault
from sim.scenario import Scenario
from sim.world.sky import Sky

_FIRST_SERIAL_NUMBER = 1001
_FLOOD_CPS = 200_000.0


def equipped(scenario: Scenario) -> Scenario:
    """The scenario with what it leaves open filled in: a stage and an encoder unless it names
    one, and a serial number for each detector."""
    platform = scenario.platform
    if platform.stage is None and platform.encoder is None and scenario.emulators.platform:
        platform = platform.model_copy(update={"stage": Stage(), "encoder": Encoder()})
    detectors = tuple(
        unit.model_copy(update={"serial_number": unit.serial_number or _FIRST_SERIAL_NUMBER + k})
        for k, unit in enumerate(scenario.detectors)
    )
    return scenario.model_copy(update={"platform": platform, "detectors": detectors})


def _start_rad(scenario: Scenario, drawn_rad: float) -> float:
    """With cables, whole turns count, and a start that is left to chance lies in the sweep."""
    sweep_deg, stated_deg = scenario.platform.sweep_deg, scenario.world.start_angle_deg
    if sweep_deg is None:
        if (stage := scenario.platform.stage) is None or stated_deg is not None:
            return drawn_rad
        # All that it decides is how long homing takes, so that is kept to half a turn.
        return abs(math.remainder(drawn_rad, math.tau)) * (-1 if stage.reversed else 1)
    low, high = sweep_deg
    return math.radians(
        low + (high - low) * drawn_rad / math.tau if stated_deg is None else stated_deg
    )


class Rig:
    def __init__(
        self, scenario: Scenario, seed: int, duration_s: float, start_s: float = 0.0
    ) -> None:
        """The scenario must be `equipped`. The detectors are switched on at `start_s`."""
        self.sky = Sky(scenario, seed, duration_s)
        platform, emulators = scenario.platform, scenario.emulators
        start_rad = _start_rad(scenario, self.sky.start_angle_rad)
        # With no stage of ours, something else turns the platform.
        self._spin_rad_s = math.radians(platform.rate_deg_s) * bool(
            platform.stage or platform.encoder
        )
        self.table = Turntable(start_rad, 0 if platform.stage else self._spin_rad_s)
        self.lines: dict[str, Line] = {}
        self.units: dict[str, X123Emulator] = {}
        self._indices: dict[str, int] = {}
        self._spectra: dict[int, tuple[Array, Array]] = {}
        errors_ppm = np.linspace(-1, 1, len(scenario.detectors)) * emulators.clock_error_ppm
        for k, detector in enumerate(scenario.detectors):
            if detector.enabled:
                name = detector_name(k)
                self._indices[name] = k
                self.units[name] = unit = X123Emulator(
                    detector.serial_number or 0,
                    partial(self._expose, k),
                    partial(self._shape, k),
                    seed,
                    start_s,
                    cold=emulators.cold,
                    clock_error_ppm=float(errors_ppm[k]),
                )
                receive = partial(self._unless_offline, unit) if self.sky.gaps.any else unit.receive
                self.lines[name] = Line(receive, detector.baud, f"{seed} {name}")
                self.lines[name].device_late_s = partial(getattr, unit, "late_s")
        if (encoder := platform.encoder) is not None:
            kind = AnglePrinter if encoder.kind == "lines" else EncoderEmulator
            self._encoder = kind(self.table, encoder, emulators.encoder_error_deg)
            self.lines["encoder"] = Line(
                self._encoder.receive, encoder.baud, f"{seed} encoder", encoder.echo
            )
            if encoder.kind == "lines":
                self.lines["encoder"].speak_every(1 / emulators.angle_lines_hz, start_s)
        if (stage := platform.stage) is not None:
            if emulators.stage_homed is None and platform.sweep_deg:
                emulators = emulators.model_copy(update={"stage_homed": True})
            self._stage = StageEmulator(self.table, stage, emulators)
            self.lines["stage"] = Line(self._stage.receive, stage.baud, f"{seed} stage")
        self._changes: list[tuple[float, Callable[[], None]]] = []
        for number, fault in enumerate(scenario.faults, 1):
            self._schedule(number, fault)
        self._changes.sort(key=lambda change: -change[0])
        self.next_change_s = -math.inf
        self.advance(start_s)

    def advance(self, t_s: float) -> None:
        """Begins and ends the faults that are due. Call it before any exchange at that time."""
        while self._changes and self._changes[-1][0] <= t_s:
            self._changes.pop()[1]()
        self.next_change_s = self._changes[-1][0] if self._changes else math.inf

    def _schedule(self, number: int, fault: Fault) -> None:
        if fault.device not in self.lines:
            raise InputError(f"faults.{number}.device: the scenario has no {fault.device} in use")
        if fault.kind == "counter-wrap":
            # The counts are random, so this is the time at which the wrap is expected.
            start = self.sky.start_angle_rad
            turn = start, start + self._spin_rad_s * fault.at_s
            _, expected = self.sky.mean_counts(self._indices[fault.device], 0, fault.at_s, *turn)
            self.units[fault.device].wrap_in(max(round(expected), 1) % 2**32)
            return
        self._changes.append((fault.at_s, partial(self._switch, fault, True)))
        if fault.end_s < math.inf:
            self._changes.append((fault.end_s, partial(self._switch, fault, False)))

    def _switch(self, fault: Fault, begins: bool) -> None:
        t_s, in_force = fault.at_s if begins else fault.end_s, self.lines[fault.device].faults
        if begins:
            in_force.append(fault)
        else:
            in_force.remove(fault)
        on = any(other.kind == fault.kind for other in in_force)
        match fault.kind:
            case "saturation":
                self.units[fault.device].flood(t_s, _FLOOD_CPS * on)
            case "warm":
                self.units[fault.device].set_cooler(t_s, not on)
            case "stuck":
                self._encoder.stick(t_s, on)
            case "stall":
                self._stage.jam(t_s, on)
            case "reboot" if begins and fault.device == "stage":
                self._stage.reboot(t_s)
            case "reboot" if begins and fault.device in self.units:
                self.units[fault.device].reboot(t_s)

    def _unless_offline(self, unit: X123Emulator, data: bytes, t_s: float) -> bytes:
        return b"" if self.sky.offline(t_s) else unit.receive(data, t_s)

    def _expose(self, detector: int, t0_s: float, t1_s: float) -> tuple[int, int]:
        arrived = recorded = 0
        for stretch in self.table.stretches(t0_s, t1_s):
            more = self.sky.expose(detector, *stretch)
            arrived += more[0]
            recorded += more[1]
        return arrived, recorded

    def _shape(self, detector: int, _t0_s: float, _t1_s: float, edges_kev: Array) -> Array:
        if len(edges_kev) not in self._spectra:
            self._spectra[len(edges_kev)] = self.sky.spectrum(edges_kev)
        source, background = self._spectra[len(edges_kev)]
        share = self.sky.source_share[detector]
        return share * source + (1 - share) * background
