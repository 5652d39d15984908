"""The state machine that decides which passes are the target's.

A candidate inside the gate is the target's at once. Any other is kept as an unassociated
detection: it is rejected when the target turns up where expected, and may start a new track if
the target does not.

    SEARCHING ──a tracklet──▶ TENTATIVE ──it moves among the stars──▶ CONFIRMED
    TENTATIVE ──it stands still among them──▶ SEARCHING
    TENTATIVE or CONFIRMED ──biased innovations──▶ DIVERGED ──a tracklet──▶ the state before

Tentative and confirmed tracks are those of Blackman and Popoli, "Design and Analysis of Modern
Tracking Systems".
"""

import math
from enum import Enum, auto
from itertools import pairwise
from statistics import fmean

from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.measurement.candidate import Candidate
from flightsw.measurement.heading import Solution, Transit
from flightsw.measurement.prediction import Predictor
from flightsw.records import Event, Level, Rejection
from flightsw.tracking import tracklets
from flightsw.tracking.decisions import Associated, Decision, Dropped, Initiated, PoorFit, Reported
from flightsw.tracking.gate import NEAR_RAD, in_gate, off_track_rad
from flightsw.tracking.search import Search
from flightsw.tracking.sky import KnownSky
from flightsw.tracking.tracklets import Detection, Tracklet

_RECAPTURE_RAD = math.radians(25)
_RECAPTURE_LOG_BRIGHTNESS = 1.0
_GIVE_UP_TURNS = 20  # after this long, a source anywhere may be the lost target
_RESTART_PASSES = 4


class State(Enum):
    SEARCHING = auto()
    TENTATIVE = auto()  # the source may yet prove to be a star
    CONFIRMED = auto()
    DIVERGED = auto()  # the estimate is known to be wrong


class Tracker:
    def __init__(self, config: Config, headings_to_start: int, travel_rad: float) -> None:
        self._headings_to_start = headings_to_start
        self._gate_sigma = config.filter.gate_sigma
        self._cones = Cones(config)
        self._sky = KnownSky(config) if config.servicer else None
        self._unassociated: list[Detection] = []
        self._drop(travel_rad)

    @property
    def has_track(self) -> bool:
        return self.state is not State.SEARCHING

    def diverge(self) -> None:
        self.state = State.DIVERGED

    def offer(self, candidate: Candidate, predict: Predictor) -> list[Decision]:
        transit, latest = candidate.transit, self.search.latest
        if self._sky and (rejection := self._sky.ignored(candidate)):
            return [rejection]
        following = latest and transit.t_s > latest.t_s and self.state is not State.DIVERGED
        if following and (solution := in_gate(candidate, self._gate_sigma)):
            return self._follow(candidate, solution, predict)
        if not transit.sure:
            return []
        detection = tracklets.unambiguous(candidate)
        if isinstance(detection, Rejection):
            return [detection]
        self._count_miss(candidate)
        return [*tracklets.keep(self._unassociated, detection), *self._initiate(predict)]

    def finish(self, predict: Predictor) -> list[Decision]:
        """Too few passes to start from are still headings."""
        linked = [] if self.has_track else tracklets.link(self._unassociated)
        tracklet = self._likeliest(linked, 1, predict) or []
        rest = [d.rejection() for d in self._unassociated if not (d.recorded or d in tracklet)]
        return [*(Reported(each.candidate, each.solution) for each in tracklet), *rest]

    def _drop(self, travel_rad: float) -> Dropped:
        self.state, self.search = State.SEARCHING, Search(travel_rad)
        self._unproven: Detection | None = None  # a track's first, until it is seen to move
        self._missed_turns = 0.0  # in which the target should have been seen
        return Dropped()

    def _follow(
        self, candidate: Candidate, solution: Solution, predict: Predictor
    ) -> list[Decision]:
        transit = candidate.transit
        if solution.poor:
            return [PoorFit(candidate, solution)]
        if self._unproven and self._sky:
            newest = Detection(candidate, solution, solution)
            if fixed := self._sky.fixed_on_sky([self._unproven, newest]):
                self._sky.ignore_from_now(newest)
                text = "The tracked source stands still among the stars, so it is not the target."
                event = Event(transit.t_s, Level.WARNING, "track_was_a_star", text, True)
                return [self._drop(transit.travel_rad), event]
            if fixed is not None:
                self.state, self._unproven = State.CONFIRMED, None
        self.search.latest, self._missed_turns = transit, 0.0
        others = [each for each in self._unassociated if not each.recorded]
        for each in others:
            same_turn = abs(each.transit.travel_rad - transit.travel_rad) < math.tau
            each.other_source = same_turn and off_track_rad(each, predict) > NEAR_RAD
        return [*(each.rejection() for each in others), Associated(candidate, solution)]

    def _count_miss(self, candidate: Candidate) -> None:
        """Only while some source is seen and the target is predicted to be in view."""
        expected, latest = candidate.prediction, self.search.latest
        if latest and expected and self._cones.sweep_over(expected.directions[0], NEAR_RAD):
            before = [latest, *(each.transit for each in self._unassociated[-1:])]
            waited_rad = candidate.transit.travel_rad - max(each.travel_rad for each in before)
            self._missed_turns += min(max(waited_rad / math.tau, 0), 1)

    def _initiate(self, predict: Predictor) -> list[Decision]:
        needed, latest = self._headings_to_start, self.search.latest
        eligible = self._eligible_tracklets()
        if latest:
            needed = max(needed, _RESTART_PASSES)
            eligible = [each for each in eligible if self._could_be(latest, each[0], predict)]
        # A rival one pass behind gets the time to catch up.
        tracklet = self._likeliest(eligible, max(needed - 1, 1), predict)
        if tracklet is None or len(tracklet) < needed:
            return []
        decisions = self._lose_track(tracklet[0], predict) if latest else []
        if self._sky and not self.has_track:
            self._unproven = tracklet[0]
        self.state = State.TENTATIVE if self._unproven else State.CONFIRMED
        self.search.latest, self._missed_turns = tracklet[-1].transit, 0.0
        self._unassociated = [each for each in self._unassociated if each not in tracklet]
        return [*decisions, Initiated(tracklet)]

    def _eligible_tracklets(self) -> list[Tracklet]:
        linked = tracklets.link(self._unassociated)
        # What was another source stays one, unless the track that said so has proved wrong.
        if not (self.state is State.DIVERGED and self._missed_turns > _GIVE_UP_TURNS):
            for before, after in (pair for tracklet in linked for pair in pairwise(tracklet)):
                after.other_source |= before.other_source
        free = ([d for d in each if not (d.recorded or d.other_source)] for each in linked)
        return [tracklet for tracklet in free if tracklet]

    def _lose_track(self, first: Detection, predict: Predictor) -> list[Decision]:
        apart_rad, t_s = max(off_track_rad(first, predict), 0), first.transit.t_s
        apart = f"{math.degrees(apart_rad):.2f}°"
        if apart_rad > _RECAPTURE_RAD:
            text = f"The target is long overdue: starting again on a source {apart} away."
            dropped = self._drop(first.transit.travel_rad)
            return [dropped, Event(t_s, Level.WARNING, "track_lost", text, True)]
        if self.state is State.DIVERGED:
            return []
        text = f"The target is {apart} off its track, as after a manoeuvre: starting again."
        return [Event(t_s, Level.WARNING, "track_lost", text, True)]

    def _could_be(self, target: Transit, detection: Detection, predict: Predictor) -> bool:
        """The longer the target has been missing, the more it may have changed."""
        if self._missed_turns > _GIVE_UP_TURNS:
            return True
        turns = abs(detection.transit.travel_rad - target.travel_rad) / math.tau
        brighter = math.log((detection.transit.rate_cps + 1) / (target.rate_cps + 1))
        alike = abs(brighter) < _RECAPTURE_LOG_BRIGHTNESS + 0.05 * turns
        return off_track_rad(detection, predict) < (_RECAPTURE_RAD if alike else NEAR_RAD)

    def _likeliest(
        self, choices: list[Tracklet], shortest: int, predict: Predictor
    ) -> Tracklet | None:
        """Nearest the old track or the prior; among equals, one that moves, then the brightest."""
        choices, sky = [each for each in choices if len(each) >= shortest], self._sky
        for tracklet in choices:
            tracklets.correct_for_motion(tracklet)
        choices = [each for each in choices if not (sky and sky.fixed_on_sky(each))]

        def rank(tracklet: Tracklet) -> tuple[float, float]:
            if self.has_track:
                return off_track_rad(tracklet[0], predict), 0
            misfit = sky.prior_misfit(tracklet[0]) if sky and len(choices) > 1 else 0
            may_be_star = bool(sky and sky.fixed_on_sky(tracklet) is None)
            rate_cps = fmean(each.transit.rate_cps for each in tracklet)
            return misfit // 9 + 0.5 * may_be_star, -rate_cps

        return min(choices, key=rank, default=None)
