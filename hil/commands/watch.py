"""`flightsw watch`."""

import argparse
import errno
import os
import sys
import threading
from pathlib import Path

import structlog

from flightsw.errors import InputError
from hil import console
from hil.commands import options
from hil.runs.log import open_log
from hil.signals import stop_requests
from hil.watch.follower import Follower
from hil.watch.server import PageServer
from hil.watch.state import notice

_USUAL_PORT = 8123


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, 0 to 65535")
    return int(text)


def _address(text: str) -> str:
    if not text.strip():  # a script's unset variable, which would mean every network
        raise argparse.ArgumentTypeError("the address is empty")
    return text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="RUN_DIR", help="folder or telemetry file")
    parser.add_argument(
        "--port", type=_port, metavar="N", help=f"{_USUAL_PORT} if that is free; 0 takes any"
    )
    parser.add_argument(
        "--address",
        type=_address,
        default="127.0.0.1",
        help="where to listen (127.0.0.1); anyone who can reach it can read the page",
    )
    parser.add_argument("--wait", action="store_true", help="wait for a run that has not begun")
    options.add_json(parser)


def _listen(address: str, port: int | None) -> PageServer:
    try:
        return PageServer(address, _USUAL_PORT if port is None else port)
    except (OSError, TypeError, ValueError) as error:
        if port is None and getattr(error, "errno", None) == errno.EADDRINUSE:
            return _listen(address, 0)
        place = address if port is None else f"{address}, port {port}"
        raise InputError(f"cannot listen on {place}: {getattr(error, 'strerror', error)}") from None


def run(args: argparse.Namespace) -> int:
    if not args.wait:
        _ = open_log(args.source).config  # a wrong name is told now, and not on the page
    with _listen(args.address, args.port) as server, stop_requests() as stop:
        if not server.on_loopback:
            structlog.get_logger().warning(f"Anyone who can reach {server.url} can read this run.")
        if sys.platform != "win32":
            os.nice(10)  # the run's own processes come first
        server.publish(notice("reading", "Reading the log"))
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        said = f"Watching {args.source} at {server.url} until Ctrl-C."
        print(console.to_json({"url": server.url}, None) if args.json else said, flush=True)
        try:
            Follower(args.source, server.publish, stop).follow()
        finally:
            server.shutdown()
    return 0
