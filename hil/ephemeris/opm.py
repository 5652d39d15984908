"""An Orbit Parameter Message (CCSDS 502.0-B): one state, and the burns that are planned."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config.orbit import BURN_SLACK_S, MAX_BURN_M_S, Caution, Manoeuvre
from flightsw.dynamics.roe import hill_axes
from flightsw.geometry import norm
from hil.ephemeris import coasting, frames
from hil.ephemeris.document import Document
from hil.ephemeris.ndm import Segment, read_segments, warn_of_orientation
from hil.ephemeris.orbit import DAY_S, Orbit, Request, require_near, staleness
from hil.exchange import timescales
from hil.exchange.timescales import SECOND, shown

_LONGEST_IMPULSE = 0.02  # of an orbit
_LIKELY_S = 14 * DAY_S  # from the state, for a t = 0 that the config does not give


class _Burn(NamedTuple):
    t_s: float  # of its middle
    duration_s: float
    frame: str
    dv_m_s: Array

    def inertial(self, state: Array, zero: int) -> Array:
        if frame := frames.frame_named(self.frame):
            instant = np.array([zero + round(self.t_s * SECOND)])
            return np.asarray(frame.to_inertial(instant)[0] @ self.dv_m_s)
        return np.asarray(self.dv_m_s @ frames.local_axes(self.frame, state))


def read_opm(document: Document, request: Request) -> Orbit:
    segments = list(read_segments(document))
    chosen = request.entries_of_servicer(document, [each.craft for each in segments])
    segments = [segments[k] for k in chosen]
    dates = [int(each.instants([each.data.state_vector.epoch])[0]) for each in segments]
    epoch = request.epoch_for(min(dates), max(dates), _LIKELY_S)
    zero, use_s = timescales.instant_of(epoch), request.use_s(epoch)
    k = min(reversed(range(len(dates))), key=lambda k: abs((dates[k] - zero) / SECOND - use_s))
    segment, dated_s = segments[k], (dates[k] - zero) / SECOND
    for needed_s in (0.0, use_s):
        require_near(document, epoch, needed_s, dated_s, dated_s)
    if len(segments) > 1:
        document.warn(f"of its {len(dates)} states, only that of {shown(epoch, dated_s)} is used")

    vector, frame, instants = segment.data.state_vector, segment.frame(), np.array([dates[k]])
    km = [[vector.x, vector.y, vector.z, vector.x_dot, vector.y_dot, vector.z_dot]]
    state = frame.inertial_states(*segment.series([vector.epoch], 1e3 * np.array(km)))[0]
    if frame.is_earth_fixed:
        warn_of_orientation(document, instants)
    if not coasting.in_orbit(state):
        raise document.refusal(coasting.why_impossible(state), vector.epoch)

    planned = [_burn(segment, each, zero, dated_s) for each in segment.data.maneuver_parameters]
    planned = [burn for burn in planned if burn.dv_m_s.any()]
    cautions = staleness("state", epoch, dated_s, float(coasting.perigee_m(state)))
    cautions += _long_burns(planned, epoch, float(coasting.period_s(state)))
    # The config's own entry for a burn stands: it may be what was flown, not what was planned.
    burns = [_Burn(burn.t_s, 0.0, "RTN", np.array(burn.dv_m_s)) for burn in request.manoeuvres]
    listed_s = np.array([burn.t_s for burn in burns])
    burns += [b for b in planned if all(abs(listed_s - b.t_s) > b.duration_s / 2 + BURN_SLACK_S)]
    burns.sort(key=lambda burn: burn.t_s)
    state = _at_zero(document, state, dated_s, burns, epoch)
    manoeuvres = list(_in_hill_frame(document, state, burns, epoch)) if planned else None
    return Orbit(epoch, segment.craft, state, None, cautions, manoeuvres)


def _burn(segment: Segment, given: Any, zero: int, dated_s: float) -> _Burn:
    stamp, duration_s = given.man_epoch_ignition, given.man_duration
    start_s = (int(segment.instants([stamp])[0]) - zero) / SECOND
    name = given.man_ref_frame.strip().upper()
    dv_m_s = 1e3 * np.array([given.man_dv_1, given.man_dv_2, given.man_dv_3])
    if not frames.is_local(name) and not frames.is_of_date(name):
        cause = f"MAN_REF_FRAME is {name[:40]}, and must be RTN, RSW, TNW, VNC, {frames.CHOICES}"
        raise segment.document.refusal(cause, name)
    if not (0 <= duration_s < 1e7 and np.abs(dv_m_s).max() < 1e4):
        raise segment.document.refusal("the manoeuvre's duration or size is out of range", stamp)
    if start_s < dated_s < start_s + duration_s:
        cause = "its state is in the middle of this manoeuvre: give one from before or after"
        raise segment.document.refusal(cause, stamp)
    return _Burn(start_s + duration_s / 2, duration_s, name, dv_m_s)


def _long_burns(burns: Sequence[_Burn], epoch: datetime, period_s: float) -> Iterator[Caution]:
    for t_s, duration_s, _, _ in burns:
        from_s, until_s = t_s - duration_s / 2, t_s + duration_s / 2
        if duration_s > _LONGEST_IMPULSE * period_s:
            text = (
                f"The servicer's burn of {duration_s:.0f} s from {shown(epoch, from_s)} is taken "
                "as one impulse at its middle. List it as several, and give an OEM."
            )
            yield Caution(name="long_burn", text=text, from_s=from_s, until_s=until_s)


def _after(document: Document, state: Array, dv_m_s: Array, when: str) -> Array:
    state = state + np.append(np.zeros(3), dv_m_s)
    if not coasting.in_orbit(state):
        raise document.refusal(f"across the burn at {when}, {coasting.why_impossible(state)}")
    return state


def _at_zero(
    document: Document, state: Array, dated_s: float, burns: Sequence[_Burn], epoch: datetime
) -> Array:
    """Forwards or backwards through the burns between. A state at a burn's time precedes it."""
    way, zero, t_s = (1 if dated_s < 0 else -1), timescales.instant_of(epoch), dated_s
    for burn in burns[::way]:
        if min(dated_s, 0) <= burn.t_s < max(dated_s, 0):
            state, t_s = coasting.fly(state, epoch, t_s, burn.t_s), burn.t_s
            dv_m_s = burn.inertial(state, zero)
            if way < 0:  # the burn's axes are those of the state before it
                dv_m_s = burn.inertial(state - np.append(np.zeros(3), dv_m_s), zero)
            state = _after(document, state, way * dv_m_s, shown(epoch, t_s))
    return coasting.fly(state, epoch, t_s, 0.0)


def _in_hill_frame(
    document: Document, state: Array, burns: Sequence[_Burn], epoch: datetime
) -> Iterator[Manoeuvre]:
    t_s, zero = 0.0, timescales.instant_of(epoch)
    # The orbit is flown only as far as it is needed to turn a burn.
    needed_s = max((burn.t_s for burn in burns if not frames.is_hill(burn.frame)), default=-1.0)
    require_near(document, epoch, max(needed_s, 0.0), 0.0, 0.0)
    for burn in (burn for burn in burns if burn.t_s >= 0):
        when = shown(epoch, burn.t_s)
        if norm(burn.dv_m_s) > MAX_BURN_M_S:
            raise document.refusal(
                f"its burn at {when} is {norm(burn.dv_m_s):.4g} m/s, and one above "
                f"{MAX_BURN_M_S:g} m/s is no proximity manoeuvre: set servicer.epoch after it"
            )
        if burn.t_s > needed_s:
            yield Manoeuvre(t_s=burn.t_s, dv_m_s=burn.dv_m_s.round(9).tolist())
            continue
        state, t_s = coasting.fly(state, epoch, t_s, burn.t_s), burn.t_s
        dv_m_s = burn.inertial(state, zero)
        yield Manoeuvre(t_s=t_s, dv_m_s=(hill_axes(state) @ dv_m_s).round(9).tolist())
        state = _after(document, state, dv_m_s, when)
