"""Follows each page of the manual from top to bottom, and runs the commands and examples in it."""

import importlib
import re
import shlex
import sys
import tomllib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.cli import _parse
from hil.commands.quantities import duration
from hil.files.settings import load_config
from tests.hil.studies.test_heading_tracker_study import worst_error_in_sigmas
from tests.support.manual import PAGES, ROOT, anchors, passages
from tests.support.reader import Reader, option

# Every other command is run. Of these, `flightsw` lines are parsed, and targets and paths sought.
NOT_RUN = {
    r"make |pip |py -m venv |source ": "It installs packages",
    r"pytest ": "It is this suite",
    r"python -m benchmarks": "It takes minutes, on an idle machine",
    r"dask |.* --scheduler ": "It needs a cluster, which test_campaign.py starts on free ports",
    r"cp .*yamcs|LIB=|javac? ": "It starts Yamcs, which test_xtce.py does on free ports",
    r"ssh ": "It needs another computer",
    r"sleep ": "The reader waits until the program is ready instead",
}
# A sentence may give only a command's name or its form, which is parsed and not run. The studies
# that are named so are run, and judged, in tests/hil/studies.
NAME_ONLY = r"flightsw ((detector|spectrum|export|send|study) )?\w[\w-]*$"
FORM = NAME_ONLY + r"|.* (NAME|CONFIG|RUN|RUN_DIR|FILE)\b|.*(?<!--out) DIR\b"

SIMULATED_S = 5400  # seven turns at the default spin, so that there is an estimate
REAL_TIME_SHARE = 1 / 15
FAST_SPIN = "platform.rate_deg_s=60", "loop.rate_hz=20"  # so that a short run has passes
PATIENCE = "loop.timeout_s=2"  # a busy computer must not look like a silent device
ONE_HARDWARE_TEST = "-q", "-p", "no:cacheprovider", "-k", "cold_biased_and_counting"


def shortened(words):
    """The rule by which every page but the worked mission is cut to a few seconds."""

    def setting(*settings):
        return [word for each in settings for word in ("--set", each)]

    def without(*names):
        pairs = zip(["", *words], words, strict=False)
        return [word for before, word in pairs if not {before, word} & set(names)]

    length = option(words, "--duration")
    cut = ["--duration", str(duration(length) * REAL_TIME_SHARE)] if length else []
    simulated = [*without("--orbits", "--duration"), "--duration", str(SIMULATED_S)]
    match words:
        case ["sil", *_]:
            return [*simulated, "--no-report"]
        case ["campaign", *_]:
            return [*simulated, "--runs", "1", "--workers", "1", "--no-report"]
        case ["study", *_]:
            return [*words, "--runs", "1"]
        case ["replay", *_] if "--out" in words:
            return [*words, "--no-report"]
        case ["run", *_]:
            return [*words, *cut, *setting(*FAST_SPIN, PATIENCE), "--no-report"]
        case ["spectrum", "acquire", *_]:
            return [*words, *cut]
        case ["check", *_]:
            return [*words, *setting("loop.rate_hz=1", PATIENCE)]
        case ["emulate", *_]:
            return without("--duration")  # it is stopped at the end of the page
    return words


def words_of(line):
    return [word for word in shlex.split(line, comments=True) if word != "&"]


def is_run(kind, line):
    if kind not in ("command", "quoted") or (kind == "quoted" and re.match(FORM, line)):
        return False
    return not any(re.match(pattern, line) for pattern in NOT_RUN)


def follow(page, reader, shorten=shortened):
    """Returns the names that the page's Python examples made."""
    names = {}
    for number, (kind, text) in enumerate(passages(page)):
        if kind == "python":
            exec(compile(text, f"{page.name}, passage {number}", "exec"), names)
        elif named := re.match(r"# (\w+\.toml)|CCSDS_OPM", text):
            with Path(named[1] or "servicer.opm").open("a", encoding="utf-8") as file:
                file.write(text)
        elif is_run(kind, text):
            program, *words = words_of(text.replace("--out DIR", f"--out out{number}"))
            if bench := re.fullmatch(r"FLIGHTSW_BENCH=(.*)", program):
                reader.test_hardware(bench[1], [*words, *ONE_HARDWARE_TEST])
            elif program == "mkdir":
                Path(*words).mkdir()
            else:
                assert program == "flightsw", text
                stated = re.search(r"#.*exits (\d)", text)
                reader.type(shorten(words), int(stated[1]) if stated else 0)
    return names


@pytest.fixture(scope="module")
def earlier_run(tmp_path_factory):
    """What the pages call runs/a."""
    out = tmp_path_factory.mktemp("earlier") / "run"
    dated = {"servicer.epoch": "2026-03-20T12:00:00Z", "loop.rate_hz": 0.5}
    hil.simulate("case1", out, duration_s=SIMULATED_S, settings=dated)
    return out


@pytest.fixture
def reader(cli, earlier_run, tmp_path, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("needs pseudo-terminals")
    monkeypatch.chdir(tmp_path)
    with closing(Reader(cli, earlier_run)) as reader:
        yield reader


def page_named(name):
    return ROOT / "docs" / name


WITH_A_TEST_OF_THEIR_OWN = ("bench.md", "estimators.md", "mission.md", "python.md", "telemetry.md")
OTHER_PAGES = [
    page
    for page in PAGES
    if page.name not in WITH_A_TEST_OF_THEIR_OWN
    and any(each.kind == "python" or is_run(*each) for each in passages(page))
]


@pytest.mark.slow
@pytest.mark.parametrize("page", OTHER_PAGES, ids=lambda page: page.name)
def test_a_page_can_be_followed(page, reader):
    follow(page, reader)


@pytest.mark.slow
def test_the_bench_guide_ends_with_the_source_where_it_is(reader):
    follow(page_named("bench.md"), reader)
    table, turning = (hil.open_run(name).summary() for name in ("runs/table", "runs/turning"))
    assert table["detectors"][0]["rate_cps"] == pytest.approx(1000, rel=0.25)
    assert turning["heading"]["az_deg"] == pytest.approx(170, abs=3)
    before, after = (
        load_config(Path(name)).detectors for name in ("bench.toml", "calibrated.toml")
    )
    moved = [k + 1 for k, unit in enumerate(after) if unit.half_cone_deg != before[k].half_cone_deg]
    assert moved == [3, 4]
    heading = hil.open_run("runs/proof").summary()["heading"]
    assert (heading["az_deg"], heading["el_deg"]) == pytest.approx((60, 37), abs=3)


@pytest.mark.slow
def test_the_estimators_page_tracks_its_flyby_in_real_time(reader):
    follow(page_named("estimators.md"), reader)
    assert worst_error_in_sigmas(Path("runs/flyby-live")) < 3


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_python_page(reader):
    made = follow(page_named("python.md"), reader)
    summary = made["run"].summary()
    assert abs(summary["truth"]["range_error_m"]) < 4 * summary["estimate"]["sigma_range_m"]
    assert len(made["headings"]["t_s"]) == summary["headings"] > 5
    assert "target_acquired" in set(made["events"]["name"])
    assert len(made["minute"]["t_s"]) == 60
    assert np.median(np.diff(made["finer"].table("estimates")["t_s"])) == 30
    found = [(row["az_deg"], row["el_deg"]) for row in made["found"]]
    assert len(found) >= 3 and np.allclose(found, (60, 37), atol=1)


@pytest.mark.slow
def test_the_telemetry_page(reader):
    read = np.degrees(follow(page_named("telemetry.md"), reader)["azimuths_rad"])
    assert len(read) and read == pytest.approx(hil.open_run("runs/a").table("headings")["az_deg"])


def wording(text):
    return [re.sub(r"[+-]?\d[\d.,]*", "#", " ".join(line.split())) for line in text.splitlines()]


@pytest.mark.slow
def test_the_worked_mission_in_full(reader):
    page = page_named("mission.md")
    follow(page, reader, shorten=list)
    budget, _, conclusion = (text for kind, text in passages(page) if kind == "text")
    assert budget in reader.printed
    assert set(wording(conclusion)) <= set(wording(reader.printed))

    run = hil.open_run("runs/mission")
    summary = run.summary()
    estimate = summary["estimate"]
    assert estimate["quality"] == "provisional"
    assert estimate["range_m"] == pytest.approx(328, abs=10)
    assert estimate["sigma_range_m"] == pytest.approx(8.9, rel=0.2)
    assert abs(summary["truth"]["range_error_m"]) < 3 * estimate["sigma_range_m"]
    warnings = [name for name in run.table("events")["name"] if name.startswith("keep_out")]
    assert warnings == ["keep_out_unknown", "keep_out", "keep_out_clear"]
    assert "COVARIANCE_START" in Path("target.oem").read_text("utf-8")
    assert "target_acquired" in Path("events.csv").read_text("utf-8")


def require_sound(kind, line):
    match words_of(line):
        case ["flightsw", *words]:
            if kind == "quoted" and re.match(NAME_ONLY, line):
                words.append("--help")
            a_name = {"study": "coverage", "export": "events"}.get(words[0], "NAME")
            try:
                _parse([a_name if word == "NAME" else word for word in words])
            except SystemExit as stop:
                assert stop.code == 0, line
        case ["python", "-m", "benchmarks", *names]:
            for name in set(names) - {"NAME"}:
                assert importlib.import_module(f"benchmarks.{name}").measure
        case ["python", "-m", module, *_]:
            importlib.import_module(module)
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text("utf-8"), line
        case ["pytest", *words]:
            paths = [word.partition("::")[0] for word in words if word.startswith("tests")]
            assert all((ROOT / path).exists() for path in paths), line
        case [program, *_]:
            assert not is_run(kind, line) or re.match("mkdir|FLIGHTSW_BENCH=", program), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_and_config_is_well_formed(page):
    for kind, text in passages(page):
        if kind == "toml":
            tomllib.loads(text)
        elif kind in ("command", "quoted"):
            require_sound(kind, text)


def test_every_reason_not_to_run_a_command_is_needed():
    lines = [text for page in PAGES for _, text in passages(page)]
    assert [each for each in NOT_RUN if not any(re.match(each, line) for line in lines)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
