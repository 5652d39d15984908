import json

import numpy as np
import pytest

from flightsw.geometry import direction, separation
from flightsw.records import Heading
from hil.calibration.edges import MeanEdge, Sighting
from hil.calibration.fit import KEYS, configured_deg, fit
from hil.files.settings import load_config
from hil.runs.navigation import Navigation
from tests.support.runs import flight, record_run

ERRORS_DEG = 0.5 * np.array(
    [[1, 1, -1], [-1, 1, 1], [1, -1, 1], [1, 1, 1], [-1, -1, -1], [1, -1, -1]]
)
WRONG = tuple(
    f"world.{name}_errors_deg={column.tolist()}"
    for name, column in zip(("azimuth", "elevation", "cone"), ERRORS_DEG.T, strict=True)
)
SLOW = "loop.rate_hz=1", "platform.rate_deg_s=1"
ELEVATIONS_DEG = (-8, 7, 22, 37, 52, 67, 82)
ONE = (
    "detectors=[{elevation_deg=20, azimuth_deg=100}]",
    *(f"world.{name}_errors_deg=[0.5]" for name in ("azimuth", "elevation", "cone")),
)


def turns(folder, el_deg, settings=WRONG, duration_s=1440.0):
    """Runs the flight code past a source, and returns the option that names the run."""
    where = f"world.target.direction_deg=[60, {el_deg}]"
    _, config, stream = flight("bench", duration_s, (*SLOW, where, *settings), seed=el_deg + 90)
    record_run(folder / f"el{el_deg}", config, stream)
    return ["--run", folder / f"el{el_deg}", 60, el_deg]


def calibrated(cli, *args):
    outcome = cli("calibrate", *args, "--json")
    assert outcome.status == 0, outcome.err
    return json.loads(outcome.out)


def column(result, prefix):
    return np.array([[row[prefix + key] for key in KEYS] for row in result["detectors"]], float)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("six")
    return {el_deg: turns(folder, el_deg) for el_deg in ELEVATIONS_DEG}


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    return {el_deg: turns(folder, el_deg, ONE) for el_deg in (10, 21, 31)}


def joined(runs, *elevations_deg):
    return [word for el_deg in elevations_deg or runs for word in runs[el_deg]]


def test_half_degree_errors_are_recovered_and_mend_the_headings(cli, runs, tmp_path):
    result = calibrated(cli, *joined(runs), "--out", tmp_path / "new.toml")
    errors = column(result, "change_") - ERRORS_DEG
    assert np.abs(errors).max() < 0.03
    assert np.abs(errors / column(result, "sigma_")).max() < 4
    assert result["notes"] == []

    _, old, stream = flight(
        "bench", 1440.0, ("world.target.direction_deg=[200, 44]", *SLOW, *WRONG)
    )

    def mean_error_deg(config):
        step = Navigation(config).step
        seen = [r for sample in stream for r in step(sample) if type(r) is Heading]
        towards = direction([h.az_rad for h in seen], [h.el_rad for h in seen])
        return np.degrees(separation(towards, direction(*np.radians([200, 44])))).mean()

    new = load_config(tmp_path / "new.toml")
    assert (new.name, new.loop) == (old.name, old.loop)
    assert mean_error_deg(new) < 0.1 < 0.2 < mean_error_deg(old)


@pytest.mark.slow
def test_pointing_is_recovered_from_a_source_at_30_cm_with_detectors_5_cm_off_axis(
    cli, tmp_path, capsys
):
    places = ([50, 0, 0], [35, 35, 10], [0, 50, 0], [-35, 35, -10], [0, -50, 0], [35, -35, 0])
    near = [f"detectors.{k}.position_mm={place}" for k, place in enumerate(places, 1)]
    near += [*WRONG, "world.target.range_m=0.3", "world.edge_width_deg=1"]
    runs = {
        el_deg: turns(tmp_path, el_deg, near) for el_deg in (-8, 2, 12, 22, 32, 42, 52, 62, 72, 80)
    }
    capsys.readouterr()  # the runs warn of their misaligned cones
    stated = calibrated(cli, *joined(runs), "--set", "detection.source_distance_m=0.3")
    errors = column(stated, "change_") - ERRORS_DEG
    assert np.abs(errors).max() < 0.05
    assert np.abs(errors / column(stated, "sigma_")).max() < 4

    assert "set detection.source_distance_m" in cli("calibrate", *joined(runs)).err


@pytest.mark.slow
def test_half_degree_errors_are_recovered_through_device_bytes(cli, tmp_path):
    options = []
    for seed, el_deg in enumerate(ELEVATIONS_DEG):
        out = tmp_path / str(seed)
        settings = (
            *SLOW,
            *WRONG,
            "world.duration_s=1800",
            f"world.target.direction_deg=[60, {el_deg}]",
        )
        sets = [word for setting in settings for word in ("--set", setting)]
        assert cli("sil", "bench", "--seed", seed, "--out", out, "--no-report", *sets).status == 0
        options += ["--run", out, 60, el_deg]
    assert np.abs(column(calibrated(cli, *options), "change_") - ERRORS_DEG).max() < 0.03


@pytest.mark.parametrize(
    "setting",
    ["world.edge_width_deg=2", "platform.rate_deg_s=-1", "platform.sweep_deg=[-80, 0]"],
)
def test_one_detector_with_soft_edges_or_other_motion(cli, tmp_path, setting):
    runs = {el_deg: turns(tmp_path, el_deg, (*ONE, setting), 2880.0) for el_deg in (10, 31)}
    assert column(calibrated(cli, *joined(runs)), "change_") == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("el_deg", [10, 21])
def test_one_source_elevation_gives_the_azimuth_alone(cli, lone, tmp_path, el_deg):
    result = calibrated(cli, *lone[el_deg], "--out", tmp_path / "new.toml")
    (detector,) = load_config(tmp_path / "new.toml").detectors
    assert detector.azimuth_deg == pytest.approx(100.5, abs=0.05)
    assert (detector.elevation_deg, detector.half_cone_deg) == (20, 15)
    assert np.isnan(column(result, "sigma_")[0, 1:]).all()
    assert "elevation, cone left alone: one source elevation" in result["notes"][0]


def test_detectors_that_never_saw_the_source_are_left_alone(cli, runs):
    outcome = cli("calibrate", *joined(runs, 22, 37))
    assert outcome.out.count("never saw the source") == 3
    assert outcome.out.splitlines()[3].count("±") == 3


def test_a_count_log_gives_what_its_run_gives(cli, lone, tmp_path):
    options = []
    for _, folder, *place in lone.values():
        log = tmp_path / f"{folder.name}.csv"
        assert cli("export", "counts", folder, "--out", log).status == 0
        options += ["--run", log, *place]
    from_logs = column(calibrated(cli, *options, "--set", ONE[0]), "")
    from_runs = calibrated(cli, *joined(lone))
    assert (np.abs(from_logs - column(from_runs, "")) < column(from_runs, "sigma_")).all()


def test_a_misstated_direction_is_noticed(cli, lone):
    result = calibrated(cli, *joined(lone, 10, 31), *lone[21][:2], 60.3, 21)
    assert "disagree" in result["notes"][0]
    assert (np.abs(column(result, "change_") - 0.5) < 3 * column(result, "sigma_")).all()


def test_nothing_is_written_when_nothing_is_determined(cli, lone, tmp_path):
    outcome = cli("calibrate", *lone[10], "--direction-sigma", 0.5, "--out", tmp_path / "c")
    assert outcome.status == 1
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize("direction_sigma_deg", [0, 0.05])
def test_the_stated_sigma_is_the_scatter(direction_sigma_deg):
    rng, config = np.random.default_rng(0), load_config(None, [ONE[0]])
    az, el, cone = true_rad = np.radians(configured_deg(config)[0] + 0.5)
    scores = []
    for _ in range(100):
        edges = []
        for el_deg in (9, 15, 26, 31):
            across, up = np.radians(direction_sigma_deg * rng.normal(size=2))
            source_el = np.radians(el_deg) + up
            for side in (-1, 1):
                edge_rad = cone + 2e-4 * rng.normal()
                cosine = np.cos(edge_rad) - np.sin(source_el) * np.sin(el)
                aside = side * np.arccos(cosine / np.cos(source_el) / np.cos(el))
                angle = across / np.cos(source_el) + aside - az
                edges.append(MeanEdge(Sighting(None, 0, el_deg), 0, angle, 2e-4, 1))
        found = fit(edges, config, direction_sigma_deg)
        scores.append((found.values_deg - np.degrees(true_rad)) / found.sigmas_deg)
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx(0.95, abs=0.2)


def test_bad_input_gets_one_message(cli, runs, lone, tmp_path):
    folder, held = lone[10][1], tmp_path / "held.toml"
    held.write_text("mine")
    empty = turns(tmp_path, 70, ONE, 400.0)
    for args, cause in (
        (["--run", folder, "north", 10], "expected an azimuth"),
        (["--run", folder, 60, 91], "expected an azimuth"),
        (["--run", folder, 10, 60], "this run shows one near"),
        (["--run", tmp_path / "absent", 60, 10], "absent"),
        (empty, "no source crossed"),
        ([*lone[10], "--run", folder / "telemetry.bin", 60, 10], "given twice"),
        ([*lone[10], *runs[7]], "it has 6 detectors"),
        ([*lone[10], "--out", held], "already exists"),
    ):
        outcome = cli("calibrate", *args)
        assert (outcome.status, outcome.out) == (2, "")
        assert cause in outcome.err
    assert held.read_text() == "mine"
