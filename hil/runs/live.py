"""Live packets over TCP. No call here ever waits for a reader."""

import socket

from flightsw.config.telemetry import Telemetry
from flightsw.errors import InputError

MAX_READERS = 8
MAX_BACKLOG_BYTES = 2**20


def listen(config_key: str, address: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    try:
        listener = socket.create_server((address, port), family=family)
    except (OSError, TypeError, ValueError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"{config_key}: cannot listen on {address}:{port}: {cause}") from None
    listener.setblocking(False)
    return listener


class LiveServer:
    """Each reader gets the log's preamble, then the packets from the moment it connected. One
    that falls behind misses whole packets, as their sequence counts show."""

    def __init__(self, settings: Telemetry) -> None:
        self._listener = listen("telemetry.port", settings.address, settings.port)
        self._backlogs: dict[socket.socket, bytearray] = {}

    def send(self, packets: bytes | bytearray, preamble: bytes) -> None:
        self._accept(preamble)
        for reader, backlog in list(self._backlogs.items()):
            if len(backlog) < len(preamble) + MAX_BACKLOG_BYTES:
                backlog += packets
            try:
                del backlog[: reader.send(backlog)]
            except BlockingIOError:
                continue
            except OSError:
                del self._backlogs[reader]
                reader.close()

    def _accept(self, preamble: bytes) -> None:
        try:
            reader, _ = self._listener.accept()
        except OSError:
            return
        reader.setblocking(False)
        if len(self._backlogs) == MAX_READERS:  # make room, or stalled readers would lock all out
            slowest = max(self._backlogs, key=lambda each: len(self._backlogs[each]))
            del self._backlogs[slowest]
            slowest.close()
        self._backlogs[reader] = bytearray(preamble)

    def close(self) -> None:
        for each in (*self._backlogs, self._listener):
            each.close()
