"""What the drivers rely on, then probes of what Zaber and Same Sky leave unsaid."""

import math
import time

import pytest

from drivers.links.serial_link import SerialLink
from drivers.platform import amt21, zaber
from drivers.platform.amt21_encoder import Amt21
from drivers.platform.probe import probe_encoder, probe_stage
from drivers.platform.zaber_axis import Rejected, ZaberAxis
from drivers.polling.port import Port, RealClock
from flightsw.health.stage import Order

SILENCE_S = 1.0
STEP_DEG = 2.0


def open_port(table):
    if table is None:
        pytest.skip("the config has no such device")
    with SerialLink(table.port, table.baud) as link:
        yield Port(link, RealClock(), table.baud, 3.0)


@pytest.fixture
def encoder(config):
    yield from open_port(config.platform.encoder)


@pytest.fixture
def stage(config):
    yield from open_port(config.platform.stage)


@pytest.fixture
def ask(stage, config):
    """A command → its reply; None if the stage rejects it."""
    axis = ZaberAxis(stage, config.platform.stage)

    def exchange(text, whole_device=False):
        try:
            return stage.run(axis.ask(text, whole_device))
        except Rejected:
            return None

    yield exchange
    stage.run(axis.ask("stop"))


@pytest.fixture
def per_turn(stage, config):
    axis = ZaberAxis(stage, config.platform.stage)
    stage.run(axis.identify())
    return axis.per_turn


def raw(port, request, complete):
    """What arrives until it is `complete`, or else in a second (ten, once it has begun)."""
    port.link.read()
    port.link.write(request)
    data, sent_s = b"", port.link.now()
    while not complete(data) and port.link.now() < sent_s + SILENCE_S * (10 if data else 1):
        port.link.wait(0.01)
        data += port.link.read()
    return data


def has_line(data):
    return data.endswith(b"\n")


def settle(ask):
    end_s = time.monotonic() + 120
    while ask("").busy:
        assert time.monotonic() < end_s, "the stage does not come to rest"
        time.sleep(0.02)


def step(ask, per_turn, sign):
    """Turns by about STEP_DEG, and returns the change of `pos`."""
    before = int(ask("get pos").data)
    assert ask(f"move vel {sign * round(per_turn / 36 * zaber.VELOCITY_UNITS)}")  # 10°/s
    time.sleep(STEP_DEG / 10)
    ask("stop")
    settle(ask)
    return int(ask("get pos").data) - before


def test_the_stage_answers_and_has_no_fault(stage, config, observe):
    found = probe_stage(stage.link, config)
    observe("the stage", f"{found.description}; round trip {1000 * found.round_trip_s:.1f} ms")
    assert not found.problems


def test_the_encoder_is_steady_at_rest(encoder, config, observe):
    found = [probe_encoder(encoder.link, config.platform.encoder) for _ in range(20)]
    observe("the encoder's round trip, ms", round(1000 * min(f.round_trip_s for f in found), 2))
    assert all(abs(math.remainder(f.angle_deg - found[0].angle_deg, 360)) < 0.2 for f in found)


@pytest.mark.parametrize(
    ("name", "whole_device", "assumed"),
    [
        ("comm.alert", True, "0"),
        ("comm.checksum", True, "0"),
        ("limit.cycle.dist", False, "1536000"),
        ("limit.min", False, "-1000000000"),
        ("limit.max", False, "1000000000"),
        ("limit.cycle.mode", False, None),
        ("limit.range.mode", False, None),
        ("pos.cycles", False, None),
    ],
)
def test_probe_stage_setting(ask, compare, name, whole_device, assumed):
    reply = ask(f"get {name}", whole_device)
    compare(name, reply and reply.data, assumed)


def test_probe_bad_command_checksum(stage, config, compare):
    table = config.platform.stage
    good = zaber.encode_command(zaber.Command(table.device, table.axis, 1, "get pos"))
    compare("a bad checksum gets", raw(stage, good.replace(b"pos", b"pot"), has_line), b"")


def test_probe_message_id_of_dashes(stage, config, compare):
    table = config.platform.stage
    reply = raw(stage, f"/{table.device} {table.axis} -- get pos\n".encode(), has_line)
    compare("the id -- gets a reply", bool(reply), True)


def test_probe_estop_at_rest(ask, compare):
    settle(ask)
    compare("estop is accepted", ask("estop") is not None, True)


def test_probe_moving_before_homing(may_move, ask, compare):
    if "WR" not in ask("warnings").data:
        pytest.skip("power-cycle the stage just before this probe")
    compare("move vel is accepted before homing", ask("move vel 100") is not None, True)


def test_probe_position_below_home(may_move, ask, per_turn, compare):
    ask("home")
    settle(ask)
    change = step(ask, per_turn, -1)
    seen = "wraps" if change > per_turn / 2 else "goes negative" if change < 0 else "stops"
    compare("below home, pos", seen, "goes negative")


def test_a_move_ends_by_itself_where_it_was_told(may_move, ask, stage, config):
    axis = ZaberAxis(stage, config.platform.stage)
    limits = stage.run(axis.identify())
    ask("home")
    settle(ask)
    target_rad = limits.home_rad + math.radians(
        -STEP_DEG if config.platform.stage.reversed else STEP_DEG
    )
    assert not stage.run(axis.obey(Order("move", math.radians(10), target_rad))).fault
    settle(ask)
    assert stage.run(axis.read())[0].rad == pytest.approx(target_rad, abs=1e-4)


def test_probe_encoder_pos_step(may_move, ask, per_turn, compare):
    if not (before := ask("get encoder.pos")):
        pytest.skip("the stage has no encoder of its own")
    change = step(ask, per_turn, 1)
    ratio = (int(ask("get encoder.pos").data) - int(before.data)) / change
    compare("encoder.pos steps for each microstep", round(ratio, 1), 1.0)


def test_probe_alert_after_a_move(may_move, ask, stage, config, physical, compare):
    if not physical:
        ask("set comm.alert 1", whole_device=True)
    if ask("get comm.alert", whole_device=True).data != "1":
        pytest.skip("alerts are off, and switching them on would change a stored setting")
    address = f"/{config.platform.stage.device} {config.platform.stage.axis}"
    ask("move vel 100")
    heard = raw(stage, f"{address} stop\n".encode(), has_line)
    time.sleep(0.2)
    heard += stage.link.read() + raw(stage, f"{address}\n".encode(), has_line)
    if not physical:
        ask("set comm.alert 0", whole_device=True)
    compare("an alert follows the end of a move", b"!" in heard, True)


def test_stage_and_encoder_turn_the_same_way(may_move, ask, per_turn, encoder, config, observe):
    table = config.platform
    before = encoder.run(Amt21(table.encoder).read(encoder)).rad
    turned_deg = math.remainder(step(ask, per_turn, 1) / per_turn * 360, 360)
    after = encoder.run(Amt21(table.encoder).read(encoder)).rad
    seen_deg = math.remainder(math.degrees(after - before), 360)
    observe("the encoder counts up with the stage", (seen_deg > 0) != table.encoder.reversed)
    assert seen_deg == pytest.approx(-turned_deg if table.stage.reversed else turned_deg, abs=0.5)


def test_probe_encoder_turns_request(encoder, config, compare):
    table = config.platform.encoder
    request = amt21.encode_request(table.address, amt21.TURNS)
    reply = raw(encoder, request, lambda data: len(data) >= 2 + table.echo or data == request)
    compare("a request for turns is answered", len(reply) > table.echo, False)


def test_probe_encoder_requests_with_no_pause(encoder, config, compare):
    table, answered = config.platform.encoder, 0
    request = amt21.encode_request(table.address, amt21.POSITION)
    for _ in range(20):
        answered += len(raw(encoder, request, lambda data: len(data) >= 2 + table.echo)) >= 2
    compare("of 20 requests, each sent as the last reply ends, answered", answered, 20)
