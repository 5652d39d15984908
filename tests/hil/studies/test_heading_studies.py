import json
import math

import pytest

from hil.studies import heading_error


def test_coverage_is_the_paper_s_and_the_area_of_its_zones(cli):
    rows = json.loads(cli("study", "coverage", "--json").out)["rows"]
    zones = [2 * (1 + math.sin(math.radians(15))), 2 * math.sin(math.radians(75))]
    assert [row["measured"] for row in rows] == pytest.approx(zones, abs=0.002)
    assert [round(row["measured"], 2) for row in rows] == [row["published"] for row in rows]


@pytest.mark.parametrize("case", [1, 2])
@pytest.mark.parametrize("rate_hz", [0.1, 1.0, pytest.param(10.0, marks=pytest.mark.slow)])
def test_the_baseline_is_within_a_factor_of_two_of_table_3(case, rate_hz):
    measured = heading_error.errors_deg(case, 0.5, rate_hz, 0, paper=True).std(0)
    ratios = measured / heading_error.PUBLISHED[3, 0.5, rate_hz][case - 1][1::2]
    assert ratios.min() > 0.5 and ratios.max() < 2


@pytest.mark.slow
def test_the_study_sets_ours_beside_the_paper_s(cli, monkeypatch):
    setting = (3, 0.5, 1.0)
    monkeypatch.setattr(heading_error, "PUBLISHED", {setting: heading_error.PUBLISHED[setting]})
    rows = json.loads(cli("study", "heading-error", "--json").out)["rows"]
    assert rows[3]["quantity"] == "Table 3, case 1, 0.5°/s, 1 Hz: elevation σ, deg"
    assert [row["published"] for row in rows[1::2]] == [0.079, 0.135, 0.090, 0.156]
    # Four edges, each anywhere in a step of 0.5°, allow no better azimuth than this.
    assert [row["ours"] for row in rows[1::4]] == pytest.approx([0.5 / math.sqrt(48)] * 2, rel=0.15)
