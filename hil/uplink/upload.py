"""An orbit or attitude file as commands. It is read here, as a config's is, so the run and its log
need only the rows."""

import hashlib
import json
from datetime import datetime, timedelta
from pathlib import Path

from flightsw.amendments import MAX_PARTS, Table, row_on
from flightsw.commands import MAX_TEXT_BYTES, Refusal, command
from flightsw.config import Config
from flightsw.config.orbit import Origin, Servicer
from flightsw.dynamics.motion import dynamics_of
from flightsw.records import Action, Command
from hil.ephemeris.craft import Craft
from hil.ephemeris.document import craft_of
from hil.ephemeris.orbit import Request
from hil.exchange.timescales import elapsed_s
from hil.files.servicer import Occasion
from hil.files.settings import override


def dated(config: Config) -> tuple[Servicer, datetime]:
    if not (config.servicer and config.servicer.epoch):
        raise Refusal("the run has no servicer.epoch to count dates from")
    return config.servicer, config.servicer.epoch


def upload(action: Action, path: Path, config: Config, now_s: float) -> list[Command]:
    table = _table(action, path, config, now_s).model_dump(mode="json", exclude_defaults=True)
    text = json.dumps(table, separators=(",", ":"))  # ASCII: cut anywhere
    pieces = [text[at : at + MAX_TEXT_BYTES] for at in range(0, len(text), MAX_TEXT_BYTES)]
    if len(pieces) > MAX_PARTS:
        raise Refusal(f"{path} gives over {MAX_PARTS * MAX_TEXT_BYTES:,} bytes of rows")
    return [
        *(command(Action.LOAD, part, text=piece) for part, piece in enumerate(pieces)),
        command(action, text=hashlib.sha256(text.encode()).hexdigest()),
    ]


def _table(action: Action, path: Path, config: Config, now_s: float) -> Table:
    old, epoch = dated(config)
    key = "ephemeris" if action is Action.EPHEMERIS else "attitude_file"
    craft = craft_of(old.orbit_origin)
    occasion = Occasion(epoch, date=epoch + timedelta(seconds=now_s), craft=craft, is_sent=True)
    read = override(config, [f"servicer.{key}={path.absolute()}"], occasion)
    new = dated(read)[0]
    if action is Action.ATTITUDE:
        origin = _joined(old.attitude_origin, new.attitude_origin, now_s, new.attitude[0].t_s)
        return Table(origin=origin, attitude=new.attitude)
    if new.states:
        origin = _joined(old.orbit_origin, new.orbit_origin, now_s, new.states[0][0])
        return Table(origin=origin, states=new.states)
    t_s = max(elapsed_s(epoch, _date_of_state(path, craft)), 0.0)  # no earlier burn can be listed
    listed_s = {burn.t_s for burn in old.manoeuvres}
    return Table(
        origin=_joined(old.orbit_origin, new.orbit_origin, now_s, t_s),
        state=row_on(dynamics_of(read).servicer, t_s),
        manoeuvres=tuple(burn for burn in new.manoeuvres if burn.t_s not in listed_s),
    )


def _date_of_state(path: Path, craft: Craft) -> datetime:
    from hil.ephemeris.reading import read_orbit  # slow to load, and most commands name no file

    return read_orbit(path, Request(None, None, (), None, None, craft, False))[0].epoch


def _joined(old: Origin | None, new: Origin | None, now_s: float, first_s: float) -> Origin:
    """Until the new file begins the old one holds, and so do its doubts and not the new one's."""
    assert new is not None
    ahead = [c for c in old.cautions if c.covers(now_s, first_s)] if old and now_s < first_s else []
    own = [c for c in new.cautions if c.from_s is not None or c.covers(first_s, first_s)]
    return new.model_copy(update={"cautions": (*ahead, *own)})
