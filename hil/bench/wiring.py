"""From a config to an instrument."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import structlog

from drivers.links.link import Link
from drivers.links.serial_link import SerialLink
from drivers.platform.stage import stage_on
from drivers.polling.detector import detector_name
from drivers.polling.device import Context
from drivers.polling.instrument import Instrument
from drivers.polling.port import Clock, Port, RealClock
from drivers.x123.connect import open_link
from drivers.x123.settings import Setting
from flightsw.config import Config
from flightsw.config.devices import Encoder, Stage
from flightsw.config.x123 import X123
from flightsw.errors import DeviceError, InputError
from flightsw.health.stage import POLLS_A_SWEEP, Order
from hil.bench.capture import Capture
from hil.runs.readings import on_a_bench
from hil.units import read_settings

_OPEN_ATTEMPTS = 5
_CLOCK_SLACK_S = 1.0


def devices(config: Config) -> dict[str, tuple[str, X123 | Stage | Encoder]]:
    """Each device in use, by name: its config key, and its table."""
    found: dict[str, tuple[str, X123 | Stage | Encoder]] = {
        detector_name(k): (f"detectors.{k + 1}", unit)
        for k, unit in enumerate(config.detectors)
        if unit.enabled
    }
    for name in ("encoder", "stage"):
        if (table := getattr(config.platform, name)) is not None:
            found[name] = f"platform.{name}", table
    return found


def require_ports(config: Config, source: object) -> None:
    users: dict[str, str] = {}
    for key, table in devices(config).values():
        if not table.port:
            advice = "; give it one, or enabled = false" if isinstance(table, X123) else ""
            raise InputError(f"{source}: {key}.port is not set{advice}")
        if table.port.lower() != "usb" and users.setdefault(table.port, key) != key:
            raise InputError(f"{source}: {users[table.port]} and {key} have the same port")
    require_angle(config, source)


def require_angle(config: Config, source: object) -> None:
    """Without one a run gives count rates, which is of no use to a filter."""
    if not (config.platform.stage or config.platform.encoder or on_a_bench(config)):
        raise InputError(
            f"{source}: the filter needs headings, and nothing measures the angle: "
            "add [platform.stage] or [platform.encoder]"
        )


def vetted_settings(config: Config) -> dict[int, tuple[Setting, ...]]:
    """What to send to each detector, by its index. Raises InputError if the config cannot run."""
    if (sweep := config.platform.sweep_deg) and config.platform.stage:
        narrowest_deg = POLLS_A_SWEEP * abs(config.platform.rate_deg_s) / config.loop.rate_hz
        if sweep[1] - sweep[0] < narrowest_deg:
            raise InputError(
                f"platform.sweep_deg must span {narrowest_deg:.4g}° or more at this rate of turn "
                "and of polling"
            )
    return {k: read_settings(unit) for k, unit in enumerate(config.detectors) if unit.enabled}


def require_begun(start_unix_s: float | None) -> None:
    if (ahead_s := -RealClock(start_unix_s).now()) > _CLOCK_SLACK_S:
        raise InputError(f"loop.start is {ahead_s:.0f} s in the future")


def open_port(config: Config, name: str) -> Link:
    _, table = devices(config)[name]
    if isinstance(table, X123):
        return open_link(table, config.loop.low_latency)
    return SerialLink(table.port or "", table.baud, config.loop.low_latency)


def stop_abandoned_stage(config: Config) -> None:
    """For when the poller has died: a stage that was told to turn never stops by itself."""
    if (stage := config.platform.stage) is None:
        return
    for attempts_left in reversed(range(_OPEN_ATTEMPTS)):
        try:
            with open_port(config, "stage") as link:
                port = Port(link, RealClock(), stage.baud, config.loop.timeout_s)
                port.run(stage_on(port, stage).obey(Order("stop")))
        except DeviceError as error:
            if not attempts_left:
                structlog.get_logger().error(f"The stage may still be turning: {error}")
            time.sleep(0.02)  # the dead process may not have let go of the port yet
        else:
            structlog.get_logger().warning("The run ended abruptly. The stage has been stopped.")
            return


def complete(job: Callable[[], Any], future: Future[Any] | None = None) -> Future[Any]:
    """Does the job here and now."""
    future = future or Future()
    try:
        future.set_result(job())
    except Exception as error:  # raised again for whoever takes the result
        future.set_exception(error)
    return future


def in_thread(job: Callable[[], Any]) -> Future[Any]:
    """Not an executor, whose threads would hold up the exit while a port hangs."""
    future: Future[Any] = Future()
    threading.Thread(target=complete, args=(job, future), daemon=True).start()
    return future


def build_instrument(
    config: Config,
    clock: Clock,
    opener: Callable[[str], Link],
    in_background: Callable[[Callable[[], Any]], Future[Any]],
    capture: Capture | None,
) -> Instrument:
    settings = vetted_settings(config)
    if capture is not None:
        opener = capture.tapping(opener, clock)
    return Instrument(Context(config, clock, opener, in_background, []), settings)
