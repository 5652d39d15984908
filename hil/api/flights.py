"""`flightsw replay` and `flightsw sil`, as functions."""

from numbers import Integral
from pathlib import Path
from typing import Any

from flightsw.errors import InputError
from hil.api.calls import PathLike, Settings, as_overrides, as_path, as_positive, from_python
from hil.api.run import Run, open_run
from hil.files.settings import load_scenario
from hil.runs import replay as replaying
from hil.runs import simulation
from hil.runs.conclude import save_with_truth
from sim.devices.rig import equipped


def replay(
    source: PathLike | Run,
    out: PathLike,
    *,
    settings: Settings | None = None,
    config: PathLike | None = None,
    overwrite: bool = False,
) -> Run:
    """Runs the flight code again on a run, a telemetry file or a count log, into `out`.

    `settings` changes config keys, as in {"filter.step_s": 30}. `config` names a config file:
    a count log's, or one to use in place of the logged one.
    """
    path = source.path if isinstance(source, Run) else as_path("source", source)
    folder, config_path = as_path("out", out), None if config is None else as_path("config", config)
    with from_python(), replaying.open_source(path, config_path, as_overrides(settings)) as opened:
        return ended(folder, *replaying.replay(opened, folder, overwrite))


def simulate(
    scenario: PathLike,
    out: PathLike,
    *,
    duration_s: float | None = None,
    orbits: float | None = None,
    seed: int = 0,
    settings: Settings | None = None,
    overwrite: bool = False,
) -> Run:
    """Runs a built-in scenario or a scenario file on emulated devices, into `out`.

    It lasts `duration_s`, or `orbits` of the servicer, or else as long as the scenario says.
    """
    if duration_s is not None and orbits is not None:
        raise InputError("give duration_s or orbits, not both")
    duration_s = None if duration_s is None else as_positive("duration_s", duration_s)
    orbits = None if orbits is None else as_positive("orbits", orbits)
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: expected a whole number, zero or above, not {seed!r:.60}")
    folder, source = as_path("out", out), as_path("scenario", scenario)
    with from_python():
        loaded = equipped(load_scenario(source, as_overrides(settings)))
        length_s = loaded.length_s(orbits, duration_s)
        flown = simulation.simulate(
            loaded, str(source), length_s, int(seed), folder, overwrite, False
        )
        return ended(folder, *flown)


def ended(folder: Path, summary: dict[str, Any], interrupted: bool = False) -> Run:
    """A run that was cut short, or not all saved, must not pass for a whole one."""
    save_with_truth(folder, summary)
    if interrupted:
        raise KeyboardInterrupt
    if unsaved := summary.get("unsaved_bytes"):
        raise OSError(f"{folder}: {unsaved:,} bytes of the run could not be written")
    return open_run(folder)
