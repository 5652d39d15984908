"""One device's condition, and when to try it again."""

from collections.abc import Iterable

from flightsw.config.devices import HealthLimits
from flightsw.records import Condition, Event, Health, Level, Readiness, Record

_LEVELS = {
    Condition.HEALTHY: Level.INFO,
    Condition.SUSPECT: Level.WARNING,
    Condition.FAILED: Level.ERROR,
}


class Monitor:
    """Is told how each poll went. Appends a record to `notes` only when something changes."""

    def __init__(self, device: str, limits: HealthLimits, notes: list[Record]) -> None:
        self.device = device
        self.condition = Condition.HEALTHY
        self.cause = ""
        self._limits = limits
        self._notes = notes
        self._kinds: set[str] = set()  # of trouble already reported since it was last healthy
        self._troubled_s = 0.0
        self._backoff = Backoff(limits)

    def next_retry_s(self) -> float:
        """When to reconnect. The waits grow until the device has been healthy again."""
        return self._troubled_s + self._backoff.next_wait_s()

    def good(self, t_s: float) -> None:
        if self.condition is Condition.HEALTHY:
            return
        if t_s - self._troubled_s >= self._limits.healthy_after_s:
            self._kinds.clear()
            self._backoff.reset()
            self._report(t_s, Condition.HEALTHY, "recovered")
        elif self.condition is Condition.FAILED:
            self._report(t_s, Condition.SUSPECT, "answers again")

    def trouble(self, t_s: float, condition: Condition, kind: str, cause: str) -> None:
        """`kind` sorts causes, whose words may change at every poll, so each is told once."""
        self._troubled_s = t_s
        if condition is not self.condition or kind not in self._kinds:
            self._kinds.add(kind)
            self._report(t_s, condition, cause)

    def note(self, t_s: float, level: Level, name: str, text: str) -> None:
        self._notes.append(Event(t_s, level, name, f"{self.device}: {text}"))

    def _report(self, t_s: float, condition: Condition, cause: str) -> None:
        self.condition, self.cause = condition, cause
        word = condition.name.lower()
        self._notes += (
            Health(t_s, self.device, condition, cause),
            Event(t_s, _LEVELS[condition], f"device_{word}", f"{self.device} is {word}: {cause}"),
        )


def detectors_readiness(detectors: Iterable[tuple[Monitor, bool]]) -> Readiness:
    """From each detector's monitor, and whether its counts can be trusted."""
    alive = [trusted for monitor, trusted in detectors if monitor.condition is not Condition.FAILED]
    return Readiness.READY if any(alive) else Readiness.STANDBY if alive else Readiness.SAFE


class Backoff:
    def __init__(self, limits: HealthLimits) -> None:
        self._limits = limits
        self.reset()

    def reset(self) -> None:
        self._wait_s = self._limits.retry_s

    def next_wait_s(self) -> float:
        wait_s = min(self._wait_s, self._limits.retry_max_s)
        self._wait_s = 2 * wait_s
        return wait_s
