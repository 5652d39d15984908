"""Whether a heading's σ is its error, from 3 to 3,000 counts/s, at the paper's spin."""

import itertools
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from flightsw.geometry import wrap
from flightsw.records import Heading
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from sim.world.stream import samples

_RATES_CPS, _EDGES_DEG, _FLICKERS = (3, 30, 300, 3000), (0, 3), (0, 0.3)
_ELEVATIONS_DEG = (8, 24, 40, 56)
_TURNS, _SPIN_DEG_S = 40, 0.5037  # a turn is no whole number of readings


def _over_sigma(case: tuple[float, float, float]) -> float:
    rate_cps, edge_deg, flicker = case
    scores = []
    for seed, el_deg in enumerate(_ELEVATIONS_DEG):
        target = f"rate_cps={rate_cps}", f"flicker={flicker}", f"direction_deg=[60, {el_deg}]"
        settings = [f"world.target.{each}" for each in (*target, "flicker_time_s=30")]
        settings += "loop.rate_hz=1", f"platform.rate_deg_s={_SPIN_DEG_S}", "filter.model=tracker"
        settings += f"world.edge_width_deg={edge_deg}", "tracker.swerve_deg=0.01"
        scenario = load_scenario("bench", [*settings, "filter.step_s=300"])
        stream = samples(scenario, seed, _TURNS * 360 / _SPIN_DEG_S)
        found = [r for r in navigate(scenario.flight_config(seed), stream) if type(r) is Heading]
        scores += [wrap(np.array(h[1:3]) - np.radians([60, el_deg])) / h[3:5] for h in found]
    return float(np.sqrt(np.mean(np.square(scores))))


def measure() -> list[tuple[str, float, str]]:
    cases = list(itertools.product(_RATES_CPS, _EDGES_DEG, _FLICKERS))
    with ProcessPoolExecutor(2) as pool:
        return [
            (f"{rate} counts/s, {edge}° edges, flicker {flicker}", ratio, "0.8 to 1.25")
            for (rate, edge, flicker), ratio in zip(
                cases, pool.map(_over_sigma, cases), strict=True
            )
        ]
