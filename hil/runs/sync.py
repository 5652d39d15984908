"""Getting a growing file onto the disk itself, so that a power cut loses only seconds."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

SYNC_EVERY_S = 2.0


def _sync(path: Path, mode: int) -> None:
    with suppress(OSError):  # not every file system can, and Windows cannot open a folder
        descriptor = os.open(path, mode)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def kept_synced(path: Path) -> Iterator[None]:
    """From a thread that nothing waits for, as a slow disk can take seconds."""
    done = threading.Event()

    def sync_on() -> None:
        for folder in path.resolve().parents[
            :2
        ]:  # or the file and its folder could lose their names
            _sync(folder, os.O_RDONLY)
        while not done.wait(SYNC_EVERY_S):
            _sync(path, os.O_WRONLY)

    threading.Thread(target=sync_on, daemon=True).start()
    try:
        yield
    finally:
        done.set()
