import numpy as np
import pytest

from flightsw.constants import EARTH_RADIUS_M, J2, MU_M3_S2
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import from_classical
from hil.fusion import gravity
from sim.world.formation import coast as true_coast
from tests.support.derivatives import numerical_jacobian

STATE = brouwer.to_state(from_classical([7500e3, 0.08, 0.9, 0.4, 1.1, 0.3]))
UNITS = np.array([1e3] * 3 + [1.0] * 3)  # brings a transition matrix's entries to one size


def potential(position):
    r = np.linalg.norm(position)
    legendre = 1.5 * (position[2] / r) ** 2 - 0.5
    return MU_M3_S2 / r * (1 - J2 * (EARTH_RADIUS_M / r) ** 2 * legendre)


def test_acceleration_is_the_slope_of_the_potential():
    slope = numerical_jacobian(potential, STATE[:3], 10.0)
    assert gravity.acceleration(STATE[:3]) == pytest.approx(slope, rel=1e-8)


@pytest.mark.parametrize("j2", [0.0, J2, 0.3])
def test_gradient_is_the_jacobian_of_acceleration(j2):
    for position in np.random.default_rng(0).normal(0, 8e6, (10, 3)):
        numerical = numerical_jacobian(lambda r: gravity.acceleration(r, j2), position, 10.0)
        error = gravity.gradient(position, j2) - numerical
        assert np.abs(error).max() < 1e-8 * np.abs(numerical).max()


def test_coast_follows_the_simulators_integrator_in_any_order_of_times():
    t_s = np.array([9000.0, 0.0, 100.0, 9000.0])
    states = gravity.coast(STATE, t_s)[0]
    assert states == pytest.approx(true_coast(STATE, t_s), abs=1e-3)
    assert gravity.fly(STATE, t_s) == pytest.approx(states, abs=1e-3)
    assert gravity.coast(states[0], t_s - 9000.0)[0] == pytest.approx(states, abs=1e-3)


@pytest.mark.parametrize(
    "move",
    [
        lambda state: gravity.short_step(state, 2.0),
        lambda state: [found[0] for found in gravity.coast(state, np.array([3000.0]))],
    ],
)
def test_transition_matrices_are_the_jacobians_of_the_motion(move):
    numerical = numerical_jacobian(lambda x: move(STATE + UNITS * x)[0] / UNITS, np.zeros(6), 0.01)
    assert move(STATE)[1] * UNITS / UNITS[:, None] == pytest.approx(numerical, abs=1e-7, rel=1e-6)


def test_short_steps_add_up_to_the_integrated_orbit():
    state = STATE
    for _ in range(500):
        state = gravity.short_step(state, 2.0)[0]
    assert state == pytest.approx(true_coast(STATE, np.array([1000.0]))[0], abs=1e-4)
