"""The servicer's orbit and attitude given as a state vector or as files. They become elements and
rows while the config loads, so that the config in a log needs no other file."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import structlog
from pydantic import TypeAdapter, ValidationError

from flightsw.arrays import Array
from flightsw.config import Config
from flightsw.config.orbit import BURN_SLACK_S, UNLISTED_BURN, Caution, Manoeuvre, Origin, Servicer
from flightsw.config.section import Section, Vector3
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.errors import InputError
from flightsw.geometry import norm
from hil.ephemeris import coasting
from hil.ephemeris.coasting import ELEMENT_KEYS
from hil.ephemeris.craft import Craft
from hil.ephemeris.orbit import Request
from hil.exchange.timescales import shown

STATE_KEYS = ("ephemeris", "oem", "position_km", "velocity_km_s")
FILE_KEYS = ("ephemeris", "oem", "attitude_file")
LOADING_KEYS = (*STATE_KEYS, "object", "attitude_file")
"""Keys of [servicer] that are gone once it has loaded."""
ORBIT_KEYS = (*ELEMENT_KEYS, "states", "orbit_origin")
ATTITUDE_KEYS = ("attitude", "attitude_origin")
_DECIMALS = (9, 7, 7, 7, 10, 10, 10)  # of a row of states: 1 ns, 0.1 mm and 0.1 µm/s
_SAME_PLACE = 1e-3  # of the orbit's size
_SPOKEN_CAUTIONS = 5
_NOT_FOLLOWED = "ephemeris_not_followed"
_ASTRAY_RAD = 2e-4  # seen from the Earth's centre: 0.01°, which turns the Hill frame as much


class Occasion(NamedTuple):
    """What a command knows of the time that the orbit is wanted for."""

    epoch: datetime | None = None  # t = 0 of the logged run
    likely_epoch: datetime | None = None  # t = 0, if the config gives none and the file agrees
    date: datetime | None = None  # when the samples begin
    is_live: bool = False  # and that is now, unless loop.start says otherwise
    craft: Craft = Craft(())  # that a run follows, for a file that is sent to it
    is_sent: bool = False  # to a run that has begun, so the file need not reach back to t = 0


class _Given(Section):
    ephemeris: Path | None = None
    oem: Path | None = None
    attitude_file: Path | None = None
    object: str | int | None = None
    position_km: Vector3 | None = None
    velocity_km_s: Vector3 | None = None
    epoch: datetime | None = None


def make_way(table: dict[str, Any], key: str, unsetting: bool) -> None:
    """Before `--set servicer.KEY`, which replaces the config's way of giving the same thing."""
    replaced: tuple[str, ...] = ()
    if unsetting:
        replaced = {"states": ("orbit_origin",), "attitude": ("attitude_origin",)}.get(key, ())
    elif key in ("ephemeris", "oem"):
        replaced = (*ORBIT_KEYS, *STATE_KEYS)
    elif key in STATE_KEYS:
        replaced = (*ORBIT_KEYS, "ephemeris", "oem")
    elif key == "attitude_file":
        replaced = ATTITUDE_KEYS
    elif key in ELEMENT_KEYS and table.get("states"):
        raise ValueError("the orbit is an ephemeris: put --set servicer.states=none before this")
    for each in replaced:
        table.pop(each, None)


def resolved(table: dict[str, Any], occasion: Occasion) -> dict[str, Any]:
    """The `[servicer]` table without LOADING_KEYS. Raises ValueError, or InputError for a file."""
    if not any(key in table for key in LOADING_KEYS):
        return table
    given, craft = _given(table), occasion.craft
    wanted = None if given.object is None else str(given.object)
    table = {key: value for key, value in table.items() if key not in LOADING_KEYS}
    if path := given.ephemeris or given.oem:
        read, craft = _orbit_from(path, table, given, wanted, occasion)
        table |= read
    elif given.position_km and given.velocity_km_s and given.epoch:
        table |= _elements(1e3 * np.array([*given.position_km, *given.velocity_km_s]))
    elif given.position_km or given.velocity_km_s:
        raise ValueError("a state vector needs position_km, velocity_km_s and epoch")
    elif wanted and not given.attitude_file:
        raise ValueError("object picks a craft out of a file: give the ephemeris too")
    if given.attitude_file:
        with suppress(ValidationError):  # which the config's own validation then explains
            table |= _attitude_from(given.attitude_file, Servicer(**table), wanted, craft)
    return table


def _given(table: dict[str, Any]) -> _Given:
    ways = [key for key in STATE_KEYS if key in table]
    others = [key for key in ORBIT_KEYS if table.get(key) not in (None, [])]
    if ways and ways[0] in FILE_KEYS:
        others += ways[1:]
    if ways and others:
        raise ValueError(f"{ways[0]} and {others[0]} both give the orbit: keep one")
    if "attitude_file" in table and table.get("attitude"):
        raise ValueError("attitude_file and attitude both give the attitude: keep one")
    try:
        given = _Given(**{key: table[key] for key in _Given.model_fields if key in table})
    except ValidationError as failure:
        key = str(failure.errors()[0]["loc"][0])
        kinds = dict.fromkeys(FILE_KEYS, "a file name") | {"epoch": "a date and time"}
        wanted = (kinds | {"object": "a name or a number"}).get(key, "three numbers")
        raise ValueError(f"{key} should be {wanted}") from None
    if given.epoch and given.epoch.tzinfo is None:
        return given.model_copy(update={"epoch": given.epoch.replace(tzinfo=UTC)})
    return given


def _elements(state: Array) -> dict[str, Any]:
    if not coasting.in_orbit(state):
        raise ValueError(coasting.why_impossible(state))
    return coasting.mean_elements(state)


def _orbit_from(
    path: Path,
    table: dict[str, Any],
    given: _Given,
    wanted: str | None,
    occasion: Occasion,
) -> tuple[dict[str, Any], Craft]:
    from hil.ephemeris.reading import read_orbit  # here, as most configs name no file

    burns: list[Manoeuvre] = []
    with suppress(ValidationError):  # which the config's own validation then explains
        burns = TypeAdapter(list[Manoeuvre]).validate_python(table.get("manoeuvres", []))
    burns.sort(key=lambda burn: burn.t_s)
    epoch = given.epoch or occasion.epoch
    # A run that is given another epoch takes its samples' dates along.
    date = occasion.date if occasion.epoch in (None, epoch) else None
    request = Request(
        epoch,
        wanted,
        burns,
        date,
        occasion.likely_epoch,
        occasion.craft,
        given.oem is not None,
        occasion.is_sent,
    )
    orbit, origin = read_orbit(path, request)
    if epoch is None:
        structlog.get_logger().info(f"servicer.epoch is unset, so t = 0 is {shown(orbit.epoch)}.")
    read = _elements(orbit.state)
    try:
        Servicer(**read)
    except ValidationError as failure:
        problem = failure.errors()[0]
        key = "".join(f"{key} is {problem['input']:.6g}: " for key in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ").replace("Input", "it")
        raise InputError(f"{path}: its orbit cannot be used: {key}{cause}") from None
    read |= {"epoch": orbit.epoch, "orbit_origin": origin}
    if orbit.table is not None:
        columns = (orbit.table / [1, *[1e3] * 6]).T
        read["states"] = np.transpose(list(map(np.round, columns, _DECIMALS))).tolist()
    if orbit.manoeuvres is not None and len(burns) == len(table.get("manoeuvres", [])):
        read["manoeuvres"] = orbit.manoeuvres
    _speak_of(path, origin)
    return read, orbit.craft


def _attitude_from(
    path: Path, servicer: Servicer, wanted: str | None, craft: Craft
) -> dict[str, Any]:
    from hil.ephemeris.attitude import read_attitude
    from hil.ephemeris.document import craft_of

    if not craft.labels:  # the orbit may have been read earlier, as for a logged run
        craft = craft_of(servicer.orbit_origin)
    rows, origin = read_attitude(path, servicer, wanted, craft)
    _speak_of(path, origin)
    attitude = [{"t_s": t_s, "quaternion": rest} for t_s, *rest in rows.round(9).tolist()]
    return {"attitude": attitude, "attitude_origin": origin}


def _speak_of(path: Path, origin: Origin) -> None:
    """Now, while the config can still be mended; a run says it again when it gets there."""
    ahead = [c for c in origin.cautions if c.from_s is not None and (c.until_s or -1) >= 0]
    for caution in ahead[:_SPOKEN_CAUTIONS]:
        structlog.get_logger().warning(f"{path}: {caution.text}")
    if len(ahead) > _SPOKEN_CAUTIONS:
        more = len(ahead) - _SPOKEN_CAUTIONS
        structlog.get_logger().warning(f"{path}: and {more} more such places.")


def checked(servicer: Servicer, config: Config) -> Servicer:
    """What was read from files may since have been edited or overridden. Raises ValueError."""
    origins = {"ephemeris": servicer.orbit_origin, "attitude_file": servicer.attitude_origin}
    for key, origin in origins.items():
        if origin and origin.epoch and origin.epoch != servicer.epoch:
            raise ValueError(
                f"{origin.about} was read for the epoch {shown(origin.epoch)}; to change the "
                f"epoch, give the file again, as with --set servicer.{key}=FILE"
            )
    table = np.reshape(servicer.states, (-1, 7)) * [1, *[1e3] * 6]
    if servicer.states:
        _require_one_orbit(servicer, table)
    if not (origin := servicer.orbit_origin):
        return servicer
    burns_s = np.array([burn.t_s for burn in servicer.manoeuvres])
    cautions = [
        each
        for each in origin.cautions
        if each.name != _NOT_FOLLOWED
        and not (
            each.name == UNLISTED_BURN and any(each.covers(t, t, BURN_SLACK_S) for t in burns_s)
        )
    ]
    if not config.real_forces or config.filter.method == "paper":
        cautions += _astray(servicer, table)
    origin = origin.model_copy(update={"cautions": tuple(cautions)})
    return servicer.model_copy(update={"orbit_origin": origin})


def _astray(servicer: Servicer, table: Array) -> Iterator[Caution]:
    """Where a model of J2 alone, which starts from the elements, parts from the ephemeris."""
    t_s, places = table[:, 0], table[:, 1:4]
    apart = norm(ServicerOrbit(servicer).pose(t_s).position - places) > _ASTRAY_RAD * norm(places)
    text = (
        "This run's model has J2 alone and does not follow the ephemeris, which by now puts the "
        "servicer over 0.01° elsewhere. Use the default method and forces, or a nearer epoch."
    )
    if (apart & (t_s < 0)).any():
        yield Caution(name=_NOT_FOLLOWED, text=text, until_s=t_s[apart & (t_s < 0)].max())
    if (apart & (t_s > 0)).any():
        yield Caution(name=_NOT_FOLLOWED, text=text, from_s=t_s[apart & (t_s > 0)].min())


def _require_one_orbit(servicer: Servicer, table: Array) -> None:
    if len(bad := np.flatnonzero(~coasting.in_orbit(table[:, 1:]))):
        raise ValueError(f"states.{bad[0] + 1}: {coasting.why_impossible(table[bad[0], 1:])}")
    if np.abs(table[:, 0]).min() > 0.1 * coasting.period_s(table[0, 1:]):
        return
    place = ServicerOrbit(servicer).pose(0.0).position
    apart_km = norm(place - coasting.state_at(table, 0.0)[:3]) / 1e3
    if apart_km > _SAME_PLACE * servicer.a_km:
        raise ValueError(f"the elements and the states are {apart_km:.3g} km apart at t = 0")
