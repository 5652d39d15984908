import math
from types import SimpleNamespace

import numpy as np
import pytest

from flightsw.config.navigation import Brightness
from flightsw.geometry import azimuth_elevation, direction, sky_axes
from flightsw.measurement.brightness import apparent_log_range
from flightsw.measurement.heading import Solution, sky_covariance
from flightsw.records import Heading
from tests.support.derivatives import numerical_jacobian

SOURCE = Brightness(rate_cps=100, range_m=50, scatter=0)


def test_a_headings_sigmas_are_those_of_its_azimuth_and_elevation():
    source, covariance = direction(2.0, 1.1), 1e-6 * np.array([[4.0, -3.0], [-3.0, 9.0]])
    transit = SimpleNamespace(t_s=0.0, rate_cps=0.0, sigma_rate_cps=0.0, edges=0)
    heading = Solution(source, covariance).heading(transit)
    jacobian = numerical_jacobian(
        lambda offset: np.array(azimuth_elevation(source + offset @ sky_axes(source)[:2])),
        np.zeros(2),
        1e-6,
    )
    expected = jacobian @ covariance @ jacobian.T
    assert np.square(heading[3:5]) == pytest.approx(expected.diagonal())
    assert heading.correlation == pytest.approx(-0.5)
    assert sky_covariance(heading) == pytest.approx(covariance)


def counted(rate_cps, sigma_cps):
    return Heading(0.0, 0.0, 0.0, 1e-3, 1e-3, 0.0, rate_cps, sigma_cps, 4)


@pytest.mark.parametrize("range_m", [6, 20, 300])
def test_a_count_rate_gives_range_by_the_inverse_square_and_through_dead_time(range_m):
    true_cps = 100 * (50 / range_m) ** 2
    recorded_cps = true_cps * math.exp(-true_cps * 55e-6)
    log_range, _ = apparent_log_range(counted(recorded_cps, 0.1), SOURCE, 55)
    assert math.exp(log_range) == pytest.approx(range_m)


def test_range_is_half_as_uncertain_as_the_rate():
    scattered = SOURCE.model_copy(update={"scatter": 0.03})
    assert apparent_log_range(counted(100, 4), scattered, 0)[1] == pytest.approx(0.025)


@pytest.mark.parametrize(("rate_cps", "sigma_cps"), [(2, 1), (6000, 10)])
def test_a_faint_or_saturated_rate_gives_no_range(rate_cps, sigma_cps):
    assert apparent_log_range(counted(rate_cps, sigma_cps), SOURCE, 55) is None
