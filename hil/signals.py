"""Turning Ctrl-C and SIGTERM into a request to stop at the next convenient moment."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def stop_requests(*also: str) -> Iterator[threading.Event]:
    """`also` names more signals. They count where the system has them and `nohup` allows."""
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():  # which alone gets signals
        yield stop
        return
    caught = [signal.SIGINT, signal.SIGTERM]
    for name in ("SIGHUP", "SIGQUIT", "SIGBREAK", *also):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            caught.append(getattr(signal, name))
    earlier = [signal.signal(number, lambda *_: stop.set()) for number in caught]
    try:
        yield stop
    finally:
        for number, handler in zip(caught, earlier, strict=True):
            signal.signal(number, handler)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Ctrl-C waits until the end of the block, and never reaches a process started inside it."""
    if sys.platform == "win32":
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)
