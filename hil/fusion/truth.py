"""The fused orbit's true error, where runs were simulated."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from flightsw.arrays import Array
from flightsw.dynamics.roe import hill_axes
from flightsw.geometry import apply, norm
from hil.fusion.runs import Fusion
from hil.runs.truth import Truth


class TrueError(NamedTuple):
    """Estimate less truth, at each row of the orbit; NaN where no truth covers it."""

    position_m: Array  # inertial
    ranges_m: Array  # (observers, rows)
    disagreement_m: float  # the farthest that two runs' truths put the target apart


def _hill_m(path: Path, t_s: Array) -> Array:
    truth = Truth(path, t_s)
    if truth.simulated and not truth.has_orbit:
        structlog.get_logger().warning(f"{path} holds no readable positions, and is not used.")
    return truth.hill_m(t_s)


def true_error(fusion: Fusion, paths: Sequence[Path]) -> TrueError | None:
    """`paths` are where each run's truth.csv would be. The first that covers a row places the
    target then."""
    pairs = zip(paths, fusion.observers, strict=True)
    hill_m = np.array([_hill_m(path, fusion.t_s - observer.offset_s) for path, observer in pairs])
    known = np.isfinite(hill_m[..., 0])
    if not known.any():
        return None
    to_inertial = hill_axes(fusion.observer_states).swapaxes(-1, -2)
    places = fusion.observer_states[..., :3] + apply(to_inertial, hill_m)
    place = places[known.argmax(0), np.arange(len(fusion.t_s))]
    ranges_m = np.where(known, norm(hill_m), norm(place - fusion.observer_states[..., :3]))
    disagreement_m = float(norm(places - place)[known].max())
    return TrueError(fusion.orbit.states[:, :3] - place, fusion.ranges_m - ranges_m, disagreement_m)
