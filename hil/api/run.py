"""A run's records as tables."""

import math
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flightsw.errors import InputError
from hil.api.calls import PathLike, as_number, as_path, from_python
from hil.runs.folder import SUMMARY
from hil.runs.layouts import LAYOUTS
from hil.runs.log import TELEMETRY, open_log
from hil.runs.rows import read_summary

_BATCH = 4096
_DTYPES: dict[type, Any] = {float: np.float64, int: np.int64, bool: np.bool_, str: object}


class Run:
    """A run, finished or still going. `open_run`, `replay` and `simulate` give one.

    It holds no data and no open file: each call reads the log as it stands then.
    """

    def __init__(self, log_path: Path) -> None:
        self._log_path = log_path.absolute()

    def __repr__(self) -> str:
        return f"<hil.Run {self._log_path}>"

    @property
    def path(self) -> Path:
        """Its telemetry file."""
        return self._log_path

    @property
    def tables(self) -> tuple[str, ...]:
        """The names that `table` takes."""
        return tuple(LAYOUTS)

    def table(
        self, name: str, *, start_s: float = -math.inf, end_s: float = math.inf
    ) -> dict[str, NDArray[Any]]:
        """One kind of record as columns by name, which `pandas.DataFrame` accepts.

        Rows are in the log's order, and are those with start_s <= t_s < end_s. A kind that the
        run lacks gives empty columns. Damage to the log gives a warning, and the intact rows.
        """
        if name not in self.tables:
            raise InputError(f"there is no table {name!r:.60}; there are {', '.join(LAYOUTS)}")
        if not as_number("start_s", start_s) <= as_number("end_s", end_s):
            raise InputError(f"start_s ({start_s}) must not come after end_s ({end_s})")
        with from_python():
            log = open_log(self._log_path)
            columns, rows = LAYOUTS[name].read(log)
            wanted = (row for row in rows if start_s <= row[0] < end_s)
            pieces = {column: [np.empty(0, _DTYPES[kind])] for column, kind in columns.items()}
            while batch := list(islice(wanted, _BATCH)):  # as tuples, rows take five times the room
                for held, values in zip(pieces.values(), zip(*batch, strict=True), strict=True):
                    held.append(np.array(values, held[0].dtype))
        if log.damage:
            more = f" It is damaged in {log.damaged_places:,} places." * (log.damaged_places > 1)
            warnings.warn(f"{log.path}, {log.damage[0]}.{more}", stacklevel=2)
        return {column: np.concatenate(pieces.pop(column)) for column in columns}

    def config(self) -> dict[str, Any]:
        """The config that the run was flown with, as nested dicts with every key."""
        with from_python():
            return open_log(self._log_path).config.model_dump(mode="json")

    def summary(self) -> dict[str, Any]:
        """The run's summary.json, which it writes when it ends."""
        # Another log in the same folder is not the one that the summary describes.
        if self._log_path.name != TELEMETRY or not self._log_path.with_name(SUMMARY).is_file():
            raise InputError(
                f"{self._log_path}: there is no {SUMMARY} for it: the run has not ended, was "
                "killed, or is a bare log. hil.replay makes a run that has one"
            )
        return read_summary(self._log_path.parent)


def open_run(path: PathLike) -> Run:
    """Opens a run folder or a telemetry file."""
    return Run(open_log(as_path("path", path)).path)
