"""What the passes teach of the instrument and its sources. It outlives every track."""

import math
from collections import deque

import numpy as np

from flightsw.config import Config
from flightsw.inflation import SIGNIFICANT_SIGMAS, PassScatter
from flightsw.measurement.edges import Profile, ProfileLearner
from flightsw.measurement.heading import HeadingSolver, Solution
from flightsw.measurement.plateau import Plateau


class Calibration:
    def __init__(self, config: Config) -> None:
        on_off = config.detection.signal == "on-off"
        self.profiles = ProfileLearner(0.0 if on_off else config.detection.edge_width_deg)
        self.cone_error_rad = 0.0
        self.cone_variance = math.radians(config.filter.cone_sigma_deg) ** 2
        self.flicker = self.wander = self.trend = 0.0  # as `Plateau` defines them
        self._flickers: deque[tuple[float, ...]] = deque(maxlen=15)
        self._scatter = PassScatter()

    @property
    def profile(self) -> Profile:
        return self.profiles.best

    def solver(self) -> HeadingSolver:
        """With what is known now."""
        scatter = self._scatter
        return HeadingSolver(
            self.cone_error_rad, self.cone_variance, scatter.usual, scatter.poor_misfit
        )

    def learn(self, solution: Solution, cone: bool = True) -> None:
        if cone and solution.cone:
            self.cone_error_rad, self.cone_variance = solution.cone
        if math.isfinite(solution.misfit):
            self._scatter.add(solution.misfit)

    def learn_flicker(self, plateau: Plateau) -> None:
        if math.isfinite(plateau.sigma_flicker):
            self._flickers.append(
                (plateau.flicker, plateau.wander, plateau.sigma_flicker, plateau.trend)
            )
            # Medians, so that a pass blended with another source changes nothing.
            flicker, wander, sigma, self.trend = np.median(self._flickers, axis=0).tolist()
            significant = flicker > SIGNIFICANT_SIGMAS * sigma / math.sqrt(len(self._flickers))
            self.flicker = min(flicker, 1.0) if significant else 0.0
            self.wander = min(max(wander, 0.0), self.flicker)
