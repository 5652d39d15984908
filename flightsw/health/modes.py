"""The one mode machine."""

from flightsw.records import Mode, ModeChange, Readiness, Sample


class ModeMachine:
    def __init__(self) -> None:
        self._mode: Mode | None = None
        self._state: tuple[int, bool, bool] | None = None

    def step(self, sample: Sample, seen_lately: bool, estimating: bool) -> ModeChange | None:
        """The instrument's readiness comes before anything that navigation says."""
        if (state := (sample.readiness, seen_lately, estimating)) == self._state:
            return None
        self._state = state
        if sample.readiness:
            mode = Mode.SAFE if sample.readiness == Readiness.SAFE else Mode.STANDBY
        elif seen_lately:
            mode = Mode.TRACK
        else:
            mode = Mode.COAST if estimating else Mode.SEARCH
        if mode is self._mode:
            return None
        self._mode = mode
        return ModeChange(sample.t_s, mode)
