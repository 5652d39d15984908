"""The drivers wired to the emulators in memory, in simulated time."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from drivers.links.link import Link, LinkError
from drivers.polling.instrument import Instrument
from flightsw.config import Config
from flightsw.records import Action, Command, Record, Sample
from hil.bench.capture import Capture
from hil.bench.wiring import build_instrument, complete
from sim.devices.rig import Rig


class SimulatedClock:
    def __init__(self, rig: Rig) -> None:
        self.t_s = 0.0
        self._rig = rig

    def now(self) -> float:
        return self.t_s

    def wait(self, links: Sequence[Link], until_s: float) -> None:
        for link in links:
            until_s = min(until_s, getattr(link, "next_arrival_s", math.inf))
        self.move_to(until_s)

    def move_to(self, t_s: float) -> None:
        if t_s > self.t_s:
            self.t_s = t_s
            if t_s >= self._rig.next_change_s:
                self._rig.advance(t_s)


class MemoryLink(Link):
    """A request takes its time on the line, since that sets when the device latches its reading.
    A reply takes none, unless a fault delays it."""

    def __init__(self, name: str, rig: Rig, clock: SimulatedClock) -> None:
        self.name = f"{name}'s emulated port"
        self._line = rig.lines[name]
        self._clock = clock
        self._arrived = b""
        self._late: deque[tuple[float, bytes]] = deque()
        self._check_plug()

    @property
    def next_arrival_s(self) -> float:
        return min(self._late[0][0] if self._late else math.inf, self._line.unasked_s)

    def write(self, data: bytes) -> None:
        line = self._line
        if line.faults:
            self._check_plug()
        t_s = self._clock.t_s + len(data) * line.byte_s
        reply, delay_s = line.exchange(data, t_s)
        if delay_s or self._late:  # a line keeps its bytes in order
            self._late.append((t_s + delay_s, reply))
        else:
            self._arrived += reply

    def read(self) -> bytes:
        data, self._arrived = self._arrived, b""
        while self._line.unasked_s <= self._clock.t_s:
            said, t_s = self._line.unasked()
            self._late.append((t_s + len(said) * self._line.byte_s, said))
            self._check_plug()
        while self._late and self._late[0][0] <= self._clock.t_s:
            data += self._late.popleft()[1]
        return data

    def _check_plug(self) -> None:
        if self._line.unplugged:
            raise LinkError(f"{self.name} is unplugged")


class SimulatedBench:
    def __init__(self, config: Config, rig: Rig, capture: Capture | None = None) -> None:
        self._rate_hz = config.loop.rate_hz
        self.clock = clock = SimulatedClock(rig)
        self.instrument: Instrument = build_instrument(
            config, clock, lambda name: MemoryLink(name, rig, clock), complete, capture
        )

    def cycles(
        self, duration_s: float, commands: Sequence[Command] = ()
    ) -> Iterator[tuple[Sample, list[Record]]]:
        """Each sample, with the commands and the instrument's other records that come before it.
        The devices are started at t = 0. A `stop` makes its cycle the last."""
        instrument, ahead = self.instrument, deque(commands)
        instrument.poll(0.0)
        for cycle in range(1, math.floor(duration_s * self._rate_hz + 1e-6) + 1):
            t_s = cycle / self._rate_hz
            instrument.wait(t_s)
            taken: list[Record] = []
            stop = False
            while ahead and ahead[0].t_s <= t_s and not stop:
                taken.append(instrument.obey(ahead[0]))
                stop = ahead.popleft().action == Action.STOP
            yield instrument.poll(t_s), taken + instrument.take_notes()
            if stop:
                return
