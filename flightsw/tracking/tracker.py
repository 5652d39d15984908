"""The state machine that decides which passes are the target's.

A candidate inside the gate is the target's at once. Any other is kept as an unassociated
detection: it is rejected when the target turns up where expected, and may start a new track if
the target does not.

    SEARCHING ──a tracklet that moves among the stars──▶ CONFIRMED
    SEARCHING ──a long one that may not──▶ TENTATIVE ──it moves among the stars──▶ CONFIRMED
    TENTATIVE ──it stands still among them──▶ SEARCHING
    TENTATIVE or CONFIRMED ──biased innovations──▶ DIVERGED ──a tracklet──▶ the state before

Tentative and confirmed tracks are those of Blackman and Popoli, "Design and Analysis of Modern
Tracking Systems".
"""

import math
from collections import deque
from enum import Enum, auto
from statistics import fmean

import numpy as np

from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.geometry import azimuth_elevation
from flightsw.measurement.candidate import Candidate
from flightsw.measurement.heading import Solution, Transit
from flightsw.measurement.prediction import Predictor
from flightsw.records import Event, Level, Rejection
from flightsw.tracking import tracklets
from flightsw.tracking.clues import OrbitClues
from flightsw.tracking.decisions import Associated, Decision, Dropped, Initiated, PoorFit, Reported
from flightsw.tracking.gate import NEAR_RAD, in_gate, off_track_rad
from flightsw.tracking.labels import Labels
from flightsw.tracking.search import Search
from flightsw.tracking.tracklets import Detection, Tracklet

_RECAPTURE_RAD = math.radians(25)
_RECAPTURE_LOG_BRIGHTNESS = 1.0
_ONSET_SIGMA_RAD = math.radians(1.5)
_GIVE_UP_TURNS = 20  # after this long, a source anywhere may be the lost target
_RESTART_PASSES = 4
_PATIENT_PASSES = 8  # how long a source that may be a star is watched before it is tracked


class State(Enum):
    SEARCHING = auto()
    TENTATIVE = auto()  # the source may yet prove to be a star
    CONFIRMED = auto()
    DIVERGED = auto()  # the estimate is known to be wrong


class Tracker:
    def __init__(
        self, config: Config, headings_to_start: int, labels: Labels, travel_rad: float
    ) -> None:
        self._headings_to_start, self._labels = headings_to_start, labels
        self._cones = Cones(config)
        self.follow(config)
        self._unassociated: list[Detection] = []
        self._label = ""  # the target's
        self.state: State
        self._drop(travel_rad)

    def follow(self, config: Config) -> None:
        self._gate_sigma, self._wanted = config.filter.gate_sigma, config.detection.target_source
        self._clues = OrbitClues(config) if config.servicer else None

    @property
    def target(self) -> str | None:
        return self._label if self.has_track else None

    @property
    def labels(self) -> list[str]:
        """Of the sources that could be made the target."""
        seen = [self.target, *(each.candidate.label for each in self._unassociated)]
        return list(dict.fromkeys(filter(None, seen)))

    def restart(self, travel_rad: float) -> None:
        """The target becomes one source among the others, and so keeps its label."""
        for each in self._recent:
            each.recorded = True
        self._unassociated += self._recent
        self._unassociated.sort(key=lambda each: each.transit.t_s)
        self._drop(travel_rad)

    def recover(self) -> None:
        """The estimate has been mended."""
        if self.state is State.DIVERGED:
            self.state = State.TENTATIVE if self._unproven else State.CONFIRMED

    @property
    def has_track(self) -> bool:
        return self.state is not State.SEARCHING

    def diverge(self) -> None:
        self.state = State.DIVERGED

    def offer(self, candidate: Candidate, predict: Predictor) -> list[Decision]:
        transit, latest = candidate.transit, self.search.latest
        following = latest and transit.t_s > latest.t_s and self.state is not State.DIVERGED
        if following and (solution := in_gate(candidate, self._gate_sigma)):
            candidate.label = self._label
            return self._follow(candidate, solution, predict)
        if not transit.sure:
            return []
        detection = tracklets.unambiguous(candidate)
        if isinstance(detection, Rejection):
            return [detection]
        self._count_miss(candidate)
        forgotten = tracklets.keep(self._unassociated, detection)
        linked = tracklets.link(self._unassociated)
        self._labels.give(detection, linked, by_place=False)
        own = next(tracklet for tracklet in linked if detection in tracklet)
        return [*forgotten, *(self._learn_if_fixed(own) or self._initiate(linked, predict))]

    def finish(self, predict: Predictor) -> list[Decision]:
        """Too few passes to start from are still headings."""
        linked = [] if self.has_track else self._eligible(tracklets.link(self._unassociated))
        decisions: list[Decision] = []
        for each in self._likeliest(linked, 1, predict) or []:
            each.recorded = True
            decisions.append(Reported(each.candidate, each.solution))
        return decisions + [record for each in self._unassociated for record in each.rejection()]

    def _drop(self, travel_rad: float) -> Dropped:
        self.state, self.search = State.SEARCHING, Search(travel_rad)
        self._unproven: Tracklet = []  # a track's detections, until it is seen to move
        self._recent: deque[Detection] = deque(maxlen=_RESTART_PASSES)  # the target's
        self._others: set[str] = set()  # the labels of sources seen beside the target
        self._missed_turns = 0.0  # in which the target should have been seen
        return Dropped()

    def _follow(
        self, candidate: Candidate, solution: Solution, predict: Predictor
    ) -> list[Decision]:
        transit = candidate.transit
        if solution.poor:
            return [PoorFit(candidate, solution)]
        if self._unproven and self._clues:
            seen = [*self._unproven, Detection(candidate, solution, solution)]
            if fixed := self._clues.fixed_on_sky(seen):
                text = "The tracked source stands still among the stars, so it is not the target."
                event = Event(transit.t_s, Level.WARNING, "track_was_a_star", text, True)
                return [self._clues.as_fixed(seen), self._drop(transit.travel_rad), event]
            if fixed is not None:
                self.state, self._unproven = State.CONFIRMED, []
        if self.search.dark:  # a source that lights up inside a cone looks like one that enters it
            onset = _ONSET_SIGMA_RAD**2 * np.eye(2)
            solution = solution._replace(covariance=solution.covariance + onset)
        self.search.see(transit)
        self._recent.append(Detection(candidate, solution, solution))
        self._missed_turns, decisions = 0.0, []
        for each in (each for each in self._unassociated if not each.recorded):
            same_turn = abs(each.transit.travel_rad - transit.travel_rad) < math.tau
            if same_turn and off_track_rad(each, predict) > NEAR_RAD:
                self._others.add(each.candidate.label)
            decisions += each.rejection()
        return [*decisions, Associated(candidate, solution)]

    def _count_miss(self, candidate: Candidate) -> None:
        """Only while some source is seen and the target is predicted to be in view."""
        expected, latest = candidate.prediction, self.search.latest
        if latest and expected and self._cones.sweep_over(expected.directions[0], NEAR_RAD):
            before = [latest, *(each.transit for each in self._unassociated[-1:])]
            waited_rad = candidate.transit.travel_rad - max(each.travel_rad for each in before)
            self._missed_turns += min(max(waited_rad / math.tau, 0), 1)

    def _learn_if_fixed(self, tracklet: Tracklet) -> list[Decision]:
        if not self._clues or len(tracklet) < _RESTART_PASSES:
            return []
        tracklets.correct_for_motion(tracklet)
        if not self._clues.fixed_on_sky(tracklet):
            return []
        self._unassociated = [each for each in self._unassociated if each not in tracklet]
        fixed = self._clues.as_fixed(tracklet)
        ra_deg, dec_deg = map(math.degrees, azimuth_elevation(fixed.inertial))
        text = (
            f"The source labelled {fixed.label} stands still among the stars, at right ascension "
            f"{ra_deg % 360:.1f}° and declination {dec_deg:.1f}°. It is allowed for from now on."
        )
        event = Event(tracklet[-1].transit.t_s, Level.INFO, "source_learnt", text, True)
        return [
            *(record for each in tracklet for record in each.rejection(fixed.label)),
            fixed,
            event,
        ]

    def _initiate(self, linked: list[Tracklet], predict: Predictor) -> list[Decision]:
        needed, latest = self._headings_to_start, self.search.latest
        eligible = self._eligible(linked)
        if latest:
            needed = max(needed, _RESTART_PASSES)
            eligible = [each for each in eligible if self._could_be(latest, each[0], predict)]
        # A rival gets the time to catch up: at first, even one that has lost a pass.
        tracklet = self._likeliest(eligible, max(needed - (1 if latest else 2), 1), predict)
        if tracklet is None or len(tracklet) < needed:
            return []
        may_be_star = self._clues is not None and self._clues.fixed_on_sky(tracklet) is None
        if may_be_star and needed > 1 and len(tracklet) < _PATIENT_PASSES:
            return []
        decisions = self._lose_track(tracklet[0], predict) if latest else []
        if not self.has_track:
            self._label, self._unproven = (
                tracklet[-1].candidate.label,
                tracklet if may_be_star else [],
            )
        self.state = State.TENTATIVE if self._unproven else State.CONFIRMED
        self.search.see(tracklet[-1].transit)
        self._recent.extend(tracklet)
        self._missed_turns = 0.0
        self._unassociated = [each for each in self._unassociated if each not in tracklet]
        for each in tracklet:
            each.candidate.label = self._label
        return [*decisions, Initiated(tracklet)]

    def _eligible(self, linked: list[Tracklet]) -> list[Tracklet]:
        # What was another source stays one, unless the track that said so has proved wrong.
        if self.state is State.DIVERGED and self._missed_turns > _GIVE_UP_TURNS:
            self._others.clear()

        def free(detection: Detection) -> bool:
            label = detection.candidate.label
            wanted = self.has_track or self._wanted in (None, label)
            return wanted and not detection.recorded and label not in self._others

        return [kept for tracklet in linked if (kept := list(filter(free, tracklet)))]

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
        choices, clues = [each for each in choices if len(each) >= shortest], self._clues
        for tracklet in choices:
            tracklets.correct_for_motion(tracklet)
        choices = [each for each in choices if not (clues and clues.fixed_on_sky(each))]

        def rank(tracklet: Tracklet) -> tuple[float, float]:
            if self.has_track:
                return off_track_rad(tracklet[0], predict), 0
            misfit = clues.prior_misfit(tracklet[0]) if clues else 0
            may_be_star = bool(clues and clues.fixed_on_sky(tracklet) is None)
            rate_cps = fmean(each.transit.rate_cps for each in tracklet)
            return misfit // 9 + 0.5 * may_be_star, -rate_cps

        return min(choices, key=rank) if len(choices) > 1 else next(iter(choices), None)
