"""A transit with its heading solved, as tracking receives it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from flightsw.arrays import Array
from flightsw.faults import require_finite
from flightsw.geometry import azimuth_elevation
from flightsw.measurement.heading import HeadingSolver, Motion, Solution, Transit
from flightsw.measurement.prediction import Prediction
from flightsw.records import Consistency, Record, Rejection


class Candidate:
    """A heading depends on how the source moved during the pass, so there is a list of solutions
    for each assumption about that. A list holds one, a mirror pair, or none."""

    def __init__(
        self,
        transit: Transit,
        solver: HeadingSolver,
        prediction: Prediction | None,
        innovation_inflation: float,
    ) -> None:
        self.transit, self.prediction, self._solver = transit, prediction, solver
        self.unguided = self.moving(Motion.steady(transit, np.zeros(3), transit.speed_sigma_rad_s))
        """With its motion unknown."""
        self.guided: list[Solution] = []
        """Moving as the target is predicted to, and with the track's own inflation."""
        if prediction:
            motion = Motion.along(prediction.directions, prediction.for_gating().rate_sigma_rad_s)
            self.guided = [
                solution._replace(covariance=innovation_inflation * solution.covariance)
                for solution in self.moving(motion)
            ]

    @cached_property
    def still(self) -> list[Solution]:
        """As if it stood still: off by much the same each turn, so good for rates."""
        return self.moving(Motion.steady(self.transit, np.zeros(3), 0.0))

    def moving(self, motion: Motion) -> list[Solution]:
        solutions = self._solver.solve(self.transit, motion)
        for solution in solutions:
            require_finite("a heading", solution.direction, solution.covariance)
        return solutions

    def records(self, solution: Solution) -> list[Record]:
        """Of a heading that no prediction judged."""
        consistency = Consistency(self.transit.t_s, solution.inflation, 1.0, 1.0, 0.0)
        return [solution.heading(self.transit), consistency]

    def rejection(self, solution: Solution, reason: str) -> Rejection:
        az, el = azimuth_elevation(solution.direction)
        return Rejection(self.transit.t_s, float(az), float(el), reason)


def nearest(solutions: Sequence[Solution], to: Array) -> Solution:
    """Among the plausible, if there are any."""
    return max(solutions, key=lambda solution: (solution.plausible, float(solution.direction @ to)))
