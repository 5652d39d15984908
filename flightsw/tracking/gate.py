"""Whether a candidate is where the target is expected: an ellipsoidal validation gate.

Bar-Shalom and Li, "Multitarget-Multisensor Tracking: Principles and Techniques".
"""

import math

import numpy as np

from flightsw.geometry import separation
from flightsw.measurement.candidate import Candidate
from flightsw.measurement.heading import Solution
from flightsw.measurement.prediction import Predictor
from flightsw.tracking.tracklets import WIDEST_SIGMA_RAD, Detection

NEAR_RAD = math.radians(3)  # a detection this near the track may be the target after a burn
_CLEARLY_NEARER_NIS = 16.0


def in_gate(candidate: Candidate, gate_sigma: float) -> Solution | None:
    """The one solution that the prediction picks out, if any."""
    if (prediction := candidate.prediction) is None:
        return None
    gate = prediction.for_gating()
    scored = [(gate.nis(s.direction, s.covariance), s) for s in candidate.guided]
    scored.sort(key=lambda pair: pair[0])
    inside = [solution for nis, solution in scored if nis < gate_sigma**2]
    if len(inside) > 1 and scored[1][0] < scored[0][0] + _CLEARLY_NEARER_NIS:
        return None
    if not inside or inside[0].sigma_rad > WIDEST_SIGMA_RAD:
        return None
    # A tight prediction vouches for a pass that could not stand by itself, if it is near:
    # such a pass's gate is wide enough to hold noise.
    tight = prediction.settled and np.trace(prediction.covariance) <= NEAR_RAD**2
    near = separation(inside[0].direction, prediction.directions[0]) <= NEAR_RAD
    return inside[0] if (tight and near) or candidate.transit.sure else None


def off_track_rad(detection: Detection, predict: Predictor) -> float:
    """Beyond what the prediction's own 3σ allows; zero with no track."""
    prediction = predict(detection.transit.times_s[:1])
    if prediction is None:
        return 0.0
    apart = float(separation(prediction.directions[0], detection.solution.direction))
    return apart - 3 * math.sqrt(abs(np.trace(prediction.covariance)))
