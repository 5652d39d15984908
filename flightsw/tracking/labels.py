"""Gives each source a label that it keeps: `source 1`, `source 2` and so on, as they turn up."""

from flightsw.arrays import Array
from flightsw.geometry import separation
from flightsw.tracking.tracklets import SAME_PLACE_RAD, Detection, Tracklet

_MOST_PLACES = 64


class Labels:
    def __init__(self) -> None:
        self._given = 0
        self._places: dict[str, Array] = {}  # where each was last seen, the longest ago first

    def give(self, newest: Detection, linked: list[Tracklet], by_place: bool) -> None:
        """That of the source last seen in its place, if places mean anything, or else that of the
        detection before it."""
        tracklet, place = next(each for each in linked if newest in each), newest.solution.direction
        label = ""
        if by_place and self._places:
            nearest = max(self._places, key=lambda each: float(self._places[each] @ place))
            reach_rad = SAME_PLACE_RAD + 3 * newest.solution.sigma_rad
            label = nearest if separation(self._places[nearest], place) < reach_rad else ""
        if not label and tracklet[0] is not newest:
            label = tracklet[tracklet.index(newest) - 1].candidate.label
        if not label:
            self._given += 1
            label = f"source {self._given}"
        newest.candidate.label = label
        self._places.pop(label, None)
        self._places[label] = place
        if len(self._places) > _MOST_PLACES:
            del self._places[next(iter(self._places))]
