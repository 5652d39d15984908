import math

import pytest

from flightsw.detection import history as module
from flightsw.detection.history import History
from flightsw.records import Sample


def turning(rate_rad_s, times_s):
    history = History(detectors=1)
    for t_s in times_s:
        history.add(Sample(t_s, rate_rad_s * t_s % math.tau, 0.0, (t_s % 7,), (0.0,), (1.0,)))
    return history


def test_two_turns_are_kept_whole_and_older_ones_are_forgotten():
    history = turning(math.tau / 1000, range(10240))
    now_rad = history.travel_rad
    assert history.stretch(0, now_rad - 3.5 * math.tau) is None
    readings = history.stretch(now_rad - 2 * math.tau, now_rad).readings(0)
    assert len(readings.counts) == pytest.approx(2000, abs=2)
    assert (readings.counts == readings.end_s % 7).all()


def test_a_platform_at_rest_does_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr(module, "_MAX_SAMPLES", 1000)
    assert len(turning(0.0, range(5000))._times) < 2500


@pytest.mark.parametrize("rate_rad_s", [0.1, -0.1])
def test_whole_turns_made_during_a_gap_are_counted(rate_rad_s):
    history = turning(rate_rad_s, [0, 1, 2, 150, 151])
    assert history.at(151) == pytest.approx((15.1, 151 * rate_rad_s))
