"""With no estimator there is no target to choose: every source's pass is a heading."""

from flightsw.measurement.candidate import Candidate
from flightsw.measurement.prediction import Predictor
from flightsw.records import Rejection
from flightsw.tracking import tracklets
from flightsw.tracking.decisions import Decision, PoorFit, Reported
from flightsw.tracking.search import Search


class EverySource:
    """Is asked what `Tracker` is asked."""

    has_track = False

    def __init__(self, travel_rad: float) -> None:
        self.search = Search(travel_rad)
        self._detections: list[tracklets.Detection] = []

    def offer(self, candidate: Candidate, _predict: Predictor) -> list[Decision]:
        if not candidate.transit.sure:
            return []
        newest = tracklets.unambiguous(candidate)
        if isinstance(newest, Rejection):
            return [newest]
        newest.recorded = True
        tracklets.keep(self._detections, newest)
        tracklet = next(each for each in tracklets.link(self._detections) if newest in each)
        tracklets.correct_for_motion(tracklet, first=len(tracklet) - 1)
        if newest.solution.poor:
            self._detections.pop()
            return [PoorFit(candidate, newest.solution)]
        if newest.solution.sigma_rad > tracklets.WIDEST_SIGMA_RAD:
            return [candidate.rejection(newest.solution, "ambiguous")]
        self.search.latest = candidate.transit
        return [Reported(candidate, newest.solution)]

    def finish(self, _predict: Predictor) -> list[Decision]:
        return []
