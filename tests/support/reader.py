"""A reader who types the manual's commands in the current folder, with emulators for a bench."""

import os
import re
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path
from statistics import fmean

import hil
from benchmarks.replay import flightsw
from hil.files.settings import load_config
from tests.support.live import until
from tests.support.manual import ROOT
from tests.support.orbit_files import oem, segment


def option(words, name):
    return words[words.index(name) + 1] if name in words else None


class Reader:
    def __init__(self, cli, earlier_run):
        self._cli, self._earlier_run = cli, earlier_run
        self._terminals = {}  # programs that go on, by the file or folder that they serve
        self.printed = ""

    def type(self, words, status=0):
        """Runs `flightsw WORDS`, and does by hand what the manual asks for around it."""
        self._fetch_inputs(words)
        match words:
            case ["emulate", *_]:
                self._start(option(words, "--write-config"), words, "Serving")
            case ["watch", *_]:
                url = re.search(r"http://[^/]*/", self._start("watch", words, "http://"))[0]
                opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                with opener.open(url, timeout=180) as page:
                    assert b"<html" in page.read()
            case ["run", *_] if "--duration" not in words:
                self._start(option(words, "--out"), words, "stage: turning")
            case ["send", folder, "stop"]:
                self._finish(words, status)
                self._terminals[folder][0].wait(180)
            case ["init", config, *_]:
                self._finish(words, status)
                self._power_up(config)
            case ["home", config, "--from", angle_deg, *_]:
                self._power_up(config, f"world.start_angle_deg={angle_deg}")
                self._finish(words, status)
            case _:
                self._finish(words, status)
        if (out := option(words, "--out")) and status == 0:
            assert Path(out).exists(), out

    def test_hardware(self, config, words):
        self._fetch_inputs([config])
        done = subprocess.run(
            [sys.executable, "-m", *words],
            cwd=ROOT,
            env=os.environ | {"FLIGHTSW_BENCH": str(Path(config).resolve())},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout

    def close(self):
        ends = [self._stop(name) for name in reversed(list(self._terminals))]
        assert not [said for status, said in ends if status]

    def _finish(self, words, status=0):
        done = self._cli(*words)
        assert done.status == status, f"flightsw {' '.join(words)}\n{done.out}{done.err}"
        self.printed += done.out

    def _start(self, name, words, ready):
        if name in self._terminals:
            status, said = self._stop(name)
            assert status == 0, said
        screen = Path(f"terminal-{name.replace('/', '-')}.txt")
        with screen.open("w") as file:
            streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            process = subprocess.Popen(flightsw(*words), **streams)
        self._terminals[name] = process, screen
        until(lambda: process.poll() is not None or ready.encode() in screen.read_bytes())
        assert process.returncode is None, screen.read_text("utf-8")
        return screen.read_text("utf-8")

    def _stop(self, name):
        process, screen = self._terminals.pop(name)
        process.terminate()
        return process.wait(180), screen.read_text("utf-8")

    def _power_up(self, config, *settings):
        """Emulates the config's own devices with a source in view, and fills in their ports."""
        bench = load_config(Path(config))
        az_deg, el_deg = 60, int(fmean(unit.elevation_deg for unit in bench.detectors))
        if len(bench.detectors) == 1:
            az_deg = 170  # its run is short, and a pass at the very start is taken for background
        if bench.platform.stage is None:
            az_deg, settings = 0, ("emulators.platform=false", "world.start_angle_deg=0")
        source = f"world.target={{direction_deg=[{az_deg},{el_deg}],rate_cps=1000,range_m=0.5}}"
        words = ["emulate", config, "--write-config", config, "--overwrite"]
        for setting in (source, "loop.start=none", *settings):
            words += ["--set", setting]
        self._start(config, words, "Serving")

    def _fetch_inputs(self, words):
        """Makes what a page takes its reader to have already."""
        for before, word in zip(["", *words], words, strict=False):
            name = word.rpartition("=")[2]
            if before not in ("--out", "--write-config", "init") and not os.path.lexists(name):
                self._make(name)

    def _make(self, name):
        match re.fullmatch(r"(runs/el|)(.*)", name).groups():
            case "runs/el", elevation_deg:
                source = {"world.target.direction_deg": [60, float(elevation_deg)]}
                hil.simulate("bench", name, duration_s=80, settings=source)
            case _, "runs/a" | "runs/live":
                shutil.copytree(self._earlier_run, name)
            case _, "bench.toml":
                self.type(["emulate", "bench", "--write-config", name])
            case _, "counts.csv" | "config.toml":
                self._finish(["export", Path(name).stem, str(self._earlier_run), "--out", name])
            case _, "servicer.oem":
                rows = hil.open_run(self._earlier_run).config()["servicer"]["states"]
                Path(name).write_text(oem(segment([r[0] for r in rows], [r[1:] for r in rows])))
            case _, "SiPIN.txt" | "unit3.txt":
                Path(name).write_text("[DP5 Configuration File]\nMCAC=2048;\nTHSL=1.5;\n")
            case _, "background.mca":
                taking = ["bench.toml", "--detector", "1", "--duration", "0.5"]
                self.type(["spectrum", "acquire", *taking, "--out", name])
