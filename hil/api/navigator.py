"""The flight code, stepped with a caller's own samples."""

import math
import time
import warnings
from collections.abc import Iterable
from statistics import median
from typing import Any, Self

from flightsw.amendments import Amendments
from flightsw.errors import InputError
from flightsw.records import MISSING, Acknowledgement, Action, Record, Sample
from flightsw.telemetry.packets import MAX_COUNT
from hil.api.calls import (
    PathLike,
    Settings,
    as_number,
    as_overrides,
    as_path,
    as_positive,
    from_python,
)
from hil.api.flights import ended
from hil.files.count_log import MAX_JUMP_S
from hil.files.settings import load_config
from hil.runs.folder import RunFolder
from hil.runs.layouts import LAYOUTS
from hil.runs.navigation import Navigation
from hil.uplink.words import parse, words_of

Results = dict[str, list[dict[str, Any]]]

_FLUSH_EVERY_S = 0.25  # of wall time, so that `flightsw watch` can follow
_SPINS_COMPARED = 100
_NEED_A_BENCH = (Action.PARK, Action.SPECTRUM, Action.STOP)


class Navigator:
    """The flight code, fed one sample at a time.

    `config` names a config file; without one, the defaults apply. `settings` changes its keys.
    With `out`, everything is also recorded there as a run. Call `finish` at the end, or use
    `with`.
    """

    def __init__(
        self,
        config: PathLike | None = None,
        *,
        settings: Settings | None = None,
        out: PathLike | None = None,
        overwrite: bool = False,
    ) -> None:
        with from_python():
            path = None if config is None else as_path("config", config)
            self._config = load_config(path, as_overrides(settings))
            self._navigation = Navigation(self._config)
            self._folder = None
            if out is not None:
                folder, started_s = as_path("out", out).absolute(), self._config.loop.start_unix_s
                self._folder = RunFolder(folder, self._config, overwrite, started_unix_s=started_s)
        self._amendments = Amendments()
        self._last: Sample | None = None
        self._latest: dict[type, Record] = {}
        self._untold: list[Record] = []  # what navigation gave while a refused file went in
        self._spins_deg_s: list[float] = []
        self._flush_due_s = 0.0
        self._finished = False

    def step(
        self,
        t_s: float,
        angle_deg: float | None,
        counts: Iterable[float | None],
        *,
        span_s: float | None = None,
    ) -> Results:
        """Takes one sample, and returns the new rows of each table that gained any.

        `angle_deg` is the platform's at `t_s`. `counts` has a whole number for each detector,
        gathered over the `span_s` that end at `t_s`: by default since the previous sample, or over
        one cycle of loop.rate_hz for the first. None or NaN is a missing reading.
        A refused sample changes nothing.
        """
        self._require_unfinished()
        sample = self._sample(t_s, angle_deg, counts, span_s)
        self._compare_spin(sample)
        self._last = sample
        if self._folder:
            self._folder.record([sample])  # first, so that a crash leaves its cause in the log
        self._record(records := self._navigation.step(sample))
        return self._tabulated(records)

    def send(self, command: str) -> Results:
        """Takes a command in the words of `flightsw send`, as in "burn 0 0.002 0", at the time of
        the last sample. Returns what `step` does. A refused one raises, and changes nothing.
        """
        self._require_unfinished()
        if not isinstance(command, str):
            raise InputError(f'command: expected text, such as "mark on", not {command!r:.60}')
        t_s = self._last.t_s if self._last else 0.0
        with from_python():
            pieces = parse(words_of(command), lambda: (self._config, t_s))
        if (action := Action(pieces[0].action)) in _NEED_A_BENCH:
            raise InputError(f"{action.name.lower()}: a Navigator has no devices or loop to order")
        for given in (each._replace(t_s=t_s) for each in pieces):
            if self._folder:
                self._folder.record([given])
            self._record(answer := self._navigation.step(given))
            told = next(each for each in answer if isinstance(each, Acknowledgement))
            if not told.accepted:
                raise InputError(told.text)
            self._untold += answer
            self._config = self._amendments.apply(self._config, given).config
        if action == Action.SPIN:
            self._spins_deg_s.clear()
        return self._tabulated([])

    def finish(self) -> Results:
        """Returns the rows that were still held back, and closes the run in `out`."""
        if self._finished:
            return {}
        self._finished = True
        records = self._navigation.finish()
        if folder := self._folder:
            with from_python(), folder:
                folder.finish(records)
                folder.tally.step_max_s = self._navigation.step_max_s
                ended(folder.path, folder.close())
        return self._tabulated(records)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.finish()

    def _require_unfinished(self) -> None:
        if self._finished:
            raise InputError("this Navigator has finished: make a new one")

    def _sample(
        self, t_s: float, angle_deg: float | None, counts: Iterable[object], span_s: float | None
    ) -> Sample:
        t_s, last = as_number("t_s", t_s), self._last
        step_s = t_s - last.t_s if last else 1 / self._config.loop.rate_hz
        if not abs(t_s - (last.t_s if last else 0.0)) <= MAX_JUMP_S:
            since = f"the previous sample, at {last.t_s:.12g} s" if last else "t = 0"
            raise InputError(f"t_s: {t_s:.12g} s is not within 30 days of {since}")
        if last and step_s <= 1e-6:
            raise InputError(f"t_s: time does not advance, from {last.t_s:.12g} s to {t_s:.12g} s")
        angle = math.nan if angle_deg is None else as_number("angle_deg", angle_deg)
        if math.isinf(angle):
            raise InputError(f"angle_deg at t = {t_s:.12g} s is infinite")
        n = len(self._config.detectors)
        given = list(counts) if isinstance(counts, Iterable) else [counts]
        if len(given) != n:
            raise InputError(f"counts: {len(given)} given, but the config has {n} detectors")
        whole = tuple(_count(k, t_s, value) for k, value in enumerate(given))
        span_s = step_s if span_s is None else as_positive("span_s", span_s)
        if last and span_s > 1.5 * step_s:
            raise InputError(f"span_s: {span_s:g} s reaches back past the previous sample")
        return Sample(t_s, math.radians(angle % 360), 0.0, whole, (0.0,) * n, (span_s,) * n)

    def _compare_spin(self, sample: Sample) -> None:
        """A replay measures a count log's spin. Here the config or `spin` must state it."""
        if self._last is None or len(self._spins_deg_s) == _SPINS_COMPARED:
            return
        turned_deg = math.degrees(math.remainder(sample.angle_rad - self._last.angle_rad, math.tau))
        if abs(turned_deg) > 0:
            self._spins_deg_s.append(abs(turned_deg) / (sample.t_s - self._last.t_s))
        if len(self._spins_deg_s) == _SPINS_COMPARED:
            spin, stated = median(self._spins_deg_s), abs(self._config.platform.rate_deg_s)
            if not math.isclose(spin, stated, rel_tol=0.2):
                warnings.warn(
                    f"The platform turns at {spin:.3g}°/s, but platform.rate_deg_s is {stated:g}. "
                    "Set that key, or check that angle_deg is in degrees and t_s in seconds.",
                    stacklevel=3,
                )

    def _record(self, records: list[Record]) -> None:
        if self._folder and (records or time.monotonic() >= self._flush_due_s):
            self._flush_due_s = time.monotonic() + _FLUSH_EVERY_S
            with from_python():
                self._folder.record(records)
                self._folder.flush()

    def _tabulated(self, records: list[Record]) -> Results:
        results: Results = {}
        records, self._untold = self._untold + records, []
        for record in records:
            self._latest[type(record)] = record
            for name, layout in LAYOUTS.items():
                if layout.kind is type(record):
                    columns = layout.columns(len(self._config.detectors)).items()
                    results.setdefault(name, []).extend(
                        {key: kind(value) for (key, kind), value in zip(columns, row, strict=True)}
                        for row in layout.rows(record, self._latest)
                    )
        return results


def _count(k: int, t_s: float, value: object) -> int:
    if value is None:
        return MISSING
    count = as_number("counts", value)
    if math.isnan(count):
        return MISSING
    if not (0 <= count <= MAX_COUNT and count.is_integer()):
        raise InputError(
            f"counts: detector {k + 1} has {count:g} at t = {t_s:.12g} s, but a count is a whole "
            f"number from 0 to {MAX_COUNT:,}, or None if it is missing"
        )
    return int(count)
