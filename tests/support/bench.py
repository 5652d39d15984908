"""Flies a scenario through the real drivers and the emulators, in memory."""

import math
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from drivers.polling.port import RealClock
from flightsw.geometry import direction, separation
from flightsw.records import MISSING, Command, Condition, Event, Heading, Health, Sample
from hil.bench.simulated import SimulatedBench
from hil.files.settings import load_scenario, override
from hil.runs.navigation import Navigation
from sim.devices.rig import Rig, equipped
from sim.faults import Fault

# The `bench` scenario turns once in 36 s, and its source, at azimuth 60°, lights detectors 3 and 4.


class Flight:
    """`settings` change the scenario; `misconfigured` only what the flight code is told."""

    def __init__(self, duration_s, *settings, faults=(), misconfigured=(), seed=0, name="bench"):
        scenario = load_scenario(name, settings)
        faults = tuple(Fault(**fault) for fault in faults)
        scenario = equipped(scenario.model_copy(update={"faults": faults}))
        self.config = override(scenario.flight_config(seed), misconfigured)
        self.rig = Rig(scenario, seed, duration_s)
        self.bench = SimulatedBench(self.config, self.rig)
        self.duration_s = duration_s
        self.records = []
        self.exposures = []  # the detector, the end of the interval, the counts recorded
        expose = self.rig.sky.expose

        def noted(k, t0_s, t1_s, *angles):
            counts = expose(k, t0_s, t1_s, *angles)
            self.exposures.append((k, t1_s, counts[1]))
            return counts

        self.rig.sky.expose = noted

    def fly(self, navigate=False, commands=()):
        navigator = Navigation(self.config)
        for sample, notes in self.bench.cycles(self.duration_s, commands):
            self.records += [*notes, sample]
            for given in (*(note for note in notes if type(note) is Command), sample):
                self.records += navigator.step(given) if navigate else ()
        if navigate:
            self.records += navigator.finish()
        return self

    def of(self, kind):
        return [record for record in self.records if isinstance(record, kind)]

    def samples(self, start_s=0.0, end_s=math.inf):
        return [sample for sample in self.of(Sample) if start_s <= sample.t_s <= end_s]

    def events(self, name):
        return [event for event in self.of(Event) if event.name == name]

    def health(self, device):
        return [record for record in self.of(Health) if record.device == device]

    def conditions(self, device):
        return [Condition(record.condition).name for record in self.health(device)]

    def counts(self, k):
        return [sample for sample in self.of(Sample) if sample.counts[k] != MISSING]

    def angle_errors_deg(self, start_s=0.0, end_s=math.inf):
        """Of every angle that was given, against the turntable at the time claimed for it."""
        return np.degrees(
            [
                math.remainder(s.angle_rad - self.rig.table.angle(s.t_s + s.angle_lag_s), math.tau)
                for s in self.samples(start_s, end_s)
                if not math.isnan(s.angle_rad)
            ]
        )

    def heading_errors(self):
        """Each heading's time, its true error in degrees, and its claimed σ."""
        return [
            (
                h.t_s,
                math.degrees(
                    separation(
                        direction(h.az_rad, h.el_rad), self.rig.sky.truth.platform_direction(h.t_s)
                    )
                ),
                math.degrees(math.hypot(h.sigma_az_rad * math.cos(h.el_rad), h.sigma_el_rad)),
            )
            for h in self.of(Heading)
        ]


@contextmanager
def served(folder, *settings):
    """The `bench` scenario on pseudo-terminals, from a thread: its rig, ports and clock."""
    terminals = pytest.importorskip("hil.bench.terminals", exc_type=ImportError)
    rig = Rig(equipped(load_scenario("bench", settings)), 0, 60.0)
    server, clock, stop = terminals.TerminalServer(rig, folder), RealClock(), threading.Event()
    thread = threading.Thread(target=server.serve, args=(clock, stop.is_set))
    thread.start()
    try:
        yield rig, server.ports, clock
    finally:
        stop.set()
        thread.join()
        server.close()
