"""An Orbit Ephemeris Message (CCSDS 502.0-B) as one table of arcs."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config.orbit import BURN_SLACK_S, LONGEST_STEP_ORBITS, MAX_STATES, Caution
from hil.ephemeris import coasting
from hil.ephemeris.continuity import Steps
from hil.ephemeris.document import Document
from hil.ephemeris.frames import Frame
from hil.ephemeris.ndm import Segment, read_segments, warn_of_orientation
from hil.ephemeris.orbit import DAY_S, Orbit, Request, require_near
from hil.ephemeris.spans import Span, without_overlaps
from hil.exchange import timescales
from hil.exchange.timescales import SECOND, Instants, shown

KEPT_WHOLE = 10_000
"""A file of no more states than this is not thinned."""
_ROWS_AN_ORBIT = (100, 50, 25)  # the first that fits MAX_STATES
_DENSER_AT_BURNS = 16
_FARTHEST_EPOCH_S = 3600.0
_MOST_CAUTIONS = 200


class _Block(NamedTuple):
    """A stretch of a segment in which time only advances."""

    instants: Instants
    states: Array  # m and m/s
    frame: Frame
    start: int  # of the useable part
    stop: int


def read_oem(document: Document, request: Request) -> Orbit:
    segments = list(read_segments(document))
    chosen = request.entries_of_servicer(document, [each.craft for each in segments])
    segments = [segments[k] for k in chosen]
    blocks = [block for each in segments for block in _blocks(each, each is segments[-1])]
    first, last = min(block.start for block in blocks), max(block.stop for block in blocks)
    if any(block.frame.is_earth_fixed for block in blocks):
        warn_of_orientation(document, np.array([first, last]))
    epoch = request.epoch_for(first, last, _FARTHEST_EPOCH_S)
    earliest = min(int(block.instants[0]) for block in blocks)
    latest = max(int(block.instants[-1]) for block in blocks)
    if epoch not in (request.epoch, request.likely_epoch):
        if request.counts_from_first_row:
            first_row = segments[0].instants(segments[0].data.state_vector_epochs[:1])[0]
            epoch = timescales.date_of(first_row)
        elif first > earliest and request.manoeuvres:
            raise document.refusal(
                "servicer.manoeuvres could count from its first state or from its "
                "USEABLE_START_TIME: set servicer.epoch"
            )
    burns_s = np.array([burn.t_s for burn in request.manoeuvres])
    arcs = _arcs(document, blocks, epoch, burns_s)
    first_s, last_s = arcs[0][0, 0], arcs[-1][-1, 0]
    padding_s = (first - earliest) / SECOND, (latest - last) / SECOND
    from_epoch_s = max(first_s - padding_s[0], -last_s - padding_s[1])
    if from_epoch_s > _FARTHEST_EPOCH_S and not request.is_sent:
        raise document.refusal(
            f"no state within an hour of servicer.epoch, {shown(epoch)}; it runs from "
            f"{shown(epoch, first_s)} to {shown(epoch, last_s)}"
        )
    use_s = request.use_s(epoch)
    require_near(document, epoch, use_s, first_s, last_s)

    steps = Steps(np.concatenate(arcs))
    if slip_m_s := steps.slip_m_s():
        raise document.refusal(
            f"its velocities miss its positions by {slip_m_s:.3g} m/s: check REF_FRAME, the times, "
            "and that the units are km and km/s"
        )
    found = (c for c in steps.cautions(epoch, request.manoeuvres) if c.covers(use_s, np.inf))
    cautions = [*islice(found, _MOST_CAUTIONS), *islice(_gaps(arcs, epoch), _MOST_CAUTIONS)]
    arcs = _bridged(arcs, steps, burns_s)
    # At a burn, the state is the one before it.
    arc = min(arcs, key=lambda arc: max(arc[0, 0], -arc[-1, 0], 0))
    table = _windowed(document, np.concatenate(arcs), epoch, use_s)
    return Orbit(epoch, segments[0].craft, coasting.state_at(arc, 0.0), table, cautions)


def _blocks(segment: Segment, is_last: bool) -> Iterator[_Block]:
    document, frame, data = segment.document, segment.frame(), segment.data
    stamps, km = data.state_vector_epochs, data.state_vector_numpy
    instants, states = segment.series(stamps, 1e3 * km.reshape(len(stamps) or 1, -1)[:, :6])
    stated_stop = segment.instant(segment.metadata.stop_time) or 0
    if is_last and stated_stop > instants[-1] + np.diff(instants).max(initial=SECOND) / 2:
        torn = len(instants) > 1 and document.text[-1].isdigit()  # perhaps in mid-number
        instants, states = (instants[:-1], states[:-1]) if torn else (instants, states)
        document.warn(
            f"its states end at {stamps[-1 - torn]}, before STOP_TIME: it may be cut short"
        )
    start, stop = segment.useable(instants)
    is_new = np.append(True, (np.diff(instants) > 0) | np.diff(states, axis=0).any(axis=1))
    instants, states = instants[is_new], states[is_new]
    breaks = np.flatnonzero(np.diff(instants) == 0) + 1  # how some tools write a burn
    for times, part in zip(np.split(instants, breaks), np.split(states, breaks), strict=True):
        if times[0] <= stop and times[-1] >= start:
            yield _Block(times, part, frame, max(start, int(times[0])), min(stop, int(times[-1])))


def _arcs(document: Document, blocks: list[_Block], epoch: datetime, burns_s: Array) -> list[Array]:
    """The useable parts in order of time, as rows of t_s and inertial state."""
    zero = timescales.instant_of(epoch)
    tables: list[Array] = []
    spans, impossible = [], []
    for block, kept in zip(blocks, _thinned(blocks, zero, burns_s), strict=True):
        states = block.frame.inertial_states(block.instants[kept], block.states[kept])
        table = np.column_stack([(block.instants[kept] - zero) / SECOND, states])
        possible = coasting.in_orbit(states)
        impossible += list(table[~possible][:1])
        if len(table := table[possible]):
            start_s = max((block.start - zero) / SECOND, table[0, 0])
            stop_s = min((block.stop - zero) / SECOND, table[-1, 0])
            spans += [Span(start_s, stop_s, len(tables))] * int(start_s <= stop_s)
            tables.append(table)
    if impossible:
        row = impossible[0]
        cause = f"at {shown(epoch, row[0])}, {coasting.why_impossible(row[1:])}"
        if not spans:
            raise document.refusal(f"{cause}; check REF_FRAME, and that the units are km and km/s")
        document.warn(f"{cause}; such states are left out")
    spans, overlap_s = without_overlaps(spans)
    if overlap_s is not None:
        document.warn(
            f"its segments overlap, first at {shown(epoch, overlap_s)}, and no USEABLE times part "
            "them: the one later in the file is used"
        )
    return [_cut(tables[k], start_s, stop_s) for start_s, stop_s, k in spans]


def _thinned(blocks: list[_Block], zero: int, burns_s: Array) -> list[np.ndarray]:
    """Which rows of each block to keep."""
    if sum(len(block.instants) for block in blocks) <= KEPT_WHOLE:
        return [np.ones(len(block.instants), bool) for block in blocks]
    phases = []
    for block in blocks:
        t_s, period_s = (block.instants - zero) / SECOND, coasting.circular_period_s(block.states)
        reach_s = period_s / _ROWS_AN_ORBIT[-1]
        near = np.searchsorted(burns_s, t_s + reach_s) > np.searchsorted(burns_s, t_s - reach_s)
        orbits = np.diff(t_s, prepend=t_s[0]) / period_s
        phases.append(np.cumsum(np.where(near, _DENSER_AT_BURNS * orbits, orbits)))
    for rows in _ROWS_AN_ORBIT:
        kept = [np.diff(np.floor(rows * phase), prepend=-1) > 0 for phase in phases]
        if sum(each.sum() for each in kept) + 3 * len(blocks) <= MAX_STATES:
            break
    for each in kept:
        each[-1] = True
    return kept


def _cut(table: Array, start_s: float, stop_s: float) -> Array:
    inside = table[(table[:, 0] >= start_s) & (table[:, 0] <= stop_s)]
    for t_s in (start_s, stop_s):
        inside = _ended(inside, t_s, coasting.state_at(table, t_s))
    return inside


def _ended(arc: Array, t_s: float, state: Array) -> Array:
    """With a first or last row at t_s. It replaces a row so near that a spline would ring."""
    row = np.append(t_s, state)[None]
    if not len(arc) or t_s in arc[[0, -1], 0]:
        return arc if len(arc) else row
    way = 1 if t_s < arc[0, 0] else -1
    arc = arc[::way]
    crowded = len(arc) > 1 and abs(arc[0, 0] - t_s) < 0.1 * abs(arc[1, 0] - arc[0, 0])
    return np.concatenate([row, arc[int(crowded) :]])[::way]


def _gaps(arcs: list[Array], epoch: datetime) -> Iterator[Caution]:
    """The flight code itself speaks of those too long to bridge."""
    for before, after in pairwise(arcs):
        from_s, until_s, period_s = before[-1, 0], after[0, 0], coasting.period_s(after[0, 1:])
        usual_s = max(np.diff(arc[:, 0]).max(initial=0) for arc in (before, after))
        if max(2 * usual_s, period_s / 25) < until_s - from_s <= LONGEST_STEP_ORBITS * period_s:
            text = (
                f"The servicer's ephemeris has no states from {shown(epoch, from_s)} to "
                f"{shown(epoch, until_s)}, so its orbit there is estimated."
            )
            yield Caution(name="ephemeris_gap", text=text, from_s=from_s, until_s=until_s)


def _bridged(arcs: Sequence[Array], steps: Steps, burns_s: Array) -> list[Array]:
    """Arcs lengthened until they meet, at a listed burn if the gap holds one: the standard
    forbids interpolating from one segment into the next."""
    joined = [arcs[0]]
    for after, end in zip(arcs[1:], np.cumsum([len(arc) for arc in arcs]), strict=False):
        ends = np.array([joined[-1][-1], after[0]])
        from_s, until_s = ends[:, 0]
        if 0 < until_s - from_s <= LONGEST_STEP_ORBITS * coasting.period_s(ends[0, 1:]):
            listed = burns_s[(burns_s > from_s - BURN_SLACK_S) & (burns_s < until_s + BURN_SLACK_S)]
            t_s = float(np.clip(listed[0], from_s, until_s) if len(listed) else ends[:, 0].mean())
            states = coasting.coast(ends[:, 1:], t_s - ends[:, 0])
            if steps.smooth[end - 1] and not len(listed):
                states[:] = coasting.state_at(ends, t_s)
            joined[-1], after = _ended(joined[-1], t_s, states[0]), _ended(after, t_s, states[1])
        joined.append(after)
    return joined


def _windowed(document: Document, table: Array, epoch: datetime, use_s: float) -> Array:
    if len(table) <= MAX_STATES:
        return table
    first = min(int(np.searchsorted(table[:, 0], use_s - DAY_S)), len(table) - MAX_STATES)
    table = table[first : first + MAX_STATES]
    document.warn(
        f"a config holds {MAX_STATES:,} states, so only those from {shown(epoch, table[0, 0])} "
        f"to {shown(epoch, table[-1, 0])} are kept"
    )
    return table
