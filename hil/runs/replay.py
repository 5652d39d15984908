"""Running the flight code again on logged samples."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from shutil import copyfile
from typing import Any, NamedTuple

from flightsw.config import Config
from flightsw.errors import InputError
from flightsw.records import Record, Sample
from flightsw.telemetry.table import UNDERIVED, is_derived
from hil.files.count_log import first_date, open_count_log
from hil.files.output import claim_folder, require_free
from hil.files.servicer import Occasion
from hil.files.settings import load_config, override
from hil.runs.folder import RUN_FILES, TRUTH, RunFolder, damage_events, require_idle
from hil.runs.log import Log, is_telemetry, open_log
from hil.runs.occasion import occasion_of, warn_of_new_epoch
from hil.runs.offline import fly
from hil.signals import stop_requests


class Source(NamedTuple):
    config: Config
    records: Iterator[Record]  # samples and the instrument's other records
    progress: Callable[[], float | None]
    started_unix_s: float | None
    log: Log | None


@contextmanager
def open_source(path: Path, config_path: Path | None, overrides: Sequence[str]) -> Iterator[Source]:
    """A run folder, a telemetry file or a count log."""
    if path.is_dir() or (path.is_file() and is_telemetry(path)):
        log = open_log(path)
        config = _config_for(log, config_path, overrides)
        yield Source(config, _carried(log, config), log.progress, log.started_unix_s, log)
        return
    config = load_config(config_path, overrides, Occasion(date=first_date(path)))
    with open_count_log(path, config) as counts:
        measured = {"loop.rate_hz": 1 / counts.step_s, "platform.rate_deg_s": counts.spin_deg_s}
        for key, value in measured.items():
            with suppress(InputError):  # beyond what a bench may be set to, yet good data
                config = override(config, [f"{key}={value:.6g}"] if value else [])
        yield Source(config, counts.records(), counts.progress, counts.started_unix_s, None)


def _config_for(log: Log, path: Path | None, overrides: Sequence[str]) -> Config:
    occasion = occasion_of(log)
    if path is None:
        logged = log.config
        # The run's port may still be in use: serve a replay only if asked to.
        quiet = logged.telemetry.model_copy(update={"port": None})
        return override(logged.model_copy(update={"telemetry": quiet}), overrides, occasion)
    config = load_config(path, overrides, occasion)
    warn_of_new_epoch(config, path, occasion)
    with suppress(InputError):  # the logged config may be what was lost
        unstated = {"loop", "platform"} - config.model_fields_set
        config = config.model_copy(update={key: getattr(log.config, key) for key in unstated})
    return config


def _carried(log: Log, config: Config) -> Iterator[Record]:
    t_s = -float("inf")
    detectors = len(config.detectors)
    for record in log.records(*UNDERIVED):
        if type(record) is Sample:
            if len(record.counts) != detectors:
                raise InputError(
                    f"{log.path}: the log has {len(record.counts)} detectors, but the config has "
                    f"{detectors}"
                )
            if not record.t_s > t_s:
                raise InputError(
                    f"{log.path}: time does not advance, from {t_s:.12g} s to {record.t_s:.12g} s"
                )
            t_s = record.t_s
            yield record
        elif not is_derived(record):
            yield record
    yield from damage_events(log, max(t_s, 0.0))


def replay(source: Source, out: Path, overwrite: bool) -> tuple[dict[str, Any], bool]:
    """Returns the summary, and whether a signal cut the replay short. The results move into `out`
    only at the end, so a bad row late in a log costs no earlier run."""
    if source.log and out.resolve() == source.log.path.parent.resolve():
        raise InputError(f"{out}: a replay cannot write into the folder that it reads")
    require_free(out, RUN_FILES, overwrite)
    require_idle(out)
    is_new = not out.exists()
    out.mkdir(parents=True, exist_ok=True)
    if not os.access(out, os.W_OK):  # or the message would name the staging folder
        raise InputError(f"{out}: the folder is read-only")
    try:
        with (
            tempfile.TemporaryDirectory(prefix=".replaying-", dir=out) as name,
            stop_requests() as stop,
        ):
            staging = Path(name)
            with RunFolder(staging, source.config, started_unix_s=source.started_unix_s) as folder:
                inputs, logged = source.records, source.log is not None
                fly(source.config, inputs, folder, stop, "replaying", source.progress, logged)
                summary = folder.close()
            if source.log and (truth := source.log.path.with_name(TRUTH)).is_file():
                copyfile(truth, staging / TRUTH)
            claim_folder(out, RUN_FILES, overwrite)
            for file in staging.iterdir():
                file.replace(out / file.name)
            return summary, stop.is_set()
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()
