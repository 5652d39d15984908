"""The `flightsw` program. A command's module is imported only when it runs, so help is quick."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence

from flightsw.errors import DeviceError, InputError
from hil.signals import interrupts_held
from hil.version import version

COMMANDS = {
    "sil": "run a scenario against emulated devices, in simulated time",
    "emulate": "serve a scenario's devices on pseudo-terminals, in real time",
    "run": "run the real-time loop on a config's ports",
    "send": "send a command to a run, and wait for its answer",
    "watch": "serve a live page of a running or finished run",
    "replay": "rerun a run folder, a telemetry file or a count log",
    "report": "remake a run's or a campaign's report.html",
    "diff": "compare two runs",
    "export": "write a run as CSV tables, a count log, OEM or TDM, or the packets' XTCE",
    "init": "write a commented bench config",
    "check": "say which configured devices answer, how fast, and what is wrong",
    "home": "send the stage home, as a sweep needs after each power-up",
    "detector": "send a DPPMCA configuration to an X-123",
    "spectrum": "acquire, show or plot a spectrum",
    "calibrate": "fit each detector's pointing and cone from turns past a known source",
    "campaign": "Monte Carlo runs and trade studies",
    "study": "rerun a paper's result, published beside measured",
    "fuse": "join the headings of several observers into one inertial orbit",
    "budget": "work out a target's X-ray brightness and detection range",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print("flightsw", version())
        parser.exit()


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="flightsw", description="Find and track a nearby spacecraft by its X-rays."
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        # No abbreviations: a script that used one would break when an option is added.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if argv and argv[0] == name:
            module = importlib.import_module(f"hil.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(argv)


def _fail(message: object, status: int) -> int:
    print(f"flightsw: {message}", file=sys.stderr)
    return status


def _run(argv: Sequence[str]) -> int:
    try:
        with interrupts_held():  # compiled modules turn Ctrl-C into other errors as they load
            args = _parse(argv)
            from hil.console import configure_logging
        configure_logging()
        return int(args.run(args))
    finally:
        _flush_output()


def _flush_output() -> None:
    """Now, while a closed pipe or a full disk can be reported: at exit, Python would complain."""
    for stream in (sys.stderr, sys.stdout):
        try:
            print(end="", file=stream, flush=True)
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            if stream is sys.stdout:  # lost logs spoil no result
                raise


def _spare_the_collector() -> None:
    """Samples are many small tuples and never form cycles, yet each 700 would set off a collection,
    and now and then one through every module that has been loaded."""
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)  # or exit takes a tenth of a second over the same modules


def main(argv: Sequence[str] | None = None) -> int:
    # Our matrices are tiny: BLAS threads only cost time, and would let results vary with cores.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    _spare_the_collector()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # σ and ° must not crash a legacy code page
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except InputError as error:
        return _fail(error, 2)
    except DeviceError as error:
        return _fail(error, 1)
    except BrokenPipeError:
        return 1
    except OSError as error:
        if error.filename is None:
            return _fail(error.strerror or error, 1)
        return _fail(f"{error.filename}: {error.strerror}", 2)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
