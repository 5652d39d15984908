"""`flightsw sil`."""

import argparse

from hil.bench.capture import add_capture
from hil.commands import options
from hil.files.settings import load_scenario
from hil.runs.conclude import conclude, require_working_stage
from hil.runs.simulation import simulate
from sim.devices.rig import equipped
from sim.scenario import BUILT_IN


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
