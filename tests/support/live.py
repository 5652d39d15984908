"""`emulate` and `run` as separate programs, in real time."""

import os
import subprocess
import time
from contextlib import contextmanager

import pytest

from benchmarks.replay import flightsw
from hil.files.settings import load_config


def until(condition):
    deadline_s = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.1)


@contextmanager
def started(*args, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    with subprocess.Popen(flightsw(*args), **streams) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def emulated(folder, scenario, *settings):
    config = folder / "bench.toml"
    options = [word for setting in (*settings, "loop.timeout_s=2") for word in ("--set", setting)]
    with started("emulate", scenario, "--write-config", config, *options) as emulator:
        until(lambda: config.exists() or emulator.poll() is not None)
        yield config
    assert emulator.returncode == 0
    assert not os.path.lexists(load_config(config).platform.stage.port)


def await_line(process, text):
    said = []
    for line in process.stderr:
        said.append(line.decode())
        if text in said[-1]:
            return
    pytest.fail("".join(said))
