"""The real-force model against one orbit flown by brahe 1.8.0's NumericalOrbitPropagator.

It had EGM2008, its own low-precision Sun and Moon, and a conical shadow. The target's C_R A/m is
0.01 m²/kg and the servicer's zero; neither has drag. States are in GCRF, in m and m/s.
"""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pytest

from flightsw.config import Config
from flightsw.dynamics import brouwer
from flightsw.dynamics.real import RealDynamics
from flightsw.geometry import norm
from hil.ephemeris.coasting import mean_elements

EPOCH = datetime(2024, 3, 20, tzinfo=UTC)


class Flight(NamedTuple):
    end_s: float
    servicer: tuple
    offset: tuple  # of the target
    servicer_at_end: tuple  # with degree 2, order 0
    offset_at_end: tuple
    offset_in_full_field: tuple  # 8 × 8, and 60 × 60 in low orbit
    most_m: tuple  # that each of those three may be missed by


FLIGHTS = {
    "geostationary": Flight(
        86160.0,
        (39580046.408438, 14378577.548152, -2173173.17754, -1051.617217, 2888.87482, -27.970566),
        (122.544882, -301.946744, -28.803003, 0.021761, 0.006826, -0.0009),
        (39578921.703, 14380763.342, -2175107.702),
        (195.634, -581.84, -24.885),
        (195.641, -581.833, -24.885),
        (10, 0.25, 0.25),
    ),
    "eccentric": Flight(
        58140.0,
        (37181438.44178, -5206430.426045, -5218724.085343, -377.093268, 2925.667788, -200.353567),
        (9863.450338, -95655.172809, -4650.885967, 8.140534, -1.300213, -1.236054),
        (37179795.217, -5155463.007, -5225488.171),
        (9692.549, -93405.495, -4836.466),
        (9692.928, -93405.068, -4836.652),
        (3, 0.15, 1),
    ),
    "low": Flight(
        5640.0,
        (-110699.421483, -1452523.934885, -6695715.426969, -3894.757424, 6421.446412, -1321.303456),
        (463.80031, -973.94913, 156.522216, 0.019364, -0.282966, -1.125929),
        (-28425.561, -1584985.366, -6666593.934),
        (443.277, -932.682, 171.934),
        (443.331, -932.766, 171.985),
        (0.1, 0.01, 0.2),
    ),
}


@pytest.mark.parametrize("flight", FLIGHTS.values(), ids=FLIGHTS)
def test_the_path_and_the_relative_motion_are_the_peers(flight):
    start = np.array(flight.servicer)
    dynamics = RealDynamics(Config(servicer=mean_elements(start) | {"epoch": EPOCH}))
    areas = np.array([0.01, 0.0])[: len(dynamics.parameter_sigmas)]
    target = dynamics.propagate(brouwer.to_mean(start + flight.offset), areas, 0.0, flight.end_s)
    own_m = dynamics.servicer.pose(flight.end_s).position
    offset_m = brouwer.position(target) - own_m
    misses_m = norm(np.array([own_m, offset_m, offset_m]) - flight[3:6])
    assert (misses_m < flight.most_m).all(), misses_m
