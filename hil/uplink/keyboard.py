"""Single keys as commands, while a run is in the foreground of a terminal."""

import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from flightsw.commands import command
from flightsw.config import Config
from flightsw.records import Action, Command

HELP = "Keys: m mark, s spectra, p pause or turn the platform, q stop"
_SPECTRUM_S = 10.0


class Keys:
    def __init__(self, send: Callable[[Command], None], config: Config, rate_deg_s: float) -> None:
        self._send, self._marks = send, 0
        self._turning = bool(rate_deg_s)
        self._rate_deg_s = rate_deg_s or config.platform.rate_deg_s  # the last that was not zero

    def see(self, given: Command) -> None:
        """Every command, from whichever sender."""
        if given.action in (Action.SPIN, Action.PARK) and not given.refusal:
            self._turning = given.action == Action.SPIN and given.values[0] != 0
            self._rate_deg_s = given.values[0] if self._turning else self._rate_deg_s

    def press(self, key: str) -> None:
        if key == "m":
            self._marks += 1
            self._send(command(Action.MARK, text=f"mark {self._marks}"))
        elif key == "s":
            self._send(command(Action.SPECTRUM, _SPECTRUM_S))
        elif key == "p":
            self._send(command(Action.SPIN, 0.0 if self._turning else self._rate_deg_s))
        elif key == "q":
            self._send(command(Action.STOP))


def is_at_hand() -> bool:
    """Not in a pipeline, whose pager would want the keys too."""
    return sys.platform != "win32" and all(map(os.isatty, (0, 1, 2))) and _in_foreground()


def _in_foreground() -> bool:
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:
        return False


@contextmanager
def listening(pressed: Callable[[str], None]) -> Iterator[None]:
    """Call only if `is_at_hand`. `pressed` is called from a thread."""
    import termios
    import tty

    def read_on() -> None:
        while not done.is_set():
            try:
                typed = os.read(0, 4096) if select.select([0], [], [], 0.1)[0] else None
            except OSError:  # the run has been put in the background
                typed = b""
            if typed == b"":
                done.wait(0.5)
            elif typed and len(typed) == 1:  # more at once is a paste, or an arrow key
                pressed(typed.decode("latin-1"))

    done, modes = threading.Event(), termios.tcgetattr(0)
    earlier = signal.signal(signal.SIGTTIN, signal.SIG_IGN)  # which would suspend the polling
    tty.setcbreak(0)
    reader = threading.Thread(target=read_on, daemon=True)
    reader.start()
    try:
        yield
    finally:
        done.set()
        reader.join(timeout=1.0)
        signal.signal(signal.SIGTTIN, earlier)
        if _in_foreground():
            with suppress(termios.error):
                termios.tcsetattr(0, termios.TCSANOW, modes)
