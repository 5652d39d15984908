"""Missed cycles at 50 Hz, with and without a flood of bad packets and two open pages. Linux only.

Quiet and loaded stretches alternate within one run, so that both meet the same machine. A bare
sleep loop beside it shows the cycles that the computer itself lost.
"""

import json
import math
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager, suppress
from http import HTTPStatus
from http.client import HTTPConnection
from itertools import cycle
from pathlib import Path
from urllib.parse import urlsplit

from benchmarks.replay import flightsw
from drivers.polling.port import RealClock
from flightsw.commands import command
from flightsw.records import Action, Sample, Timing
from flightsw.telemetry import telecommands
from hil.bench.pacer import Pacer
from hil.runs.folder import KEY
from hil.runs.log import open_log
from hil.uplink.key import Access, read_key
from hil.uplink.sender import send

RATE_HZ = 50
PACKETS_PER_S = 1000
STRETCH_S = 5.0
PAGE_FILES = ("/", "/page.css", "/watch.css", "/watch.js", "/charts.js")
PAGE_PERIOD_S = 1.0  # from an answer to the next request
_TICK_S, _SETTLING_S = 0.01, 3.0
_MARK = command(Action.MARK, text="still there")


@contextmanager
def _started(*args: object) -> Iterator[subprocess.Popen[bytes]]:
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(flightsw(*args), **streams) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGCONT)
            process.terminate()


def _await_file(path: Path, process: subprocess.Popen[bytes]) -> None:
    while not (path.exists() and path.stat().st_size):
        if process.poll() is not None:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        time.sleep(0.05)


def _get(url: str, path: str, headers: dict[str, str]) -> str:
    """Returns the answer's tag."""
    with closing(HTTPConnection(urlsplit(url).netloc, timeout=60)) as link:
        link.request("GET", path, headers=headers)
        answer = link.getresponse()
        answer.read()
    if answer.status not in (HTTPStatus.OK, HTTPStatus.NOT_MODIFIED):
        raise RuntimeError(f"watch answered {answer.status} for {path}")
    return answer.headers["ETag"]


@contextmanager
def _two_pages(watch: subprocess.Popen[bytes], url: str) -> Iterator[None]:
    """Each asks what a browser asks, but draws nothing. Outside this block `watch` is suspended,
    so a quiet stretch has none of its load, and a loaded one has its catching up too."""

    def page() -> None:
        for path in PAGE_FILES:
            _get(url, path, {})
        tag = ""
        while not closed.is_set():
            tag = _get(url, "/state.json", {"If-None-Match": tag})
            closed.wait(PAGE_PERIOD_S)

    closed = threading.Event()
    watch.send_signal(signal.SIGCONT)
    with ThreadPoolExecutor(2) as pool:
        pages = [pool.submit(page) for _ in range(2)]
        try:
            yield
        finally:
            closed.set()
    for each in pages:
        each.result()
    watch.send_signal(signal.SIGSTOP)


def _flood(access: Access, used: bytes, duration_s: float) -> int:
    """Of ten packets, eight are forged or repeated, and two come on connections of their own:
    one oversized, and one half sent. Returns how many were sent."""
    forged = telecommands.encode(_MARK._replace(serial=2), b"not the key")
    kinds = cycle([forged, used] * 4 + [used[:4] + b"\xff\xff", used[:500]])
    began_s, sent = time.perf_counter(), 0
    with socket.create_connection(access[:2]) as link:
        while (elapsed_s := time.perf_counter() - began_s) < duration_s:
            while sent < PACKETS_PER_S * elapsed_s:
                if len(packet := next(kinds)) == len(used):
                    link.sendall(packet)
                else:
                    with socket.create_connection(access[:2]) as other:
                        other.sendall(packet)
                sent += 1
            with suppress(BlockingIOError):
                link.recv(2**20, socket.MSG_DONTWAIT)
            time.sleep(_TICK_S)
        link.shutdown(socket.SHUT_WR)
        while link.recv(2**20):  # closing with answers unread would discard the last packets
            pass
    return sent


def _kept_by_bare_loop(started_unix_s: float, duration_s: float) -> set[int]:
    """Half a period out of step with the run, so that neither waits for the other's core."""
    clock, pacer, kept = RealClock(started_unix_s + 0.5 / RATE_HZ), Pacer(RATE_HZ), set()
    pacer.start(clock.now())
    while pacer.elapsed_cycles < duration_s * RATE_HZ:
        clock.wait([], pacer.deadline_s)
        if pacer.begin(clock.now()):
            kept.add(round(pacer.deadline_s * RATE_HZ))
            pacer.end(0.0)
    return kept


def _cycles_in(began_s: float, end_s: float) -> range:
    return range(math.ceil(began_s * RATE_HZ), math.ceil(end_s * RATE_HZ))


def measure(duration_s: float = 600.0) -> list[tuple[str, float, str]]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        config, out = folder / "bench.toml", folder / "run"
        rate = f"loop.rate_hz={RATE_HZ}"
        emulate = _started("emulate", "bench", "--write-config", config, "--set", rate)
        _await_file(config, stack.enter_context(emulate))
        run = stack.enter_context(_started("run", config, "--out", out, "--no-report"))
        _await_file(out / KEY, run)
        access, started_unix_s = read_key(out), open_log(out).started_unix_s
        now = RealClock(started_unix_s).now
        used = telecommands.encode(_MARK._replace(serial=1), access.key)
        with socket.create_connection(access[:2]) as link:
            link.sendall(used)
            link.recv(1000)

        watch = stack.enter_context(_started("watch", out, "--port", 0, "--json"))
        url = json.loads(watch.stdout.readline())["url"]
        watch.send_signal(signal.SIGSTOP)

        stretch_s = min(STRETCH_S, duration_s / 2)
        spans: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
        pool = stack.enter_context(ProcessPoolExecutor(1))
        bare = pool.submit(_kept_by_bare_loop, started_unix_s, duration_s + 2 * _SETTLING_S)
        time.sleep(_SETTLING_S)
        sent, end_s = 0, now() + duration_s
        while now() + 1.5 * stretch_s < end_s:
            for loaded in (False, True):
                began_s = now()
                if loaded:
                    with _two_pages(watch, url):
                        sent += _flood(access, used, stretch_s)
                else:
                    time.sleep(stretch_s)
                spans[loaded].append((began_s, began_s + stretch_s))
        send(out, [command(Action.STOP)], 60)
        if run.wait():
            raise subprocess.CalledProcessError(run.returncode, run.args)
        timings = list(open_log(out).records(Timing))
        polled = {round(sample.t_s * RATE_HZ) for sample in open_log(out).records(Sample)}
        counted = sum(json.loads((out / "summary.json").read_text())["refused_packets"].values())

    rows = []
    for loaded, what, bar in ((False, "quiet", "-"), (True, "loaded", "no more than quiet")):
        due = {k for span in spans[loaded] for k in _cycles_in(*span)}
        missed, bare_missed = len(due - polled), len(due - bare.result())
        # A record covers the second before it.
        within = [r for r in timings if any(a + 1 <= r.t_s <= b for a, b in spans[loaded])]
        late_ms = 1e3 * sum(r.lateness_mean_s for r in within) / len(within)
        rows.append((f"{what}: missed cycles, of {len(due):,} at {RATE_HZ} Hz", float(missed), bar))
        rows.append((f"{what}: cycles that a bare sleep loop missed", float(bare_missed), "-"))
        rows.append((f"{what}: mean lateness, ms", late_ms, "-"))
    loaded_s = sum(end_s - began_s for began_s, end_s in spans[True])
    rows.append(("bad packets sent a second", sent / loaded_s, f"about {PACKETS_PER_S}"))
    return [*rows, ("bad packets refused and counted, %", 100 * counted / sent, "100")]


if __name__ == "__main__":
    print(*measure(*map(float, sys.argv[1:])), sep="\n")
