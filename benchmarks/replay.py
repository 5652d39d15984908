"""How fast logs at 1 Hz replay, from starting the program to its exit.

`python -m benchmarks.replay COUNTS CONFIG` times a count log of your own.
"""

import io
import json
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from statistics import median

FIRST_RELEASE = "6882573"
REPEATS = 3
_ROOT = Path(__file__).resolve().parents[1]


def flightsw(*args: object) -> list[str]:
    return [sys.executable, "-m", "hil", *map(str, args)]


def wall_s(*args: object, code: Path = _ROOT) -> float:
    began = time.perf_counter()
    subprocess.run(flightsw(*args), check=True, capture_output=True, cwd=code)
    return time.perf_counter() - began


def _first_release(folder: Path) -> Path | None:
    """Its source, if this checkout has the history."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], capture_output=True, cwd=_ROOT)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def _replayed(*source: object, code: Path = _ROOT) -> tuple[float, float]:
    """Times real time, and the longest step of navigation in ms."""
    with tempfile.TemporaryDirectory() as out:
        took_s = wall_s("replay", *source, "--out", out, "--no-report", code=code)
        summary = json.loads(Path(out, "summary.json").read_text())
    return summary["duration_s"] / took_s, summary.get("navigation_step_max_ms", 0.0)


def _rows(name: str, bar: str, results: list[tuple[float, float]]) -> list[tuple[str, float, str]]:
    speed, step_ms = map(median, zip(*results, strict=True))
    return [
        (f"{name}: times real time", speed, bar),
        (f"{name}: longest navigation step, ms", step_ms, "under 100"),
    ]


def measure() -> list[tuple[str, float, str]]:
    with tempfile.TemporaryDirectory() as name:
        run, before = Path(name, "run"), _first_release(Path(name, "before"))
        wall_s("sil", "case1", "--orbits", 3, "--out", run, "--no-report")
        codes = [_ROOT, before] if before else [_ROOT]
        in_turn = [[_replayed(run, code=code) for code in codes] for _ in range(REPEATS)]
    ours, *theirs = map(list, zip(*in_turn, strict=True))
    rows = _rows("case1", "as on the first release; aim 50,000", ours)
    return rows + [_rows("case1 on the first release", "", each)[0] for each in theirs]


if __name__ == "__main__":
    counts, config = (Path(word).resolve() for word in sys.argv[1:])
    results = [_replayed(counts, "--config", config) for _ in range(REPEATS)]
    print(*_rows(counts.name, "at least 10,000; aim 30,000", results), sep="\n")
