"""An attitude file as `servicer.attitude` rows, between which the body turns at a steady rate."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice, pairwise
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from flightsw.arrays import Array
from flightsw.config.orbit import Caution, Origin, Servicer
from flightsw.dynamics import brouwer
from flightsw.dynamics.ephemeris import RealPath
from flightsw.geometry import norm, unit
from hil.ephemeris import frames
from hil.ephemeris.attitude_files import MAX_ROWS, Series, read_aem, read_table
from hil.ephemeris.craft import Craft
from hil.ephemeris.document import Document, open_document
from hil.ephemeris.ndm import warn_of_orientation
from hil.ephemeris.orbit import require_near
from hil.ephemeris.spans import Span, without_overlaps
from hil.exchange import timescales

KEPT_WHOLE, MAX_KEPT = 2_000, 50_000
_TOLERANCES_DEG = (0.001, 0.003, 0.01)  # the first that fits MAX_KEPT
_TURN_A_ROW_RAD = 0.01  # of a frame that turns, where rows are added to follow it
_EARTH_RAD_S = 7.3e-5
_SWITCH_S = 1e-3  # from one segment to the next, where they share a time
_GAP = 10  # of the usual step
_MOST_CAUTIONS = 200


def read_attitude(
    path: Path, servicer: Servicer, wanted: str | None, orbit: Craft
) -> tuple[Array, Origin]:
    """Rows of t_s, w, x, y and z. `orbit` is the craft that the orbit file names."""
    document = open_document(path, ("AEM", None), "an AEM, or a CSV with t_s,qw,qx,qy,qz")
    if document.format == "AEM":
        found = read_aem(document, servicer.epoch, wanted, orbit)
    else:
        found = read_table(document, servicer.epoch)
    series = found.series
    spans, overlap_s = without_overlaps(Span(*each[3:], k) for k, each in enumerate(series))
    if overlap_s is not None:
        document.warn(f"its segments overlap at t = {overlap_s:.10g} s: the later one is used")
    path_flown = None
    if servicer.epoch and any(frames.is_local(each.frame) for each in series):
        known_s = (servicer.states[0][0], servicer.states[-1][0]) if servicer.states else (0, 0)
        for needed_s in (spans[0].start_s, spans[-1].stop_s):
            require_near(document, servicer.epoch, needed_s, *known_s)
        path_flown = RealPath(servicer)
    parts = [_inertial(document, series[s.segment], s, servicer.epoch, path_flown) for s in spans]
    for before, after in pairwise(parts):
        if after[0, 0] == before[-1, 0] and len(after) > 1:
            after[0, 0] += min(_SWITCH_S, (after[1, 0] - after[0, 0]) / 2)
    rows = _thinned(document, np.concatenate(parts))

    cautions = list(islice(_uncovered(series, spans), _MOST_CAUTIONS))
    expected = orbit.keys | Craft.named(wanted).keys
    if expected and found.craft.keys and not expected & found.craft.keys:
        text = f"The attitude file is of {found.craft}, but the orbit is of {wanted or orbit}."
        cautions.append(Caution(name="attitude_of_another", text=text))
    epoch = servicer.epoch if found.is_dated else None
    return rows[:, [0, 4, 1, 2, 3]], document.origin(found.craft, epoch, cautions)


def _slerp(t_s: Array, nodes_s: Array, quaternions: Array) -> Array:
    """In numpy: scipy's is too slow for the passes that thinning makes over a million rows."""
    if len(nodes_s) == 1:
        return np.repeat(quaternions, len(t_s), axis=0)
    k = np.clip(np.searchsorted(nodes_s, t_s) - 1, 0, len(nodes_s) - 2)
    cos = (quaternions[:-1] * quaternions[1:]).sum(-1)
    angle = np.maximum(np.arccos(np.minimum(abs(cos), 1)), 1e-9)[k]
    share = (t_s - nodes_s[k]) / np.diff(nodes_s)[k]
    weights = np.sin((1 - share) * angle), np.copysign(1, cos)[k] * np.sin(share * angle)
    return unit(weights[0][:, None] * quaternions[k] + weights[1][:, None] * quaternions[k + 1])


def _inertial(
    document: Document, series: Series, span: Span, epoch: datetime | None, path: RealPath | None
) -> Array:
    """Rows of t_s and (x, y, z, w), body to GCRF."""
    frame = frames.frame_named(series.frame)
    orbit = None if frame else path
    t_s = np.unique(np.clip(series.t_s, span.start_s, span.stop_s))
    if orbit or (frame and frame.is_earth_fixed):
        step_s = _TURN_A_ROW_RAD / (orbit.fastest_rad_s if orbit else _EARTH_RAD_S)
        counts = np.append(0, np.cumsum(np.ceil(np.diff(t_s) / step_s)))
        if counts[-1] > MAX_ROWS:
            raise document.refusal(f"it is too long to follow {series.frame}: give a shorter span")
        t_s = np.interp(np.arange(counts[-1] + 1), counts, t_s)
    quaternions = _slerp(t_s, series.t_s, unit(series.quaternions))
    if orbit:
        axes = frames.local_axes(series.frame, brouwer.to_state(orbit.elements(t_s))).swapaxes(1, 2)
    elif frame and frame.kind != "GCRF" and epoch:
        offsets = np.rint(t_s * timescales.SECOND).astype(np.int64)
        instants = timescales.instant_of(epoch) + offsets
        axes = frame.to_inertial(instants)
        if frame.is_earth_fixed and span.segment == 0:
            warn_of_orientation(document, instants)
    else:
        return np.column_stack([t_s, quaternions])
    turned = Rotation.from_matrix(axes) * Rotation.from_quat(quaternions)
    return np.column_stack([t_s, turned.as_quat()])


def _thinned(document: Document, rows: Array) -> Array:
    if len(rows) <= KEPT_WHOLE:
        return rows
    for tolerance_deg in _TOLERANCES_DEG:
        if (kept := _kept(rows, np.radians(tolerance_deg))) is not None:
            if tolerance_deg > _TOLERANCES_DEG[0]:
                document.warn(f"to fit {MAX_KEPT:,} rows, it is followed to {tolerance_deg:g}°")
            return np.asarray(rows[kept])
    raise document.refusal(
        f"it takes more than the limit of {MAX_KEPT:,} rows to follow it to "
        f"{_TOLERANCES_DEG[-1]:g}°: smooth it, or give a shorter span"
    )


def _kept(rows: Array, tolerance_rad: float) -> np.ndarray | None:
    """Halves each stretch until a steady turn across it meets all its rows."""
    kept, open_rows = np.array([0, len(rows) - 1]), np.arange(len(rows))
    while len(kept) <= MAX_KEPT:
        given = rows[open_rows, 1:]
        guess = _slerp(rows[open_rows, 0], rows[kept, 0], rows[kept, 1:])
        miss_rad = 2 * np.minimum(norm(guess - given), norm(guess + given))
        stretch = np.searchsorted(kept, open_rows) - 1
        failed = np.unique(stretch[miss_rad > tolerance_rad])
        if not len(failed):
            return kept
        open_rows = open_rows[np.isin(stretch, failed)]
        kept = np.union1d(kept, (kept[failed] + kept[failed + 1]) // 2)
    return None


def _uncovered(series: list[Series], spans: list[Span]) -> Iterator[Caution]:
    """The flight code would hold or bridge the attitude there without a word."""
    steps_s = np.concatenate([np.diff(each.t_s) for each in series])
    if not len(steps_s):
        return  # one row: a fixed attitude
    usual_s = float(np.median(steps_s))
    first_s, last_s, slack_s = spans[0].start_s, spans[-1].stop_s, min(usual_s, 1.0)
    text = (
        f"The run is outside the attitude file, which covers t = {first_s:.10g} s to "
        f"{last_s:.10g} s. The nearest attitude is held, so directions may be wrong."
    )
    yield Caution(name="attitude_missing", text=text, until_s=first_s - slack_s)
    yield Caution(name="attitude_missing", text=text, from_s=last_s + slack_s)
    gaps = [(a.stop_s, b.start_s) for a, b in pairwise(spans) if b.start_s > a.stop_s + 2 * usual_s]
    for start_s, stop_s, k in spans:
        t_s = np.unique(np.clip(series[k].t_s, start_s, stop_s))
        long = np.flatnonzero(np.diff(t_s) > max(_GAP * usual_s, 60))
        gaps += zip(t_s[long], t_s[long + 1], strict=True)
    for from_s, until_s in gaps:
        text = (
            f"The attitude file has no rows from t = {from_s:.10g} s to {until_s:.10g} s. A steady "
            "turn is assumed, so directions may be wrong."
        )
        yield Caution(name="attitude_missing", text=text, from_s=from_s, until_s=until_s)
