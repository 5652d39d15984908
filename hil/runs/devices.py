"""What a run's records say of its devices, and of the times when nothing was recorded."""

import math

from flightsw.records import Condition, Health

TOO_BRIGHT = "most pulses were lost at times. Move the source away, or dim it"
RESUMED = "resumed"
"""The event that is dated at the last sample before an outage."""


class DeviceTally:
    """Records may come out of order: a resumed run counts its old ones among the new."""

    def __init__(self) -> None:
        self.latest: dict[str, Health] = {}
        self.saturated: set[str] = set()
        self.outages: dict[float, float] = {}
        """From the last sample before each to the first after it."""

    def add(self, health: Health) -> None:
        if health.t_s >= self.latest.get(health.device, health).t_s:
            self.latest[health.device] = health
        if health.cause.startswith("saturated"):
            self.saturated.add(health.device)

    def resume(self, t_s: float) -> None:
        self.outages.setdefault(t_s, math.inf)

    def note_sample(self, t_s: float) -> None:
        for start_s, end_s in self.outages.items():
            if start_s < t_s < end_s:
                self.outages[start_s] = t_s

    def ended_outages(self) -> list[tuple[float, float]]:
        return sorted(outage for outage in self.outages.items() if outage[1] < math.inf)

    def failed(self) -> dict[str, str]:
        """Those that had failed when the run ended, and why."""
        return {
            device: health.cause
            for device, health in sorted(self.latest.items())
            if health.condition == Condition.FAILED
        }
