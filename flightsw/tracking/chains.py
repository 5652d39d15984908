"""Links passes of successive turns into one source's path, with no orbit to go by."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import rotation_between, separation
from flightsw.measurement.heading import HeadingSolver, Motion, Pass, Solution

_SAME_PLACE_RAD = math.radians(3)
_LONGEST_HOP_RAD = math.radians(75)
_MOST_TURNS_APART = 6.5


@dataclass(eq=False)
class Sighted:
    """A pass, solved without a prediction."""

    found: Pass
    solution: Solution
    still: Solution  # as if it stood still: off by much the same each turn, so good for rates
    other: bool = False  # seen while the target was seen elsewhere
    counted: bool = False  # already recorded, as a heading or as a rejection


def hop_rad(a: Sighted, b: Sighted) -> float:
    return float(separation(a.still.direction, b.still.direction))


def link(passes: Sequence[Sighted]) -> list[list[Sighted]]:
    """Chains in order of time; the shortest hops are made first."""
    hops = []
    for k, a in enumerate(passes):
        for b in passes[k + 1 :]:
            turns, hop = (b.found.travel_rad - a.found.travel_rad) / math.tau, hop_rad(a, b)
            # A sweep comes back to a source in less than a turn.
            next_look = turns > 0.6 or (turns > 0.05 and hop < _SAME_PLACE_RAD)
            if next_look and turns < _MOST_TURNS_APART and hop < _LONGEST_HOP_RAD:
                hops.append((hop + _SAME_PLACE_RAD * turns, a, b))
    following: dict[Sighted, Sighted] = {}
    for _, a, b in sorted(hops, key=lambda hop: hop[0]):
        if a not in following and b not in following.values():
            following[a] = b
    chains = []
    for first in passes:
        if first not in following.values():
            chain = [first]
            while chain[-1] in following:
                chain.append(following[chain[-1]])
            chains += _split_at_jumps(chain)
    return chains


def _split_at_jumps(chain: list[Sighted]) -> list[list[Sighted]]:
    """A hop far quicker than the chain's others joins two different sources."""
    if len(chain) < 3:
        return [chain]
    hops = np.array([hop_rad(a, b) for a, b in pairwise(chain)])
    waits = np.diff([s.found.t_s for s in chain])
    worst = int((hops / waits).argmax())
    usual = float(np.median(np.delete(hops / waits, worst)))
    doubt = chain[worst].solution.sigma_rad + chain[worst + 1].solution.sigma_rad
    if hops[worst] < 4 * usual * waits[worst] + _SAME_PLACE_RAD + 3 * doubt:
        return [chain]
    return _split_at_jumps(chain[: worst + 1]) + _split_at_jumps(chain[worst + 1 :])


def unknown_motion(found: Pass, orbit_rate_rad_s: float) -> Motion:
    """A platform is run far faster than its sources move: about a hundred times."""
    return Motion.steady(found, np.zeros(3), max(orbit_rate_rad_s, 0.01 * found.spin_rad_s))


def nearest(solutions: Sequence[Solution], to: Array) -> Solution:
    """Among the plausible, if there are any."""
    return max(solutions, key=lambda solution: (solution.plausible, float(solution.direction @ to)))


def correct_for_motion(chain: Sequence[Sighted], solver: HeadingSolver, first: int = 0) -> None:
    """Solves the passes from `first` on again, each moving as its neighbours show."""
    if len(chain) < 2:
        return
    for k in range(first, len(chain)):
        own, a, b = chain[k], chain[max(k - 1, 0)], chain[min(k + 1, len(chain) - 1)]
        wait_s = b.found.t_s - a.found.t_s
        spin = rotation_between(a.still.direction, b.still.direction)
        noise_rad = math.hypot(a.still.sigma_rad, b.still.sigma_rad)
        # A path may bend or quicken by a good part of its rate within one turn.
        sigma = math.hypot(noise_rad, 0.15 * hop_rad(a, b)) / wait_s
        if solutions := solver.solve(own.found, Motion.steady(own.found, spin / wait_s, sigma)):
            own.solution = nearest(solutions, own.still.direction)
