"""`flightsw sil`."""

import argparse
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from flightsw.records import Record
from hil.bench.capture import Capture, add_capture, to_text
from hil.bench.simulated import SimulatedBench
from hil.commands import options
from hil.files.output import require_free
from hil.files.settings import load_scenario
from hil.runs.conclude import conclude, require_working_stage
from hil.runs.folder import CAPTURE, RUN_FILES, TRUTH, RunFolder
from hil.runs.offline import fly
from hil.runs.spool import Spool
from hil.signals import stop_requests
from hil.uplink.script import scripted, world_and_config
from sim.devices.rig import Rig, equipped
from sim.scenario import BUILT_IN, Scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario", metavar="SCENARIO", help=f"a file, or one of: {', '.join(BUILT_IN)}"
    )
    options.add_out(parser)
    options.add_length(parser)
    options.add_seed(parser)
    options.add_set(parser)
    options.add_method(parser)
    add_capture(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    scenario = equipped(load_scenario(args.scenario, args.overrides))
    duration_s = scenario.length_s(args.orbits, args.duration)
    summary, interrupted = simulate(
        scenario, args.scenario, duration_s, args.seed, args.out, args.overwrite, args.capture
    )
    status = conclude(args.out, summary, args)
    require_working_stage(summary)
    return status or 130 * interrupted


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
