"""Runs the manual's Python examples and its worked mission, and checks its commands and links."""

import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np
import pytest

import hil
from hil.cli import _parse

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    def run(name):
        monkeypatch.chdir(tmp_path)
        names = {}
        for number, code in enumerate(examples(ROOT / "docs" / name), 1):
            exec(compile(code, f"{name}, example {number}", "exec"), names)
        return names

    return run


def test_every_page_with_examples_is_run_below():
    assert {page.name for page in PAGES if examples(page)} == {"python.md", "telemetry.md"}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_python_page(run_page):
    made = run_page("python.md")
    summary = made["run"].summary()
    assert abs(summary["truth"]["range_error_m"]) < 4 * summary["estimate"]["sigma_range_m"]
    assert len(made["headings"]["t_s"]) == summary["headings"] > 5
    assert "target_acquired" in set(made["events"]["name"])
    assert len(made["minute"]["t_s"]) == 60
    assert np.median(np.diff(made["finer"].table("estimates")["t_s"])) == 30
    found = [(row["az_deg"], row["el_deg"]) for row in made["found"]]
    assert len(found) >= 3 and np.allclose(found, (60, 37), atol=1)


@pytest.mark.slow
def test_the_telemetry_page(run_page, cli, tmp_path, capsys):
    run = hil.simulate("bench", tmp_path / "runs/a", duration_s=120)
    cli("export", "xtce", "--out", tmp_path / "flightsw.xml")
    run_page("telemetry.md")
    printed = np.degrees([float(line) for line in capsys.readouterr().out.split()])
    assert len(printed) and printed == pytest.approx(run.table("headings")["az_deg"])


def blocks(page: Path) -> list[str]:
    return re.findall(r"^```\w*\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def command_lines(block: str) -> list[list[str]]:
    lines = re.findall(r"^flightsw (.*)", block.replace("\\\n", " "), re.MULTILINE)
    return [[word for word in shlex.split(line, comments=True) if word != "&"] for line in lines]


def anchors(page: Path) -> set[str]:
    titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_command_line_parses(page: Path) -> None:
    for block in blocks(page):
        for words in command_lines(block):
            try:
                _parse(words)
            except SystemExit as stop:
                assert stop.code == 0, f"flightsw {shlex.join(words)}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page: Path) -> None:
    for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


@pytest.mark.slow
def test_the_worked_mission(cli: Any, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.chdir(tmp_path)
    printed = ""
    for block in blocks(ROOT / "docs/mission.md"):
        if block.startswith("# mission.toml"):
            with Path("mission.toml").open("a", encoding="utf-8") as file:
                file.write(block)
        elif block.startswith("CCSDS_OPM"):
            Path("servicer.opm").write_text(block, "utf-8")
        elif block.startswith("range"):
            assert block in printed
        for words in command_lines(block):
            status, printed, errors = cli(*words)
            assert status == 0, errors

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
