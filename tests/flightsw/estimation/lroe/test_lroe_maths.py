"""The formulas, each against numerical differentiation or integration."""

import math

import numpy as np
import pytest
from scipy.integrate import quad_vec, solve_ivp

from flightsw.config.orbit import Manoeuvre, Servicer
from flightsw.dynamics import brouwer
from flightsw.dynamics.roe import hill_axes
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.estimation.lroe import elements as lroe
from flightsw.estimation.lroe.dynamics import Dynamics
from flightsw.estimation.lroe.hypothesis import (
    Hypothesis,
    SlowErrors,
    extent_m,
    log_range_gradient,
    rescaled,
)
from flightsw.estimation.lroe.sighting import Sighting
from flightsw.geometry import sky_axes, sky_offset
from hil.studies.lroe import cases
from tests.support.derivatives import numerical_jacobian

RADIUS_M = 7.5e6
ELEMENTS = np.array([100.0, -30.0, 20.0, -250.0, 200.0, 60.0])
BURN = Manoeuvre(t_s=900.0, dv_m_s=(0.02, -0.01, 0.03))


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
    np.testing.assert_allclose(state_of(lroe.epoch_shift(5.7) @ ELEMENTS, 0.0), flown, atol=1e-6)


def test_variational_equations_follow_a_continuous_thrust():
    def thrust(phase):
        return np.array([3.0, -2.0 * math.sin(phase), 0.5 * phase])

    change, _ = quad_vec(lambda phase: lroe.variational_matrix(phase) @ thrust(phase), 0.7, 5.7)
    flown = hill_equations(state_of(ELEMENTS, 0.7), 0.7, thrust, 5.0)
    np.testing.assert_allclose(state_of(ELEMENTS + change, 5.7), flown, atol=1e-6)


def test_a_servicers_burn_is_the_opposite_impulse_on_the_target():
    dynamics = Dynamics(RADIUS_M, False, [BURN])
    n = dynamics.mean_motion
    state = hill_equations(state_of(ELEMENTS, 0.0), 0.0, lambda _: 0.0, n * BURN.t_s)
    state[3:] -= np.array(BURN.dv_m_s) / n
    flown = hill_equations(state, 0.0, lambda _: 0.0, n * (4000 - BURN.t_s))
    later, _ = dynamics.leg(0.0, 4000.0).carry(ELEMENTS)
    np.testing.assert_allclose(state_of(later, 0.0), flown, atol=1e-6)
    np.testing.assert_allclose(dynamics.leg(4000.0, 0.0).carry(later)[0], ELEMENTS, atol=1e-9)
    for elements, epoch_s in ((ELEMENTS, 0.0), (later, 4000.0)):
        path = dynamics.path(elements[None], epoch_s, np.array([0.0, 4000.0]))[:, 0]
        np.testing.assert_allclose(path, [lroe.AT_EPOCH @ ELEMENTS, flown[:3]], atol=1e-6)


def test_a_burn_at_a_legs_end_counts_once():
    dynamics = Dynamics(RADIUS_M, False, [BURN])
    halfway, _ = dynamics.leg(0.0, BURN.t_s).carry(ELEMENTS)
    whole, _ = dynamics.leg(0.0, 2000.0).carry(ELEMENTS)
    np.testing.assert_allclose(dynamics.leg(BURN.t_s, 2000.0).carry(halfway)[0], whole)


def test_second_order_terms_follow_two_body_motion_a_hundred_times_closer():
    case, end_s = cases.CASES[2], cases.TIMES_S[-1]
    dynamics, true = case.dynamics, cases.true_positions(case)[-1]
    linear, _ = dynamics.position(lroe.epoch_shift(cases.MEAN_MOTION * end_s) @ case.elements_m)
    position, _ = dynamics.position(dynamics.leg(0.0, end_s).carry(case.elements_m)[0])
    assert np.linalg.norm(position - true) < np.linalg.norm(linear - true) / 100


def test_process_noise_equals_its_integral():
    dynamics = Dynamics(RADIUS_M, False)
    span = dynamics.mean_motion * 9000

    def spread(phase):
        response = lroe.epoch_shift(span - phase) @ lroe.variational_matrix(0.0)
        return response @ response.T

    root = dynamics.leg(0.0, 9000.0).noise_root
    np.testing.assert_allclose(root.T @ root, quad_vec(spread, 0, span)[0], rtol=1e-6, atol=1e-6)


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


@pytest.mark.parametrize("curved", [False, True])
def test_jacobians_of_position_and_motion(curved):
    dynamics, large = Dynamics(RADIUS_M, curved, [BURN]), 500 * ELEMENTS
    for function in (dynamics.position, dynamics.leg(100.0, 8000.0).carry):
        numerical = numerical_jacobian(lambda x, f=function: f(x)[0], large, 1.0)
        np.testing.assert_allclose(function(large)[1], numerical, atol=1e-8)


def test_misfit_and_its_jacobian_at_any_angle():
    rng = np.random.default_rng(0)
    for measured, position in [*rng.normal(size=(30, 2, 3)), np.array([[0, 0, 1.0], [0, 0, 2.0]])]:
        sighting = Sighting(0.0, sky_axes(measured), np.eye(3), 3.0)
        residual, jacobian = sighting.misfit(position)
        assert -residual[:2] == pytest.approx(sky_offset(sighting.axes @ position))
        assert residual[2] == pytest.approx(math.log(3 / np.linalg.norm(position)))
        numerical = numerical_jacobian(lambda p, s=sighting: -s.misfit(p)[0], position, 1e-6)
        np.testing.assert_allclose(jacobian, numerical, atol=1e-6)


def test_rescaling_and_its_jacobians():
    change = np.array([10.0, 20.0, -5.0, -80.0, 30.0, 0.0])
    moved, jacobian = rescaled(ELEMENTS, change)
    numerical = numerical_jacobian(lambda d: rescaled(ELEMENTS, d)[0], change, 1e-3)
    np.testing.assert_allclose(jacobian, numerical, atol=1e-8)
    np.testing.assert_allclose(jacobian @ ELEMENTS, moved)  # the scale stays the scale
    numerical = numerical_jacobian(lambda x: np.log(extent_m(x)), ELEMENTS, 1e-3)
    np.testing.assert_allclose(log_range_gradient(ELEMENTS), numerical, atol=1e-10)


def test_a_filter_linearised_elsewhere_recentres_to_where_it_was():
    here = Hypothesis(Dynamics(RADIUS_M, False), SlowErrors(), 0.0, ELEMENTS, (5.0, 0.3))
    here.believe(ELEMENTS, np.eye(6))
    here.recentre()
    elsewhere = 1.2 * ELEMENTS + 3.0
    there = here.about(elsewhere)
    np.testing.assert_allclose(there.nominal, elsewhere)
    there.recentre()
    np.testing.assert_allclose(there.nominal, here.nominal, atol=0.5)
    np.testing.assert_allclose(there.state.covariance, here.state.covariance, atol=0.02)
