import pytest

from drivers.links.serial_link import SerialLink
from drivers.platform.printed_angle import parse
from drivers.platform.probe import probe_encoder
from flightsw.config.devices import Encoder
from tests.support.bench import Flight, served

LINES = "platform.encoder.kind=lines"
ONE_DETECTOR = "detectors=[{elevation_deg=30}]"


@pytest.mark.parametrize(
    "line",
    [b"12.5", b" +12.50 ", b"1.25e1", b"Angle: 12.5 deg", b"AS5600 angle=12.5\xc2\xb0", b"A 12.5"],
)
def test_one_number_with_a_label_or_a_unit_is_an_angle(line):
    assert parse(line) == 12.5


@pytest.mark.parametrize(
    "line", [b"12,5", b"1034 12.5", b"t=3 a=12.5", b"nan", b"ovf", b"AS5600", b"1.2.5", b"1e999"]
)
def test_anything_else_is_not_guessed_at(line):
    assert parse(line) is None


@pytest.mark.parametrize(
    "settings",
    [
        (),
        ("platform.encoder.baud=9600", "platform.encoder.reversed=true"),
        ("platform.encoder.per_turn=4096", "platform.encoder.delay_s=0.03"),
        ("emulators.angle_lines_hz=10",),
        ("emulators.angle_lines_hz=3",),
        ("platform.stage.device=1",),
    ],
)
def test_printed_angles_are_true_and_give_headings(settings):
    flight = Flight(50, LINES, *settings).fly(navigate=True)
    assert abs(flight.angle_errors_deg()).max() < 0.051  # half its step
    assert not flight.health("encoder")
    assert (errors := flight.heading_errors())
    assert all(error_deg < 4 * sigma_deg for _, error_deg, sigma_deg in errors)


@pytest.mark.parametrize("kind", ["corrupt", "partial", "lost", "noise", "unplug", "stuck"])
def test_a_fault_gives_no_false_angle_and_is_got_over(kind):
    fault = {"kind": kind, "device": "encoder", "at_s": 3, "duration_s": 3}
    flight = Flight(14, ONE_DETECTOR, LINES, faults=[fault]).fly()
    assert abs(flight.angle_errors_deg()).max() < 1
    assert len(flight.angle_errors_deg(12)) == len(flight.samples(12))
    assert flight.conditions("encoder")[-1] == "HEALTHY"


@pytest.mark.parametrize(
    ("truth", "told", "rate"),
    [
        ("per_turn=4096", "per_turn=360", "114°/s"),
        ("per_turn=6.283185", "per_turn=360", "0.17"),
        ("reversed=true", "reversed=false", "-10°/s"),
    ],
)
def test_a_wrong_unit_or_sense_is_reported(truth, told, rate):
    settings = ONE_DETECTOR, LINES, f"platform.encoder.{truth}", "world.start_angle_deg=20"
    flight = Flight(6, *settings, misconfigured=[f"platform.encoder.{told}"]).fly()
    assert any(f"turns at {rate}" in record.cause for record in flight.health("encoder"))
    assert flight.conditions("encoder")[-1] == "SUSPECT"


def test_other_text_is_quoted():
    flight = Flight(6, ONE_DETECTOR, LINES)
    flight.rig.lines["encoder"]._receive = lambda *_: b"1034,12.5\r\n"
    assert "prints b'1034,12.5', not one angle" in flight.fly().health("encoder")[0].cause


def test_on_a_serial_port(tmp_path):
    settings = LINES, "platform.rate_deg_s=0", "world.start_angle_deg=123.4"
    with served(tmp_path, *settings) as (_, ports, _):
        encoder = Encoder(kind="lines")
        with SerialLink(str(ports["encoder"]), encoder.baud) as link:
            assert probe_encoder(link, encoder).angle_deg == pytest.approx(123.4)
