"""The dates of a logged run, for an orbit file that it is replayed with."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import structlog

from flightsw.config import Config
from flightsw.errors import InputError
from flightsw.records import Sample
from hil.exchange.timescales import YEARS, shown
from hil.files.servicer import Occasion
from hil.runs.log import Log


def occasion_of(log: Log) -> Occasion:
    """The samples count from the run's own t = 0, wherever a new file begins."""
    with suppress(InputError, OverflowError, ValueError):  # the log may be damaged
        if log.config.servicer and (epoch := log.config.servicer.epoch):
            first = next(log.records(Sample), None)
            return Occasion(epoch, date=epoch + timedelta(seconds=first.t_s if first else 0))
    started = datetime.fromtimestamp(log.started_unix_s, UTC)
    return Occasion(likely_epoch=started if started.year in YEARS else None)


def warn_of_new_epoch(config: Config, path: Path, logged: Occasion) -> None:
    epoch = config.servicer.epoch if config.servicer else None
    if epoch and logged.epoch and epoch != logged.epoch:
        structlog.get_logger().warning(
            f"{path}: its servicer.epoch moves every sample's date: t = 0 was "
            f"{shown(logged.epoch)} in the run, and is now {shown(epoch)}."
        )
