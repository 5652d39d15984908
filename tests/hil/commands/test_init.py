import re

import pytest

from hil.files.settings import load_config


@pytest.mark.parametrize("count", [1, 6, 16])
def test_the_config_loads_as_written_and_with_every_example_in_force(cli, tmp_path, count):
    path = tmp_path / "bench.toml"
    assert cli("init", path, "--detectors", count).status == 0
    config = load_config(path)
    assert len(config.detectors) == count and config.servicer is None
    assert config.platform.sweep_deg and not any(unit.port for unit in config.detectors)

    text = re.sub(r"(?m)^# (?!enabled)", "", path.read_text("utf-8"))
    path.write_text(text, "utf-8")
    config = load_config(path)
    assert config.servicer and config.platform.encoder and config.detectors[0].band_kev


def test_an_existing_file_is_kept(cli, tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text("mine")
    outcome = cli("init", path)
    assert outcome.status == 2 and "--overwrite" in outcome.err and path.read_text() == "mine"


def test_one_detector_and_no_stage(cli, tmp_path):
    assert cli("init", tmp_path / "one.toml", "--detectors", 1, "--no-stage").status == 0
    config = load_config(tmp_path / "one.toml")
    assert (len(config.detectors), config.platform.stage, config.platform.sweep_deg) == (
        1,
        None,
        None,
    )
