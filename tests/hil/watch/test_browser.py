"""The page in a real browser. The test itself writes the run, so nothing depends on timing."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from flightsw import records as r
from hil.files.settings import load_scenario
from hil.runs.folder import RunFolder
from tests.support.runs import ONE_OF_EACH, quiet_sample

pytestmark = pytest.mark.slow

MARKUP = '<img src=x onerror="document.body.remove()"><b>tube on</b>'
ESTIMATE = next(each for each in ONE_OF_EACH if type(each) is r.Estimate)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --window-size=1360,900"
)


@pytest.fixture
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (program and (driver := shutil.which("chromedriver"))):
        pytest.skip("needs chromium and chromedriver on PATH")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@contextmanager
def watching(folder):
    command = [sys.executable, "-m", "hil", "watch", folder, "--wait", "--port", "0", "--json"]
    root = Path(__file__).resolve().parents[3]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=root) as process:
        try:
            yield json.loads(process.stdout.readline())["url"]
        finally:
            process.terminate()
    assert process.returncode == 0 or sys.platform == "win32"


def test_the_page_follows_a_run(browser, tmp_path):
    def read(name, what="innerText"):
        return browser.execute_script(f"return document.getElementById('{name}').{what}")

    def sees(name, text, meanwhile=lambda: None):
        deadline_s = time.monotonic() + 300
        while text not in (shown := read(name)):
            assert time.monotonic() < deadline_s, f"#{name} shows {shown!r}, and not {text!r}"
            meanwhile()
            time.sleep(0.1)

    def pictures():
        names = ("dial", "recent-rates", "all-rates", "az", "el", "range", "sigma")
        waterfall = read("panels", "firstChild.toDataURL()")
        return [waterfall, *(read(name, "toDataURL()") for name in names)]

    def record(*records):
        folder.record(records)
        folder.flush()

    def fly(until_s, az_rad, range_m):
        record(
            *map(quiet_sample, range(folder.tally.cycles, until_s + 1)),
            r.Heading(until_s - 10.0, az_rad, 0.5, 1e-3, 1e-3, 0.0, 400.0, 3.0, 4),
            ESTIMATE._replace(t_s=until_s, hill_m=(0.0, range_m, 0.0), sigma_range_m=range_m / 100),
        )

    config = load_scenario("case1").flight_config(0).model_copy(update={"name": MARKUP})
    with watching(tmp_path / "run") as url:
        browser.get(url)
        sees("status", "waiting")
        with RunFolder(tmp_path / "run", config) as folder:
            sees("status", "live", lambda: record(r.ModeChange(0.0, r.Mode.TRACK)))
            fly(900, 1.0, 5000.0)
            sees("headline", "5.000 km ± 50 m")
            assert "90.0°" in read("platform") and "57.296°" in read("headings-note")
            before = pictures()

            fly(1800, 0.5, 4000.0)
            sees("headline", "4.000 km ± 40 m")
            assert "180.0°" in read("platform") and "28.648°" in read("headings-note")
            assert all(old != new for old, new in zip(before, pictures(), strict=True))

            record(r.Health(1800.0, "stage", r.Condition.FAILED, MARKUP))
            record(r.Event(1800.0, r.Level.INFO, "mark", MARKUP))
            sees("events", MARKUP)
            assert all(MARKUP in read(name) for name in ("title", "health", "problems"))
            assert read("verdict", "className") == "bad"
            assert not browser.find_elements("css selector", "img, b")

            sees("status", "silent")
            folder.finish([])
        sees("status", "finished")
        assert browser.get_log("browser") == []
    sees("status", "disconnected")
    assert "out of date" in read("headline")
