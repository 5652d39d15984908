"""The model of the instrument, against quadrature, finite differences and the simulator."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr

from flightsw.config import Config
from flightsw.detection.cones import Cones
from flightsw.geometry import direction
from flightsw.measurement import response, source
from flightsw.measurement.counts import CountsModel
from flightsw.measurement.exposure import Exposure
from hil.files.settings import load_scenario
from sim.world.stream import samples

PLACES = "detectors.2.position_mm=[40, 30, 0]", "detectors.3.position_mm=[-20, 10, 30]"
WHERE = direction(*np.radians([60, 22]))


@pytest.mark.parametrize("seed", range(20))
def test_an_edge_is_the_mean_of_its_profile_over_a_reading(seed):
    depth, swept, sigma, roundness = np.random.default_rng(seed).random(4) * [2, 2, 1, 1] + 0.01

    def profile(x):
        ramp = np.clip(x / (12**0.5 * sigma) + 0.5, 0, 1)
        return (1 - roundness) * ramp + roundness * ndtr(x / sigma)

    mean = quad(profile, depth - 1 - swept / 2, depth - 1 + swept / 2)[0] / swept
    given = (np.array([each]) for each in (depth - 1, swept, sigma**2, roundness))
    assert response.edge_response(*given).value == pytest.approx([mean], abs=1e-6)


def model_of(config: Config, end_s, counts=0):
    """Detectors 2 and 3, turning from zero at 1°/s and read each second."""
    parts, both_s = 4, np.tile(end_s, 2)
    shares = (np.arange(parts) + np.array([[0], [0.5], [1]]))[:, None] / parts
    t_s = (both_s[:, None] - 1 + shares).reshape(3, -1)
    detector, ones = np.repeat([1, 2], len(end_s)), np.ones(len(both_s))
    exposure = Exposure(
        counts * ones, ones, detector, parts, t_s, np.radians(t_s), Cones(config), 0.0, False
    )
    free = source.FreeSource(exposure, WHERE, 60.0, 15.0, np.zeros(3))
    model = CountsModel(exposure, np.full(6, 2.0), [], [free])
    parameters = np.zeros(model.size)
    parameters[: response.EFFICIENCY] = math.radians(3) ** 2 / 12, 0, 1, 55e-6, 0, 1 / 0.3
    parameters[model.blocks[0]][source.RATE] = 3000
    return model, parameters, [np.zeros(t_s.shape[1])]


def test_it_expects_what_the_simulator_counts_of_a_near_bright_source():
    world = "start_angle_deg=0", "edge_width_deg=3", "cosine_response=true", "background_cps=2"
    world += "target.direction_deg=[60, 22]", "target.range_m=0.3", "target.rate_cps=3000"
    settings = "loop.rate_hz=1", "platform.rate_deg_s=1", *PLACES, *(f"world.{w}" for w in world)
    scenario = load_scenario("bench", settings)
    read = list(samples(scenario, 0, 100))[20:]
    model, parameters, blurs = model_of(scenario, np.array([each.t_s for each in read]))
    expected = model.expected(parameters, blurs, 0.0).counts
    counted = np.array([each.counts[1:3] for each in read]).T.ravel()
    assert expected.max() > 2000
    assert np.mean((counted - expected) ** 2 / expected) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize("extent_deg2", [(0.3, 0.1, 0.2), (9, 3, 2)])
def test_its_derivatives_are_those_of_its_counts(extent_deg2):
    model, parameters, blurs = model_of(load_scenario("bench", PLACES), np.arange(20.0, 100))
    block, steps = model.blocks[0], np.full(model.size, 1e-6)
    parameters[block][source.EXTENT] = np.radians(np.radians(extent_deg2))
    parameters[response.ROUNDNESS] = 0.5
    steps[[response.EDGE_VARIANCE, response.DEAD_TIME]] = steps[block][source.EXTENT] = 1e-9
    jacobian = model.expected(parameters, blurs, 0.0).jacobian
    for row, step in zip(jacobian, np.diag(steps), strict=True):
        up, down = (model.expected(parameters + s, blurs, 0.0).counts for s in (step, -step))
        numerical = (up - down) / (2 * step.max())
        # Small terms are left out, such as how the cosine changes with the source's place.
        assert np.linalg.norm(row - numerical) <= 0.15 * np.linalg.norm(numerical) + 1e-6
