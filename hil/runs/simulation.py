"""Flies a scenario on emulated devices into a run folder, in simulated time."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from flightsw.records import Record
from hil.bench.capture import Capture, to_text
from hil.bench.simulated import SimulatedBench
from hil.files.output import require_free
from hil.runs.folder import CAPTURE, RUN_FILES, TRUTH, RunFolder
from hil.runs.offline import fly
from hil.runs.spool import Spool
from hil.signals import stop_requests
from hil.uplink.script import scripted, world_and_config
from sim.devices.rig import Rig
from sim.scenario import Scenario


def simulate(
    scenario: Scenario,
    source: str,
    duration_s: float,
    seed: int,
    out: Path,
    overwrite: bool,
    captures: bool,
) -> tuple[dict[str, Any], bool]:
    """`source` names the scenario. Returns the summary, and whether a signal cut the run short."""
    require_free(out, RUN_FILES, overwrite)
    commands = scripted(scenario, source)
    world, config = world_and_config(scenario, commands, seed, duration_s)
    rig = Rig(world, seed, duration_s)
    capture = Capture() if captures else None
    bench = SimulatedBench(config, rig, capture)
    with ExitStack() as stack:
        stop = stack.enter_context(stop_requests())
        folder = stack.enter_context(
            RunFolder(out, config, overwrite, started_unix_s=config.loop.start_unix_s)
        )
        if capture:
            captured = Spool(out / CAPTURE)
            stack.enter_context(captured.file)

        def inputs() -> Iterator[Record]:
            for sample, notes in bench.cycles(duration_s, commands):
                if capture:
                    captured.write(to_text(capture.take()))
                yield from (*notes, sample)

        tally = folder.tally
        fly(config, inputs(), folder, stop, "simulating", lambda: tally.last_t_s / duration_s)
        rig.sky.truth.write_csv(out / TRUTH, tally.last_t_s)
        summary = folder.close()
    return summary, stop.is_set()
