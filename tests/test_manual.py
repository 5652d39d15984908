"""Runs every Python example in the manual, each page's in order, and checks what they make."""

import re
from pathlib import Path

import numpy as np
import pytest

import hil

ROOT = Path(__file__).resolve().parents[1]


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
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    assert {page.name for page in pages if examples(page)} == {"python.md", "telemetry.md"}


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
