import json

import numpy as np
import pytest

from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import from_classical
from flightsw.dynamics.roe import hill_axes
from flightsw.geometry import apply, norm
from hil.studies import photometry as study
from sim.world.formation import coast


def test_the_magnitude_is_the_papers():
    sun = np.array([-1.0, 0.0, 0.0])
    full, far, half = study.sensor(np.array([[1e3, 0, 0], [1e4, 0, 0], [0, 1e3, 0]]), sun)[:, 2]
    assert full == pytest.approx(-15.2006, abs=1e-4)  # 8π millionths of the Sun's flux
    assert (far - full, half - full) == pytest.approx((5.0, 0.7526), abs=1e-4)


def test_clohessy_wiltshire_motion_is_the_closed_form():
    truth = study.geostationary().truth
    n, (x, _, _, _, vy, vz) = 7.2921598618e-5, truth[0]
    angle = n * study.STEP_S * np.arange(len(truth))
    radial = 4 * x + 2 * vy / n - (3 * x + 2 * vy / n) * np.cos(angle)
    along = (6 * x + 4 * vy / n) * np.sin(angle) - (6 * x + 3 * vy / n) * angle
    expected = np.column_stack([radial, along, vz / n * np.sin(angle)])
    assert norm(truth[:, :3] - expected).max() < 0.1


def test_the_eccentric_model_follows_two_integrated_orbits():
    truth, start = study.eccentric().truth, study.absolute().truth[0]
    t_s = study.STEP_S * np.arange(len(truth))
    assert start[6:] == pytest.approx(brouwer.to_state(from_classical(study.LOW_CHIEF), 0.0))
    chief, deputy = coast(start[6:], t_s, 0.0), coast(start[6:] + start[:6], t_s, 0.0)
    offset_m = apply(hill_axes(chief), (deputy - chief)[:, :3])
    assert norm(truth[:, :3] - offset_m).max() < 1.0  # the model is linear in the offset
    assert truth[:, 6] == pytest.approx(norm(chief[:, :3]), abs=0.1)


def test_the_absolute_model_steps_along_the_integrated_truth():
    case = study.absolute()
    assert np.abs(case.step(case.truth[:-1]) - case.truth[1:]).max() < 1e-3


def test_magnitude_gives_the_range_that_angles_alone_cannot():
    case = study.geostationary()
    case = case._replace(truth=case.truth[:4320], sun=case.sun[:4320])
    both, nees = study.navigate(case, np.random.default_rng(0), with_magnitude=True)
    angles, _ = study.navigate(case, np.random.default_rng(0), with_magnitude=False)
    assert norm(both[-1, :3]) < 100 < norm(angles[-1, :3]) and nees < 22.5


@pytest.mark.slow
def test_the_command_meets_the_papers_figures(cli):
    rows = json.loads(cli("study", "photometry", "--runs", 4, "--json").out)["rows"]
    published = [row for row in rows if row["published"] is not None]
    assert len(published) == 4
    assert all(row["measured"] < row["published"] for row in published)
