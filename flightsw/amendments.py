"""What commands make of the config. The ground follows a log's commands with the same code."""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from flightsw.commands import Refusal
from flightsw.config import Config
from flightsw.config.orbit import (
    BURN_SLACK_S,
    LONGEST_STEP_ORBITS,
    MAX_STATES,
    UNLISTED_BURN,
    Attitude,
    Caution,
    Manoeuvre,
    Origin,
    Servicer,
    StateRow,
)
from flightsw.config.section import Section
from flightsw.constants import EARTH_RADIUS_M, MU_M3_S2
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import propagate
from flightsw.dynamics.motion import dynamics_of
from flightsw.dynamics.servicer import ServicerPath
from flightsw.geometry import norm
from flightsw.records import Action, Command

SETTINGS = (
    "detection.false_alarms_per_day",
    "detection.ignore_radius_deg",
    "filter.gate_sigma",
    "filter.process_noise_m_s15",
    "forces.unmodelled_m_s15",
)
"""None of these changes what a state or a past heading means, or reaches a device."""
MAX_PARTS = 8000
MAX_ROWS = 4 * MAX_STATES  # of the ephemeris or the attitude, old and new together
MAX_BURNS = 10_000
FELT_BURN_M_S = 0.05  # moves the servicer by 13 km a day along track
_BURN_ORBITS = 0.01  # either side of an impulse, over which an ephemeris may spread it
_LEFT_OUT = "burn_left_out"
_SAME_CRAFT = 0.01  # of the orbit's size
_AT_ONCE_S, _YEAR_S = 1e-3, 366 * 86400.0
_CLOSEST_ROWS_S = 1.0  # a spline through closer ones would magnify their rounding
_BRIDGE_STEP_ORBITS = 1 / 64
_HILL_STEP_RAD = 0.02  # between rows, which then miss by under 1e-4 rad × the eccentricity


class Table(Section):
    """What `load` commands stage."""

    origin: Origin
    states: tuple[StateRow, ...] = ()
    state: StateRow | None = None
    """In place of `states`: one to integrate from."""
    manoeuvres: tuple[Manoeuvre, ...] = ()
    """The burns that come with it."""
    attitude: tuple[Attitude, ...] = ()


class Amended(NamedTuple):
    config: Config
    since_s: float  # before this time, all is as it was


class Amendments:
    def __init__(self) -> None:
        self.began_s = math.inf
        """The time of the run's first sample."""
        self._staged: list[str] = []

    def apply(self, config: Config, given: Command) -> Amended:
        """Raises Refusal."""
        try:
            amended = self._apply(config, given)
        except ValidationError as failure:
            problem = failure.errors()[0]
            cause = problem["msg"].removeprefix("Value error, ").replace("Input", "it")
            place = ".".join(map(str, problem["loc"]))
            raise Refusal(f"{place}: {cause}"[:200] if place else cause) from None
        if amended.config.servicer is not config.servicer:
            dynamics_of(amended.config)  # if this fails, it must do so before the config is in use
        return amended

    def _apply(self, config: Config, given: Command) -> Amended:
        r, t, n, at_s = given.values
        match given.action:
            case Action.BURN | Action.BURN_AT:
                t_s = given.t_s if given.action == Action.BURN else at_s
                if t_s > given.t_s + _YEAR_S:
                    raise Refusal(
                        "that is over a year away: times are seconds from the run's t = 0"
                    )
                return _with_burn(config, Manoeuvre(t_s=t_s, dv_m_s=(r, t, n)))
            case Action.LOAD:
                self._stage(given.values[0], given.text)
            case Action.EPHEMERIS:
                table = self._table(config, given.text)
                for burn in table.manoeuvres:
                    config = _with_burn(config, burn).config
                config, since_s = _with_ephemeris(config, table, given.t_s)
                burns_s = [burn.t_s - _AT_ONCE_S for burn in table.manoeuvres]
                return Amended(config, min([since_s, *burns_s]))
            case Action.ATTITUDE:
                return _with_attitude(config, self._table(config, given.text), self.began_s)
            case Action.SET:
                if given.text not in SETTINGS:
                    raise Refusal(f"a run can change only {', '.join(SETTINGS)}")
                section, key = given.text.split(".")
                config = _with(config, section, **{key: given.values[0]})
            case Action.SPIN if given.values[0] and not given.refusal:  # σ depends on the rate
                config = _with(config, "platform", rate_deg_s=given.values[0])
            case Action.TARGET:
                label = None if given.text == "auto" else given.text
                config = _with(config, "detection", target_source=label)
        return Amended(config, given.t_s)

    def _stage(self, part: float, text: str) -> None:
        if part == 0:
            self._staged = []
        if part != len(self._staged):
            raise Refusal(f"part {len(self._staged)} is due: is someone else sending a table?")
        if part >= MAX_PARTS:
            raise Refusal(f"a table may have {MAX_PARTS:,} parts at most")
        self._staged.append(text)

    def _table(self, config: Config, sha256: str) -> Table:
        text = "".join(self._staged)
        if hashlib.sha256(text.encode()).hexdigest() != sha256.lower():
            raise Refusal("the staged table has another SHA-256: send it again")
        table = Table.model_validate_json(text)
        if table.origin.epoch not in (None, _servicer(config).epoch):
            raise Refusal("the table's times count from another epoch than this run's")
        return table


def _servicer(config: Config) -> Servicer:
    if config.servicer is None:
        raise Refusal("this run's config has no [servicer] orbit")
    return config.servicer


def _with(config: Config, name: str, **changes: Any) -> Config:
    section = getattr(config, name)
    return config.model_copy(update={name: type(section)(**dict(section) | changes)})


def _with_burn(config: Config, burn: Manoeuvre) -> Amended:
    """It replaces one at the same time, so a burn can be corrected, or cancelled by zeros."""
    servicer = _servicer(config)
    burns = [each for each in servicer.manoeuvres if abs(each.t_s - burn.t_s) > _AT_ONCE_S]
    if any(burn.dv_m_s):
        burns = sorted([*burns, burn], key=lambda each: each.t_s)
    elif len(burns) == len(servicer.manoeuvres):
        raise Refusal(f"there is no burn to cancel at t = {burn.t_s:.10g} s")
    if len(burns) > MAX_BURNS:
        raise Refusal(f"a run may have {MAX_BURNS:,} burns at most")
    amended = _with(config, "servicer", manoeuvres=burns, orbit_origin=_origin_after(config, burn))
    return Amended(amended, burn.t_s - _AT_ONCE_S)


def _origin_after(config: Config, burn: Manoeuvre) -> Origin | None:
    """A burn settles the doubts about its time, and raises one if the ephemeris lacks it."""
    servicer = _servicer(config)
    if not (origin := servicer.orbit_origin):
        return None

    def is_settled(doubt: Caution) -> bool:
        if doubt.name == UNLISTED_BURN:
            return any(burn.dv_m_s) and doubt.covers(burn.t_s, burn.t_s, BURN_SLACK_S)
        return doubt.name == _LEFT_OUT and abs(doubt.begins_s - burn.t_s) <= _AT_ONCE_S

    doubts = [each for each in origin.cautions if not is_settled(each)]
    if config.real_forces and _ephemeris_lacks(servicer, burn):
        doubts.append(burn_left_out(burn, "ephemeris"))
    return origin.model_copy(update={"cautions": tuple(doubts)})


def _ephemeris_lacks(servicer: Servicer, burn: Manoeuvre) -> bool:
    """Whether it clearly coasts through the time of a burn that would move the servicer far."""
    rows, size_m_s = np.reshape(servicer.states, (-1, 7)), math.hypot(*burn.dv_m_s)
    period_s = math.tau * math.sqrt((1e3 * servicer.a_km) ** 3 / MU_M3_S2)
    reach_s = _BURN_ORBITS * period_s
    first, last = np.searchsorted(rows[:, 0], [burn.t_s - reach_s, burn.t_s + reach_s])
    if size_m_s <= FELT_BURN_M_S or first == 0 or last == len(rows):
        return False
    before, after = rows[first - 1], rows[last]
    if (step_s := after[0] - before[0]) > LONGEST_STEP_ORBITS * period_s:
        return False
    coasted = brouwer.to_state(propagate(brouwer.to_mean(1e3 * before[1:]), step_s))
    return bool(norm(1e3 * after[4:] - coasted[3:]) < size_m_s / 4)


def burn_left_out(burn: Manoeuvre, what: str) -> Caution:
    text = (
        f"servicer.manoeuvres has a burn at t = {burn.t_s:.10g} s that its {what} lacks, so from "
        "then on the servicer's place drifts from the truth. Give an ephemeris with the burn."
    )
    return Caution(name=_LEFT_OUT, text=text, from_s=burn.t_s)


def _with_ephemeris(config: Config, table: Table, now_s: float) -> Amended:
    """The old rows stay for the time before the new ones, since earlier headings need them."""
    old = _servicer(config).states
    if not config.real_forces:
        raise Refusal('only forces.model = "real" follows an ephemeris')
    new = (table.state,) if table.state else table.states
    path, rows = dynamics_of(config).servicer, np.reshape(new, (-1, 7))
    if table.state:
        if not 0 <= table.state[0] <= now_s + path.period_s:
            raise Refusal("its state must be from between t = 0 and one orbit from now")
        # A run with no rows was itself integrated from one state.
        old = old or (row_on(path, 0.0),)
    elif not len(rows) or not rows[0, 0] - path.period_s <= now_s <= rows[-1, 0] + path.period_s:
        raise Refusal("the ephemeris has no state within an orbit of now")
    radius_m, speed_m_s = 1e3 * norm(rows[:, 1:4]), 1e3 * norm(rows[:, 4:])
    if ((radius_m <= EARTH_RADIUS_M) | (speed_m_s**2 * radius_m >= 2 * MU_M3_S2)).any():
        raise Refusal("one of its states is not in orbit about the Earth")
    nearest = rows[np.abs(rows[:, 0] - now_s).argmin()]
    apart_m = float(norm(path.pose(nearest[0]).position - 1e3 * nearest[1:4]))
    if apart_m > _SAME_CRAFT * path.a_m:
        raise Refusal(f"it puts the servicer {apart_m / 1e3:,.0f} km away: is it another craft's?")
    first_s = new[0][0]
    kept: list[Any] = [row for row in old if row[0] < first_s - _CLOSEST_ROWS_S]
    if kept and table.state:
        kept += _bridge(path, kept[-1][0], first_s)
    if kept:  # two rows at one time part two arcs
        kept.append(row_on(path, first_s))
    states = _bounded([*kept, *new])
    amended = _with(config, "servicer", states=states, orbit_origin=table.origin)
    return Amended(amended, first_s if kept else -math.inf)


def row_on(path: ServicerPath, t_s: float) -> StateRow:
    x, y, z, vx, vy, vz = (brouwer.to_state(path.elements(t_s)) / 1e3).tolist()
    return t_s, x, y, z, vx, vy, vz


def _bridge(path: ServicerPath, from_s: float, to_s: float) -> list[StateRow]:
    """Rows inside a step that is too short to be integrated, and too long to be interpolated."""
    if (orbits := (to_s - from_s) / path.period_s) > LONGEST_STEP_ORBITS:
        return []
    t_s = np.linspace(from_s, to_s, 2 + int(orbits / _BRIDGE_STEP_ORBITS))
    return [row_on(path, each) for each in t_s[1:-1].tolist()]


def _with_attitude(config: Config, table: Table, began_s: float) -> Amended:
    if not table.attitude:
        raise Refusal("the table holds no attitude")
    first_s = table.attitude[0].t_s
    old = _servicer(config).attitude or _hill_frame(config, began_s, first_s - _AT_ONCE_S)
    kept = [row for row in old if row.t_s < first_s]
    rows = _bounded([*kept, *table.attitude])
    amended = _with(config, "servicer", attitude=rows, attitude_origin=table.origin)
    return Amended(amended, kept[-1].t_s if kept else -math.inf)


def _hill_frame(config: Config, from_s: float, to_s: float) -> list[Attitude]:
    """What a config with no attitude means, as rows. Without them the first new row would hold for
    the earlier headings too."""
    from scipy.spatial.transform import Rotation  # slow to load

    if to_s <= from_s:
        return []
    path = dynamics_of(config).servicer
    if (steps := (to_s - from_s) * path.fastest_rad_s / _HILL_STEP_RAD) > MAX_ROWS:
        raise Refusal("it begins too long after the run did")
    t_s = np.linspace(from_s, to_s, 2 + int(steps))
    turns = np.roll(Rotation.from_matrix(path.pose(t_s).hill.swapaxes(1, 2)).as_quat(), 1, axis=1)
    return [Attitude(t_s=t, quaternion=q) for t, q in zip(t_s, turns.tolist(), strict=True)]


def _bounded(rows: list[Any]) -> list[Any]:
    if len(rows) > MAX_ROWS:
        raise Refusal(f"with the earlier rows it would have more than {MAX_ROWS:,}")
    return rows
