"""Range error of two X-ray observers 20 km apart, from photons to the fused orbit."""

import numpy as np

from flightsw.geometry import norm
from flightsw.records import Heading
from hil.files.settings import load_scenario
from hil.fusion.observer import Run
from hil.fusion.runs import fuse
from hil.runs.navigation import navigate
from sim.scenario import Scenario
from sim.world.stream import samples
from sim.world.truth import Truth

SEEDS = 20


def _run(scenario: Scenario, seed: int) -> Run:
    config = scenario.flight_config(seed)
    records = navigate(config, samples(scenario, seed, scenario.length_s()))
    return Run(scenario.name, config, [each for each in records if isinstance(each, Heading)])


def measure(seeds: int = SEEDS) -> list[tuple[str, float, str]]:
    first, second = load_scenario("pair"), load_scenario("pair2")
    truth = Truth(first, 0, first.length_s())
    results = []
    for seed in range(seeds):
        fusion = fuse([_run(first, 2 * seed), _run(second, 2 * seed + 1)])
        true_m = norm(truth.hill_m(fusion.t_s[-1]))
        error = fusion.orbit.states[-1] - truth.target_state(fusion.t_s[-1])
        nees = error @ np.linalg.solve(fusion.orbit.covariances[-1], error)
        miss_m, sigma_m = fusion.ranges_m[0, -1] - true_m, fusion.sigma_ranges_m[0, -1]
        results.append((100 * abs(miss_m) / true_m, 100 * sigma_m / true_m, nees))
    error_pct, sigma_pct, nees = np.array(results).T
    return [
        (
            "pair, RMS range error after one orbit, %",
            float(np.mean(error_pct**2) ** 0.5),
            "under 0.2",
        ),
        ("pair, worst range error, %", float(error_pct.max()), "under 0.2"),
        ("pair, mean range σ, %", float(sigma_pct.mean()), "near the RMS error"),
        ("pair, mean NEES", float(nees.mean()), "near 6"),
    ]
