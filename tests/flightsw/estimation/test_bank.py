"""The start-up's updates between fits, against the information form of the Kalman filter."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import inv

from flightsw.estimation.orbit.bank import RangeBank
from flightsw.estimation.orbit.startup import _merge
from flightsw.measurement.heading import sky_covariance
from flightsw.records import Heading


def test_each_range_is_updated_and_weighed_as_a_linear_problem_would_be(monkeypatch):
    monkeypatch.setattr(RangeBank, "advance", lambda *_: None)
    random = np.random.default_rng(0)
    h, measured = random.normal(size=(3, 2, 6)), random.normal(size=(3, 2))
    states, roots = random.normal(size=(3, 6)), random.normal(size=(3, 6, 6))
    covariance, noise = roots @ roots.swapaxes(1, 2), np.array([[4.0, 1.0], [1.0, 2.0]])
    predicted = np.einsum("kij,kj->ki", h, states)
    frame = SimpleNamespace(linearise=lambda *_: (predicted - measured, h.swapaxes(1, 2)))
    bank = RangeBank(frame, states.copy(), covariance.copy(), np.zeros(3), False, 1.0, (0.0, 0.0))
    bank.update(SimpleNamespace(noise=lambda _: noise), SimpleNamespace(t_s=[0.0]))

    for k, prior in enumerate(covariance):
        posterior = inv(inv(prior) + h[k].T @ inv(noise) @ h[k])
        mean = posterior @ (inv(prior) @ states[k] + h[k].T @ inv(noise) @ measured[k])
        residual, moved = measured[k] - h[k] @ mean, mean - states[k]
        least_chi2 = residual @ inv(noise) @ residual + moved @ inv(prior) @ moved
        assert bank.covariance[k] == pytest.approx(posterior)
        assert bank.states[k] == pytest.approx(mean)
        assert bank.log_likelihood[k] == pytest.approx(-least_chi2 / 2)


def test_two_headings_merge_into_their_weighted_mean():
    earlier = Heading(0.0, 0.5, 0.0, 1e-3, 3e-3, 0.5, 0.0, 0.0, 4)
    later = Heading(9.0, 0.6, 0.0, 2e-3, 1e-3, -0.3, 0.0, 0.0, 4)
    disagreement = np.array([2e-4, -1e-4])
    merged = _merge(earlier, later, disagreement)
    covariance = inv(inv(sky_covariance(earlier)) + inv(sky_covariance(later)))
    shift = covariance @ inv(sky_covariance(earlier)) @ disagreement
    assert merged.t_s == later.t_s
    assert sky_covariance(merged) == pytest.approx(covariance, rel=1e-6)
    assert [merged.az_rad - later.az_rad, merged.el_rad] == pytest.approx(shift, rel=1e-6)
