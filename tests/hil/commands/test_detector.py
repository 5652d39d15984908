import json

import pytest

from tests.support.x123 import UdpUnit, bench_config


@pytest.fixture
def preset(tmp_path):
    def write(text):
        path = tmp_path / "preset.txt"
        path.write_text(f"[DP5 Configuration File]\n{text}", "utf-16")
        return path

    return write


def test_a_dry_run_needs_no_config_and_states_what_it_assumes(cli, preset):
    outcome = cli("detector", "configure", preset("HVSE=180;\nRESC=Y;\n"), "--dry-run")
    assert outcome.status == 0 and "RESC=Y; HVSE=180;" in outcome.out
    assert "assumes a Si-PIN that takes up to 180 V" in outcome.out
    assert "sets no TECS, PAPS" in outcome.out


@pytest.mark.parametrize(
    ("bias", "cause"), [(700, "700 V is above the maximum"), (-110, "wrong sign")]
)
@pytest.mark.parametrize("dry_run", [["--dry-run"], []])
def test_a_foreign_bias_is_refused_before_any_contact(cli, tmp_path, preset, bias, cause, dry_run):
    with UdpUnit() as far:
        config = bench_config(tmp_path, far.url)
        outcome = cli(
            "detector", "configure", preset(f"HVSE={bias};"), "--config", config, *dry_run
        )
    assert outcome.status == 2 and cause in outcome.err and not far.requests


def test_a_dry_run_for_another_sensor(cli, preset):
    path = preset("HVSE=-110;")
    assert (
        cli("detector", "configure", path, "--dry-run", "--set", "detectors.1.sensor=sdd")[0] == 0
    )


def test_the_assumed_limit_never_applies_to_a_real_unit(cli, preset):
    with UdpUnit() as far:
        port = f"detectors.1.port={far.url}"
        outcome = cli("detector", "configure", preset("HVSE=100;"), "--set", port)
    assert outcome.status == 2 and "max_bias_v" in outcome.err and not far.requests


@pytest.mark.parametrize("save", [[], ["--save"]])
def test_settings_are_sent_verified_and_saved_only_if_asked(cli, tmp_path, preset, save):
    path = preset("GAIN=35;\nHVSE=150;")
    with UdpUnit() as far:
        config = bench_config(tmp_path, far.url)
        outcome = cli("detector", "configure", path, "--config", config, "--json", *save)
    assert json.loads(outcome.out)["readback"] == ["GAIN=35.000", "HVSE=150"]
    assert far.unit.flash_writes == len(save)


def test_a_setting_that_the_unit_refuses_is_named(cli, tmp_path, preset):
    with UdpUnit() as far:
        config = bench_config(tmp_path, far.url)
        outcome = cli("detector", "configure", preset("TPEA=0.1;"), "--config", config)
    assert outcome.status == 1 and "detector 1" in outcome.err and "TPEA=0.1" in outcome.err


def test_one_of_several_detectors_must_be_chosen(cli, tmp_path, preset):
    arguments = preset("MCAC=256;"), "--config", bench_config(tmp_path, "loop://", "loop://")
    assert "choose one with --detector" in cli("detector", "configure", *arguments).err
    assert "detectors 1 to 2" in cli("detector", "configure", *arguments, "--detector", 3).err


def test_a_misspelt_command_fails_a_dry_run_and_a_check(cli, tmp_path, preset):
    path = preset("THLS=1.4;")
    outcome = cli("detector", "configure", path, "--dry-run")
    assert outcome.status == 2 and "THLS (is it THSL?)" in outcome.err
    with UdpUnit() as far:
        config = bench_config(tmp_path, far.url)
        outcome = cli("check", config, "--set", f"detectors.1.settings_file={path}")
    assert outcome.status == 1 and "THLS (is it THSL?)" in outcome.out
