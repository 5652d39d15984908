"""The real-time loop: it polls on time and hands everything else to the recorder."""

import gc
import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import Any

from drivers.polling.instrument import Instrument
from drivers.polling.port import RealClock
from drivers.x123.channel import NoReply
from flightsw.config import Config
from flightsw.errors import DeviceError
from flightsw.records import Action, Command, Event, Level, Record
from hil.bench.capture import Capture
from hil.bench.epoch import clock_from
from hil.bench.pacer import Pacer
from hil.bench.relay import Batch, Job, Relay
from hil.bench.tuning import tune
from hil.bench.wiring import build_instrument, in_thread, open_port, require_begun
from hil.runs.log import open_log
from hil.signals import stop_requests
from hil.uplink import keyboard

_LONGEST_NAP_S = 0.1  # between looks at whether to stop
_COMMANDS_AT_ONCE = 32  # between two polls


def run_in_real_time(job: Job, duration_s: float | None) -> tuple[dict[str, Any], str | None]:
    """Returns the summary, and what went wrong if the run should count as failed."""
    config = _as_commanded(job) if job.resume else job.config
    clock = clock_from(job.started_unix_s)
    if not job.resume:
        require_begun(job.started_unix_s)
    capture = Capture() if job.capture else None
    opener = partial(open_port, job.config)
    instrument = build_instrument(config, clock, opener, in_thread, capture)
    with Relay() as relay:
        keys = keyboard.Keys(relay.commands.put, job.config, config.platform.rate_deg_s)
        loop = _Loop(job.config.loop.rate_hz, instrument, clock, relay, capture, keys)
        # Whoever presses Ctrl-Z in a sweep wants the stage to stop now, not at the sweep's end.
        with stop_requests(*(["SIGTSTP"] if job.config.platform.sweep_deg else [])) as stop:
            try:
                _connect(instrument, job.resume)
                last_t_s = relay.open(job._replace(started_unix_s=clock.start_unix_s))
                notes = _carry_time_on(clock, last_t_s) if job.resume else []
                notes += tune(job.config.loop, instrument.devices, clock.now())
                relay.outbox.put(Batch(notes, None, []))
                with keyboard.listening(keys.press) if job.keyboard else nullcontext():
                    loop.run(duration_s, stop.is_set)
            finally:
                unstopped = instrument.close()
        if unstopped and not relay.alive:
            raise unstopped
        summary, navigated = loop.close()
    if unstopped:
        return summary, str(unstopped)
    return summary, None if navigated else "navigation stopped early; every sample is in the log"


def _as_commanded(job: Job) -> Config:
    """A resumed platform turns as it was last told to, and one that was parked stands still."""
    platform = job.config.platform
    for given in open_log(job.out).records(Command):
        if given.action in (Action.SPIN, Action.PARK) and not given.refusal:
            rate_deg_s = given.values[0] if given.action == Action.SPIN else 0.0
            platform = platform.model_copy(update={"rate_deg_s": rate_deg_s})
    return job.config.model_copy(update={"platform": platform})


def _connect(instrument: Instrument, resuming: bool) -> None:
    """A new run needs every device. A resumed one makes do with any, and keeps trying the rest."""
    failures = instrument.connect()
    if failures and (not resuming or len(failures) == len(instrument.devices)):
        (name, error), *others = failures.items()
        advice = ": check power, cable and baud rate" if isinstance(error, NoReply) else ""
        more = f" (also failed: {', '.join(other for other, _ in others)})" if others else ""
        raise DeviceError(f"{name}: {error}{advice}{more}")


def _carry_time_on(clock: RealClock, last_t_s: float) -> list[Record]:
    if (behind_s := last_t_s - clock.now()) < 0:
        return []
    clock.skip(behind_s)
    text = (
        f"This computer's clock is {behind_s:.3f} s behind the log's last sample, so the length "
        "of the outage is unknown. It is taken as zero."
    )
    return [Event(last_t_s, Level.WARNING, "clock_behind", text)]


class _Loop:
    def __init__(
        self,
        rate_hz: float,
        instrument: Instrument,
        clock: RealClock,
        relay: Relay,
        capture: Capture | None,
        keys: keyboard.Keys,
    ) -> None:
        self._keys = keys
        self._instrument, self._clock, self._relay = instrument, clock, relay
        self._capture = capture or Capture()
        self._rate_hz = rate_hz
        self._pacer = Pacer(rate_hz)
        self._cpu_s = self._wall_s = 0.0

    def run(self, duration_s: float | None, stopped: Callable[[], bool]) -> None:
        instrument, clock, relay, pacer = self._instrument, self._clock, self._relay, self._pacer
        gc.freeze()  # a full collection of all that was imported would take a cycle
        began_s, began_cpu_s = clock.now(), time.process_time()
        pacer.start(max(began_s, 0.0))
        cycles = math.inf if duration_s is None else math.ceil(duration_s * self._rate_hz - 1e-6)
        while pacer.elapsed_cycles < cycles and relay.alive and not stopped():
            if not relay.commands.empty() and self._take_commands():
                break
            t_s, now_s = pacer.deadline_s, clock.now()
            if t_s - now_s > 2 * _LONGEST_NAP_S:
                instrument.wait(now_s + _LONGEST_NAP_S)
                if t_s - now_s > 1.0:  # the keep-alive's reply must be in before the poll
                    instrument.tend()
                continue
            instrument.wait(t_s)
            if pacer.begin(now_s := clock.now(), cycles - pacer.elapsed_cycles):
                sample = instrument.poll(t_s)
                notes = instrument.take_notes() + pacer.end(clock.now() - now_s)
                relay.outbox.put(Batch(notes, sample, self._capture.take()))
        self._cpu_s, self._wall_s = time.process_time() - began_cpu_s, clock.now() - began_s

    def _take_commands(self) -> bool:
        """True if one of them ends the run."""
        relay, taken = self._relay, list[Record]()
        stop = False
        while not stop and len(taken) < _COMMANDS_AT_ONCE and not relay.commands.empty():
            given = self._instrument.obey(relay.commands.get()._replace(t_s=self._clock.now()))
            self._keys.see(given)
            taken.append(given)
            stop = given.action == Action.STOP
        relay.outbox.put(Batch(taken, None, []))
        return stop

    def close(self) -> tuple[dict[str, Any], bool]:
        """The summary, and whether navigation saw the run through."""
        relay, late_s = self._relay, self._pacer.lateness_s(0.99)
        relay.outbox.put(Batch([], None, self._capture.take()))
        notes = self._instrument.take_notes() + self._pacer.report()
        summary, cpu_s, navigated = relay.close(
            notes, {"lateness_p99_ms": late_s and round(late_s * 1e3, 3)}
        )
        summary["missed_cycles"] += relay.outbox.dropped
        cpu_s += self._cpu_s
        summary["cpu_pct"] = round(100 * cpu_s / self._wall_s, 1) if self._wall_s else None
        return summary, navigated
