"""Tables 2 and 3 of López, Hammerl and Schaub: heading error against spin and sampling rate."""

import math
from functools import partial
from itertools import product

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import azimuth_elevation, wrap
from flightsw.records import Heading
from hil.campaign import jobs
from hil.console import Progress
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from hil.signals import interrupts_held
from hil.studies import Row, Study
from sim.world.stream import samples
from sim.world.truth import Truth

_STATISTICS = ("azimuth mean", "azimuth σ", "elevation mean", "elevation σ")

PUBLISHED = {
    # (table, spin in °/s, sampling in Hz): those four statistics in degrees, for cases 1 and 2
    (2, 0.125, 1.0): ((-0.006, 0.061, 0.029, 0.317), (-0.001, 0.021, 0.001, 0.376)),
    (2, 0.25, 1.0): ((-0.011, 0.064, 0.029, 0.211), (-0.007, 0.049, 0.003, 0.236)),
    (2, 0.5, 1.0): ((-0.007, 0.073, 0.016, 0.125), (0.002, 0.090, 0.004, 0.124)),
    (2, 1.0, 1.0): ((-0.005, 0.126, 0.009, 0.131), (0.003, 0.130, 0.058, 1.768)),
    (2, 2.0, 1.0): ((-0.001, 0.227, 0.005, 0.250), (0.408, 8.473, 0.195, 3.056)),
    (2, 4.0, 1.0): ((0.030, 0.489, 0.022, 0.1563), (0.696, 11.124, 0.332, 3.765)),
    (2, 8.0, 1.0): ((0.363, 7.574, 0.256, 3.479), (1.360, 15.693, 0.762, 5.944)),
    (3, 0.5, 10.0): ((0.001, 0.014, 0.005, 0.103), (-0.001, 0.009, -0.001, 0.048)),
    (3, 0.5, 1.0): ((0.001, 0.079, -0.006, 0.135), (-0.003, 0.090, 0.007, 0.156)),
    (3, 0.5, 0.1): ((0.063, 0.803, 0.072, 0.841), (0.026, 0.813, -0.070, 1.395)),
}


def errors_deg(case: int, spin_deg_s: float, rate_hz: float, seed: int, paper: bool) -> Array:
    """Azimuth and elevation errors of each heading of one run on the ideal signal."""
    settings = [f"platform.rate_deg_s={spin_deg_s}", f"loop.rate_hz={rate_hz}"]
    # Only headings are wanted, so estimates are reported seldom.
    settings += ["detection.signal=on-off", "filter.step_s=600"]
    # Batches are cut at the starting angle. Within a sample of zero, it is clear of the target.
    start_deg = np.random.default_rng(seed).uniform(0, spin_deg_s / rate_hz)
    settings += [f"world.start_angle_deg={start_deg}"]
    if paper:  # its headings owe nothing to its filter
        settings += ["filter.method=paper", "world.draw_prior=false"]
    scenario = load_scenario(f"case{case}", settings)
    # Whole orbits, so that every geometry weighs the same; fewer where each costs more.
    duration_s = scenario.length_s(orbits=1 if spin_deg_s > 1 or rate_hz > 1 else 3)
    records = navigate(scenario.flight_config(seed), samples(scenario, seed, duration_s))
    headings = [record[:3] for record in records if isinstance(record, Heading)]
    t_s, *measured = np.reshape(headings, (-1, 3)).T
    true = azimuth_elevation(Truth(scenario, seed, duration_s).platform_m(t_s))
    return np.degrees(wrap(np.subtract(measured, true))).T


def _statistics(seeds: range, key: tuple[int, float, float, bool]) -> list[float]:
    case, spin_deg_s, rate_hz, paper = key
    errors = np.concatenate([errors_deg(case, spin_deg_s, rate_hz, s, paper) for s in seeds])
    if not len(errors):
        return [math.nan] * 4
    return [float(value) for angle in errors.T for value in (angle.mean(), angle.std())]


def run(seed: int, runs: int | None) -> Study:
    settings = dict.fromkeys((spin, rate) for _, spin, rate in PUBLISHED)  # one is in both tables
    keys = [(case, *each, paper) for each in settings for case in (1, 2) for paper in (True, False)]
    work = partial(_statistics, range(seed, seed + (runs or 1)))
    found: dict[tuple[int, float, float, bool], list[float]] = {}
    progress = Progress("heading-error")
    with jobs.local(min(jobs.cores(), len(keys))) as pool:
        with interrupts_held():
            pending = {key: pool.submit(work, key) for key in keys} if pool else {}
        for key in keys:
            found[key] = pending[key].result() if pool else work(key)
            progress.show(len(found) / len(keys))
    progress.close()

    rows: list[Row] = []
    for ((table, spin, rate), published), case in product(PUBLISHED.items(), (1, 2)):
        setting = f"Table {table}, case {case}, {spin:g}°/s, {rate:g} Hz"
        columns = published[case - 1], *(found[case, spin, rate, paper] for paper in (True, False))
        for name, *values in zip(_STATISTICS, *columns, strict=True):
            rows.append(Row(f"{setting}: {name}, deg", *values))
    return Study(
        "Heading error on the ideal on/off signal (López, Hammerl and Schaub)", rows, _NOTES
    )


_NOTES = [
    "`measured` is the paper's method and `ours` the default one, on the same samples: three "
    "orbits, or one above 1°/s or 1 Hz. The paper does not give the length of its runs.",
    "The platform starts at angle zero, to within a sample, so the paper's cut between revolutions "
    "falls clear of the target. The paper gives no starting angle; one that cuts through the pass "
    "makes its method's errors several times larger. Ours cuts where the target is not.",
    "No heading is left out. A pass that only one detector catches can be a degree or two off in "
    "elevation by either method, and one such pass can outweigh all the rest of a row.",
    "In Table 2 the paper's σ jumps to several degrees at the higher spins. That is probably "
    "the work of a few passes with two triggers that got the least-norm or the wrong solution; "
    "here the previous heading picks between the two, as the paper's text proposes. Its 0.1563 "
    "at 4°/s breaks its own trend and may be a misprint.",
]
