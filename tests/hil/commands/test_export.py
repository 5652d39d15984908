import math
from datetime import UTC, datetime

import ccsds_ndm
import numpy as np
import pytest

from flightsw.config import Config
from flightsw.geometry import azimuth_elevation, direction, separation, unit
from flightsw.records import MISSING, Estimate, Heading, Quality, Sample
from hil.files.settings import load_config, load_scenario
from hil.runs.log import open_log
from sim.world.stream import samples
from sim.world.truth import Truth
from tests.support.runs import ONE_OF_EACH, flight, packets_of, quiet_sample, record_run

EPOCH = datetime(2026, 3, 20, 12, 0, 0, 250_000, tzinfo=UTC)
OPTIONS = ("forces.model=j2", f"servicer.epoch={EPOCH.isoformat()}", 'name="Über\\nDATA_STOP"')


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scenario, config, stream = flight(overrides=OPTIONS)
    out = tmp_path_factory.mktemp("run")
    record_run(out, config, stream)
    return out, Truth(scenario, 0, 7200.0)


@pytest.fixture
def export(cli, tmp_path):
    def write(kind, source):
        outcome = cli("export", kind, source, "--out", tmp_path / kind)
        assert outcome.status == 0, outcome.err
        return tmp_path / kind

    return write


def since_epoch_s(stamp):
    return (datetime.fromisoformat(stamp).replace(tzinfo=UTC) - EPOCH).total_seconds()


def test_the_oem_holds_the_estimate_and_its_covariance(export, run):
    folder, truth = run
    path = export("oem", folder)
    message = ccsds_ndm.from_file(str(path))
    message.validate()
    data = message.segments[0].data
    estimates = [e for e in open_log(folder).records(Estimate) if e.quality != Quality.SHAPE_ONLY]
    assert [since_epoch_s(stamp) for stamp in data.state_vector_epochs] == [
        e.t_s for e in estimates
    ]
    last, state = estimates[-1], 1e3 * data.state_vector_numpy[-1]
    covariance = 1e6 * data.covariance_matrix_numpy[-1]
    offset = state[:3] - truth.servicer_state(last.t_s)[:3]
    assert np.linalg.norm(offset) == pytest.approx(math.hypot(*last.hill_m), abs=5)
    along = unit(offset)
    assert math.sqrt(along @ covariance[:3, :3] @ along) == pytest.approx(
        last.sigma_range_m, rel=0.1
    )
    error = state - truth.target_state(last.t_s)
    assert (np.abs(error) < 4 * np.sqrt(np.diag(covariance))).all()
    read_back = load_config(None, [f"servicer.ephemeris={path}"]).servicer.states
    assert read_back[0][1:] == pytest.approx(data.state_vector_numpy[0])


def test_the_tdm_points_at_the_true_target(export, run):
    folder, truth = run
    message = ccsds_ndm.from_file(str(export("tdm", folder)))
    message.validate()
    (segment,) = message.segments
    ra, dec = segment.data.observations[::2], segment.data.observations[1::2]
    assert (segment.metadata.angle_type, ra[0].keyword, dec[0].keyword) == (
        "RADEC",
        "ANGLE_1",
        "ANGLE_2",
    )
    times_s = np.array([since_epoch_s(each.epoch) for each in ra])
    assert times_s == pytest.approx([h.t_s for h in open_log(folder).records(Heading)], abs=2e-6)
    seen = direction(*np.radians([[each.value for each in angles] for angles in (ra, dec)]))
    true = unit((truth.target_state(times_s) - truth.servicer_state(times_s))[:, :3])
    assert np.degrees(separation(seen, true)).max() < 0.1


@pytest.mark.slow
def test_under_real_forces_the_oem_allows_for_the_ephemeris_and_the_tdm_holds(export, tmp_path):
    settings = ["loop.rate_hz=0.25", "filter.step_s=600", f"servicer.epoch={EPOCH.isoformat()}"]
    scenario, end_s = load_scenario("hold", settings), 60_000.0
    record_run(tmp_path / "run", scenario.flight_config(0, end_s), samples(scenario, 0, end_s))
    truth, path = Truth(scenario, 0, end_s), export("oem", tmp_path / "run")
    assert "includes 10 m" in path.read_text() and "outside any" not in path.read_text()
    data = ccsds_ndm.from_file(str(path)).segments[0].data
    times_s = np.array([since_epoch_s(stamp) for stamp in data.state_vector_epochs])
    errors = 1e3 * data.state_vector_numpy - truth.target_state(times_s)
    sigmas = 1e3 * np.sqrt(np.diagonal(data.covariance_matrix_numpy, axis1=1, axis2=2))
    assert np.abs(errors / sigmas).max() < 3.5
    assert 0.5 < np.sqrt(np.mean((errors / sigmas) ** 2)) < 1.3

    angles = ccsds_ndm.from_file(str(export("tdm", tmp_path / "run"))).segments[0].data.observations
    times_s = np.array([since_epoch_s(each.epoch) for each in angles[::2]])
    seen = direction(*np.radians(np.reshape([each.value for each in angles], (-1, 2))).T)
    true = unit((truth.target_state(times_s) - truth.servicer_state(times_s))[:, :3])
    own = np.array(list(open_log(tmp_path / "run").records(Heading)))
    misses = separation(direction(own[:, 1], own[:, 2]), truth.platform_direction(times_s))
    assert np.degrees(separation(seen, true) - misses) == pytest.approx(0, abs=0.008)  # attitude


def test_the_count_log_and_config_replay_to_the_same_headings(cli, export, run, tmp_path):
    counts, config = export("counts", run[0]), export("config", run[0])
    outcome = cli("replay", counts, "--config", config, "--out", tmp_path / "again", "--no-report")
    assert outcome.status == 0
    first, again = (
        np.array(list(open_log(f).records(Heading))) for f in (run[0], tmp_path / "again")
    )
    assert again.shape == first.shape
    # Rounding can move a pass's window, and with it a heading's time, by a reading or two.
    first_error, again_error = (
        each[:, 1:3] - np.column_stack(azimuth_elevation(run[1].platform_direction(each[:, 0])))
        for each in (first, again)
    )
    assert (np.abs(again_error - first_error) < 0.1 * first[:, 3:5]).all()


def test_a_row_is_dated_by_its_readings_and_omits_those_of_another_span(export, tmp_path):
    def sample(t_s, counts, spans):
        return Sample(t_s, math.radians((358 + t_s) % 360), 0.0, counts, (0.25, 0.25), spans)

    samples = [
        sample(1, (1, 2), (1, 1)),
        sample(2, (MISSING, 4), (1, 1)),
        sample(3, (9, 6), (2, 1)),
    ]
    config = Config(detectors=Config().detectors[:2])
    (tmp_path / "log.bin").write_bytes(b"".join(packets_of(config, samples)))
    assert export("counts", tmp_path / "log.bin").read_text().split() == [
        "t_s,angle_deg,counts_1,counts_2",
        "1.25,359.25,1,2",
        "2.25,0.25,,4",
        "3.25,1.25,,6",
    ]


@pytest.mark.parametrize("kind", ["oem", "tdm"])
def test_with_nothing_to_export_no_file_appears(cli, tmp_path, kind):
    shape_only = ONE_OF_EACH[10]._replace(quality=Quality.SHAPE_ONLY)
    for config, message in ((Config(), "[servicer]"), (flight()[1], "to export")):
        (tmp_path / "log").write_bytes(b"".join(packets_of(config, [quiet_sample(1), shape_only])))
        outcome = cli("export", kind, tmp_path / "log", "--out", tmp_path / "file")
        assert (outcome.status, message in outcome.err) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def test_export_overwrites_only_when_asked_and_never_its_source(cli, run, tmp_path):
    (tmp_path / "mine").write_text("mine")
    assert cli("export", "xtce", "--out", tmp_path / "mine").status == 2
    assert (tmp_path / "mine").read_text() == "mine"
    assert cli("export", "xtce", "--out", tmp_path / "mine", "--overwrite").status == 0
    log = run[0] / "telemetry.bin"
    assert cli("export", "counts", log, "--out", log, "--overwrite").status == 2
