"""What the servicer's orbit says about sources that are not the target."""

import math
from collections.abc import Sequence

import numpy as np

from flightsw.config import Config
from flightsw.dynamics import brouwer
from flightsw.dynamics.motion import dynamics_of
from flightsw.dynamics.sun import sun_direction
from flightsw.geometry import apply, direction, norm, separation, unit
from flightsw.measurement.candidate import Candidate
from flightsw.records import Rejection
from flightsw.tracking.tracklets import Detection


class KnownSky:
    def __init__(self, config: Config) -> None:
        assert config.servicer is not None
        self._dynamics = dynamics_of(config)
        self.servicer = self._dynamics.servicer
        self._prior = config.prior
        detection = config.detection
        self._sun_epoch = config.servicer.epoch if detection.ignore_sun else None
        self._radius_rad = math.radians(detection.ignore_radius_deg)
        self._fixed = [
            (source.name, direction(math.radians(source.ra_deg), math.radians(source.dec_deg)))
            for source in detection.ignore
        ]

    def ignored(self, candidate: Candidate) -> Rejection | None:
        """Under the name of the listed source that it shows, if any."""
        t_s, sources = candidate.transit.t_s, list(self._fixed)
        if self._sun_epoch:
            sources.append(("sun", sun_direction(self._sun_epoch, t_s)))
        if not sources:
            return None
        platform = self.servicer.pose(t_s).platform
        for name, inertial in sources:
            for solution in candidate.unguided:
                reach = self._radius_rad + 3 * solution.sigma_rad
                if separation(platform @ inertial, solution.direction) < reach:
                    return candidate.rejection(solution, name)
        return None

    def fixed_on_sky(self, tracklet: Sequence[Detection]) -> bool | None:
        """Whether the source stood still among the stars. None until the Hill frame has turned
        far enough to tell."""
        pose = self.servicer.pose([s.transit.t_s for s in tracklet])
        seen = np.array([s.solution.direction for s in tracklet])
        inertial = apply(pose.platform.swapaxes(1, 2), seen)
        in_hill = pose.hill @ inertial[0]
        turned = float(separation(in_hill, in_hill[0]).max())
        sigmas = np.array([s.solution.sigma_rad for s in tracklet])
        noise = 3 * np.hypot(sigmas, sigmas[0])
        if (separation(inertial, inertial[0]) > noise + 0.01 * turned).any():
            return False
        return True if turned > 10 * noise[-1] else None

    def ignore_from_now(self, star: Detection) -> None:
        inertial = star.solution.direction @ self.servicer.pose(star.transit.t_s).platform
        self._fixed.append(("fixed on the sky", inertial))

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
