"""An ephemeris on its way through the commands."""

import json
import re
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hil
from flightsw.errors import InputError
from flightsw.records import Event, Sample
from hil.bench.epoch import clock_from, load_for_run, start_unix_s
from hil.console import configure_logging
from hil.ephemeris.coasting import ELEMENT_KEYS
from hil.files.settings import load_config, override
from hil.runs.folder import RunFolder
from hil.runs.log import open_log
from hil.uplink.words import parse
from tests.support.orbit_files import EPOCH, GEO, at, burnt, flown, oem, place_km, segment
from tests.support.runs import packets_of, quiet_sample

TIMES_S = np.arange(0.0, 3601.0, 600.0)
STATES = flown(GEO, TIMES_S)
ORBIT = oem(
    segment(TIMES_S, STATES),
    segment(TIMES_S + 3600, flown(burnt(STATES[-1], [0, 1, 0]), TIMES_S)),
)
BURNS = "[{t_s=100,dv_m_s=[0,1,0]}]"
ELEMENTS = "a_km=42164\ne=0\ni_deg=0\nraan_deg=0\nargp_deg=0\nmean_anomaly_deg=0\n"


@pytest.fixture
def config(tmp_path):
    (tmp_path / "s.oem").write_text(ORBIT)
    (tmp_path / "c.toml").write_text('[servicer]\nephemeris = "s.oem"\n')
    return tmp_path / "c.toml"


@pytest.fixture
def replayed(cli, config, tmp_path):
    def replay(first_s, *settings, out="run"):
        rows = (f"{at(first_s + k)},{k},0,0,0,0,0,0\n" for k in range(20))
        columns = ",".join(f"counts_{k}" for k in range(1, 7))
        (tmp_path / "counts.csv").write_text(f"t_s,angle_deg,{columns}\n{''.join(rows)}")
        options = [word for each in settings for word in ("--set", each)]
        source = tmp_path / "counts.csv", "--config", config
        cli("replay", *source, *options, "--out", tmp_path / out, "--no-report")
        return open_log(tmp_path / out)

    return replay


def problems(log):
    return json.loads((log.path.parent / "summary.json").read_text())["problems"]


def test_a_run_that_crosses_an_unlisted_burn_has_a_problem(replayed):
    log = replayed(3590, f"servicer.epoch={at(0)}Z")
    assert [e.t_s for e in log.records(Event) if e.name == "unlisted_burn"] == [3600]
    assert "unlisted_burn" in problems(log)
    assert "unlisted_burn" not in problems(replayed(3700, out="later"))
    listed = override(log.config, ["servicer.manoeuvres=[{t_s=3600,dv_m_s=[0,1,0]}]"])
    assert not listed.servicer.orbit_origin.cautions


def test_a_dated_log_sets_the_epoch_unless_the_config_has_times_of_its_own(replayed):
    servicer = replayed(1801).config.servicer
    assert servicer.epoch == EPOCH + timedelta(seconds=1800)
    np.testing.assert_allclose(place_km(servicer), STATES[3], 0, 1e-6)
    log = replayed(1801, "servicer.manoeuvres=[{t_s=3600,dv_m_s=[0,1,0]}]", out="timed")
    assert (log.epoch, next(log.records(Sample)).t_s) == (EPOCH, 1801)


@pytest.mark.parametrize("setting", ["forces.model=j2", "filter.method=paper"])
def test_a_model_that_parts_from_the_ephemeris_says_so(config, tmp_path, setting):
    times_s = 600.0 * np.arange(100)
    # Drifting east by 1 km an hour, it is 0.01° (8.4 km) from J2's path in the ninth hour.
    (tmp_path / "s.oem").write_text(oem(segment(times_s, flown(GEO, times_s * (1 + 1 / 11070)))))
    (caution,) = (loaded := load_config(config, [setting])).servicer.orbit_origin.cautions
    assert caution.name == "ephemeris_not_followed" and 8 < caution.from_s / 3600 < 9
    undone = override(loaded, [setting.partition("=")[0] + "=none"])
    assert not undone.servicer.orbit_origin.cautions


def test_a_log_long_after_typed_elements_has_a_problem_or_is_refused(cli, replayed, config):
    config.write_text(f"[servicer]\n{ELEMENTS}epoch = {at(0)}Z")
    assert "orbit_stale" in problems(replayed(15 * 86400, "forces.model=j2"))
    source = config.with_name("counts.csv"), "--config", config, "--out", config.with_name("no")
    outcome = cli("replay", *source, "--set", "servicer.epoch=2016-03-20T12:00:00Z")
    assert outcome.status == 2 and "line 2: the samples begin 3667 days from" in outcome.err
    source[0].write_text(re.sub(r"2026\S*?(\d\d)\.0+,", r"3000000\1,", source[0].read_text()))
    assert "line 2: the samples begin 3472 days from" in cli("replay", *source).err


def test_telemetry_and_its_exported_config_need_no_other_file(cli, replayed, tmp_path):
    (tmp_path / "a.csv").write_text("t_s,qw,qx,qy,qz\n0,1,0,0,0\n9000,0,0.6,0,0.8\n")
    log = replayed(3590, f"servicer.attitude_file={tmp_path / 'a.csv'}")
    (tmp_path / "s.oem").unlink()
    assert cli("replay", log.path, "--verify").status == 0
    cli("export", "config", log.path, "--out", tmp_path / "again.toml")
    assert load_config(tmp_path / "again.toml") == log.config
    assert "    [600.0, " in (tmp_path / "again.toml").read_text()


def test_a_new_file_counts_from_the_runs_own_epoch(cli, replayed, config, tmp_path):
    log = replayed(1900, f"servicer.epoch={at(1800)}Z")
    cli("replay", log.path, "--config", config, "--out", tmp_path / "again", "--no-report")
    again = open_log(tmp_path / "again")
    assert next(again.records(Sample)).t_s == 100
    assert again.config.servicer == log.config.servicer


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("servicer.epoch=2026-03-20T13:00:00Z", r"s\.oem \(OEM of SERVICER.* give the file again"),
        ("servicer.a_km=42000", "the orbit is an ephemeris"),
        ("servicer.states=[[0,42164,0,0,0,3.07,0]]", r"the elements and the states are .* apart"),
        ("servicer.states=[[0,42164,0,0,0,9,0]]", r"states\.1: impossible orbit"),
    ],
)
def test_a_loaded_ephemeris_cannot_be_quietly_contradicted(config, setting, message):
    with pytest.raises(InputError, match=message):
        override(load_config(config), [setting])


def test_set_replaces_one_way_of_giving_the_orbit_by_another(config, tmp_path):
    later = [f"servicer.epoch={at(600)}Z", f"servicer.oem={tmp_path / 's.oem'}"]
    assert load_config(config, later) == override(load_config(config), later)
    assert load_config(config, later).servicer.states[0][0] == -600
    vector = ["servicer.position_km=[42164,0,0]", "servicer.velocity_km_s=[0,3.07,0]"]
    assert override(load_config(config), vector).servicer.states == ()


def test_diff_tells_of_a_long_table_once(cli, tmp_path):
    for name, moved_km in (("a", 0.0), ("b", 0.001)):
        times_s = 60.0 * np.arange(200)
        (tmp_path / "s.oem").write_text(oem(segment(times_s, flown(GEO, times_s) + moved_km / 1e3)))
        with RunFolder(tmp_path / name, load_config(None, [f"servicer.oem={tmp_path}/s.oem"])) as f:
            f.close()
    found = json.loads(cli("diff", tmp_path / "a", tmp_path / "b", "--json").out)["config"]
    assert len(found) < 10 and found["servicer.states"]["a"].startswith("200 rows, row 1 [0.0, ")


def live(tmp_path, text, resumed=None):
    (tmp_path / "live.toml").write_text(text)
    config = load_for_run(tmp_path / "live.toml", (), resumed)
    return config, start_unix_s(config, tmp_path / "live.toml", resumed)


def dated(**ago):
    return f"[servicer]\n{ELEMENTS}epoch = {datetime.now(UTC) - timedelta(**ago):%FT%TZ}\n"


def test_a_live_run_counts_from_the_epoch(tmp_path):
    assert clock_from(live(tmp_path, dated(hours=6))[1]).now() == pytest.approx(21600, abs=30)
    assert live(tmp_path, f"[servicer]\n{ELEMENTS}")[1] is None


@pytest.mark.parametrize(("days", "cause"), [(-1, "in the future"), (40, "40 days old")])
def test_another_date_must_be_asked_for_and_is_called_a_rehearsal(tmp_path, capsys, days, cause):
    configure_logging()
    with pytest.raises(InputError, match=rf"{cause}.* --set loop\.start="):
        live(tmp_path, dated(days=days))
    start = live(tmp_path, f"{dated(days=days)}[loop]\nstart = {at(0)}Z")[1]
    assert start == EPOCH.timestamp() and "rehearsal" in capsys.readouterr().err


def test_loop_start_is_the_epoch_of_an_ephemeris_that_covers_it(config, tmp_path):
    flown_config, _ = live(tmp_path, f"{config.read_text()}[loop]\nstart = {at(1200)}Z")
    assert flown_config.servicer.states[0][0] == -1200


def test_the_live_clock_counts_leap_seconds():
    start_s = datetime(2016, 12, 31, tzinfo=UTC).timestamp()
    assert clock_from(start_s).now() - (time.time() - start_s) == pytest.approx(1, abs=0.4)


def test_a_run_on_an_element_set_resumes_with_the_rows_that_it_began_with(tmp_path):
    fields = {"EPOCH": at(-86400, datetime.now(UTC)), "MEAN_MOTION": 1.0027, "BSTAR": 0}
    angles = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
    (tmp_path / "s.json").write_text(
        json.dumps(fields | dict.fromkeys(angles, 5) | {"ECCENTRICITY": 0})
    )
    text = '[servicer]\nephemeris = "s.json"\n'
    now, start = live(tmp_path, f"{text}epoch = {fields['EPOCH']}")
    yesterday = load_config(tmp_path / "live.toml")
    assert now.servicer.states != yesterday.servicer.states
    with RunFolder(tmp_path / "run", yesterday, started_unix_s=start) as folder:
        folder.close()
    assert live(tmp_path, text, open_log(tmp_path / "run")) == (yesterday, start)


def begun_by_the_first_release(out, servicer):
    """Its log had no [forces], and of the servicer only these keys."""
    known = {*ELEMENT_KEYS, "epoch", "manoeuvres", "attitude"}
    tables = {"servicer": servicer.model_dump(mode="json", include=known)}
    out.mkdir()
    config = SimpleNamespace(model_dump=lambda **_: tables)
    (out / "telemetry.bin").write_bytes(b"".join(packets_of(config, [quiet_sample(1)])))
    return open_log(out)


@pytest.mark.parametrize(
    "orbit",
    ['oem = "s.oem"', f"{ELEMENTS}epoch = {at(0)}Z", f"{ELEMENTS}manoeuvres = {BURNS}"],
    ids=["oem", "date", "burns"],
)
def test_a_run_of_the_first_release_resumes_as_it_was_flown(config, tmp_path, orbit):
    config.write_text(text := f"[servicer]\n{orbit}\n")
    servicer = load_config(config).servicer
    if servicer.states:  # that release went by the nearest state alone
        servicer = servicer.model_copy(update={"a_km": servicer.a_km + 0.01})
    log = begun_by_the_first_release(tmp_path / "run", servicer)

    def resume(text):
        RunFolder(tmp_path / "run", flown := live(tmp_path, text, log)[0], resume=True).close()
        return flown

    assert resume(text) == log.config and not log.config.real_forces
    with pytest.raises(InputError, match=r"another config: forces\.burn_sigma"):
        resume(f"{text}[forces]\nburn_sigma = 0.05")
    (tmp_path / "s.oem").write_text(oem(segment(TIMES_S, flown(GEO, TIMES_S + 10))))
    with pytest.raises(InputError, match=r"another config: servicer\."):
        resume(text.replace("42164", "42164.001"))


def test_a_commanded_burn_that_the_ephemeris_lacks_is_told_of(config):
    def told(*commands):
        navigator = hil.Navigator(config)
        for words in commands:
            navigator.send(words)
        events = (navigator.step(t_s, 0, [0] * 6).get("events", []) for t_s in (1, 7000))
        return [each["name"] for some in events for each in some if "burn" in each["name"]]

    assert told() == ["unlisted_burn"]
    real, unplanned = "burn 0 1 0 at 3600", "burn 0 0.2 0 at 1500"
    assert told(real) == told(real, real) == told(real, "burn 0 0.01 0 at 1500") == []
    assert told(real, unplanned) == ["burn_left_out"]
    assert told(real, unplanned, "burn 0 0 0 at 1500") == told(real, "burn 0 1 0 at 6900") == []


def test_a_file_that_is_sent_to_a_run_must_be_of_its_craft(config, tmp_path):
    def sent(*segments):
        (tmp_path / "new.oem").write_text(oem(*segments))
        *pieces, _ = parse(["ephemeris", "new.oem"], lambda: (load_config(config), 0.0), tmp_path)
        return json.loads("".join(piece.text for piece in pieces))["states"][0][1]

    target = segment(TIMES_S, flown(GEO, TIMES_S + 0.1), OBJECT_NAME="TARGET", OBJECT_ID="2020-9A")
    with pytest.raises(InputError, match=r"of TARGET \(2020-9A\), but the run's orbit is of SERV"):
        sent(target)
    for labels in ({}, {"OBJECT_NAME": "SRV 1"}, {"OBJECT_ID": "UNKNOWN"}):
        assert sent(segment(TIMES_S, STATES, **labels), target) == GEO[0]
    assert sent(segment(TIMES_S, STATES, OBJECT_NAME=None, OBJECT_ID=None)) == GEO[0]
    bracketed = segment(TIMES_S, STATES, OBJECT_NAME="ISS (ZARYA)", OBJECT_ID=None)
    (tmp_path / "s.oem").write_text(oem(bracketed))
    assert sent(target, bracketed) == GEO[0]


def test_a_config_with_no_file_loads_none_of_the_libraries():
    code = (
        "import sys; from hil.files.settings import load_scenario; load_scenario('case1');"
        "sys.exit(bool({'erfa', 'sgp4', 'ccsds_ndm'} & set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[3]).returncode == 0
    )


def test_fuse_does_not_give_runs_of_different_epochs_one(cli, tmp_path):
    for k in (1, 2):
        with RunFolder(tmp_path / str(k), live(tmp_path, dated(hours=k))[0]) as folder:
            folder.close()
    runs = tmp_path / "1", tmp_path / "2", "--out", tmp_path / "both"
    outcome = cli("fuse", *runs, "--set", f"servicer.epoch={at(0)}Z")
    assert outcome.status == 2 and "the runs have different epochs" in outcome.err


@pytest.mark.slow
def test_every_shared_orbit_case_holds(shared):
    program = Path(sys.executable).with_name("flightsw")
    command = [sys.executable, shared / "cases/check.py", shared / "cases", "orbit-"]
    done = subprocess.run([*command, "--program", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
