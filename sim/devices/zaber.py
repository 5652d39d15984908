"""A Zaber X-RSW60A-E03 rotary stage: bytes in, bytes out, time handed in.

Where no source says what a real stage does, the emulator's choice is marked ASSUMED. No driver
relies on those choices.
"""

import math
import re

from drivers.platform import zaber
from drivers.platform.lines import Lines
from flightsw.config.devices import Stage
from flightsw.errors import DeviceError
from sim.devices.turntable import Turntable
from sim.faults import Emulators

_PER_TURN = 1_536_000
_DEVICE_ID = 50009
_HOMING_RAD_S = math.radians(90)  # ASSUMED, as is having no ramp
_LARGEST_SETTING = 10**9
_BY_SEVERITY = ("FS", "WR", "NI")
_WRITABLE = ("comm.alert", "comm.checksum", "limit.min", "limit.max", "maxspeed")


class _Refusal(Exception):
    pass


class StageEmulator:
    def __init__(self, table: Turntable, stage: Stage, emulators: Emulators) -> None:
        self._firmware = firmware = emulators.stage_firmware
        self._table = table
        self._stage = stage
        self._wraps = emulators.stage_travel == "wrap"  # ASSUMED: real ones may do either
        self._per_turn = stage.microsteps_per_turn or _PER_TURN
        self._per_rad = (-1 if stage.reversed else 1) * self._per_turn / math.tau
        limit = min(round(emulators.stage_limit_turns * self._per_turn), _LARGEST_SETTING)
        self._device_settings = {
            "device.id" if firmware >= 7 else "deviceid": _DEVICE_ID,
            "comm.packet.size.max": zaber.MAX_PACKET,
            "comm.alert": 0,  # ASSUMED, as are the other factory values
            "comm.checksum": 0,
        }
        self._axis_settings = {
            "resolution": 64,
            "accel": 205,
            "limit.cycle.dist": self._per_turn,
            "maxspeed": 153_600,
            "limit.home.preset": 0,
            # ASSUMED: one that wraps has limits of one turn, which bind moves but not spins.
            "limit.min": -limit if emulators.stage_below_home and not self._wraps else 0,
            "limit.max": self._per_turn if self._wraps else limit,
        }
        if firmware >= 7:
            self._axis_settings["limit.home.bidirectional"] = 0  # ASSUMED
        self._lines = Lines()
        self._heard_s = 0.0
        self._jammed = self._was_busy = False
        self._power_up(0.0)
        if emulators.stage_homed:
            self._zero_rad = 0.0
            self._flags.clear()

    def receive(self, data: bytes, t_s: float) -> bytes:
        answer = b""
        # In memory, a short command could otherwise overtake a long one.
        t_s = self._heard_s = max(t_s, self._heard_s)
        for line in self._lines.feed(data):
            try:
                command = zaber.decode_command(line)
            except DeviceError:  # ASSUMED: a bad checksum gets no reply
                continue
            if command.device in (0, self._stage.device):
                answer += self._answer(command, t_s)
        return answer

    def reboot(self, t_s: float) -> None:
        self._table.halt(t_s)
        self._power_up(t_s)

    def jam(self, t_s: float, jammed: bool) -> None:
        """While it is jammed, every move stalls."""
        self._settle(t_s)
        self._jammed = jammed
        if jammed and self._table.is_moving(t_s):
            self._table.halt(t_s)
            self._home_s = math.inf
            self._flags.add("FS")

    def _power_up(self, t_s: float) -> None:
        self._zero_rad = self._table.angle(t_s)
        self._flags: set[str] = {"WR"}
        self._home_s = math.inf

    def _settle(self, t_s: float) -> None:
        if t_s >= self._home_s:
            self._zero_rad, self._home_s = self._table.angle(t_s), math.inf
            self._flags.discard("WR")

    def _answer(self, command: zaber.Command, t_s: float) -> bytes:
        self._settle(t_s)
        alert = b""
        if (
            self._device_settings["comm.alert"]
            and self._was_busy
            and not self._table.is_moving(t_s)
        ):
            # ASSUMED to mark the end of a move. It goes out just ahead of the next reply.
            body = f"{self._stage.device:02d} {self._stage.axis} IDLE {self._warning()}"
            alert = zaber.frame(b"!", body, bool(self._device_settings["comm.checksum"])) + b"\r\n"
        try:
            if command.axis not in (0, self._stage.axis):
                raise _Refusal("BADAXIS")
            accepted, data = True, self._obey(command.text.split(), command.axis, t_s)
        except _Refusal as refusal:
            accepted, data = False, str(refusal)
        self._was_busy = busy = self._table.is_moving(t_s) or (accepted and command.text == "estop")
        address = self._stage.device, command.axis, command.message_id
        reply = zaber.Reply(*address, accepted, busy, self._warning(), data)
        return alert + zaber.encode_reply(reply, bool(self._device_settings["comm.checksum"]))

    def _warning(self) -> str:
        return min(self._flags, key=_BY_SEVERITY.index) if self._flags else "--"

    def _obey(self, words: list[str], axis: int, t_s: float) -> str:
        match words:
            case ["get", "pos" | "encoder.pos"]:  # ASSUMED to have the same step
                position = self._position(t_s)
                return str(position % self._per_turn if self._wraps else position)
            case ["get", name]:
                return str(self._settings(name, axis)[name])
            case ["set", name, value] if name in _WRITABLE:
                self._settings(name, axis)[name] = _integer(value, _LARGEST_SETTING)
            case ["warnings", *clear] if clear in ([], ["clear"]):
                flags = sorted(self._flags, key=_BY_SEVERITY.index)
                if clear:
                    self._flags.discard("FS")
                return " ".join((f"{len(flags):02d}", *flags))
            case ["tools", "echo", *text]:
                return " ".join(text).encode("ascii", "replace").decode() or "0"
            case ["move", "vel", value]:  # ASSUMED to be allowed before homing
                speed = _integer(value, 16384 * self._axis_settings["resolution"])
                self._flags.discard("NI")
                self._flags.update(["NI"] * self._table.is_moving(t_s))
                self._spin(t_s, speed / zaber.VELOCITY_UNITS)
            case ["move", "abs", value]:
                self._move(t_s, value, str(self._axis_settings["maxspeed"]))
            case ["move", "abs", value, top] if self._firmware >= 7:
                self._move(t_s, value, top)
            case ["stop"]:
                self._spin(t_s, 0.0)
            case ["estop"]:
                self._table.halt(t_s)
                self._home_s = math.inf
            case ["home"]:
                # Always in its own negative direction, whatever its limits, to the next sensor.
                turn_rad = math.copysign(math.tau, self._per_rad)
                home_rad = turn_rad * math.floor(self._table.angle(t_s) / turn_rad + 1e-9)
                self._home_s = self._table.travel(t_s, home_rad, _HOMING_RAD_S)
                self.jam(t_s, self._jammed)
            case [_, *_]:
                raise _Refusal("BADCOMMAND")
        return "0"

    def _settings(self, name: str, axis: int) -> dict[str, int]:
        if name in self._axis_settings:
            return self._axis_settings
        if name not in self._device_settings:
            raise _Refusal("BADCOMMAND")
        if axis:
            raise _Refusal("DEVICEONLY")
        return self._device_settings

    def _move(self, t_s: float, position: str, speed: str) -> None:
        """ASSUMED: it is allowed before homing, and does not cross the place where `pos` wraps."""
        settings, target = self._axis_settings, _integer(position, _LARGEST_SETTING)
        per_s = _integer(speed, 16384 * settings["resolution"]) / zaber.VELOCITY_UNITS
        if per_s <= 0 or not settings["limit.min"] <= target <= settings["limit.max"]:
            raise _Refusal("BADDATA")
        if self._wraps:
            target += self._position(t_s) // self._per_turn * self._per_turn
        self._home_s = math.inf
        end_rad = self._zero_rad + target / self._per_rad
        self._table.move(t_s, end_rad, per_s / abs(self._per_rad), self._ramp_rad_s2())
        self.jam(t_s, self._jammed)

    def _position(self, t_s: float) -> int:
        return round((self._table.angle(t_s) - self._zero_rad) * self._per_rad)

    def _ramp_rad_s2(self) -> float:
        return self._axis_settings["accel"] / zaber.ACCELERATION_UNITS / abs(self._per_rad)

    def _spin(self, t_s: float, per_s: float) -> None:
        settings = self._axis_settings
        limit = math.inf if self._wraps else settings["limit.max" if per_s > 0 else "limit.min"]
        ramp = self._ramp_rad_s2()
        if self._home_s < math.inf:
            self._table.halt(t_s)
        self._home_s = math.inf
        self._table.spin(t_s, per_s / self._per_rad, ramp, self._zero_rad + limit / self._per_rad)
        self.jam(t_s, self._jammed)


def _integer(text: str, most: int) -> int:
    if not re.fullmatch(r"[+-]?[0-9]{1,10}", text) or abs(int(text)) > most:
        raise _Refusal("BADDATA")
    return int(text)
