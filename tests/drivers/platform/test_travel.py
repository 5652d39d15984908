"""Whatever happens, a platform with cables stays inside its sweep."""

import math
import random
from contextlib import suppress

import pytest

from drivers.platform.stage import stage_on
from drivers.polling.port import Port
from flightsw.errors import DeviceError, InputError
from flightsw.health.stage import Order
from hil.bench.simulated import MemoryLink
from hil.bench.wiring import build_instrument, complete
from hil.commands import home
from tests.support.bench import Flight

LENGTH_S = 40.0
SWEEPS = (-170, 170), (0, 340), (-340, 0), (0, 90), (-90, 0), (-30, 100), (-400, 400), (0, 500)
LINE_FAULTS = "corrupt", "partial", "late", "lost", "noise", "echo", "unplug", "reboot"


class Killed(BaseException):
    pass


def drawn_flight(draw):
    low, high = draw.choice(SWEEPS)
    faults = []
    for _ in range(draw.randrange(6)):
        device = draw.choice(["stage", "stage", "stage", "encoder"])
        kind = draw.choice([*LINE_FAULTS, *["stall" if device == "stage" else "stuck"] * 2])
        duration_s = draw.choice([0.15, 1, 3, 15, None])
        at_s = draw.uniform(0, LENGTH_S)
        faults.append({"kind": kind, "device": device, "at_s": at_s, "duration_s": duration_s})
    watched = any(fault["device"] == "encoder" for fault in faults) or draw.random() < 0.3
    chance = {
        "platform.stage.reversed": 0.5,
        "emulators.stage_homed": 0.8,
        "emulators.stage_below_home": 0.9,
    }
    return Flight(
        LENGTH_S,
        "detectors=[{elevation_deg=30}]",
        "world.target=none",
        f"platform.sweep_deg=[{low},{high}]",
        f"world.start_angle_deg={draw.uniform(max(low, -360), min(high, 360))}",
        f"platform.rate_deg_s={draw.choice([-1, 1]) * draw.choice([10, 50, 100])}",
        f"platform.restarts={draw.choice([0, 10, 10])}",
        f"emulators.stage_firmware={draw.choice([6, 7])}",
        f"emulators.stage_travel={draw.choice(['limit'] * 5 + ['wrap'])}",
        *(f"{key}={str(draw.random() < odds).lower()}" for key, odds in chance.items()),
        *["platform.encoder.bits=14"] * watched,
        faults=faults,
        misconfigured=["platform.encoder.reversed=true"] * (watched and draw.random() < 0.2),
    )


def stage_port(flight):
    port = Port(MemoryLink("stage", flight.rig, flight.bench.clock), flight.bench.clock, 115200, 1)
    return port, stage_on(port, flight.config.platform.stage)


def run_until_killed(flight, writes):
    """The poller dies just after one of its writes to the stage."""
    clock = flight.bench.clock

    class Mortal(MemoryLink):
        def write(self, data):
            nonlocal writes
            super().write(data)
            writes -= data.startswith(b"/")
            if writes < 0:
                raise Killed

    def opener(name):
        return Mortal(name, flight.rig, clock)

    instrument = build_instrument(flight.config, clock, opener, complete, None)
    with suppress(Killed):
        while (t_s := math.ceil(clock.now() * 10 + 0.01) / 10) < LENGTH_S:
            instrument.wait(t_s)
            instrument.poll(t_s)
    flight.records += instrument.take_notes()


def live_through(seed, monkeypatch):
    """Returns the flight, once its platform has been shown to have stayed inside the sweep."""
    draw = random.Random(seed)
    flight = drawn_flight(draw)
    clock, table = flight.bench.clock, flight.rig.table
    monkeypatch.setattr(home.time, "sleep", lambda seconds: clock.move_to(clock.now() + seconds))
    while clock.now() < LENGTH_S - 1:
        if draw.random() < 0.3:  # a user who tells the truth
            with suppress(DeviceError, InputError):
                home.home(*stage_port(flight), math.degrees(table.angle(clock.now())), bool)
        run_until_killed(flight, draw.choice([draw.randrange(20), draw.randrange(400)]))
        if draw.random() < 0.5:  # the recorder outlived it
            with suppress(DeviceError):
                port, stage = stage_port(flight)
                port.run(stage.obey(Order("stop")))
        clock.move_to(clock.now() + draw.choice([0.1, 1, 10]))
    low, high = flight.config.platform.sweep_deg
    end_s = clock.now() + 1000  # long after the last process has died
    times_s = [move.t_s for move in table._moves] + [end_s]
    angles_deg = [math.degrees(table.angle(t_s)) for t_s in times_s]
    assert low - 1e-3 <= min(angles_deg) and max(angles_deg) <= high + 1e-3, seed
    assert not table.is_moving(end_s), seed
    return flight


@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(150, 3000), marks=pytest.mark.slow)]
)
def test_no_start_fault_or_kill_takes_the_platform_out_of_its_sweep(seeds, monkeypatch):
    flights = [live_through(seed, monkeypatch).records for seed in seeds]
    names = [{getattr(record, "name", "") for record in records} for records in flights]
    # Standing still would be safe too, so these show that the cases were met.
    assert sum("stage_turning" in each for each in names) > len(names) / 2
    assert {"stage_homing", "stage_given_up"} <= set().union(*names)
