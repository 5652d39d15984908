"""Decides which passes are the target's, and when the track is lost.

With a track, a pass inside the gate is the target's at once. Any other is held as a stray: it
is rejected when the target turns up where expected, and starts a new track if the target does not.
"""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.estimation.estimator import Estimator, Prediction
from flightsw.geometry import azimuth_elevation, separation, sky_axes, sky_offset
from flightsw.measurement.heading import HeadingSolver, Motion, Pass, Solution
from flightsw.records import Event, Level, Record, Rejection, Residual
from flightsw.tracking.chains import Sighted, correct_for_motion, link, nearest, unknown_motion
from flightsw.tracking.residuals import ResidualWatch
from flightsw.tracking.sky import KnownSky

_WIDEST_SIGMA_RAD = math.radians(3)  # a heading vaguer than this is ambiguous
_NEAR_RAD = math.radians(3)  # a stray this near the track may be the target after a burn
_RECAPTURE_RAD = math.radians(25)
_RECAPTURE_LOG_BRIGHTNESS = 1.0
_GIVE_UP_TURNS = 20  # after this long, a source anywhere may be the lost target
_STRAY_TURNS = 8
_MOST_STRAYS = 48
_RESTART_PASSES = 4


class Association:
    def __init__(self, config: Config, new_estimator: Callable[[], Estimator | None]) -> None:
        self._new_estimator = new_estimator
        self._cones = Cones(config)
        self._sky = KnownSky(config) if config.servicer else None
        self._orbit_rate = self._sky.servicer.fastest_rad_s if self._sky else 0.0
        self._gate = config.filter.gate_sigma**2
        self.solver = HeadingSolver(math.radians(config.filter.cone_sigma_deg))
        self._strays: list[Sighted] = []
        self._drop_track()

    def _drop_track(self) -> None:
        self.estimator = self._new_estimator()
        self._watch = ResidualWatch()
        self.latest: Pass | None = None  # the target's
        self._maybe_star: Sighted | None = None  # a track's first pass, until it is seen to move
        self._missed_turns = 0.0  # in which the target should have been seen

    @property
    def diverged(self) -> bool:
        """True while the estimate is known to be wrong."""
        return self._watch.diverged

    def offer(self, found: Pass) -> list[Record]:
        solutions = self.solver.solve(found, unknown_motion(found, self._orbit_rate))
        if not solutions:
            return []
        if self._sky and (match := self._sky.ignored(found, solutions)):
            return [_rejection(found, match[1], match[0])]
        prediction = self.estimator.predict(found.times_s) if self.estimator else None
        if prediction and not self._watch.diverged and (records := self._follow(found, prediction)):
            return records
        if not found.sure:
            return []

        # The next turns will show the motion, so here it only has to be clear without it.
        still = self.solver.solve(found, Motion.steady(found, np.zeros(3), 0.0))
        plausible = [s for s in still if s.plausible and s.sigma_rad < _WIDEST_SIGMA_RAD]
        plausible = plausible or [
            s for s in solutions if s.plausible and s.sigma_rad < _WIDEST_SIGMA_RAD
        ]
        if prediction and len(plausible) > 1:
            plausible = [nearest(plausible, prediction.directions[0])]
        if len(plausible) != 1:
            reason = "ambiguous" if any(s.plausible for s in solutions) else "poor fit"
            return [_rejection(found, solutions[0], reason)]
        if prediction and self._cones.sweep_over(prediction.directions[0], _NEAR_RAD):
            before = [s.found for s in self._strays[-1:]] + [self.latest or found]
            waited_rad = found.travel_rad - max(earlier.travel_rad for earlier in before)
            self._missed_turns += min(max(waited_rad / math.tau, 0), 1)
        records = self._forget(found.travel_rad - _STRAY_TURNS * math.tau)
        solution = nearest(solutions, plausible[0].direction)
        self._strays.append(Sighted(found, solution, plausible[0]))
        return records + (self._search() if self.estimator else self._report_any())

    def finish(self) -> list[Record]:
        """Too few passes to start from are still headings."""
        records: list[Record] = []
        if self.latest is None and (chain := self._likeliest(link(self._strays), 1)):
            records += self._accept_chain(chain)
        return records + self._forget(math.inf)

    def _follow(self, found: Pass, prediction: Prediction) -> list[Record]:
        """Nothing if the pass is not the tracked target's."""
        assert self.estimator is not None and self.latest is not None
        doubt = 1 if prediction.settled else 3
        motion = Motion.along(prediction.directions, doubt * prediction.rate_sigma_rad_s)
        solutions = [
            s._replace(covariance=self._watch.scatter * s.covariance)
            for s in self.solver.solve(found, motion)
        ]
        scored = sorted(((_miss(s, prediction), k) for k, s in enumerate(solutions)))
        inside = [solutions[k] for miss, k in scored if miss < self._gate]
        if len(inside) > 1 and scored[1][0] < scored[0][0] + 16:
            inside = [s for s in inside if s.plausible]
            inside = inside if len(inside) == 1 else []
        if not inside or found.t_s <= self.latest.t_s or inside[0].sigma_rad > _WIDEST_SIGMA_RAD:
            return []
        solution = inside[0]
        vague = np.trace(prediction.covariance) > _NEAR_RAD**2
        if not (found.sure and solution.plausible) and (vague or not prediction.settled):
            return []
        fits = self.solver.fits(solution)
        self.solver.learn(solution, accepted=fits)
        if not fits:
            return [_rejection(found, solution, "poor fit")]
        if self._is_star(Sighted(found, solution, solution)):
            self._drop_track()
            text = "The tracked source stands still among the stars, so it is not the target."
            return [Event(found.t_s, Level.WARNING, "track_was_a_star", text, True)]

        heading = solution.heading(found)
        records = [*self._reject_strays(found), heading, *self.estimator.update(heading)]
        self.latest, self._missed_turns = found, 0.0
        for record in records:
            if isinstance(record, Residual):
                self._watch.add(record)
        if self._watch.diverged:
            text = "Headings keep missing the prediction by more than their σ: starting again."
            records.append(Event(found.t_s, Level.WARNING, "filter_diverged", text, True))
        return records

    def _is_star(self, newest: Sighted) -> bool:
        if not (self._sky and self._maybe_star):
            return False
        fixed = self._sky.fixed_on_sky([self._maybe_star, newest])
        if fixed:
            self._sky.ignore_from_now(newest)
        elif fixed is not None:
            self._maybe_star = None
        return bool(fixed)

    def _reject_strays(self, target: Pass) -> list[Record]:
        records: list[Record] = []
        for stray in self._strays:
            if not stray.counted:
                stray.counted = True
                stray.other = abs(stray.found.travel_rad - target.travel_rad) < math.tau and (
                    self._off_track_rad(stray) > _NEAR_RAD
                )
                records.append(_rejection(stray.found, stray.solution, "off track"))
        return records

    def _off_track_rad(self, stray: Sighted) -> float:
        """Beyond what the prediction's own 3σ allows."""
        assert self.estimator is not None
        prediction = self.estimator.predict(stray.found.times_s[:1])
        if prediction is None:
            return 0.0
        apart = float(separation(prediction.directions[0], stray.solution.direction))
        return apart - 3 * math.sqrt(abs(np.trace(prediction.covariance)))

    def _forget(self, before_travel_rad: float) -> list[Record]:
        records: list[Record] = []
        while self._strays and (
            self._strays[0].found.travel_rad < before_travel_rad
            or len(self._strays) >= _MOST_STRAYS
        ):
            stray = self._strays.pop(0)
            if not stray.counted:
                records.append(_rejection(stray.found, stray.solution, "off track"))
        return records

    def _report_any(self) -> list[Record]:
        """With no estimator, every source's pass is a heading."""
        newest = self._strays[-1]
        chain = next(chain for chain in link(self._strays) if newest in chain)
        correct_for_motion(chain, self.solver, first=len(chain) - 1)
        fits = self.solver.fits(newest.solution)
        self.solver.learn(newest.solution, accepted=fits)
        if not fits:
            self._strays.pop()
            return [_rejection(newest.found, newest.solution, "poor fit")]
        newest.counted = True
        if newest.solution.sigma_rad > _WIDEST_SIGMA_RAD:
            return [_rejection(newest.found, newest.solution, "ambiguous")]
        self.latest = newest.found
        return [newest.solution.heading(newest.found)]

    def _search(self) -> list[Record]:
        assert self.estimator is not None
        needed = self.estimator.headings_to_start
        chains = link(self._strays)
        # What was another source stays one, unless the track that said so has proved wrong.
        if not (self.diverged and self._missed_turns > _GIVE_UP_TURNS):
            for linked in chains:
                for before, after in pairwise(linked):
                    after.other |= before.other
        chains = [[s for s in chain if not (s.counted or s.other)] for chain in chains]
        if self.latest:
            needed = max(needed, _RESTART_PASSES)
            chains = [c for c in chains if c and self._could_be(self.latest, c[0])]
        # A rival one pass behind gets the time to catch up.
        chain = self._likeliest(chains, max(needed - 1, 1))
        if chain is None or len(chain) < needed:
            return []

        records: list[Record] = []
        off_track_rad = max(self._off_track_rad(chain[0]), 0)
        off_track = f"{math.degrees(off_track_rad):.2f}°"
        if off_track_rad > _RECAPTURE_RAD:
            self._drop_track()
            text = f"The target is long overdue: starting again on a source {off_track} away."
            records.append(Event(chain[0].found.t_s, Level.WARNING, "track_lost", text, True))
        elif self.latest and not self.diverged:
            text = f"The target is {off_track} off its track, as after a manoeuvre: starting again."
            records.append(Event(chain[0].found.t_s, Level.WARNING, "track_lost", text, True))
        self._watch.restart()
        return records + self._start(chain)

    def _could_be(self, target: Pass, stray: Sighted) -> bool:
        """The longer the target has been missing, the more it may have changed."""
        turns = abs(stray.found.travel_rad - target.travel_rad) / math.tau
        if self._missed_turns > _GIVE_UP_TURNS:
            return True
        off_track_rad = self._off_track_rad(stray)
        brighter = math.log((stray.found.rate_cps + 1) / (target.rate_cps + 1))
        alike = abs(brighter) < _RECAPTURE_LOG_BRIGHTNESS + 0.05 * turns
        return off_track_rad < (_RECAPTURE_RAD if alike else _NEAR_RAD)

    def _likeliest(self, chains: list[list[Sighted]], shortest: int) -> list[Sighted] | None:
        chains = [chain for chain in chains if len(chain) >= shortest]
        for chain in chains:
            correct_for_motion(chain, self.solver)
        if sky := self._sky:
            chains = [chain for chain in chains if not sky.fixed_on_sky(chain)]

        def rank(chain: list[Sighted]) -> tuple[float, float]:
            """Nearest the old track or the prior; among equals, one that moves, then the
            brightest."""
            if self.latest:
                return self._off_track_rad(chain[0]), 0
            misfit = self._sky.prior_misfit(chain[0]) if self._sky and len(chains) > 1 else 0
            may_be_star = bool(self._sky and self._sky.fixed_on_sky(chain) is None)
            return misfit // 9 + 0.5 * may_be_star, -float(
                np.mean([s.found.rate_cps for s in chain])
            )

        return min(chains, key=rank, default=None)

    def _start(self, chain: list[Sighted]) -> list[Record]:
        """The fitted path corrects the headings for motion, which improves the fitted path."""
        assert self.estimator is not None
        events = self.estimator.start([s.solution.heading(s.found) for s in chain])
        for _ in range(2 if len(chain) > 2 else 0):
            for sighted in chain:
                if prediction := self.estimator.predict(sighted.found.times_s):
                    motion = Motion.along(prediction.directions, 2 * prediction.rate_sigma_rad_s)
                    if solutions := self.solver.solve(sighted.found, motion):
                        sighted.solution = nearest(solutions, sighted.solution.direction)
            events = self.estimator.start([s.solution.heading(s.found) for s in chain])
        text = f"Tracking a source of {chain[-1].found.rate_cps:.0f} counts/s."
        acquired = Event(chain[-1].found.t_s, Level.INFO, "target_acquired", text, True)
        return [*self._accept_chain(chain), acquired, *events]

    def _accept_chain(self, chain: list[Sighted]) -> list[Record]:
        for sighted in chain:
            self._strays.remove(sighted)
            self.solver.learn(sighted.solution, accepted=sighted is chain[-1])
        if self.latest is None:
            self._maybe_star = chain[0]
        self.latest, self._missed_turns = chain[-1].found, 0.0
        return [sighted.solution.heading(sighted.found) for sighted in chain]


def _miss(solution: Solution, prediction: Prediction) -> float:
    """Squared, in σ."""
    axes = sky_axes(solution.direction)
    offset = sky_offset(axes @ prediction.directions[0])
    expected = axes[:2] @ prediction.covariance @ axes[:2].T
    if not prediction.settled:
        expected = 9 * expected + math.radians(0.1) ** 2 * np.eye(2)
    return float(offset @ np.linalg.solve(expected + solution.covariance, offset))


def _rejection(found: Pass, solution: Solution, reason: str) -> Rejection:
    az, el = azimuth_elevation(solution.direction)
    return Rejection(found.t_s, float(az), float(el), reason)
