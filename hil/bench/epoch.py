"""Where t = 0 of a real-time run lies on this computer's clock."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import structlog

from drivers.polling.port import RealClock
from flightsw.config import Config
from flightsw.config.orbit import Servicer
from flightsw.errors import InputError
from hil.ephemeris.orbit import DAY_S, FARTHEST_DAYS, staleness_of_elements
from hil.exchange.timescales import elapsed_s, leap_s, shown
from hil.files.servicer import Occasion
from hil.files.settings import load_config
from hil.runs.log import Log
from hil.runs.resumption import as_logged, is_of_first_release

_SAME_S = 1e-3
_CLOCK_SLACK_S = 1.0


def load_for_run(path: Path, overrides: Sequence[str], resumed: Log | None) -> Config:
    now = datetime.now(UTC).replace(microsecond=0)
    if not resumed:
        return load_config(path, overrides, Occasion(date=now, is_live=True))
    logged, date = resumed.config, None
    epoch = logged.servicer.epoch if logged.servicer else None
    if epoch and not is_of_first_release(logged):  # which needed the file at its epoch alone
        date = epoch + timedelta(seconds=round(now.timestamp() - resumed.started_unix_s))
    config = load_config(path, overrides, Occasion(epoch, date=date, is_live=True))
    return as_logged(config, logged)


def start_unix_s(config: Config, path: Path, resumed: Log | None) -> float | None:
    """None if t = 0 is the moment that the run starts."""
    start = config.loop.start_unix_s
    if resumed:
        given, start = start, resumed.started_unix_s
        if given is not None and abs(given - start) > _SAME_S:
            folder = resumed.path.parent
            raise InputError(f"{path}: loop.start is not the t = 0 of the run in {folder}")
    if not (config.servicer and (epoch := config.servicer.epoch)):
        return start
    if start is None:
        _require_current(config.servicer, epoch, path)
        return epoch.timestamp()
    if abs(start - epoch.timestamp()) > _SAME_S:
        structlog.get_logger().warning(
            f"This is a rehearsal: at {shown(datetime.fromtimestamp(start, UTC))} by this "
            f"computer's clock, the servicer is taken to be where it is at {shown(epoch)}. To "
            "follow a real orbit, start a run with loop.start unset."
        )
    return start


def _require_current(servicer: Servicer, epoch: datetime, path: Path) -> None:
    now = datetime.now(UTC)
    now_s = elapsed_s(epoch, now)
    days = (now_s - (servicer.states[-1][0] if servicer.states else 0.0)) / DAY_S
    if now_s < -_CLOCK_SLACK_S:
        cause = f"servicer.epoch, {shown(epoch)}, is {-now_s:.0f} s in the future"
    elif days > FARTHEST_DAYS:
        cause = f"the servicer's orbit is {days:.0f} days old, and the limit is {FARTHEST_DAYS}"
    else:
        if stale := staleness_of_elements(servicer, now_s):
            structlog.get_logger().warning(f"{path}: {stale}.")
        return
    raise InputError(
        f"{path}: {cause}; to rehearse that date from now, --set loop.start={now:%FT%TZ}"
    )


def clock_from(start_unix_s: float | None) -> RealClock:
    """Counts SI seconds since then, with the leap seconds that Unix time leaves out."""
    clock = RealClock(start_unix_s)
    if start_unix_s is not None:
        start, now = datetime.fromtimestamp(start_unix_s, UTC), datetime.now(UTC)
        if (start.year, start.month) != (now.year, now.month):  # one only ever ends a month
            clock.skip(leap_s(start, now))
    return clock
