"""What tracking decides about candidates. The cycle carries it out."""

from typing import NamedTuple

from flightsw.arrays import Array
from flightsw.measurement.candidate import Candidate
from flightsw.measurement.heading import Solution
from flightsw.records import Record
from flightsw.tracking.tracklets import Tracklet


class Associated(NamedTuple):
    """It is the tracked target's."""

    candidate: Candidate
    solution: Solution


class Initiated(NamedTuple):
    """The estimate begins, or begins again, from these detections."""

    tracklet: Tracklet


class Reported(NamedTuple):
    """It is a heading that no estimate takes."""

    candidate: Candidate
    solution: Solution


class PoorFit(NamedTuple):
    """It would have been used, but its edges disagree."""

    candidate: Candidate
    solution: Solution


class Fixed(NamedTuple):
    """A source that stands still among the stars, to be known from now on."""

    label: str
    inertial: Array
    sigma_rad: float
    rate_cps: float


class Dropped:
    """Nothing that the estimate knows holds any longer."""


Decision = Associated | Initiated | Reported | PoorFit | Fixed | Dropped | Record
