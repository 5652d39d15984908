import csv
import json

import numpy as np
import pytest

from flightsw.records import Track
from hil.files.settings import load_scenario
from hil.runs.log import open_log
from hil.studies.heading_tracker import paper, track_errors
from sim.world.truth import Truth


def worst_error_in_sigmas(run):
    tracks = [record for record in open_log(run).records() if isinstance(record, Track)]
    errors, sigmas = track_errors(tracks, Truth(load_scenario("flyby", []), 0, 600.0))
    return np.abs(errors / sigmas).max()


def test_the_study_reproduces_the_paper(cli):
    result = cli("study", "heading-tracker", "--runs", 2, "--json")
    assert result.status == 0
    rows = {row["quantity"]: row for row in json.loads(result.out)["rows"]}
    published = [row for row in rows.values() if row["published"] is not None]
    assert len(published) == 10
    for row in published:  # to the figures that the paper prints
        places = 0.05 if "time" in row["quantity"] else 1e-4
        assert row["measured"] == pytest.approx(row["published"], abs=places)
    assert rows["heading and rate components within 3σ (%)"]["ours"] == 100
    error = rows["track error, RMS (deg)"]
    assert error["ours"] < error["measured"] / 2


def test_triggers_are_grouped_by_the_gaps_between_passes():
    times_s = np.array([1, 2, 3, 4, 37, 38, 73, 74, 75, 109, 110, 111, 112.0])
    assert [len(group) for group in paper.groups(times_s)] == [4, 2, 3, 4]


def test_flyby_through_the_emulated_devices_and_replayed(cli, tmp_path):
    run, again = tmp_path / "run", tmp_path / "again"
    assert cli("sil", "flyby", "--out", run, "--no-report").status == 0
    assert worst_error_in_sigmas(run) < 3
    with (run / "headings.csv").open() as file:
        assert float(next(csv.DictReader(file))["t_s"]) == pytest.approx(22.4, abs=0.5)
    assert cli("replay", run, "--out", again, "--no-report").status == 0
    assert (again / "tracks.csv").read_bytes() == (run / "tracks.csv").read_bytes()
