"""Thirty days of `inspection`: memory, replay time and the report's size. Linux only."""

import os
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from benchmarks.replay import flightsw

PARTS = 5  # the whole log is compared with the first of so many


class Usage(NamedTuple):
    cpu_s: float
    peak_mb: float
    growth_mb: float  # of resident memory, from a quarter of the way through to near the end


def _usage(*args: object) -> Usage:
    """Memory is sampled from /proc, as a child's own high-water mark starts at its parent's."""
    resident_mb, peak_mb = [], 0.0
    quiet = subprocess.DEVNULL
    with subprocess.Popen(flightsw(*args), stdout=quiet, stderr=quiet) as process:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            status = Path(f"/proc/{process.pid}/status").read_text()
            if found := re.search(r"VmHWM:\s*(\d+).*VmRSS:\s*(\d+)", status, re.DOTALL):
                peak_mb = int(found[1]) * 1024 / 1e6
                resident_mb.append(int(found[2]) * 1024 / 1e6)
            time.sleep(0.05)
        process.returncode = os.waitstatus_to_exitcode(ended[1])
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    cpu_s = ended[2].ru_utime + ended[2].ru_stime
    early, late = (resident_mb[int(part * len(resident_mb))] for part in (0.25, 0.95))
    return Usage(cpu_s, peak_mb, late - early)


def measure(days: float = 30.0) -> list[tuple[str, float, str]]:
    with tempfile.TemporaryDirectory() as name:
        run, short, out = Path(name, "run"), Path(name, "short.bin"), Path(name, "out")
        sil = _usage("sil", "inspection", "--duration", f"{days}d", "--out", run, "--no-report")
        log_bytes = (run / "telemetry.bin").stat().st_size
        with (run / "telemetry.bin").open("rb") as file:
            short.write_bytes(file.read(log_bytes // PARTS))
        # Side by side, so that both meet the same machine.
        with ThreadPoolExecutor(1) as pool:
            again = ("replay", short, "--out", Path(name, "part"), "--no-report", "--overwrite")
            parts = [pool.submit(_usage, *again) for _ in range(PARTS)]
            whole = _usage("replay", run, "--out", out, "--no-report")
        report = _usage("report", out)
        report_mb = (out / "report.html").stat().st_size / 1e6
    span, slowing = f"{days:g} days", whole.cpu_s / sum(part.result().cpu_s for part in parts)
    return [
        (f"{span} of sil, simulator included: peak memory, MB", sil.peak_mb, "under 200"),
        (f"{span} of sil: growth of memory, MB", sil.growth_mb, "flat"),
        (f"{span} of telemetry on disk, MB", log_bytes / 1e6, "none"),
        (f"{span} replayed: peak memory, MB", whole.peak_mb, "under 200"),
        (f"{span} replayed: growth of memory, MB", whole.growth_mb, "flat"),
        (f"{span} replayed: CPU time a day, over that of the first fifth", slowing, "about 1"),
        (f"{span} reported: peak memory, MB", report.peak_mb, "under 200"),
        (f"{span} reported: report.html, MB", report_mb, "under 5"),
    ]
