"""The recorder's side of the uplink: the listener, its key file, and the count of bad packets."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import structlog

from flightsw.config.uplink import Uplink
from flightsw.records import Acknowledgement, Command, Event, Level, Record, RefusedPackets
from hil.runs.folder import KEY
from hil.uplink.key import write_key
from hil.uplink.listener import Listener

_COUNT_EVERY_S, _WARN_EVERY_S = 1.0, 60.0


class Desk:
    """With the uplink switched off, it does nothing."""

    def __init__(self, settings: Uplink, folder: Path) -> None:
        self._folder = folder
        self._listener = Listener(settings) if settings.enabled else None
        self._counted_s = self._warned_s = -math.inf

    def open(self, deliver: Callable[[Command], None]) -> None:
        """Once the folder is this run's."""
        if self._listener:
            if not write_key(self._folder, self._listener.access):
                structlog.get_logger().warning(
                    f"This file system lets other users read {self._folder / KEY}, and so send "
                    "commands. To take none, set uplink.enabled = false."
                )
            self._listener.start(deliver)

    def answer(self, told: Acknowledgement) -> None:
        if self._listener:
            self._listener.answer(told)

    def refusals(self, t_s: float, at_once: bool = False) -> list[Record]:
        """However many packets come, the log grows by one record a second."""
        if not self._listener or (t_s < self._counted_s + _COUNT_EVERY_S and not at_once):
            return []
        self._counted_s = t_s
        if not (counts := self._listener.take_refused()):
            return []
        records: list[Record] = [RefusedPackets(t_s, **counts)]
        if t_s >= self._warned_s + _WARN_EVERY_S:
            self._warned_s = t_s
            listed = ", ".join(f"{count:,} {kind}" for kind, count in counts.items())
            text = f"The uplink refused packets: {listed}."
            records.append(Event(t_s, Level.WARNING, "packets_refused", text))
        return records

    def close(self) -> None:
        if self._listener:
            with suppress(OSError):
                (self._folder / KEY).unlink()
            self._listener.close()
