import json
import math
from contextlib import contextmanager

import pytest

from tests.support.bench import served


@contextmanager
def powered_up(folder, angle_deg, *settings):
    """A config whose stage has just been switched on, and the platform's true angle."""
    start = f"world.start_angle_deg={angle_deg}", "platform.sweep_deg=[-170,170]"
    with served(folder, *start, "emulators.stage_homed=false", *settings) as (rig, ports, clock):
        config = folder / "bench.toml"
        config.write_text(
            f'[platform]\nsweep_deg = [-170, 170]\n[platform.stage]\nport = "{ports["stage"]}"\n'
            f'[[detectors]]\nelevation_deg = 0\nport = "{ports["detector 1"]}"\n'
        )
        yield config, lambda: math.degrees(rig.table.angle(clock.now() + 100))


def stage_problems(cli, config, *options):
    return json.loads(cli("check", config, "--json", *options).out)["devices"][-1]["problems"]


def test_a_power_up_below_home_moves_nothing(cli, tmp_path):
    with powered_up(tmp_path, -20) as (config, angle_deg):
        run = cli("run", config, "--out", tmp_path / "run")
        assert (run.status, "flightsw home" in run.err) == (1, True)
        assert stage_problems(cli, config)[0] in run.err
        for options, cause in (((), "--from DEG"), (("--from", -20), "a little above home")):
            done = cli("home", config, *options)
            assert (done.status, cause in done.err) == (2, True)
        assert angle_deg() == pytest.approx(-20)


def test_from_above_it_homes_and_then_passes_the_check(cli, tmp_path):
    with powered_up(tmp_path, 20) as (config, angle_deg):
        assert cli("home", config, "--from", 15).status == 0
        assert angle_deg() == 0
        assert not stage_problems(cli, config)
        too_fast = "--set", "platform.rate_deg_s=170", "--set", "loop.rate_hz=10"
        assert "top speed" in stage_problems(cli, config, *too_fast)[0]


def test_a_user_who_mistakes_the_side_is_stopped_short(cli, tmp_path):
    with powered_up(tmp_path, -5) as (config, angle_deg):
        done = cli("home", config, "--from", 5)
        assert (done.status, "not where it should be" in done.err) == (1, True)
        assert -90 < angle_deg() < -30


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("platform.sweep_deg=[0,1]", "must span"), ("loop.start=2999-01-01T00:00:00Z", "future")],
)
def test_check_refuses_a_config_as_run_does(cli, tmp_path, setting, cause):
    config = tmp_path / "bench.toml"
    config.write_text(
        '[platform.stage]\nport = "a"\n[[detectors]]\nelevation_deg = 0\nport = "b"\n'
    )
    check = cli("check", config, "--set", setting)
    run = cli("run", config, "--out", tmp_path / "run", "--set", setting)
    assert (check.status, check.err) == (run.status, run.err)
    assert (run.status, cause in run.err) == (2, True)
