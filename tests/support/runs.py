"""Records and run folders for tests of the ground side."""

import math
import socket
import threading
from functools import cache

from flightsw import records as r
from flightsw.telemetry.packets import Encoder
from flightsw.telemetry.preamble import preamble
from hil.files.settings import load_scenario
from hil.runs.folder import RunFolder
from hil.runs.offline import fly
from sim.world.stream import samples

STARTED_UNIX_S = 1_774_008_000.0  # 2026-03-20 12:00 UTC

ONE_OF_EACH = [
    r.Sample(1.5, 0.25, 0.125, (7, r.MISSING, 70_000, 0, 1, 2), (0.5,) * 6, (1.0,) * 5 + (2.0,)),
    r.Health(2.0, "detector 3", r.Condition.SUSPECT, "no reply"),
    r.Housekeeping(3.0, 2, 180.5, 221.25, 31.0, 0.02),
    r.Timing(4.0, 50, 1, 1e-4, 3e-3, 8e-3),
    r.Event(5.0, r.Level.WARNING, "warm", "Detector 3 is 5° too warm."),
    r.Trigger(6.0, 0, True, 1.25),
    r.Edge(7.0, 5, False, 2.5, 1e-4, 400.5),
    r.Heading(8.0, -1.5, 0.5, 1e-4, 2e-4, -0.25, 398.0, 3.5, 4),
    r.Residual(9.0, 1e-5, -2e-5, 1.75, True),
    r.Rejection(10.0, 0.1, 0.2, "sun"),
    r.Estimate(
        60.0,
        (1200.0, -39000.0, 16000.0),
        410.0,
        (-150.0, -39000.0, 1340.0, 1720.0, 16220.0, 845.0),
        tuple(float(k + 1) for k in range(21)),
        r.Quality.FILTERED,
        (1e-3, 2e-3, 3e-3, 4e-3),
        (5e-4, 6e-4, 7e-4, 8e-4),
    ),
    r.Track(61.0, (0.6, 0.0, 0.8), (1e-3, 2e-3, 3e-3), (0.01, 0.02, 0.03), (1e-4, 2e-4, 3e-4)),
    r.ModeChange(62.0, r.Mode.TRACK),
    r.NavigationLoad(62.5, 0.125, 3),
    r.ClosestApproach(60.0, 4000.5, 250.25, 3.5),
    r.Consistency(62.75, 1.5, 2.0, 1.25, 7.5),
    r.Source(62.875, 0.125, 0.0625, "source 2"),
    r.Command(5.25, 2**51 + 1, r.Action.SET, (4.0, 0.0, 0.0, 0.0), "filter.gate_sigma"),
    r.RefusedPackets(5.5, 1, 2, 3, 4, 5),
    r.Spectrum(5.75, 2, 10.0, 9.5, 512, 256, tuple(range(256))),
    r.Acknowledgement(5.25, 2**51 + 1, r.Action.SET, True, "Accepted."),
]


def quiet_sample(t_s, detectors=6):
    counts = tuple((int(t_s) + k) % 4 for k in range(detectors))
    angle = math.radians(0.5 * t_s % 360)
    return r.Sample(float(t_s), angle, 0.0, counts, (0.0,) * detectors, (1.0,) * detectors)


def packets_of(config, contents):
    """A whole log, a packet an item."""
    return list(map(Encoder().encode, [*preamble(config, STARTED_UNIX_S), *contents]))


@cache
def flight(name="case1", duration_s=7200.0, overrides=(), seed=0):
    """The scenario, its flight config and its samples."""
    scenario = load_scenario(name, overrides)
    return (
        scenario,
        scenario.flight_config(seed, duration_s),
        list(samples(scenario, seed, duration_s)),
    )


def record_run(out, config, stream):
    with RunFolder(out, config, started_unix_s=STARTED_UNIX_S) as folder:
        fly(config, stream, folder, threading.Event(), "flying", lambda: None)
        return folder.close()


def results(folder):
    return {path.name: path.read_bytes() for path in folder.glob("*.csv") if path.stem != "truth"}


def mutated(data, rng):
    """A few random edits, for fuzzing."""
    data = bytearray(data)
    pieces = [b"", b",", b";", b'"', b"\n", b"=", b"[", b"]", b"-", b".", b"\0", b"\xff", b"e999"]
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        start = rng.randrange(len(data) + 1)
        new = rng.choice([*pieces, b"9" * 30, b"nan", rng.randbytes(3), data[start : start + 40]])
        data[at : at + rng.choice([0, 1, 1, 5, 30])] = new
    return bytes(data)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
