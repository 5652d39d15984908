"""The formulas, each against numerical differentiation or integration."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from flightsw.config.orbit import Servicer
from flightsw.dynamics import brouwer
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.servicer import ServicerOrbit
from hil.studies.lroe import elements as lroe
from tests.support.derivatives import numerical_jacobian

RADIUS_M = 7.5e6
ELEMENTS = np.array([100.0, -30.0, 20.0, -250.0, 200.0, 60.0])


def hill_equations(state, phase, thrust, span):
    """Integrated over `span` radians, with time in radians too."""

    def rates(at, s):
        x, _, z, vx, vy, vz = s
        return [vx, vy, vz, *(np.array([3 * x + 2 * vy, -2 * vx, -z]) + thrust(at))]

    return solve_ivp(rates, (phase, phase + span), state, rtol=1e-11, atol=1e-10).y[:, -1]


def state_of(elements, phase):
    return np.concatenate([lroe.position_matrix(phase), lroe.velocity_matrix(phase)]) @ elements


def test_constant_elements_solve_hills_equations():
    flown = hill_equations(state_of(ELEMENTS, 0.7), 0.7, lambda _: 0.0, 5.0)
    np.testing.assert_allclose(state_of(ELEMENTS, 5.7), flown, atol=1e-6)


@pytest.mark.parametrize("i_deg", [0.0, 51.0, 130.0])
def test_relative_orbit_elements_place_the_target_where_the_orbit_model_does(i_deg):
    angles = {"i_deg": i_deg, "raan_deg": 40, "argp_deg": 25, "mean_anomaly_deg": 70}
    orbit = ServicerOrbit(Servicer(a_km=42164, e=0, **angles))
    target = orbit.target(0.0, lroe.roe_matrix(math.radians(25 + 70)) @ ELEMENTS)
    for phase in (0.0, 1.0, 2.5):
        ahead = np.array([0, phase, 0, 0, 0, 0])
        chief = brouwer.to_state(orbit.elements(0.0) + ahead, j2=0)
        place = brouwer.position(target + ahead * (orbit.a_m / target[0]) ** 1.5, j2=0)
        expected = hill_axes(chief) @ (place - chief[:3])
        np.testing.assert_allclose(lroe.position_matrix(phase) @ ELEMENTS, expected, atol=0.01)


@pytest.mark.parametrize("radius_m", [None, RADIUS_M])
def test_the_jacobian_of_position(radius_m):
    large = 500 * ELEMENTS
    numerical = numerical_jacobian(lambda x: lroe.hill_position(x, 0.7, radius_m)[0], large, 1.0)
    np.testing.assert_allclose(lroe.hill_position(large, 0.7, radius_m)[1], numerical, atol=1e-8)
