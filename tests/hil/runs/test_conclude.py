import argparse
import json
import math

import pytest

from flightsw.config import Config
from flightsw.records import MISSING, Event, Level, Quality
from hil.files.settings import override
from hil.runs.conclude import conclude, describe
from hil.runs.folder import RunFolder
from hil.version import version
from tests.support.runs import ONE_OF_EACH, flight, quiet_sample

HEADING, _, REJECTION, ESTIMATE, TRACK, TRACKING = ONE_OF_EACH[7:13]
TRUTH_COLUMNS = "t_s,r_m,t_m,n_m,da_m,dlambda_m,dex_m,dey_m,dix_m,diy_m,az_deg,el_deg\n"


@pytest.fixture
def told(tmp_path, capsys):
    def run(records, config=None, hill_m=None, **extra):
        folder = RunFolder(
            tmp_path, override(config or flight()[1], ["name=Trial"]), started_unix_s=1.8e9
        )
        folder.record([*map(quiet_sample, range(1, 601)), *records])
        if hill_m:
            rows = (f"{t_s},{hill_m},0,0,0,0,0,0,-86,28.65\n" for t_s in range(0, 200, 50))
            (tmp_path / "truth.csv").write_text(TRUTH_COLUMNS + "".join(rows))
        summary = folder.close(wall_s=1.25, **extra)
        status = conclude(tmp_path, summary, argparse.Namespace(json=False, no_report=True))
        assert status == ("unsaved_bytes" in extra)
        return capsys.readouterr().out

    return run


def test_a_good_run_in_full(told, tmp_path):
    assert told([HEADING, REJECTION, REJECTION, ESTIMATE, TRACKING], hill_m="0,-42000,0") == (
        "Run        Trial: 600 s of data in 1.25 s, 600 cycles\n"
        "Target     tracked, 1 heading\n"
        "Range      42.17 km ± 0.41 km (1σ, 1.0%) at t = 60 s\n"
        "Position   radial +1.20 km, along track -39.00 km, normal +16.00 km\n"
        "True error +0.17 km in range (0.4%, 0.4σ)\n"
        "Forces     J2 alone\n"
        "Rejected   2 × sun\n"
        f"Date       2027-01-15T08:00:01Z, flightsw {version()}\n"
        f"Results    {tmp_path}\n"
    )
    truth = json.loads((tmp_path / "summary.json").read_text())["truth"]
    assert truth["range_error_m"] == pytest.approx(171.554, abs=1e-3)


def test_a_near_target_is_in_metres_and_a_miss_is_called_one(told):
    text = told([HEADING, ESTIMATE._replace(hill_m=(0, 50, 0), sigma_range_m=0.3)], hill_m="0,52,0")
    assert "50.00 m ± 0.30 m" in text
    assert "outside 3σ" in text


def test_a_range_that_is_not_observable_is_not_quoted(told):
    text = told([HEADING, ESTIMATE._replace(quality=Quality.SHAPE_ONLY)])
    assert "not observable" in text
    assert "along track -0.9248" in text
    assert "km" not in text


def test_no_target(told):
    assert "not found: every pass was rejected" in told([REJECTION])


def test_headings_only(told):
    text = told([HEADING], Config(), hill_m=",,")
    assert "azimuth -85.944°, elevation 28.648° ± 0.013°" in text
    assert "True error 0.049°" in text
    assert "no [servicer] orbit" in text


def test_the_tracker_has_no_range_to_miss(told):
    text = told([HEADING, TRACK], override(Config(), ["filter.model=tracker"]))
    assert "elevation 53.130°" in text
    assert "Range" not in text


def test_lost_data_fails_the_run(told):
    assert "1,234 bytes could not be written" in told([], unsaved_bytes=1234)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ([], "no counts from a turning platform"),
        ([quiet_sample(t)._replace(angle_rad=1.0) for t in range(900)], "no counts from a turn"),
        ([quiet_sample(t)._replace(angle_rad=math.nan) for t in range(900)], "no counts from"),
        ([quiet_sample(t)._replace(counts=(MISSING,) * 6) for t in range(900)], "no counts from"),
        ([quiet_sample(t) for t in range(630, 811)], "cover only 0.25 of a turn"),
        ([quiet_sample(t) for t in range(900)], "no source crossed"),
    ],
)
def test_the_sky_is_called_empty_only_if_it_was_searched(tmp_path, samples, cause):
    folder = RunFolder(tmp_path, Config())
    folder.record(samples)
    assert cause in dict(describe(folder.close()))["Target"]


def test_the_papers_filter_without_a_prior_is_not_waited_for(told):
    text = told([HEADING, Event(0.0, Level.WARNING, "no_prior", "")])
    assert "not estimated: the paper's filter needs a [prior]" in text
