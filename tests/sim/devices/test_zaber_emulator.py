"""Zaber's own client drives the stage emulator over a pseudo-terminal."""

import math
import time

import pytest

from tests.support.bench import served

zaber_motion = pytest.importorskip("zaber_motion")


@pytest.mark.slow
@pytest.mark.parametrize("checksums", [0, 1])
def test_the_vendors_client(tmp_path, checksums):
    from zaber_motion.ascii import Connection

    # Keeps the client off the network.
    zaber_motion.Library.disable_device_db_store()
    source = zaber_motion.DeviceDbSourceType.FILE
    zaber_motion.Library.set_device_db_source(source, str(tmp_path / "no-database"))
    with (
        served(tmp_path, "world.start_angle_deg=10") as (rig, ports, clock),
        Connection.open_serial_port(str(ports["stage"]), direct=True) as connection,
    ):
        connection.default_request_timeout = 20_000
        connection.generic_command(f"set comm.checksum {checksums}", 1)
        connection.enable_alerts()
        (device,) = connection.detect_devices(identify_devices=False)
        axis = device.get_axis(1)
        assert device.generic_command("get device.id").data == "50009"
        assert axis.settings.get("limit.cycle.dist") == 1_536_000
        assert axis.warnings.get_flags() == {"WR"}
        axis.home()
        assert (axis.get_position(), axis.warnings.get_flags()) == (0, set())

        axis.move_velocity(69905)
        time.sleep(0.1)
        assert axis.is_busy()
        assert math.degrees(rig.table.rate(clock.now())) == pytest.approx(10, abs=1e-4)
        axis.stop()
        turns = rig.table.angle(clock.now()) / math.tau
        assert axis.get_position() == round(turns * 1_536_000) > 4000
        assert axis.generic_command("get encoder.pos").data == f"{axis.get_position():.0f}"

        axis.move_absolute(-5000, velocity=69905)
        assert axis.get_position() == -5000

        for text, axis_number, reason in (
            ("fly", 1, "BADCOMMAND"),
            ("move vel 9999999", 1, "BADDATA"),
            ("get device.id", 1, "DEVICEONLY"),
            ("stop", 2, "BADAXIS"),
        ):
            reply = connection.generic_command(text, 1, axis_number, check_errors=False)
            assert (reply.reply_flag, reply.data) == ("RJ", reason)
