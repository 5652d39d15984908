"""The final range with a scenario's burns in the config, and with them commanded instead."""

import heapq
import math
import sys
from collections.abc import Sequence

from flightsw.commands import command
from flightsw.records import Action, Estimate, Record
from hil.files.settings import load_scenario, override
from hil.runs.navigation import navigate
from sim.world.stream import samples

DELAYS_S = {"as they happen": 0.0, "10 min late": 600.0, "3 h late": 10_800.0}


def flown(
    name: str, settings: Sequence[str], seed: int, delay_s: float | None
) -> tuple[Estimate, list[Record]]:
    """The last estimate and every record. With no delay, the burns are in the config."""
    scenario = load_scenario(name, settings)
    config, commands = scenario.flight_config(seed), []
    if delay_s is not None and config.servicer:
        commands = [
            command(Action.BURN_AT, *burn.dv_m_s, burn.t_s, t_s=burn.t_s + delay_s)
            for burn in config.servicer.manoeuvres
        ]
        config = override(config, ["servicer.manoeuvres=none"])
    stream = samples(scenario, seed, scenario.length_s())
    records = list(navigate(config, heapq.merge(commands, stream, key=lambda each: each.t_s)))
    return next(r for r in reversed(records) if isinstance(r, Estimate)), records


def measure(seeds: int = 3) -> list[tuple[str, float, str]]:
    rows = []
    for seed in range(seeds):
        listed = flown("hold", (), seed, None)[0]
        range_m = math.hypot(*listed.hill_m)
        rows.append(
            (f"hold, seed {seed}: σ of range, %", 100 * listed.sigma_range_m / range_m, "-")
        )
        for told, delay_s in DELAYS_S.items():
            change = math.hypot(*flown("hold", (), seed, delay_s)[0].hill_m) / range_m - 1
            rows.append((f"  change with the burns told {told}, %", 100 * change, "well within σ"))
    return rows


if __name__ == "__main__":
    print(*measure(*map(int, sys.argv[1:])), sep="\n")
