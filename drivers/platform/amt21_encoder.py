"""An AMT21 encoder as the angle source."""

import math

from drivers.platform import amt21
from drivers.polling.port import Port, Task
from drivers.x123.channel import NoReply
from flightsw.config.devices import Encoder
from flightsw.errors import DeviceError
from flightsw.health.angles import Angle

_ECHO_WAIT_S = 0.002


class Amt21:
    def __init__(self, settings: Encoder) -> None:
        self.description = f"AMT21 at {settings.address:#04x}"
        self.step_rad: float = math.tau / 2**settings.bits
        self._settings = settings
        self._resting = self._wary = False

    def read(self, port: Port) -> Task[Angle]:
        link, echo = port.link, self._settings.echo
        request, size = amt21.encode_request(self._settings.address, amt21.POSITION), 2 + echo
        link.read()  # replies have no framing: anything left over would pass for the next one
        port.begin(len(request), 2)
        link.write(request)
        data = b""
        while len(data := data + link.read()) < size:
            port.check_deadline()
            yield
        if not echo and data[:1] == request:
            # An echo and the low byte pass the parity check for a quarter of all positions.
            port.deadline_s = max(port.clock.now(), port.reply_due_s) + _ECHO_WAIT_S
            while len(data := data + link.read()) == size and port.clock.now() < port.deadline_s:
                yield
            if len(data) > size:
                advice = "set platform.encoder.echo = true"
                raise DeviceError(f"the adapter echoes what it sends: {advice}")
        if len(data) != size or (echo and data[:1] != request):
            raise DeviceError(f"unexpected bytes on {link.name}: {data[:8].hex(' ')}")
        turns = amt21.decode_word(data[-2:]) / amt21.COUNTS_PER_TURN
        angle_rad = (-turns if self._settings.reversed else turns) % 1 * math.tau
        return Angle(port.delivered_s, angle_rad, port.slack_s())

    def poll(self, port: Port) -> Task[Angle | None]:
        """Replies are not numbered, so once one is late each could pass for the next. After a
        silence, one cycle is sat out for the line to clear; after any bad reply, the first good
        one is not believed."""
        if self._resting:
            self._resting = False
            return None
        wary, self._wary = self._wary, True
        try:
            angle = yield from self.read(port)
        except NoReply:
            self._resting = True
            raise
        self._wary = False
        return None if wary else angle
