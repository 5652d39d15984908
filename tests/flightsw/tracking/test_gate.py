import math
from types import SimpleNamespace

import numpy as np
import pytest

from flightsw.geometry import direction
from flightsw.measurement.heading import Solution
from flightsw.measurement.prediction import Prediction
from flightsw.tracking.gate import in_gate

SIGMA_RAD = 5e-3  # of the innovation: 3 parts the heading's, and 4 the prediction's
PREDICTION = Prediction(direction(0.0, [0.0]), 4e-3**2 * np.eye(3), 0.0)


def solution(sigmas):
    return Solution(direction(0.0, sigmas * SIGMA_RAD), 3e-3**2 * np.eye(2))


def gated(*solutions, prediction=PREDICTION, sure=True):
    transit = SimpleNamespace(sure=sure)
    return in_gate(SimpleNamespace(prediction=prediction, guided=solutions, transit=transit), 5.0)


@pytest.mark.parametrize("sigmas", [0, 4.95, -4.95, 5.05, -5.05])
def test_the_gate_is_as_wide_as_asked_in_sigmas_of_the_innovation(sigmas):
    assert (gated(solution(sigmas)) is not None) == (abs(sigmas) < 5)


def test_a_mirror_pair_needs_one_side_clearly_nearer():
    near, other = solution(1), solution(-2)
    assert gated(solution(-4.5), near) is near
    assert gated(near, other) is None


def test_only_a_tight_prediction_vouches_for_a_pass_that_may_be_noise():
    vague = PREDICTION._replace(covariance=math.radians(5) ** 2 * np.eye(3))
    assert gated(solution(0), sure=False) is not None
    assert gated(solution(0), prediction=vague) is not None
    assert gated(solution(0), prediction=vague, sure=False) is None
    assert gated(solution(0), prediction=PREDICTION._replace(settled=False), sure=False) is None


def test_a_pass_that_may_be_noise_must_be_near_however_wide_its_gate():
    vague = Solution(direction(0.0, math.radians(6)), math.radians(2) ** 2 * np.eye(2))
    assert gated(vague) is vague and gated(vague, sure=False) is None
