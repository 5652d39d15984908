"""One axis of a Zaber stage.

`move abs` and `maxspeed` are as Zaber's own client sends them. The only stored setting that is ever
changed is `maxspeed`, for a bounded move on firmware that takes no speed with the move.
"""

import math
from contextlib import suppress

from drivers.platform import zaber
from drivers.platform.lines import Lines
from drivers.polling.port import Port, Task
from flightsw.config.devices import Stage
from flightsw.errors import DeviceError
from flightsw.health.angles import Angle
from flightsw.health.stage import Limits, Order, Status

_SHORTEST_REPLY = len("@01 1 00 OK IDLE -- 0\r\n")
_STOP_ATTEMPTS = 3
_COUNT_LIMIT = 2_000_000_000  # a little short of 32 bits

WARNINGS = {
    "FS": "it stalled",
    "FQ": "its own encoder failed",
    "FE": "it met a limit sensor",
    "FD": "its driver is off",
    "FO": "its driver was switched off by command",
    "FH": "its hardware stop is active",
    "FV": "its supply is out of range",
    "FF": "it has a critical error",
    "FC": "its inrush current was too high",
    "FM": "its motor is too hot",
    **dict.fromkeys(("FI", "FA", "FR", "FN", "FZ", "FT", "FB", "FP"), "it has a fault"),
    "WL": "it met a limit",
    "WR": "it has no reference position",
    "WH": "it is not homed",
}
"""The flags after which the stage is not turning as told, or does not know where it is."""


class Rejected(DeviceError):
    pass


def number(reply: zaber.Reply) -> int:
    digits = reply.data.removeprefix("-")
    if not digits.isdecimal() or len(digits) > 12:
        raise DeviceError(f"the stage answered {reply.data[:40]!r} in place of a number")
    return int(reply.data)


class ZaberAxis:
    def __init__(self, port: Port, stage: Stage) -> None:
        self.description = ""
        self.per_turn = 0  # microsteps
        self._port = port
        self._stage = stage
        self._sense = -1 if stage.reversed else 1
        self._lines = Lines()
        self._message_id = -1
        self._takes_speed = True  # with a move: from firmware 7.25
        self._stored_speed = 0

    def ask(self, text: str, whole_device: bool = False) -> Task[zaber.Reply]:
        """The reply that bears this command's id: late replies, alerts and echoes are skipped."""
        self._message_id = (self._message_id + 1) % 100
        address = self._stage.device, 0 if whole_device else self._stage.axis, self._message_id
        request = zaber.encode_command(zaber.Command(*address, text))
        port = self._port
        port.begin(len(request), _SHORTEST_REPLY)
        port.link.write(request)
        while True:
            for line in self._lines.feed(port.link.read()):
                reply = zaber.decode_reply(line)
                if reply is not None and reply[:3] == address:
                    if reply.data == "AGAIN":  # not a refusal: it wants the command sent again
                        raise DeviceError(f"the stage was too busy for `{text}`")
                    if not reply.accepted:
                        raise Rejected(f"the stage rejected `{text}`: {reply.data[:40]}")
                    return reply
            port.check_deadline()
            yield

    def get(self, setting: str, whole_device: bool = False) -> Task[int]:
        return number((yield from self.ask(f"get {setting}", whole_device)))

    def _get_or_0(self, setting: str) -> Task[int]:
        try:
            return (yield from self.get(setting))
        except Rejected:  # its firmware has no such setting
            return 0

    def identify(self) -> Task[Limits]:
        try:
            device_id = yield from self.get("device.id", whole_device=True)
        except Rejected:  # firmware 6
            device_id = yield from self.get("deviceid", whole_device=True)
            self._takes_speed = False
        per_turn = self._stage.microsteps_per_turn or (
            yield from self._get_or_0("limit.cycle.dist")
        )
        if per_turn <= 0:
            raise DeviceError(
                "the stage does not say how long a turn is: set platform.stage.microsteps_per_turn"
            )
        self.per_turn, step_rad = per_turn, math.tau / per_turn
        self.description = f"Zaber device {device_id}, {per_turn} microsteps a turn"
        ends = (yield from self.get("limit.min")), (yield from self.get("limit.max"))
        least, most = sorted(map(self._to_rad, ends))
        speed = 16384 * (yield from self.get("resolution")) / zaber.VELOCITY_UNITS
        ramp = (yield from self.get("accel")) / zaber.ACCELERATION_UNITS or math.inf
        home = yield from self._get_or_0("limit.home.preset")
        either_way = yield from self._get_or_0("limit.home.bidirectional")
        return Limits(
            (least, most),
            _COUNT_LIMIT * step_rad,
            speed * step_rad,
            ramp * step_rad,
            self._to_rad(home),
            0 if either_way else -self._sense,
        )

    def read(self) -> Task[tuple[Angle, Status]]:
        reply, port = (yield from self.ask("get pos")), self._port
        position = Angle(port.delivered_s, self._to_rad(number(reply)), port.slack_s())
        return position, self._status(reply)

    def obey(self, order: Order) -> Task[Status]:
        if order.action == "stop":
            for _ in range(_STOP_ATTEMPTS - 1):
                with suppress(DeviceError):
                    return self._status((yield from self.ask("stop")))
            return self._status((yield from self.ask("stop")))
        speed = round(self._to_microsteps(order.rate_rad_s) * zaber.VELOCITY_UNITS)
        try:
            if order.action == "clear":
                yield from self.ask("warnings clear")
                reply = yield from self.ask("warnings")
            elif order.action == "move":
                target = round(self._to_microsteps(order.target_rad))
                reply = yield from self._move(target, max(abs(speed), 1))
            else:
                reply = yield from self.ask(
                    "home" if order.action == "home" else f"move vel {speed}"
                )
        except Rejected as error:
            return Status(self._port.clock.now(), False, str(error), broken=True)
        return self._status(reply)

    def _move(self, target: int, speed: int) -> Task[zaber.Reply]:
        if self._takes_speed:
            with suppress(Rejected):
                return (yield from self.ask(f"move abs {target} {speed}"))
        if speed != self._stored_speed:
            yield from self.ask(f"set maxspeed {speed}")
            self._stored_speed = speed
        return (yield from self.ask(f"move abs {target}"))

    def _to_microsteps(self, angle_rad: float) -> float:
        return self._sense * angle_rad / math.tau * self.per_turn

    def _to_rad(self, microsteps: int) -> float:
        return self._sense * microsteps / self.per_turn * math.tau

    def _status(self, reply: zaber.Reply) -> Status:
        """A reply shows only its most severe flag, but that to `warnings` lists them all."""
        flags = [flag for flag in (reply.warning, *reply.data.split()) if flag in WARNINGS]
        fault = f"{WARNINGS[flags[0]]} ({flags[0]})" if flags else ""
        return Status(self._port.clock.now(), reply.busy, fault, any(f[0] == "F" for f in flags))
