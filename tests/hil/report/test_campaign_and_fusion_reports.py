import json

import pytest

from hil.campaign.wording import describe
from hil.chi_square import chi_square_band
from hil.report.consistency import judge
from hil.report.wording import figures, length
from hil.version import version

pytestmark = pytest.mark.filterwarnings("error")


def campaign(cli, folder, scenario, *options):
    quick = "--runs", 2, "--workers", 1, "--no-report", "--json"
    return json.loads(cli("campaign", scenario, "--out", folder, *quick, *options).out)


def test_consistency_is_judged_against_chi_square():
    band = chi_square_band(2, 50, 0.95)
    assert band == pytest.approx((74.222 / 50, 129.561 / 50), abs=1e-4)  # tables, 100 degrees
    answers = [judge(mean, 2, *band)[0] for mean in (0.5, 2.5, 2.8, 4)]
    assert answers == ["Cautious", "Consistent", "Nearly consistent", "Overconfident"]


def test_a_campaign(cli, report, tmp_path):
    summary = campaign(cli, tmp_path, "case1", "--duration", 4000)
    page = report(tmp_path)
    assert page.headline.startswith(
        f"RMS range error {figures(summary['range_error_rms_pct'], 2)}%"
    )
    assert f"Mean NEES {figures(summary['nees_mean'])}" in page.verdict
    assert "Cramér-Rao bound" in page.plotted
    assert f"(95%: {figures(summary['range_error_low_pct'], 2)}% to " in page.headline
    assert f"{summary['date']} · " in page.markup and f"flightsw {version()}" in page.markup

    (tmp_path / "runs.csv").write_text("point\n1\n")
    outcome = cli("report", tmp_path)
    assert (outcome.status, "not as flightsw wrote it" in outcome.err) == (2, True)


def test_a_sweep_names_no_winner_among_equals_and_keeps_values_as_text(cli, report, tmp_path):
    sweeps = "--sweep", "world.target.rate_cps=50,5000", "--sweep", "name=<script>,$a^$"
    summary = campaign(cli, tmp_path, "bench", "--duration", 80, *sweeps)
    page = report(tmp_path)
    assert page.headline.startswith("No clear best in heading error: 2 runs cannot tell")
    assert (summary["best_point"], summary["leading_points"][:2]) == (None, [3, 4])
    assert f"Verdict    {page.headline}" in list(describe(summary))
    assert "name = $a^$" in page.plotted


def test_a_campaign_that_finds_nothing(cli, report, tmp_path):
    campaign(cli, tmp_path, "case1", "--duration", 1500, "--set", "world.target.rate_cps=0.001")
    page = report(tmp_path)
    assert page.headline == "No run found a target"
    assert page.tone != "good"


@pytest.mark.slow
def test_a_fusion(cli, report, tmp_path):
    for name in ("pair", "pair2"):
        assert (
            cli("sil", name, "--duration", 12_000, "--out", tmp_path / name, "--no-report").status
            == 0
        )
    out = tmp_path / "fused"
    fused = cli(
        "fuse", tmp_path / "pair", tmp_path / "pair2", "--out", out, "--no-report", "--json"
    )
    page = report(out)
    first = json.loads(fused.out)["runs"][0]
    found = f"{length(first['range_m'], 4)} ± {length(first['sigma_range_m'], 2)}"
    assert page.headline == f"Target found at {found} from observer 1"
    assert page.sections == ["Range", "Position", "Observers", "Residuals"]
    assert "from t = 0 at 2030-06-21" in page.markup
    assert "error in x (m)" in page.plotted
