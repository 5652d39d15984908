"""What a late reply or a late poll costs."""

from itertools import pairwise

import pytest

from flightsw.records import MISSING
from tests.support.bench import Flight

STILL = "platform.rate_deg_s=0", "platform.encoder.bits=14"
REQUEST_S = 8 * 10 / 115200


def late_once(delay_s):
    """The first detector's reply in the cycle at 1 s."""
    fault = {"kind": "late", "device": "detector 1", "at_s": 0.999, "duration_s": 0.015}
    return Flight(1.2, *STILL, "loop.rate_hz=50", faults=[fault | {"delay_s": delay_s}])


def own_readings(samples, k):
    return [sample.counts[k] != MISSING and sample.lag_s[k] >= 0 for sample in samples]


def assert_readings_tile(flight):
    for before, after in pairwise(flight.counts(0)):
        began_s = after.t_s + after.lag_s[0] - after.span_s[0]
        assert began_s == pytest.approx(before.t_s + before.lag_s[0], abs=1e-9)


@pytest.mark.parametrize(
    ("delay_s", "own", "lag_s"),
    [
        (0.022, [False, True, True], 0.002 + 2 * REQUEST_S),  # asked again as the reply comes
        (0.032, [False, False, True], REQUEST_S - 0.02),  # too near the next cycle for that
    ],
)
def test_a_late_reply_is_followed_at_once_by_the_request_that_is_due(delay_s, own, lag_s):
    flight = late_once(delay_s).fly()
    samples = flight.samples(0.99, 1.05)
    assert own_readings(samples, 0) == own
    assert samples[1].lag_s[0] == pytest.approx(lag_s)
    assert not flight.health("detector 1")
    assert_readings_tile(flight)


@pytest.mark.parametrize(("delay_s", "in_time"), [(0.009, True), (0.012, False)])
def test_a_late_poll_may_use_the_rest_of_its_period(delay_s, in_time):
    flight = late_once(delay_s)
    flight.duration_s = 0.98
    flight.fly()
    flight.bench.instrument.wait(1.0095)
    sample = flight.bench.instrument.poll(1.0)
    assert (sample.counts[0] != MISSING) == in_time
    assert flight.bench.clock.now() <= 1.02


def test_two_angles_read_close_together_cost_no_counts():
    flight = Flight(1.0, "platform.encoder.bits=14", "loop.rate_hz=50").fly()
    instrument = flight.bench.instrument
    for t_s, late_s in ((1.02, 0.018), (1.04, 0.0), (1.06, 0.0), (1.08, 0.0), (1.1, 0.0)):
        instrument.wait(t_s + late_s)
        flight.records.append(instrument.poll(t_s))
    assert all(own_readings(flight.samples(1.0), 0))
    assert_readings_tile(flight)
