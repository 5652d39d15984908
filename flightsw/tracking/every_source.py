"""With no estimator there is no target to choose: every source's pass is a heading."""

import math

from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.measurement.candidate import Candidate, merged
from flightsw.measurement.prediction import Predictor
from flightsw.records import Rejection
from flightsw.tracking import tracklets
from flightsw.tracking.decisions import Decision, PoorFit, Reported
from flightsw.tracking.labels import Labels
from flightsw.tracking.search import Search
from flightsw.tracking.tracklets import WIDEST_SIGMA_RAD, Detection


class EverySource:
    """Is asked what `Tracker` is asked."""

    has_track = False

    def __init__(self, config: Config, labels: Labels, travel_rad: float) -> None:
        self.search = Search(travel_rad)
        self._labels = labels
        cones = Cones(config)
        # Detectors at one elevation cannot tell above from below, but they do give an azimuth.
        self._azimuth_only = len(set(cones.elevation[cones.enabled])) == 1
        self._detections: list[Detection] = []

    def offer(self, candidate: Candidate, _predict: Predictor) -> list[Decision]:
        if not candidate.transit.sure:
            return []
        if candidate.transit.contradicted:
            return [PoorFit(candidate, candidate.unguided[0])]
        newest = tracklets.unambiguous(candidate)
        if self._azimuth_only:
            newest = Detection(candidate, merged(candidate.unguided), merged(candidate.still))
        if isinstance(newest, Rejection):
            return [newest]
        newest.recorded = True
        tracklets.keep(self._detections, newest)
        linked = tracklets.link(self._detections)
        if not self._azimuth_only:
            tracklet = next(each for each in linked if newest in each)
            tracklets.correct_for_motion(tracklet, first=len(tracklet) - 1)
        solution = newest.solution
        if solution.poor:
            self._detections.pop()
            return [PoorFit(candidate, solution)]
        sigma_rad = (
            math.sqrt(solution.covariance[0, 0]) if self._azimuth_only else solution.sigma_rad
        )
        if sigma_rad > WIDEST_SIGMA_RAD:
            return [candidate.rejection(solution, "ambiguous")]
        self._labels.give(newest, linked, by_place=True)
        self.search.see(candidate.transit)
        return [Reported(candidate, solution)]

    def finish(self, _predict: Predictor) -> list[Decision]:
        return []
