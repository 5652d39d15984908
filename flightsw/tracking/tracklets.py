"""Links unassociated detections of successive turns into tracklets, with no orbit to go by."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import cross, rotation_between, separation
from flightsw.measurement.candidate import Candidate, nearest
from flightsw.measurement.heading import Motion, Solution, Transit
from flightsw.records import Record, Rejection

WIDEST_SIGMA_RAD = math.radians(3)  # a heading vaguer than this is ambiguous
SAME_PLACE_RAD = math.radians(3)
_LONGEST_HOP_RAD = math.radians(75)
_MOST_TURNS_APART = 6.5
_KEPT_TURNS = 8
_MOST_KEPT = 48


@dataclass(eq=False)
class Detection:
    """A candidate that no track has taken, with one solution chosen."""

    candidate: Candidate
    solution: Solution
    still: Solution
    recorded: bool = False  # as a heading or as a rejection

    @property
    def transit(self) -> Transit:
        return self.candidate.transit

    def correct(self, motion: Motion, near: Array) -> None:
        self.solution = nearest(self.candidate.moving(motion), near)

    def rejection(self, reason: str = "off track") -> list[Record]:
        """Nothing if it has been recorded already."""
        if self.recorded:
            return []
        self.recorded = True
        return [self.candidate.source(), self.candidate.rejection(self.solution, reason)]


Tracklet = list[Detection]


def unambiguous(candidate: Candidate) -> Detection | Rejection:
    """The next turns will show its motion, so here it only has to be clear without that."""

    def clear(solutions: list[Solution]) -> list[Solution]:
        return [s for s in solutions if s.sigma_rad < WIDEST_SIGMA_RAD]

    if candidate.transit.contradicted:
        return candidate.rejection(candidate.unguided[0], "poor fit")
    choices = clear(candidate.still) or clear(candidate.unguided)
    if candidate.prediction and len(choices) > 1:
        choices = [nearest(choices, candidate.prediction.directions[0])]
    if len(choices) != 1:
        return candidate.rejection(candidate.unguided[0], "ambiguous")
    return Detection(candidate, nearest(candidate.unguided, choices[0].direction), choices[0])


def keep(detections: list[Detection], newest: Detection) -> list[Record]:
    """Adds one. Those that make room for it, unless already recorded, are rejected."""
    oldest_rad, forgotten = newest.transit.travel_rad - _KEPT_TURNS * math.tau, []
    while detections and (
        detections[0].transit.travel_rad < oldest_rad or len(detections) >= _MOST_KEPT
    ):
        forgotten.append(detections.pop(0))
    detections.append(newest)
    return [record for each in forgotten for record in each.rejection()]


def _hop_rad(a: Detection, b: Detection) -> float:
    return float(separation(a.still.direction, b.still.direction))


def link(detections: list[Detection]) -> list[Tracklet]:
    """Each in order of time; the shortest hops are made first."""
    hops = []
    for k, a in enumerate(detections):
        for b in detections[k + 1 :]:
            turns, hop = (b.transit.travel_rad - a.transit.travel_rad) / math.tau, _hop_rad(a, b)
            # A sweep comes back to a source in less than a turn.
            next_look = turns > 0.6 or (turns > 0.05 and hop < SAME_PLACE_RAD)
            if next_look and turns < _MOST_TURNS_APART and hop < _LONGEST_HOP_RAD:
                hops.append((hop + SAME_PLACE_RAD * turns, a, b))
    following: dict[Detection, Detection] = {}
    for _, a, b in sorted(hops, key=lambda hop: hop[0]):
        if a not in following and b not in following.values():
            following[a] = b
    tracklets = []
    for first in detections:
        if first not in following.values():
            tracklet = [first]
            while tracklet[-1] in following:
                tracklet.append(following[tracklet[-1]])
            tracklets += _split_at_jumps(tracklet)
    return tracklets


def _split_at_jumps(tracklet: Tracklet) -> list[Tracklet]:
    """A hop far quicker than the others joins two different sources."""
    if len(tracklet) < 3:
        return [tracklet]
    hops = np.array([_hop_rad(a, b) for a, b in pairwise(tracklet)])
    waits = np.diff([each.transit.t_s for each in tracklet])
    worst = int((hops / waits).argmax())
    usual = float(np.median(np.delete(hops / waits, worst)))
    sigma_rad = tracklet[worst].solution.sigma_rad + tracklet[worst + 1].solution.sigma_rad
    if hops[worst] < 4 * usual * waits[worst] + SAME_PLACE_RAD + 3 * sigma_rad:
        return [tracklet]
    return _split_at_jumps(tracklet[: worst + 1]) + _split_at_jumps(tracklet[worst + 1 :])


def correct_for_motion(tracklet: Tracklet, first: int = 0) -> None:
    """Those from `first` on are taken to move as their neighbours show."""
    if len(tracklet) < 2:
        return
    for k in range(first, len(tracklet)):
        own, a, b = tracklet[k], tracklet[max(k - 1, 0)], tracklet[min(k + 1, len(tracklet) - 1)]
        wait_s = b.transit.t_s - a.transit.t_s
        spin = rotation_between(a.still.direction, b.still.direction)
        noise_rad = math.hypot(a.still.sigma_rad, b.still.sigma_rad)
        # A path may bend or quicken by a good part of its rate within one turn.
        sigma = math.hypot(noise_rad, 0.15 * _hop_rad(a, b)) / wait_s
        own.correct(Motion(cross(spin / wait_s, own.still.direction), sigma), own.still.direction)
