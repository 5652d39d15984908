"""Spin, park and spectrum, through the real drivers and the emulators."""

import math

import numpy as np
import pytest

from flightsw.commands import command
from flightsw.records import Action, Command, Health, Readiness, Spectrum
from tests.support.bench import Flight

ONE = "detectors=[{elevation_deg=37, azimuth_deg=60}]"  # which faces the source at angle zero
SWEEP = "platform.sweep_deg=[0, 100]"


def spin(t_s, rate_deg_s):
    return command(Action.SPIN, rate_deg_s, t_s=t_s)


def park(t_s, angle_deg):
    return command(Action.PARK, angle_deg, t_s=t_s)


def flown(duration_s, commands, *settings, **more):
    return Flight(duration_s, ONE, *settings, **more).fly(commands=commands)


def refusals(flight):
    return [given.refusal for given in flight.of(Command)]


def rate_deg_s(flight, from_s, to_s):
    samples = flight.samples(from_s, to_s)
    angles = np.unwrap([sample.angle_rad for sample in samples])
    return math.degrees(angles[-1] - angles[0]) / (samples[-1].t_s - samples[0].t_s)


@pytest.mark.parametrize("settings", [(), (SWEEP,)])
def test_the_platform_changes_its_rate_parks_and_turns_again(settings):
    commands = [spin(4, -5), park(7, 50), spin(16, 20)]
    flight = flown(18, commands, "world.start_angle_deg=5", *settings)
    assert refusals(flight) == ["", "", ""]
    assert rate_deg_s(flight, 5.5, 6.9) == pytest.approx(-5, abs=0.05)
    parked = flight.samples(15, 15.9)
    assert [math.degrees(s.angle_rad) for s in parked] == pytest.approx([50] * 10, abs=0.05)
    assert {(s.readiness, s.counts[0] >= 0) for s in parked} == {(Readiness.READY, True)}
    assert rate_deg_s(flight, 17, 18) == pytest.approx(20, abs=0.05)
    assert np.abs(flight.angle_errors_deg()).max() < 0.05
    assert (len(flight.events("stage_parked")), flight.of(Health)) == (1, [])


@pytest.mark.slow
def test_no_command_takes_a_sweep_beyond_its_travel():
    rng = np.random.default_rng(0)
    commands = [
        park(t_s, rng.uniform(-400, 400)) if rng.random() < 0.6 else spin(t_s, rng.normal(0, 70))
        for t_s in np.cumsum(rng.exponential(0.7, 80)) + 2
    ]
    flight = Flight(60, ONE, SWEEP, "platform.rate_deg_s=60")
    angles = [flight.rig.table.angle(s.t_s) for s, _ in flight.bench.cycles(60, commands)]
    assert 0 <= math.degrees(min(angles)) < 5 and 95 < math.degrees(max(angles)) <= 100


def test_what_the_platform_cannot_do_is_refused_and_changes_nothing():
    commands = [park(3, 120), spin(3, 170), spin(3, 1e-5), spin(3, math.nan), park(3, 1e300)]
    flight = flown(5, commands, SWEEP, "world.start_angle_deg=5")
    causes = ["travel is from 1.0° to 99.0°", "0.01 to", "0.01 to", "finite", "±720°"]
    assert all(cause in said for cause, said in zip(causes, refusals(flight), strict=True))
    assert rate_deg_s(flight, 2, 5) == pytest.approx(10, abs=0.05)


def test_a_platform_with_no_stage_or_a_halted_one_refuses():
    assert "no [platform.stage]" in refusals(flown(1, [spin(0, 5)], "emulators.platform=false"))[0]
    stall = {"kind": "stall", "device": "stage", "at_s": 3}
    flight = flown(5, [park(4.5, 10)], "platform.restarts=0", faults=[stall])
    assert "halted" in refusals(flight)[0]


def test_a_stall_on_the_way_to_park_is_a_fault():
    stall = {"kind": "stall", "device": "stage", "at_s": 5}
    flight = flown(7, [park(4, 170)], "platform.restarts=0", faults=[stall])
    assert flight.samples()[-1].readiness == Readiness.SAFE
    assert not flight.events("stage_parked")


@pytest.mark.parametrize("fault", [None, "late", "corrupt"])
def test_a_spectrum_loses_no_count(fault):
    faults = [{"kind": fault, "device": "detector 1", "at_s": 2.0, "duration_s": 0.15}]
    faults = [faults[0] | {"delay_s": 0.15}] if fault else []
    order = command(Action.SPECTRUM, 3, t_s=2)
    flight = flown(
        7, [order, order], "emulators.platform=false", "world.start_angle_deg=0", faults=faults
    )
    assert refusals(flight) == ["", "detector 1 is still taking a spectrum"]
    parts, readings = flight.of(Spectrum), flight.counts(0)
    assert [part.first_channel for part in parts] == list(range(0, parts[0].channels, 256))
    end_s, real_s = parts[0].t_s, parts[0].real_s
    assert real_s == pytest.approx(3, abs=0.11)

    def recorded(from_s, to_s):
        return sum(n for _, t_s, n in flight.exposures if from_s + 1e-4 < t_s <= to_s + 1e-4)

    in_spectrum = sum(sum(part.counts) for part in parts)
    assert in_spectrum == recorded(end_s - real_s + 1e-3, end_s) > 2000
    first, last = (s.t_s + s.lag_s[0] for s in (readings[0], readings[-1]))
    assert sum(s.counts[0] for s in readings[1:]) == recorded(first + 1e-3, last + 1e-3)


def test_a_reboot_spoils_a_spectrum_and_says_so():
    reboot = {"kind": "reboot", "device": "detector 1", "at_s": 3}
    orders = [command(Action.SPECTRUM, *values, t_s=2) for values in ((4, 2), (501,), (4, 1))]
    flight = flown(12, orders, faults=[reboot])
    assert [bool(said) for said in refusals(flight)] == [True, True, False]
    assert (flight.of(Spectrum), len(flight.events("spectrum_lost"))) == ([], 1)
