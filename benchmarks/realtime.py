"""Six detectors, the stage and the encoder on paced pseudo-terminals. Linux only.

`python -m benchmarks.realtime SECONDS RATE` makes one run.

The UKF takes over from the start-up fit only after an orbit. So the run resumes a log of rather
more than one: all the start-up fits are then made again while it polls, and the UKF runs live.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.replay import flightsw
from drivers.polling.port import Clock, RealClock
from flightsw.records import MISSING, Sample, Timing
from hil.bench.pacer import Pacer
from hil.console import table
from hil.files.settings import load_config, load_scenario
from hil.runs.folder import KEY, RunFolder
from hil.runs.log import open_log
from sim.devices.rig import equipped
from sim.world.stream import samples
from sim.world.truth import Truth

RATES_HZ = (100.0, 50.0)
HISTORY_S = 8000.0
# Case 1's formation in the shortest of orbits, seen from a platform that turns every 36 s.
SETTINGS = ("servicer.a_km=7000", "servicer.e=0.01", "platform.rate_deg_s=10")
# That orbit brings the target so near that, at case 1's brightness, it saturates the detectors.
UNSATURATED = "world.target.rate_cps=100"


class Bench(NamedTuple):
    command: list[str]  # resumes the run
    out: Path
    start_unix_s: float
    truth: Truth


@contextmanager
def bench_with_history(rate_hz: float, *more: str) -> Iterator[Bench]:
    """Emulators whose t = 0 was HISTORY_S ago, and a run folder with the samples until now."""
    start_unix_s = round(time.time() - HISTORY_S)
    start = datetime.fromtimestamp(start_unix_s, UTC).isoformat()
    settings = [*SETTINGS, *more, f"loop.rate_hz={rate_hz}", f"loop.start={start}"]
    scenario = equipped(load_scenario("case1", settings))
    with tempfile.TemporaryDirectory() as name:
        config, out = Path(name, "bench.toml"), Path(name, "run")
        options = [word for setting in settings for word in ("--set", setting)]
        command = flightsw("emulate", "case1", "--write-config", config, *options)
        with subprocess.Popen(command, stderr=subprocess.DEVNULL) as emulator:
            try:
                while not config.exists():
                    if emulator.poll() is not None:
                        raise subprocess.CalledProcessError(emulator.returncode, command)
                    time.sleep(0.05)
                with RunFolder(out, load_config(config), started_unix_s=start_unix_s) as folder:
                    for sample in samples(scenario, 0, HISTORY_S - 1):
                        folder.record([sample])
                resume = flightsw("run", config, "--out", out, "--resume", "--no-report")
                yield Bench(resume, out, start_unix_s, Truth(scenario, 0, HISTORY_S))
            finally:
                emulator.terminate()


def bare_loop(clock: Clock, rate_hz: float, cycles: int) -> tuple[int, float]:
    """The cycles missed, and the p99 lateness, of a loop that only sleeps. The flight loop's own
    pacer keeps its deadlines and its account."""
    pacer, polled = Pacer(rate_hz), 0
    pacer.start(clock.now())
    while pacer.elapsed_cycles < cycles:
        while clock.now() < pacer.deadline_s:
            clock.wait([], pacer.deadline_s)
        if pacer.begin(clock.now(), cycles - pacer.elapsed_cycles):
            polled += 1
            pacer.end(0.0)
    return cycles - polled, pacer.lateness_s(0.99) or 0.0


def missing_pct(polled: Sequence[Sample]) -> float:
    """Of the readings due while the platform is ready. Where a sample holds only a reading that
    was asked for in an earlier cycle, its own is missing too."""
    ready = [sample for sample in polled if not sample.readiness]
    counts, lags_s = np.array([s.counts for s in ready]), np.array([s.lag_s for s in ready])
    return 100 * float(np.mean((counts == MISSING) | (lags_s < 0)))


def measure_at(duration_s: float = 600.0, rate_hz: float = 50.0) -> list[tuple[str, float, str]]:
    cycles = math.ceil(duration_s * rate_hz)
    with bench_with_history(rate_hz, UNSATURATED) as bench:
        began_s = time.perf_counter()
        command = [*bench.command, "--duration", str(duration_s)]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as run:
            while not (bench.out / KEY).exists():  # which is written just before the first poll
                if run.poll() is not None:
                    raise subprocess.CalledProcessError(run.returncode, command)
                time.sleep(0.01)
            # Half a period out of step, so that neither loop waits for the other's core.
            clock = RealClock(bench.start_unix_s + 0.5 / rate_hz)
            bare_missed, bare_late_s = bare_loop(clock, rate_hz, cycles)
            _, status, usage = os.wait4(run.pid, 0)  # the usage includes the recorder's process
            run.returncode = os.waitstatus_to_exitcode(status)
        if run.returncode:
            raise subprocess.CalledProcessError(run.returncode, command)
        cpu_pct = 100 * (usage.ru_utime + usage.ru_stime) / (time.perf_counter() - began_s)
        summary = json.loads((bench.out / "summary.json").read_text())
        live = [r for r in open_log(bench.out).records(Sample, Timing) if r.t_s > HISTORY_S]
    if summary["estimate"]["quality"] != "filtered":
        raise RuntimeError("the UKF did not take over, so this is not the load that was meant")
    missed_pct, bare_pct = 100 * summary["missed_cycles"] / cycles, 100 * bare_missed / cycles
    late_ms, bare_ms = summary["lateness_p99_ms"], 1e3 * bare_late_s
    missing = missing_pct([r for r in live if isinstance(r, Sample)])
    longest_ms = 1e3 * max(r.poll_max_s for r in live if isinstance(r, Timing))
    at_50_hz = rate_hz == 50
    rows = [
        ("missed cycles, %", missed_pct, f"at most {bare_pct + 0.1:.3g}: the next line + 0.1"),
        ("cycles that a bare sleep loop missed, %", bare_pct, "-"),
        ("p99 lateness, ms", late_ms, f"at most {bare_ms + 0.5:.3g}: the next line + 0.5"),
        ("p99 lateness of a bare sleep loop, ms", bare_ms, "-"),
        ("readings missing from their cycle, %", missing, "under 0.2" if at_50_hz else "-"),
        ("CPU of both flight processes, % of a core", cpu_pct, "under 30" if at_50_hz else "-"),
        ("longest poll, ms", longest_ms, "-"),
    ]
    run_name = f"{duration_s:g} s at {rate_hz:g} Hz"
    return [(f"{run_name}: {what}", value, bar) for what, value, bar in rows]


def measure() -> list[tuple[str, float, str]]:
    return [row for rate_hz in RATES_HZ for row in measure_at(rate_hz=rate_hz)]


if __name__ == "__main__":
    print(table(("realtime", "measured", "bar"), measure_at(*map(float, sys.argv[1:]))))
