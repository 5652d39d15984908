"""A campaign's folder: a journal that grows as jobs finish, and the tables made from it."""

import csv
import io
import json
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from flightsw.errors import InputError
from hil import console
from hil.campaign import figures
from hil.campaign.bound import bound_seeds, pooled_pct
from hil.campaign.jobs import Job
from hil.campaign.plan import Point
from hil.campaign.trial import Trial
from hil.files.keys import differences
from hil.files.output import claim_folder, write_lines
from hil.runs.folder import REPORT, SUMMARY, printable
from hil.runs.log import TELEMETRY

SETTINGS, JOURNAL = "campaign.json", "journal.jsonl"
_RESULTS = ("points.csv", "runs.csv", "history.csv", SUMMARY, REPORT)


class CampaignFolder:
    """Run k of every point has the seed `seed + k`, so points differ by their settings alone."""

    def __init__(self, path: Path, points: list[Point], runs: int, seed: int) -> None:
        self._path, self._points = path, points
        self._seeds = range(seed, seed + runs)
        self._done: dict[Job, Any] = {}
        self._settings = {
            "version": version("flightsw"),
            "seed": seed,
            "points": [
                {
                    "sweep": point.settings,
                    "duration_s": point.duration_s,
                    "scenario": point.scenario.model_dump(mode="json"),
                }
                for point in points
            ],
        }

    def begin(self, overwrite: bool) -> None:
        if (self._path / TELEMETRY).exists():
            raise InputError(f"{self._path} holds a run, not a campaign: choose another folder")
        if (self._path / SETTINGS).exists() and not overwrite:
            raise InputError(
                f"{self._path} already holds a campaign: add --resume to carry it on, "
                "or --overwrite to replace it"
            )
        claim_folder(self._path, (JOURNAL, SETTINGS, *_RESULTS), overwrite)
        write_lines(self._path / SETTINGS, [json.dumps(self._settings)], overwrite=False)

    def resume(self) -> None:
        """Where nothing has begun yet, begins."""
        if not (self._path / SETTINGS).exists():
            self.begin(overwrite=False)
            return
        try:
            earlier = json.loads((self._path / SETTINGS).read_bytes())
            changes = list(differences(earlier, self._settings))
        except ValueError:
            raise InputError(f"{self._path / SETTINGS}: damaged; add --overwrite") from None
        for key, was, now in changes:
            raise InputError(
                f"{self._path}: cannot resume with other settings: {key} was {str(was)[:60]} and "
                f"is now {str(now)[:60]}"
            )
        with (self._path / JOURNAL).open("a+b") as journal:
            journal.seek(0)
            line = b"\n"
            for line in journal:
                self._recall(line)
            if not line.endswith(b"\n"):
                journal.write(b"\n")
        beyond = [job.seed for job in self._done if job.seed >= self._seeds.stop]
        if beyond:
            runs = max(beyond) - self._seeds.start + 1
            raise InputError(f"{self._path}: it has reached run {runs}; --runs cannot be fewer")
        for name in _RESULTS:
            (self._path / name).unlink(missing_ok=True)

    def _recall(self, line: bytes) -> None:
        try:
            *key, result = json.loads(line)
            job = Job(*key)
            if job.kind == "run":
                Trial(**result)
            self._done[job] = result
        except (ValueError, TypeError):
            return  # torn or damaged: that job is simply done again

    def pending(self) -> list[Job]:
        numbers = range(1, len(self._points) + 1)
        jobs = [
            Job("bound", number, seed)
            for number, point in enumerate(self._points, 1)
            for seed in bound_seeds(self._seeds, point)
        ]
        jobs += [Job("run", number, seed) for seed in self._seeds for number in numbers]
        return [job for job in jobs if job not in self._done]

    def add(self, job: Job, result: Any) -> None:
        self._done[job] = result
        with (self._path / JOURNAL).open("a", encoding="utf-8") as journal:
            journal.write(json.dumps([*job, result]) + "\n")

    def conclude(self, name: str, wall_s: float) -> dict[str, Any]:
        """Writes the tables, and returns the summary."""
        summaries, points, runs, history = [], [], [], []
        for number, point in enumerate(self._points, 1):
            trials = [Trial(**self._done[Job("run", number, seed)]) for seed in self._seeds]
            bounds = pooled_pct(
                [self._done[Job("bound", number, seed)] for seed in bound_seeds(self._seeds, point)]
            )
            for trial in trials:
                trial.hold_to(bounds[-1] if bounds else None)
            pooled = {"duration_s": point.duration_s, **figures.of_point(trials, bounds)}
            summaries.append({"point": number, "settings": point.settings, **pooled})
            points.append({"point": number, **point.settings, **pooled})
            for seed, trial in zip(self._seeds, trials, strict=True):
                label = {"point": number, "seed": seed, "failure": trial.failure}
                runs.append(label | figures.of_run(trial))
            for k, t_s in enumerate(point.checkpoints_s.tolist()):
                scores = [trial.history[k] for trial in trials if trial.history]
                if scores or bounds:
                    pooled = figures.at_checkpoint(scores, bounds[k] if bounds else None)
                    history.append({"point": number, "t_s": t_s, **pooled})
        self._write("points.csv", list(points[0]), points)
        self._write("runs.csv", list(runs[0]), runs)
        self._write("history.csv", ["point", "t_s", *figures.at_checkpoint([], None)], history)

        only = {
            key: value for key, value in summaries[0].items() if key not in ("point", "settings")
        }
        summary = {
            "name": name,
            "seed": self._seeds[0],
            "swept": list(self._points[0].settings),
            **(only if len(summaries) == 1 else dict.fromkeys(only)),
            "runs": len(self._seeds),
            "failed_runs": sum(bool(run["failure"]) for run in runs),
            "failures": [
                {key: run[key] for key in ("point", "seed", "failure")}
                for run in runs
                if run["failure"]
            ],
            "wall_s": wall_s,
            "points": summaries,
        }
        write_lines(self._path / SUMMARY, [console.to_json(summary)], overwrite=True)
        return summary

    def _write(self, name: str, columns: list[str], rows: Sequence[Mapping[str, Any]]) -> None:
        write_lines(self._path / name, _csv_lines(columns, rows), overwrite=True)


def _csv_lines(columns: list[str], rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for cells in [columns, *([_cell(row[column]) for column in columns] for row in rows)]:
        line = io.StringIO()
        csv.writer(line, lineterminator="").writerow(cells)
        yield line.getvalue()


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
    try:
        float(value)
    except ValueError:
        # A spreadsheet would run such a cell as a formula.
        return ("'" if value.startswith(("=", "+", "-", "@")) else "") + printable(value)
    return value
