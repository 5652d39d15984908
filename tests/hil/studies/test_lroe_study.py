import json

import numpy as np
import pytest

from flightsw.geometry import apply, sky_offset
from hil.studies.lroe import cases
from hil.studies.lroe.filters import paper_filter, positions_under_j2, product_filter


def test_the_camera_has_the_papers_noise():
    assert pytest.approx(1.56e-5, rel=0.005) == cases.BEARING_SIGMA_RAD
    assert pytest.approx(0.02, abs=0.005) == 200 * cases.RANGE_SIGMA
    rng, positions = np.random.default_rng(0), np.tile([200.0, 0.0, 0.0], (len(cases.TIMES_S), 1))
    runs = [cases.camera(positions, False, rng) for _ in range(40)]
    axes = np.array([[sighting.axes for sighting in run] for run in runs])
    errors = sky_offset(apply(axes, positions))
    lag = round(cases.DRIFT_TIME_S / cases.INTERVAL_S)
    assert np.diff(errors, axis=1).std() == pytest.approx(2**0.5 * 1.56e-5, rel=0.03)
    lagged = (errors[:, lag:] * errors[:, :-lag]).mean()
    assert lagged == pytest.approx(cases.DRIFT_SIGMA_RAD**2 / np.e, rel=0.6)


@pytest.mark.parametrize(("case", "bar_m"), list(zip(cases.CASES, (0.1, 0.1, 643), strict=True)))
def test_both_filters_shed_the_first_guesss_error(case, bar_m):
    for estimate, path in (
        (paper_filter, cases.true_positions),
        (product_filter, positions_under_j2),
    ):
        sightings = cases.camera(path(case), case.form == "rectilinear", np.random.default_rng(0))
        error = estimate(case, sightings, case.guess_m) - case.elements_m
        assert np.abs(error).max() < 2 * bar_m  # one run; the bar is on the RMS of many


@pytest.mark.slow
def test_the_study_meets_the_papers_accuracy(cli):
    result = cli("study", "lroe", "--json")
    rows = {row["quantity"]: row for row in json.loads(result.out)["rows"]}
    for form, bar_m in (("rectilinear", 0.1), ("non-dimensional", 0.1), ("curvilinear", 643)):
        row = rows[f"{form}, worst element, no process noise (m)"]
        assert row["measured"] < bar_m and row["ours"] < bar_m
    poor = rows["curvilinear, worst element, poor first guess (m)"]
    assert poor["ours"] < poor["measured"] / 2
