"""What is asked of every estimator."""

from collections.abc import Sequence
from typing import Protocol, Self

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.measurement.prediction import Prediction
from flightsw.records import Estimate, Event, Heading, Residual, Track


class Estimator(Protocol):
    """Tracking gates passes against `predict`, so `update` sees only the target's. Nothing but
    `start` is called until that has been."""

    headings_to_start: int
    direction: Array  # of the target in the platform frame, at the latest step

    @property
    def inflation(self) -> float:
        """The factor by which its latest estimate's variance was widened."""

    async def start(self, headings: Sequence[Heading]) -> list[Event]:
        """Begin afresh from these headings, oldest first: `headings_to_start` of them or more.
        May be called again with the same passes, better corrected for the target's motion, and
        with later ones when the track is lost."""

    def predict(self, times_s: Array) -> Prediction:
        """The times may lie before or after the latest step."""

    async def update(self, heading: Heading) -> tuple[Residual, list[Event]]:
        """Take a heading, which is dated before the next step."""

    def step(self, t_s: float) -> Estimate | Track:
        """Advance to the next multiple of `filter.step_s`."""

    def snapshot(self) -> Self | None:
        """A copy that goes its own way, or None while it needs all its headings to go on."""

    def follow(self, config: Config) -> None:
        """Asked of a snapshot: go on under a config that a command has changed."""
