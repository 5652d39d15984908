import math
from types import SimpleNamespace

import numpy as np

from flightsw.geometry import direction
from flightsw.measurement.heading import Solution
from flightsw.tracking.tracklets import Detection, keep, link


def seen(turn, az_deg):
    transit = SimpleNamespace(t_s=100.0 * turn, travel_rad=math.tau * turn)
    candidate = SimpleNamespace(transit=transit, source=lambda: None, rejection=lambda *_: turn)
    solution = Solution(direction(math.radians(az_deg), 0.0), 1e-6 * np.eye(2))
    return Detection(candidate, solution, solution)


def test_two_sources_seen_in_the_same_turns_give_two_tracklets():
    one, other = [seen(k, 2 * k) for k in range(4)], [seen(k + 0.1, 40 - k) for k in range(4)]
    assert link(sorted(one + other, key=lambda each: each.transit.t_s)) == [one, other]


def test_a_source_that_appears_as_another_fades_is_not_joined_to_it():
    fading, new = [seen(k, k) for k in range(3)], [seen(k, 30 + k) for k in range(3, 6)]
    assert link(fading + new) == [fading, new]


def test_few_detections_are_kept_and_each_that_goes_is_rejected_once():
    for turns, most in ((np.arange(100.0), 10), (np.arange(100.0) / 100, 50)):
        kept = []
        rejected = [r for turn in turns for r in keep(kept, seen(turn, 0)) if r is not None]
        assert 4 <= len(kept) <= most
        assert rejected == turns[: -len(kept)].tolist()
