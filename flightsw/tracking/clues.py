"""What the servicer's orbit says about whether a source can be the target."""

import math
from collections.abc import Sequence

import numpy as np

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.dynamics import brouwer
from flightsw.dynamics.motion import dynamics_of
from flightsw.geometry import norm, separation, unit
from flightsw.tracking.decisions import Fixed
from flightsw.tracking.tracklets import Detection

_MOVED_CHI2 = 30.0  # beyond the degrees of freedom, twice over; faint headings have long tails
_MOUNTING_ERROR = 0.01  # of the angle that the frame has turned, which a star may seem to move
_STILL_SIGMAS = 30.0  # how far the frame must have turned to call a source still


class OrbitClues:
    def __init__(self, config: Config) -> None:
        self._dynamics = dynamics_of(config)
        self.servicer = self._dynamics.servicer
        self._prior = config.prior

    def fixed_on_sky(self, tracklet: Sequence[Detection]) -> bool | None:
        """Whether the source stood still among the stars. None until the Hill frame has turned
        far enough to tell."""
        pose = self.servicer.pose([each.transit.t_s for each in tracklet])
        inertial = np.array([self._inertial(each) for each in tracklet])
        in_hill = pose.hill @ inertial[0]
        turned = float(separation(in_hill, in_hill[0]).max())
        sigmas = np.hypot(
            [each.solution.sigma_rad for each in tracklet], _MOUNTING_ERROR * turned / 4
        )
        chi2 = ((separation(inertial, unit(sigmas**-2 @ inertial)) / sigmas) ** 2).sum()
        if chi2 > 2 * len(tracklet) + _MOVED_CHI2:
            return False
        return True if turned > _STILL_SIGMAS * np.median(sigmas) else None

    def as_fixed(self, tracklet: Sequence[Detection]) -> Fixed:
        best = min(tracklet, key=lambda each: each.solution.sigma_rad)
        label, rate_cps = tracklet[-1].candidate.label, tracklet[-1].transit.rate_cps
        return Fixed(label, self._inertial(best), best.solution.sigma_rad, rate_cps)

    def _inertial(self, detection: Detection) -> Array:
        return detection.solution.direction @ self.servicer.pose(detection.transit.t_s).platform

    def prior_misfit(self, detection: Detection) -> float:
        """Roughly a χ² of this direction under the prior; 0 with none."""
        if self._prior is None:
            return 0.0
        # The widest element is scanned, since it can swing the direction right round.
        sigmas, scan = np.array(self._prior.sigma_m), np.linspace(-4, 4, 81)
        roe_m = np.tile(self._prior.roe_m, (len(scan), 1))
        roe_m[:, sigmas.argmax()] += scan * sigmas.max()
        t_s, pose = detection.transit.t_s, self.servicer.pose(detection.transit.t_s)
        target, alike = self.servicer.target(0.0, roe_m), 0 * self._dynamics.parameter_sigmas
        position = brouwer.position(self._dynamics.propagate(target, alike, 0.0, t_s))
        relative = (position - pose.position) @ pose.platform.T
        sigma_rad = math.radians(3) + 3 * np.sort(sigmas)[-2] / (norm(relative) + 1)
        residual = separation(unit(relative), detection.solution.direction) / sigma_rad
        return float((scan**2 + residual**2).min())
