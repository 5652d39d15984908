import math
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest

import hil
from hil.bench.simulated import SimulatedBench
from hil.files.settings import to_toml
from hil.runs.log import open_log
from tests.support.orbit_files import GEO, flown, oem, segment
from tests.support.runs import flight, record_run, results


def test_simulate_is_sil_and_works_in_a_thread(cli, tmp_path, capsys):
    settings = {"loop.start": datetime(2026, 3, 20, tzinfo=UTC), "world.background_cps": 50}
    with ThreadPoolExecutor() as pool:
        options = {"duration_s": 3, "seed": 2, "settings": settings}
        run = pool.submit(hil.simulate, "bench", tmp_path / "a", **options).result()
    assert capsys.readouterr().out == "" and run.summary()["cycles"] == 30
    sets = [f"--set={key}={value}" for key, value in settings.items()]
    cli("sil", "bench", "--out", tmp_path / "b", "--duration=3", "--seed=2", "--no-report", *sets)
    assert run.path.read_bytes() == (tmp_path / "b/telemetry.bin").read_bytes()


def test_replay_takes_python_values(tmp_path):
    run = hil.simulate("bench", tmp_path / "a", duration_s=1)
    settings = {
        "name": 'say "none", Ü',
        "detectors.2.enabled": np.False_,
        "mounting": {"rotation_deg": np.array([1.0, 2.0, 3.0])},
        "loop.rate_hz": None,
    }
    config = hil.replay(run, tmp_path / "b", settings=settings).config()
    assert config["name"] == settings["name"] and not config["detectors"][1]["enabled"]
    assert config["mounting"]["rotation_deg"] == [1, 2, 3] and config["loop"]["rate_hz"] == 1
    with pytest.raises(hil.InputError, match="or pass overwrite=True"):
        hil.replay(run, tmp_path / "b")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"settings": {"filter.step": 3}}, "^setting filter.step=3: .*did you mean filter.step_s"),
        ({"settings": ["filter.step_s=3"]}, "settings: expected a dict"),
        ({"settings": {"name": {1}}}, "setting name: a config cannot hold"),
        ({"duration_s": "5m"}, "duration_s: expected a number"),
        ({"duration_s": math.nan}, "duration_s: expected a number above zero"),
        ({"duration_s": 1, "orbits": 1}, "not both"),
        ({"orbits": 1}, "^orbits: .* give duration_s"),
        ({"seed": -1}, "seed: expected a whole number"),
    ],
)
def test_bad_arguments_are_named_and_write_nothing(tmp_path, options, cause):
    with pytest.raises(hil.InputError, match=cause):
        hil.simulate("bench", tmp_path / "a", **options)
    assert not any(tmp_path.iterdir())


def test_ctrl_c_closes_the_run_and_is_not_swallowed(tmp_path, monkeypatch):
    cycles = SimulatedBench.cycles

    def interrupted(*args):
        signal.raise_signal(signal.SIGINT)
        yield from cycles(*args)

    monkeypatch.setattr(SimulatedBench, "cycles", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hil.simulate("bench", tmp_path)
    assert "interrupted" in hil.open_run(tmp_path).summary()["problems"]


@pytest.mark.slow
def test_a_navigator_gives_what_a_run_of_the_same_samples_does(cli, tmp_path):
    _, config, samples = flight()
    (tmp_path / "config.toml").write_text(to_toml(config), "utf-8")
    rows, given = [], []
    with hil.Navigator(tmp_path / "config.toml", out=tmp_path / "a") as navigator:
        for sample in samples:
            angle_deg = math.degrees(sample.angle_rad)
            given.append(sample._replace(angle_rad=math.radians(angle_deg % 360)))
            rows += navigator.step(sample.t_s, angle_deg, sample.counts).get("estimates", [])
        rows += navigator.finish().get("estimates", [])
    record_run(tmp_path / "b", config, given)
    assert results(tmp_path / "a") == results(tmp_path / "b")
    assert len(rows) > 20
    for column, values in hil.open_run(tmp_path / "b").table("estimates").items():
        np.testing.assert_array_equal([row[column] for row in rows], values)
    assert cli("replay", tmp_path / "a", "--verify").status == 0


def test_a_refused_sample_changes_nothing(tmp_path):
    with hil.Navigator(out=tmp_path) as navigator:
        first = navigator.step(1, 0.0, np.arange(6))
        assert first["mode_changes"] == [{"t_s": 1.0, "mode": "search"}]
        for sample, cause in [
            ((1, 0, [0] * 6), "time does not advance"),
            ((math.nan, 0, [0] * 6), "not within 30 days"),
            ((1.8e9, 0, [0] * 6), "not within 30 days"),
            ((2, math.inf, [0] * 6), "infinite"),
            ((2, 0, [0] * 5), "5 given, but the config has 6"),
            ((2, 0, [0, 0.5, 0, 0, 0, 0]), "detector 2 has 0.5"),
            ((2, 0, [-1] * 6), "detector 1 has -1"),
            ((2, 0, "123456"), "expected a number"),
        ]:
            with pytest.raises(hil.InputError, match=cause):
                navigator.step(*sample)
        navigator.step(3, None, [None, math.nan, 2.0, 0, 0, 0])
        navigator.step(9, 370, [0] * 6, span_s=1)
    with pytest.raises(hil.InputError, match="has finished"):
        navigator.step(10, 0, [0] * 6)
    samples = hil.open_run(tmp_path).table("samples")
    np.testing.assert_equal(samples["counts_2"], [1, math.nan, 0])
    np.testing.assert_allclose(samples["angle_deg"], [0, math.nan, 10])
    assert samples["span_3_s"].tolist() == [1, 2, 1]


def test_a_navigator_takes_commands_and_its_run_replays(cli, tmp_path):
    (tmp_path / "s.oem").write_text(oem(segment([0, 600], flown(GEO, [0, 600]))))
    settings = {"servicer.ephemeris": tmp_path / "s.oem"}
    with hil.Navigator(settings=settings, out=tmp_path / "a") as navigator:
        navigator.step(5, 0, [0] * 6)
        (told,) = navigator.send("burn 0 0.002 0")["acknowledgements"]
        assert told["accepted"] and told["t_s"] == 5
        navigator.send("burn 0.001 0 0 at 2026-03-20T12:01:00Z")
        navigator.send(f"ephemeris {tmp_path / 's.oem'}")
        for command, cause in [
            ("burn 0 0 0 at 7", "no burn to cancel"),
            ("burn 1", "expected `burn R T N"),
            ("park 10", "no devices"),
            ("", "no command"),
            (["search"], "expected text"),
        ]:
            with pytest.raises(hil.InputError, match=cause):
                navigator.send(command)
        navigator.step(6, 0.5, [0] * 6)
    burns = open_log(tmp_path / "a").amended_config.servicer.manoeuvres
    assert [(b.t_s, b.dv_m_s) for b in burns] == [(5, (0, 0.002, 0)), (60, (0.001, 0, 0))]
    assert cli("replay", tmp_path / "a", "--verify").status == 0


def test_angles_in_radians_draw_a_warning():
    navigator = hil.Navigator()
    with pytest.warns(UserWarning, match="platform.rate_deg_s is 0.5"):
        for t_s in range(120):
            navigator.step(t_s, math.radians(0.5 * t_s), [0] * 6)
