"""A log that is read while it is being written."""

from collections.abc import Callable, Iterator
from pathlib import Path

from flightsw.telemetry.packets import MAX_PACKET_BYTES
from hil.runs.framing import OVERHEAD_BYTES, frames
from hil.runs.log import Log

_PIECE_BYTES = 2**18
_WITNESS_BYTES = 4096


class Replaced(Exception):
    """The file no longer holds what was read from it."""


class GrowingLog(Log):
    """Its stream of records ends only when the run is closed. No byte is read twice but the last
    few, and the file is neither locked nor held open, so the run cannot notice its reader."""

    def __init__(self, path: Path) -> None:
        self._inode = path.stat().st_ino
        super().__init__(path)
        self.between_pieces: Callable[[bool], None] = lambda _: None
        """Called with whether the reader has caught up, in which case it should wait a while."""
        self._head = self._tail = b""  # of what has been read

    def _frames(self) -> Iterator[tuple[int, int, int, bytes]]:
        self._position = 0
        while True:
            start, piece = self._position, self._next_piece()
            end = 0
            for offset, apid, sequence, body in frames([piece]):
                yield start + offset, apid, sequence, body
                end = offset + len(body) + OVERHEAD_BYTES
            # What follows the last packet may be the first half of the next.
            end = max(end, len(piece) - MAX_PACKET_BYTES)
            self._position += end
            self._head = (self._head + piece[:end])[:_WITNESS_BYTES]
            self._tail = (self._tail + piece[:end])[-_WITNESS_BYTES:]
            caught_up = len(piece) < _PIECE_BYTES
            if caught_up and self.finished:
                return
            self.between_pieces(caught_up)

    def _next_piece(self) -> bytes:
        with self.path.open("rb") as file:
            head = file.read(len(self._head))
            file.seek(self._position - len(self._tail))
            tail, piece = file.read(len(self._tail)), file.read(_PIECE_BYTES)
        status = self.path.stat()
        # A new file may get the old one's inode.
        if (status.st_ino, head, tail) != (self._inode, self._head, self._tail):
            raise Replaced
        self._size = status.st_size
        return piece
