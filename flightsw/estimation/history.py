"""What a track's estimator has been given, so that it can be made again when the past changes, as
with a burn that is reported late. This is rollback and reprocessing of out-of-sequence data."""

import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from flightsw.config import Config
from flightsw.estimation.estimator import Estimator
from flightsw.estimation.innovations import InnovationMonitor
from flightsw.measurement.heading import direction_of, sky_covariance
from flightsw.records import Heading
from flightsw.work import pause

STEP_MS = 1.0
"""The cost of one step of a filter."""
CHECKPOINT_S, KEPT_S = 3600.0, 2 * 86400.0
MOST_CHECKPOINTS = 500  # each command makes one too
MOST_HEADINGS = 5000
_MOST_STEPS_IN_A_GAP = 10_000


def steps_after(latest: float, last: float) -> range:
    """Of the filter, as multiples of `filter.step_s`."""
    if last <= latest:
        return range(0)
    return range(int(last if last - latest > _MOST_STEPS_IN_A_GAP else latest + 1), int(last) + 1)


class Entry(NamedTuple):
    step: float  # the filter's latest at the time
    headings: tuple[Heading, ...]
    starts: bool  # or else it is an update, of one heading


class _Checkpoint(NamedTuple):
    t_s: float  # it knows of nothing later
    step: float
    estimator: Estimator | None  # None is a fresh start
    monitor: InnovationMonitor
    entries: list[Entry]  # from it until the next


class TrackHistory:
    def __init__(self) -> None:
        self._checkpoints = [_Checkpoint(-math.inf, -math.inf, None, InnovationMonitor(), [])]

    def add(self, entry: Entry) -> None:
        kept = self._checkpoints
        kept[-1].entries.append(entry)
        if sum(len(each.entries) for each in kept) > MOST_HEADINGS:
            if len(kept) > 1:
                del kept[0]
            else:
                entries = kept[0].entries[MOST_HEADINGS // 2 :]
                kept[0] = _Checkpoint(-math.inf, -math.inf, None, InnovationMonitor(), entries)

    def checkpoint(
        self,
        t_s: float,
        step: float,
        estimator: Estimator,
        monitor: InnovationMonitor,
        at_once: bool = False,
    ) -> None:
        """If one is due, and the estimator can be copied."""
        kept = self._checkpoints
        due = at_once or t_s >= kept[-1].t_s + CHECKPOINT_S
        if due and (snapshot := estimator.snapshot()):
            kept.append(_Checkpoint(t_s, step, snapshot, deepcopy(monitor), []))
            while len(kept) > MOST_CHECKPOINTS or kept[1].t_s < t_s - KEPT_S:
                del kept[0]

    def reaches(self, since_s: float) -> bool:
        """If not, a rebuilt estimate rests on the kept headings alone."""
        first = self._checkpoints[0]
        return first.t_s < since_s if first.estimator else first.entries[0].starts

    async def rebuild(
        self, config: Config, since_s: float, last_step: float, fresh: Estimator
    ) -> tuple[Estimator, InnovationMonitor]:
        """From the last checkpoint before `since_s`, or else in the `fresh` estimator."""
        kept = self._checkpoints
        index = max((k for k, each in enumerate(kept) if each.t_s < since_s), default=-1)
        entries = [entry for each in kept[max(index, 0) :] for entry in each.entries]
        if index >= 0 and (saved := kept[index].estimator) and (estimator := saved.snapshot()):
            estimator.follow(config)
            self._checkpoints = [*kept[:index], kept[index]._replace(entries=[])]
            rerun = _Rerun(self, config, estimator, deepcopy(kept[index].monitor), kept[index].step)
        else:
            first = _first_start(entries, fresh.headings_to_start)
            self._checkpoints = TrackHistory()._checkpoints
            rerun = _Rerun(self, config, fresh, InnovationMonitor(), first.step)
            await rerun.start(first)
        for entry in entries:
            await rerun.take(entry, since_s)
        await rerun.advance(last_step)
        return rerun.estimator, rerun.monitor


def _first_start(entries: list[Entry], needed: int) -> Entry:
    """Takes it off the list. If the track's own is forgotten, the oldest headings make one."""
    first = entries.pop(0)
    while not first.starts and len(first.headings) < needed and entries:
        more = entries.pop(0)
        first = more if more.starts else more._replace(headings=first.headings + more.headings)
    return first._replace(starts=True)


class _Rerun:
    """Writes the history anew as it goes."""

    def __init__(
        self,
        history: TrackHistory,
        config: Config,
        estimator: Estimator,
        monitor: InnovationMonitor,
        step: float,
    ) -> None:
        self.estimator, self.monitor = estimator, monitor
        self._history, self._settings, self._step = history, config.filter, step

    async def take(self, entry: Entry, since_s: float) -> None:
        if not entry.starts:
            await self._update(entry.step, entry.headings[0])
            return
        steps = [min(each.t_s // self._settings.step_s, entry.step) for each in entry.headings]
        await self.advance(steps[0])
        # A track that was lost to a burn which is now known was never lost.
        if entry.headings[-1].t_s > since_s and self._expects(entry.headings[0]):
            for step, heading in zip(steps, entry.headings, strict=True):
                await self._update(step, heading)
        else:
            await self.start(entry)

    async def start(self, entry: Entry) -> None:
        await self.advance(entry.step)
        self.monitor.restart()
        await self.estimator.start(entry.headings)
        self._history.add(entry)

    async def advance(self, last: float) -> None:
        step_s = self._settings.step_s
        for step in steps_after(self._step, last):
            self._history.checkpoint(step * step_s, self._step, self.estimator, self.monitor)
            self.estimator.step(step * step_s)
            self._step = step
            await pause(STEP_MS)

    async def _update(self, step: float, heading: Heading) -> None:
        await self.advance(step)
        self.monitor.add((await self.estimator.update(heading))[0])
        self._history.add(Entry(self._step, (heading,), False))

    def _expects(self, heading: Heading) -> bool:
        gate = self.estimator.predict(np.array([heading.t_s])).for_gating()
        nis = gate.nis(direction_of(heading), sky_covariance(heading))
        return nis < self._settings.gate_sigma**2 and not self.monitor.diverged
