"""A transit with its heading solved, as tracking receives it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from flightsw.arrays import Array
from flightsw.faults import require_finite
from flightsw.geometry import azimuth_elevation, sky_axes, sky_offset, unit
from flightsw.measurement.heading import Motion, Solution, Transit
from flightsw.measurement.prediction import Prediction
from flightsw.measurement.response import RAMP_VARIANCE
from flightsw.records import Consistency, Record, Rejection, Source

_DISTINCT_SIGMAS = 4.0  # mirror images nearer than this are one broad solution


class Candidate:
    """A heading depends on how the source moved during the pass, so there is a list of solutions
    for each assumption about that. A list holds one, or a mirror pair."""

    def __init__(
        self,
        transit: Transit,
        edge_variance: float,
        prediction: Prediction | None,
        innovation_inflation: float,
    ) -> None:
        self.transit, self.prediction, self._edge_variance = transit, prediction, edge_variance
        self.label = ""
        """Its source's, once tracking has given one."""
        self.guided: list[Solution] = []
        """Moving as the target is predicted to, and with the track's own inflation."""
        if prediction:
            sigma_rad_s = prediction.for_gating().rate_sigma_rad_s
            self.guided = [
                solution._replace(covariance=innovation_inflation * solution.covariance)
                for solution in self.moving(
                    Motion.along(prediction.directions, transit.times_s, sigma_rad_s)
                )
            ]

    @cached_property
    def unguided(self) -> list[Solution]:
        """With its motion unknown."""
        return self.moving(Motion(np.zeros(3), self.transit.speed_sigma_rad_s))

    @cached_property
    def still(self) -> list[Solution]:
        """As if it stood still: off by much the same each turn, so good for rates."""
        solutions = self.moving(Motion(np.zeros(3), 0.0))
        return [each._replace(covariance=each.covariance / each.inflation) for each in solutions]

    def moving(self, motion: Motion) -> list[Solution]:
        solutions = [each.solve(motion, self._edge_variance) for each in self.transit.likelihoods]
        if self.transit.contradicted:
            solutions = [each._replace(poor=True) for each in solutions]
        require_finite("a heading", *(solution.covariance for solution in solutions))
        if len(solutions) == 2:
            first, second = solutions
            apart = sky_offset(sky_axes(first.direction) @ second.direction)
            if (
                apart @ np.linalg.solve(first.covariance + second.covariance, apart)
                < _DISTINCT_SIGMAS**2
            ):
                return [merged(solutions)]
        return solutions

    def source(self) -> Source:
        width, length = np.sqrt(
            np.maximum(np.linalg.eigvalsh(self.transit.extent), 0) / RAMP_VARIANCE
        )
        return Source(self.transit.t_s, float(length), float(width), self.label)

    def records(self, solution: Solution) -> list[Record]:
        """Of a heading that no prediction judged."""
        consistency = Consistency(self.transit.t_s, solution.inflation, 1.0, 1.0, 0.0)
        return [self.source(), solution.heading(self.transit), consistency]

    def rejection(self, solution: Solution, reason: str) -> Rejection:
        az, el = azimuth_elevation(solution.direction)
        return Rejection(self.transit.t_s, float(az), float(el), reason)


def merged(solutions: Sequence[Solution]) -> Solution:
    """One whose σ covers them all."""
    centre = unit(np.sum([each.direction for each in solutions], axis=0))
    apart = sky_offset(np.array([each.direction for each in solutions]) @ sky_axes(centre).T)
    within = np.mean([each.covariance for each in solutions], axis=0)
    return solutions[0]._replace(direction=centre, covariance=within + apart.T @ apart / len(apart))


def nearest(solutions: Sequence[Solution], to: Array) -> Solution:
    return max(solutions, key=lambda solution: float(solution.direction @ to))
