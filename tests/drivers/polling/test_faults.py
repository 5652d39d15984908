"""Every fault: it is reported, the device recovers, and no heading is false."""

import math
from itertools import pairwise

import numpy as np
import pytest

from drivers.x123.packets import Request, encode
from flightsw.records import MISSING, Housekeeping, Mode, ModeChange, Readiness
from tests.support.bench import Flight

# Detector 3 sees the source from 41 s to 44.4 s, so each fault begins just ahead of an edge.
AT_S, END_S, LENGTH_S = 40.75, 43.0, 85.0
QUICK = "loop.timeout_s=0.05"
FULL_SCALE = "detectors.3.full_scale_kev=20.48"
STAGE_ONLY, ENCODER_ONLY = "platform.stage.device=1", "platform.encoder.bits=14"


def fly(kind, device, *settings, at_s=AT_S, duration_s=END_S - AT_S, length_s=LENGTH_S, **more):
    fault = {"kind": kind, "device": device, "at_s": at_s, "duration_s": duration_s, **more}
    return Flight(length_s, *settings, faults=[fault]).fly(navigate=True)


def assert_recovered(flight, device, cause):
    health = flight.health(device)
    assert AT_S <= health[0].t_s < END_S + 10
    assert any(cause in record.cause for record in health)
    assert any(cause in event.text for event in flight.events("device_suspect")) or any(
        cause in event.text for event in flight.events("device_failed")
    )
    assert flight.conditions(device)[-1] == "HEALTHY"
    assert_headings_are_true(flight)


def assert_headings_are_true(flight):
    errors = flight.heading_errors()
    assert errors[-1][0] > flight.duration_s - 45
    assert all(error_deg < 4 * sigma_deg for _, error_deg, sigma_deg in errors)
    last = flight.samples()[-1]
    assert MISSING not in last.counts
    assert math.isfinite(last.angle_rad)
    assert last.readiness == Readiness.READY


def assert_no_count_lost(flight, k):
    """The readings tile the run, and add up to what the sky gave the unit over it."""
    readings = flight.counts(k)
    ends_s = [sample.t_s + sample.lag_s[k] for sample in readings]
    for (before_s, end_s), sample in zip(pairwise(ends_s), readings[1:], strict=True):
        assert end_s - sample.span_s[k] == pytest.approx(before_s, abs=0.002)
    start_s = ends_s[0] - readings[0].span_s[k]
    given = sum(
        counts for unit, t_s, counts in flight.exposures if unit == k and t_s > start_s + 0.01
    )
    assert sum(sample.counts[k] for sample in readings) == given > 4000


def test_a_sound_bench_reports_nothing():
    flight = Flight(LENGTH_S).fly(navigate=True)
    assert not any(flight.health(device) for device in flight.rig.lines)
    assert_headings_are_true(flight)
    assert_no_count_lost(flight, 2)
    assert len(flight.heading_errors()) == 3
    assert abs(flight.angle_errors_deg()).max() < 0.011  # half the encoder's step
    housekeeping = [record for record in flight.of(Housekeeping) if record.detector == 2]
    assert len(housekeeping) == 9
    assert housekeeping[-1][2:5] == (180, 210, 35)
    # Paralysable dead time at 1,000 counts/s and 55 µs.
    assert housekeeping[1].dead_fraction == pytest.approx(1 - math.exp(-0.055), abs=0.015)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("corrupt", "checksum"),
        ("partial", "no whole reply"),
        ("late", "no whole reply"),
        ("lost", "no whole reply"),
        ("unplug", "unplugged"),
    ],
)
def test_a_detectors_line(kind, cause):
    flight = fly(kind, "detector 3")
    assert_recovered(flight, "detector 3", cause)
    assert_no_count_lost(flight, 2)
    assert all(sample.counts[2] == MISSING for sample in flight.samples(AT_S + 0.1, END_S - 0.1))


def test_one_lost_reply_makes_a_suspect_and_one_longer_reading():
    flight = fly("lost", "detector 3", QUICK, at_s=41.95, duration_s=0.1)
    assert flight.conditions("detector 3") == ["SUSPECT", "HEALTHY"]
    lost, after = flight.samples(41.95, 42.15)
    assert lost.counts[2] == MISSING
    assert after.span_s[2] == pytest.approx(0.2)
    assert_no_count_lost(flight, 2)
    assert_headings_are_true(flight)


@pytest.mark.parametrize("delay_s", [0.03, 0.095, 0.12, 0.32])
def test_a_late_reply_is_dated_by_its_own_request(delay_s):
    """Whether it is in time, misses its cycle, or turns up in place of a later reply."""
    timeout = QUICK if delay_s > 0.1 else "loop.timeout_s=0.2"
    flight = fly("late", "detector 3", timeout, at_s=41.95, duration_s=0.1, delay_s=delay_s)
    assert_no_count_lost(flight, 2)
    assert not flight.events("detector_restarted")
    for sample in flight.samples(41.9, 43.0):
        if sample.counts[2] != MISSING:
            expected = 948 * sample.span_s[2]
            assert abs(sample.counts[2] - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize("device", ["detector 3", "stage"])
@pytest.mark.parametrize("kind", ["noise", "echo"])
def test_framed_protocols_ride_through_noise_and_echo(kind, device):
    flight = fly(kind, device, STAGE_ONLY)
    assert len(flight.angle_errors_deg(AT_S, END_S)) > 18
    assert_no_count_lost(flight, 2)
    assert_headings_are_true(flight)


def test_a_silent_unit_delays_no_other():
    flight = fly("lost", "detector 1", duration_s=None)
    assert flight.conditions("detector 1") == ["SUSPECT", "FAILED"]
    for sample in flight.samples(5.0):
        assert sample.lag_s[1:] == pytest.approx([8 * 10 / 115200] * 5)
        assert sample.span_s[1:] == pytest.approx([0.1] * 5)
        assert math.isfinite(sample.angle_rad)


def test_reconnection_backs_off():
    flight = Flight(60, faults=[{"kind": "unplug", "device": "detector 1", "at_s": 5}])
    tries_s, line = [], flight.rig.lines["detector 1"]

    class Watched(type(line)):
        @property
        def unplugged(self):
            tries_s.append(flight.bench.clock.now())
            return super().unplugged

    line.__class__ = Watched
    flight.fly()
    waits_s = [later - earlier for earlier, later in pairwise(tries_s[1:])]
    assert waits_s == pytest.approx([0.5, 1, 2, 4, 8, 10, 10, 10], abs=0.11)


@pytest.mark.parametrize("timeout", [QUICK, "loop.timeout_s=3"], ids=["failed", "still-suspect"])
def test_a_detector_reboots(timeout):
    flight = fly("reboot", "detector 3", timeout)
    assert_recovered(flight, "detector 3", "no whole reply")
    assert len(flight.events("detector_restarted")) == 1
    assert max(sample.counts[2] for sample in flight.samples()) < 150


@pytest.mark.parametrize("band", [(), (FULL_SCALE, "detectors.3.band_kev=[0.1,20]")])
def test_counters_wrap(band):
    flight = fly("counter-wrap", "detector 3", *band, at_s=60)
    (wrap,) = flight.events("counter_wrapped")
    assert 40 < wrap.t_s < 80
    assert not flight.health("detector 3")
    assert max(sample.counts[2] for sample in flight.samples()) < 150
    assert_headings_are_true(flight)
    if not band:
        assert_no_count_lost(flight, 2)


def test_saturated_counts_are_missing():
    flight = fly("saturation", "detector 3")
    assert_recovered(flight, "detector 3", "saturated")
    assert all(sample.counts[2] == MISSING for sample in flight.samples(AT_S, END_S))


def test_a_noisy_fast_channel_is_not_taken_for_saturation():
    flight = Flight(12)
    expose = flight.rig.sky.expose
    flight.rig.sky.expose = lambda k, t0_s, t1_s, *angles: (
        round(5000 * (t1_s - t0_s)),
        expose(k, t0_s, t1_s, *angles)[1],
    )
    assert not flight.fly().health("detector 1")
    assert flight.of(Housekeeping)[-1].dead_fraction > 0.99


def test_a_unit_stopped_from_outside_is_set_counting_again():
    flight = Flight(8)
    for sample, notes in flight.bench.cycles(8):
        flight.records += [*notes, sample]
        if sample.t_s == 3:
            flight.rig.units["detector 1"].receive(encode(Request.PAUSE), 3.05)
    assert flight.events("detector_restarted")
    assert flight.conditions("detector 1") == ["FAILED", "SUSPECT", "HEALTHY"]


def test_a_warm_detector_is_not_trusted_until_it_is_cold_again():
    flight = fly("warm", "detector 3", at_s=30, duration_s=40, length_s=157)
    assert_recovered(flight, "detector 3", "too warm")
    warm_s = [r.t_s for r in flight.of(Housekeeping) if r.detector == 2 and r.detector_k > 240]
    assert len(warm_s) >= 3
    assert all(sample.counts[2] == MISSING for sample in flight.samples(warm_s[0], warm_s[-1]))


def test_the_instrument_stands_by_until_a_detector_is_cold_and_biased():
    flight = Flight(60, "emulators.cold=false").fly(navigate=True)
    causes = [record.cause.partition(":")[0] for record in flight.health("detector 1")]
    assert causes == ["not biased", "too warm", "recovered"]
    assert {(s.counts, s.readiness) for s in flight.samples(0, 35)} == {
        ((MISSING,) * 6, Readiness.STANDBY)
    }
    assert [change.mode for change in flight.of(ModeChange)][:2] == [Mode.STANDBY, Mode.SEARCH]


def test_with_every_detector_failed_the_mode_is_safe():
    faults = [{"kind": "unplug", "device": f"detector {n}", "at_s": 5} for n in range(1, 7)]
    flight = Flight(8, faults=faults).fly(navigate=True)
    assert flight.of(ModeChange)[-1].mode == Mode.SAFE


def test_cables_swapped_while_unplugged_are_noticed():
    faults = [
        {"kind": "unplug", "device": f"detector {n}", "at_s": 3, "duration_s": 1} for n in (1, 2)
    ]
    flight = Flight(20, faults=faults)
    first, second = (flight.rig.lines[f"detector {n}"] for n in (1, 2))
    for sample, notes in flight.bench.cycles(20):
        flight.records += [*notes, sample]
        if sample.t_s == 3.2:
            first._receive, second._receive = second._receive, first._receive
    for device in ("detector 1", "detector 2"):
        assert "cables swapped" in flight.health(device)[-1].cause
        assert flight.conditions(device)[-1] == "FAILED"
    assert {sample.counts[:2] for sample in flight.samples(3.1)} == {(MISSING, MISSING)}


def test_an_energy_band_counts_its_share_and_survives_a_reboot():
    band = FULL_SCALE, "detectors.3.band_kev=[8,20]"
    flight = fly("reboot", "detector 3", *band)
    source, _ = flight.rig.sky.spectrum(np.array([0.0, 8.0, 20.0, 20.48]))
    for start_s in (0, 65):
        in_band = sum(max(s.counts[2], 0) for s in flight.samples(start_s, start_s + 20))
        everything = sum(n for k, t_s, n in flight.exposures if k == 2 and 0 < t_s - start_s < 20)
        assert in_band / everything == pytest.approx(source[1] / source.sum(), abs=0.03)
        assert 0 < in_band < 0.8 * everything


@pytest.mark.parametrize("settings", [(), (ENCODER_ONLY,)], ids=["with-stage", "alone"])
@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("corrupt", "parity"),
        ("partial", "no whole reply"),
        ("late", "no whole reply"),
        ("lost", "no whole reply"),
        ("noise", "unexpected bytes"),
        ("echo", "echo = true"),
        ("unplug", "unplugged"),
        ("reboot", "no whole reply"),
        ("stuck", "stands still"),
    ],
)
def test_the_encoder(kind, cause, settings):
    flight = fly(kind, "encoder", *settings)
    assert_recovered(flight, "encoder", cause)
    assert abs(flight.angle_errors_deg()).max() < 0.2


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("corrupt", "reply"),
        ("partial", "no whole reply"),
        ("late", "no whole reply"),
        ("lost", "no whole reply"),
        ("unplug", "unplugged"),
        ("reboot", "no reference position"),
        ("stall", "stalled"),
    ],
)
@pytest.mark.parametrize("settings", [(), (STAGE_ONLY,)], ids=["with-encoder", "alone"])
def test_the_stage(kind, cause, settings):
    flight = fly(kind, "stage", *settings)
    assert_recovered(flight, "stage", cause)
    assert abs(flight.angle_errors_deg()).max() < 0.2
    if kind in ("reboot", "stall"):
        assert cause in flight.events("stage_fault")[0].text
        assert Mode.SAFE in [change.mode for change in flight.of(ModeChange)]
    elif not settings:  # it turns on, and the encoder still says where it is
        assert len(flight.angle_errors_deg(AT_S, END_S)) == len(flight.samples(AT_S, END_S))


@pytest.mark.parametrize("periods", [1.0, 1.05, 2.0, 3.02, 5.0, 7.5])
@pytest.mark.parametrize("rate_hz", [1, 10])
def test_an_encoder_that_is_always_late_gives_no_stale_angle(rate_hz, periods):
    fault = {"kind": "late", "device": "encoder", "at_s": 10, "delay_s": periods / rate_hz}
    settings = ENCODER_ONLY, f"loop.rate_hz={rate_hz}", "detectors=[{elevation_deg=0}]"
    flight = Flight(300 / rate_hz, *settings, faults=[fault]).fly()
    assert abs(flight.angle_errors_deg()).max() < 0.02


def test_the_sun_saturates_a_detector_without_a_fault_or_a_false_heading():
    settings = "world.sun_cps=2e5", "platform.rate_deg_s=5.03", "loop.rate_hz=2"
    flight = Flight(450, *settings, name="sun").fly(navigate=True)
    assert max(max(sample.counts) for sample in flight.samples()) < 1e4  # paralysed
    assert max(each.dead_fraction for each in flight.of(Housekeeping)) > 0.9
    assert not any(flight.health(f"detector {k}") for k in range(1, 7))
    errors = flight.heading_errors()
    assert len(errors) >= 4 and all(error < 4 * sigma for _, error, sigma in errors)
