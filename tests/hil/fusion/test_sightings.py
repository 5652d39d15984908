import numpy as np
import pytest

from flightsw.geometry import direction, separation, sky_axes, unit
from hil.fusion import sightings as model
from tests.support.derivatives import numerical_jacobian

ORIGIN = np.array([7e6, 1e6, -2e6])


def sighted(lines, noise_root=((1e-3, 0.0), (0.0, 1e-3))):
    n = len(lines)
    origin, roots = np.tile(ORIGIN, (n, 1)), np.tile(noise_root, (n, 1, 1))
    return model.Sightings(np.zeros(n), np.arange(n), origin, sky_axes(lines), roots)


@pytest.mark.parametrize("miss", [0.0, 1e-4, 0.3, 5.0])
def test_normal_plane_residual_is_the_true_angle_with_the_right_jacobian(miss):
    rng = np.random.default_rng(1)
    for line in [*np.eye(3), *-np.eye(3), *unit(rng.normal(size=(10, 3)))]:
        axes, target = sky_axes(line), line + miss * rng.normal(size=3)

        def residual(position, axes=axes):
            return model.normal_plane_residual(np.zeros(3), axes, position)

        assert np.hypot(*residual(target)[0]) == pytest.approx(separation(line, unit(target)))
        numerical = numerical_jacobian(lambda r: -residual(r)[0], target, 1e-6)
        assert residual(target)[1] == pytest.approx(numerical, abs=1e-7)


def test_slopes_have_the_right_jacobian():
    line = np.array([3.0, -4.0, 2.0])
    numerical = numerical_jacobian(lambda r: model.slopes(r)[0], line, 1e-6)
    assert model.slopes(line)[1] == pytest.approx(numerical, abs=1e-8)


def test_slopes_and_condition_number_are_those_of_the_papers_two_planes():
    seen = sighted(unit(np.random.default_rng(2).normal(size=(50, 3))))
    planes = model.geocentric_planes(seen)
    inverted = np.linalg.solve(planes[..., :2], planes[..., 2:])[..., 0]
    assert model.slopes(seen.axes[:, 2])[0] == pytest.approx(inverted)
    assert model.condition_number(seen) == pytest.approx(np.linalg.cond(planes[..., :2]))


def test_converted_bias_and_covariance_match_sampling_near_the_singularity():
    noise_root = np.array([[2e-3, 3e-4], [0.0, 1e-3]])
    seen = sighted(direction([0.7], [0.015]), noise_root)
    draws = np.random.default_rng(3).normal(size=(400_000, 2)) @ noise_root
    draws = np.concatenate([draws, -draws])
    exact = model.slopes(seen.axes[0, 2])[0]
    errors = model.slopes(seen.axes[0, 2] + draws @ seen.axes[0, :2])[0] - exact
    debiased, root = model.converted_slopes(seen)
    assert exact - debiased[0] == pytest.approx(errors.mean(0), rel=0.03)
    # The first order alone is 4% out along the slopes, and 1.5% across.
    whitened = errors @ np.linalg.inv(root[0])
    assert np.cov(whitened.T) == pytest.approx(np.eye(2), abs=0.01)


@pytest.mark.parametrize(
    ("target_km", "max_range_m", "seen"),
    [
        ((7000, 500, 0), 600e3, True),
        ((7000, 700, 0), 600e3, False),
        ((-7000, 0, 0), np.inf, False),
        ((6500, 0, 0), np.inf, True),  # the Earth lies behind the target
        ((9000, 0, 0), np.inf, True),  # and behind the observer
        (7000 * direction(np.radians(48), 0), np.inf, True),  # the limb is at 48.7°
        (7000 * direction(np.radians(49.5), 0), np.inf, False),
    ],
)
def test_the_earth_and_the_sensors_range_hide_the_target(target_km, max_range_m, seen):
    assert model.in_view(np.array([7e6, 0, 0]), 1e3 * np.array(target_km), max_range_m) == seen
