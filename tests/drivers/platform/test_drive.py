import math

import numpy as np
import pytest

from flightsw.errors import InputError
from flightsw.records import MISSING, Readiness
from sim.devices.zaber import StageEmulator
from sim.faults import Emulators
from tests.support.bench import Flight

STAGE_ONLY, ENCODER_ONLY = "platform.stage.device=1", "platform.encoder.bits=14"
BOTH = STAGE_ONLY, ENCODER_ONLY
ONE_DETECTOR = "detectors=[{elevation_deg=30}]"
FAST = "platform.rate_deg_s=90", ONE_DETECTOR, "platform.restarts=3"


def true_deg(flight, start_s, end_s):
    return np.degrees([flight.rig.table.angle(t_s) for t_s in np.arange(start_s, end_s, 0.01)])


@pytest.mark.parametrize(
    ("settings", "within_deg"),
    [
        ([STAGE_ONLY], 0.0002),
        ([STAGE_ONLY, "platform.stage.reversed=true", "platform.rate_deg_s=-10"], 0.0002),
        ([STAGE_ONLY, "platform.stage.microsteps_per_turn=2400000"], 0.0002),
        ([STAGE_ONLY, "emulators.stage_travel=wrap"], 0.0002),
        ([ENCODER_ONLY, "platform.encoder.reversed=true"], 0.011),
        ([ENCODER_ONLY, "platform.encoder.echo=true", "platform.encoder.baud=9600"], 0.011),
        (["platform.encoder.bits=12", "platform.encoder.address=8"], 0.044),
        ([*BOTH, "platform.stage.reversed=true"], 0.011),
        ([*BOTH, "emulators.encoder_error_deg=0.2"], 0.211),
        ([*BOTH, "loop.rate_hz=50", "platform.rate_deg_s=0.125"], 0.011),
        ([*BOTH, "platform.rate_deg_s=0"], 0.011),
    ],
)
def test_the_angle_is_true_at_the_time_given_for_it(settings, within_deg):
    flight = Flight(10 if "loop.rate_hz=50" in settings else 45, ONE_DETECTOR, *settings).fly()
    assert len(flight.angle_errors_deg(3)) == len(flight.samples(3))
    assert abs(flight.angle_errors_deg()).max() < within_deg
    assert not flight.health("stage") + flight.health("encoder")
    rate_deg_s = math.degrees(flight.rig.table.rate(flight.duration_s))
    assert rate_deg_s == pytest.approx(flight.config.platform.rate_deg_s, abs=1e-4)


def test_it_stands_by_while_homing_and_stops_when_closed():
    flight = Flight(5, ONE_DETECTOR, "world.start_angle_deg=170").fly()
    homing = flight.samples(0, 1.9)
    assert {(s.readiness, s.counts) for s in homing} == {(Readiness.STANDBY, (MISSING,))}
    assert all(math.isnan(sample.angle_rad) for sample in homing)
    assert flight.rig.table.is_moving(5.0)
    assert flight.bench.instrument.close() is None
    assert not flight.rig.table.is_moving(5.1)


def test_closing_reopens_a_port_that_failed_or_says_that_it_could_not_stop():
    for duration_s, stopped in ((1.9, True), (None, False)):
        fault = {"kind": "unplug", "device": "stage", "at_s": 3, "duration_s": duration_s}
        flight = Flight(5, ONE_DETECTOR, faults=[fault]).fly()
        failure = flight.bench.instrument.close()
        assert flight.rig.table.is_moving(6.0) != stopped
        assert failure is None if stopped else "may still be turning" in str(failure)


def test_a_stage_found_turning_and_homed_is_not_homed_again():
    flight = Flight(5, ONE_DETECTOR, STAGE_ONLY, "world.start_angle_deg=0")
    flight.rig.lines["stage"].exchange(b"/home\n/move vel -20000\n", 0.0)
    flight.fly()
    assert not flight.events("stage_homing")
    assert math.degrees(flight.rig.table.rate(5.0)) == pytest.approx(10, abs=1e-3)


def test_firmware_6_with_checksums_and_alerts():
    flight = Flight(5, ONE_DETECTOR, STAGE_ONLY)
    stage = StageEmulator(
        flight.rig.table, flight.config.platform.stage, Emulators(stage_firmware=6)
    )
    stage.receive(b"/set comm.checksum 1\n/set comm.alert 1\n", 0.0)
    flight.rig.lines["stage"]._receive = stage.receive
    assert len(flight.fly().angle_errors_deg(3)) == 21
    assert not flight.health("stage")


@pytest.mark.parametrize("rate_deg_s", [90, -90])
def test_at_a_travel_limit_it_homes_and_carries_on(rate_deg_s):
    settings = *FAST, f"platform.rate_deg_s={rate_deg_s}", "emulators.stage_limit_turns=1.25"
    flight = Flight(45, STAGE_ONLY, *settings).fly()
    assert len(flight.events("stage_limit")) > flight.config.platform.restarts
    assert not flight.events("stage_fault")
    assert abs(flight.angle_errors_deg()).max() < 0.0002


def test_the_position_counter_never_overflows():
    settings = "platform.stage.microsteps_per_turn=100000000", "platform.rate_deg_s=2"
    flight = Flight(4000, ONE_DETECTOR, "loop.rate_hz=0.2", *settings)
    flight.rig._stage._axis_settings["limit.max"] = 2**31 - 1  # as if it ignored its limits
    flight.fly()
    assert "counter" in flight.events("stage_limit")[0].text
    assert flight.samples()[-1].readiness == Readiness.READY


def test_limits_within_one_turn_end_in_advice_to_sweep():
    flight = Flight(40, *FAST, "emulators.stage_limit_turns=0.5").fly()
    assert "sweep_deg" in flight.events("stage_given_up")[0].text


def test_a_stage_that_stays_jammed_is_given_up():
    flight = Flight(30, *FAST, faults=[{"kind": "stall", "device": "stage", "at_s": 5}]).fly()
    assert len(flight.events("stage_fault")) == 3
    assert len(flight.events("stage_given_up")) == 1
    assert {sample.readiness for sample in flight.samples(12)} == {Readiness.SAFE}
    assert flight.conditions("stage")[-1] == "FAILED"


def test_stalls_far_apart_never_use_up_the_restarts():
    faults = [
        {"kind": "stall", "device": "stage", "at_s": at_s, "duration_s": 0.2}
        for at_s in range(5, 50, 10)
    ]
    flight = Flight(55, *FAST, faults=faults).fly()
    assert len(flight.events("stage_fault")) == 5
    assert flight.conditions("stage")[-1] == "HEALTHY"


def test_an_encoder_that_counts_the_wrong_way_gives_no_heading():
    wrong = ["platform.encoder.reversed=true", "platform.restarts=3"]
    flight = Flight(60, *BOTH, misconfigured=wrong).fly(navigate=True)
    assert "opposite ways: set `reversed`" in flight.events("stage_given_up")[0].text
    assert len(flight.events("stage_homing")) == 1
    assert true_deg(flight, 0, 60)[-1] < 40
    assert not flight.heading_errors()
    assert not flight.rig.table.is_moving(60.0)


def test_an_unexpected_echo_gives_no_angle_and_names_the_setting():
    settings = ONE_DETECTOR, "platform.encoder.echo=true"
    flight = Flight(20, *settings, misconfigured=["platform.encoder.echo=false"]).fly()
    assert not len(flight.angle_errors_deg())
    assert "echo = true" in flight.health("encoder")[0].cause


def test_lost_steps_are_noticed_and_mended_by_homing():
    flight = Flight(25, ONE_DETECTOR)
    for sample, notes in flight.bench.cycles(25):
        flight.records += [*notes, sample]
        if sample.t_s == 10:
            flight.rig._stage._zero_rad -= math.radians(2)
    assert "differ by 2.0" in flight.events("stage_fault")[0].text
    assert flight.conditions("encoder")[-1] == flight.conditions("stage")[-1] == "HEALTHY"


@pytest.mark.parametrize(
    ("sweep", "settings"),
    [
        ((20, 100), BOTH),
        ((-30, 100), (STAGE_ONLY, "platform.stage.reversed=true", "platform.rate_deg_s=-10")),
        ((0, 100), (STAGE_ONLY, "emulators.stage_travel=wrap")),
        ((0, 100), (*BOTH, "emulators.stage_firmware=6", "emulators.stage_below_home=false")),
    ],
)
def test_a_sweep_stays_between_its_ends_and_gives_headings_both_ways(sweep, settings):
    flight = Flight(60, f"platform.sweep_deg={list(sweep)}", "world.start_angle_deg=5", *settings)
    angles_deg = true_deg(flight.fly(navigate=True), 10, 60)
    assert sweep[0] < angles_deg.min() < sweep[0] + 2
    assert sweep[1] - 2 < angles_deg.max() < sweep[1]
    assert not flight.health("stage") + flight.health("encoder")
    errors = flight.heading_errors()
    assert {flight.rig.table.rate(t_s) > 0 for t_s, _, _ in errors} == {True, False}
    assert all(error_deg < 4 * sigma_deg for _, error_deg, sigma_deg in errors)


def test_homing_goes_down_whatever_the_limits_and_the_shorter_way():
    flight = Flight(
        6, ONE_DETECTOR, "world.start_angle_deg=-20", "emulators.stage_below_home=false"
    )
    angles_deg = true_deg(flight.fly(), 0, 6)
    assert angles_deg[0] - angles_deg.min() == pytest.approx(340)


@pytest.mark.parametrize("kind", ["stall", "reboot"])
@pytest.mark.parametrize(
    ("settings", "homings"),
    [
        (["platform.sweep_deg=[0,340]"], 1),
        (["platform.sweep_deg=[-340,0]", "platform.stage.reversed=true"], 1),
        (["platform.sweep_deg=[0,340]", "platform.restarts=0"], 0),
        (["platform.sweep_deg=[0,340]", "platform.stage.reversed=true"], 0),
        (["platform.sweep_deg=[0,400]"], 0),
        (["platform.sweep_deg=[-170,170]"], 0),
    ],
)
def test_after_a_fault_a_sweep_is_homed_only_if_that_stays_inside_it(kind, settings, homings):
    fault = {"kind": kind, "device": "stage", "at_s": 2, "duration_s": 1}
    flight = Flight(12, ONE_DETECTOR, *settings, faults=[fault]).fly()
    assert len(flight.events("stage_homing")) == homings
    assert len(flight.events("stage_given_up")) == 1 - homings
    assert flight.samples()[-1].readiness == (Readiness.READY if homings else Readiness.SAFE)


def test_a_sweep_waits_at_its_end_for_a_lost_link_and_needs_no_homing():
    fault = {"kind": "unplug", "device": "stage", "at_s": 2, "duration_s": 8}
    settings = "platform.sweep_deg=[-20,40]", "world.start_angle_deg=0", "platform.restarts=0"
    flight = Flight(25, ONE_DETECTOR, *settings, faults=[fault]).fly()
    assert true_deg(flight, 5, 10) == pytest.approx(39, abs=1e-3)
    assert true_deg(flight, 10, 25).min() == pytest.approx(-19, abs=1e-3)
    assert not flight.events("stage_homing") + flight.health("encoder")


def test_steps_lost_in_a_sweep_are_not_overshot_on_the_way_back():
    flight = Flight(20, ONE_DETECTOR, "platform.sweep_deg=[0,20]", "world.start_angle_deg=1")
    for sample, notes in flight.bench.cycles(20):
        flight.records += [*notes, sample]
        if sample.t_s == 1.5:  # the platform falls 5° behind the stage's count
            table, slip_rad = flight.rig.table, math.radians(5)
            flight.rig._stage._zero_rad -= slip_rad
            table._moves = [m._replace(angle_rad=m.angle_rad - slip_rad) for m in table._moves]
    assert true_deg(flight, 1.5, 20).min() > 0
    assert "differ by 5.0" in flight.events("stage_given_up")[0].text
    assert not flight.events("stage_homing")


def test_a_move_that_the_stage_rejects_is_not_tried_for_ever():
    flight = Flight(5, ONE_DETECTOR, "platform.sweep_deg=[-20,40]")
    flight.bench.instrument.connect()
    flight.rig.lines["stage"].exchange(b"/set limit.max 0\n", 0.0)
    assert "BADDATA" in flight.fly().events("stage_given_up")[0].text


def test_no_count_is_given_across_a_reversal():
    flight = Flight(30, ONE_DETECTOR, "platform.sweep_deg=[0,40]").fly()
    rate, readings = flight.rig.table.rate, flight.counts(0)
    assert len(readings) > 240
    assert all(rate(s.t_s - s.span_s[0]) == rate(s.t_s) for s in readings)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["platform.rate_deg_s=170"], "top speed, 150°/s"),
        (["platform.sweep_deg=[0,200]", "emulators.stage_limit_turns=0.5"], "-180° to 180°"),
        (["platform.sweep_deg=[-30,100]", "emulators.stage_below_home=false"], "limits, 0° to"),
        (["platform.sweep_deg=[-30,100]", "emulators.stage_travel=wrap"], "0° to 360°"),
        (["platform.sweep_deg=[0,340]", "emulators.stage_homed=false"], "flightsw home"),
        (["platform.sweep_deg=[-170,170]", "world.start_angle_deg=340"], "stands at 340.0°"),
    ],
)
def test_what_the_stage_cannot_do_is_refused_before_it_moves(settings, cause):
    flight = Flight(1, *settings)
    assert cause in str(flight.bench.instrument.connect()["stage"])
    assert not flight.rig.table.is_moving(0.1)


def test_a_sweep_too_narrow_to_steer_is_refused():
    with pytest.raises(InputError, match="must span 8°"):
        Flight(1, "platform.sweep_deg=[0,5]")
