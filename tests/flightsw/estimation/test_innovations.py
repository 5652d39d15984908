import numpy as np
import pytest

from flightsw.estimation.innovations import InnovationMonitor
from flightsw.records import Residual


def verdicts(in_sigmas):
    monitor = InnovationMonitor()
    for across, up in in_sigmas:
        monitor.add(Residual(0.0, 1e-3 * across, 1e-3 * up, across**2 + up**2, True))
        yield monitor.diverged


def test_honest_innovations_never_count_as_divergence():
    assert not any(verdicts(np.random.default_rng(0).normal(size=(3000, 2))))


@pytest.mark.parametrize("bias", [(3, 0), (0, -3), (-2.2, 2.2)])
def test_a_bias_of_three_sigma_is_caught_within_a_dozen_headings(bias):
    innovations = np.random.default_rng(1).normal(size=(42, 2))
    innovations[30:] += bias
    assert list(verdicts(innovations))[-1]
