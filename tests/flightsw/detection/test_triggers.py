import numpy as np
import pytest
from scipy.stats import poisson

from flightsw.config import Config
from flightsw.detection.triggers import Triggers
from flightsw.records import MISSING, Sample


def switches(counts, step_s=1.0, **detection):
    triggers = Triggers(Config(detectors=[{"elevation_deg": 0}], detection=detection))
    found = []
    for k, count in enumerate(np.asarray(counts).tolist(), 1):
        found += triggers.step(Sample(k * step_s, 0.0, 0.0, (count,), (0.0,), (step_s,)))
    return [(trigger.t_s, trigger.on) for trigger in found]


def seconds_between_alarms(background_cps, step_s, alarms_per_day):
    """The mean run length of Page's test, by Brook and Evans's Markov chain.

    The test is the one designed: a faint source against the 2σ ceiling of a background that has
    been watched for 300 s, where the first strong reading counts as a third of the threshold.
    Noise in the measured background, left out here, only adds alarms.
    """
    ceiling_cps = background_cps + (2 + 2 * (300 * background_cps + 1) ** 0.5) / 300
    faint_cps = 1 + 1.5 * ceiling_cps**0.5
    threshold, levels = np.log(86400 / alarms_per_day * faint_cps), 150
    counts = np.arange(poisson.isf(1e-12, background_cps * step_s))
    gain = (counts * np.log1p(faint_cps / ceiling_cps) - faint_cps * step_s) / threshold
    strong = gain > 1 / 3
    # A state is the sum's level, and whether the last reading was strong.
    states = np.arange(2 * levels)[:, None]
    level, was_strong = np.divmod(states, 2)
    level = np.maximum(level + np.rint(levels * np.where(strong > was_strong, 1 / 3, gain)), 0)
    after = np.minimum(2 * level + strong, 2 * levels).astype(int)  # the last is an alarm
    moves = np.zeros((2 * levels, 2 * levels + 1))
    np.add.at(moves, (states, after), poisson.pmf(counts, background_cps * step_s))
    return step_s * np.linalg.solve(np.eye(2 * levels) - moves[:, :-1], np.ones(2 * levels))[0]


@pytest.mark.parametrize(("background_cps", "step_s"), [(0.2, 1), (2, 1), (2, 0.1), (200, 1)])
def test_false_alarms_lie_between_what_theory_gives_and_the_rate_asked_for(background_cps, step_s):
    counts = np.random.default_rng(5).poisson(background_cps * step_s, 150_000)
    alarms = sum(on for _, on in switches(counts, step_s, false_alarms_per_day=1e4))
    allowed = 1e4 * len(counts) * step_s / 86400
    expected = len(counts) * step_s / seconds_between_alarms(background_cps, step_s, 1e4)
    # Fewer would mean a threshold too high, and faint sources missed.
    assert 0 < poisson.ppf(1e-4, expected) <= alarms < allowed


@pytest.mark.parametrize(("source_cps", "step_s"), [(400, 1), (10, 1), (10, 0.02), (1e5, 1)])
def test_a_source_gives_one_on_and_one_off_dated_to_its_edges(source_cps, step_s):
    t_s = np.arange(0, 300, step_s)
    rate = 2 + source_cps * ((t_s >= 100) & (t_s < 160))
    (on_s, on), (off_s, off) = switches(np.random.default_rng(6).poisson(rate * step_s), step_s)
    assert (on, off) == (True, False)
    assert (on_s, off_s) == pytest.approx((100, 160), abs=3)


def test_spikes_and_missing_readings_neither_trigger_nor_blind():
    counts = np.random.default_rng(7).poisson(2, 5000)
    counts[100:4000:97] = 3000
    counts[4100:4200] = MISSING
    counts[4500:4560] += 10
    counts[4520:4530] = MISSING
    assert [(round(t, -1), on) for t, on in switches(counts)] == [(4500, True), (4560, False)]


def test_the_background_is_followed_as_it_rises_and_as_it_falls():
    rate = np.concatenate([np.linspace(2, 40, 20000), np.full(400, 2.0)])
    rate[-100:-40] += 10
    found = switches(np.random.default_rng(8).poisson(rate))
    assert [(round(t, -1), on) for t, on in found] == [(20300, True), (20360, False)]


def test_a_source_that_dims_to_a_quarter_stays_on():
    rate = np.repeat([2, 4000, 1000, 2], 50)
    assert switches(np.random.default_rng(9).poisson(rate)) == [(51, True), (151, False)]
