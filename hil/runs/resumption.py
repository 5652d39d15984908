"""The config of a resumed run, which goes on as it was flown."""

import numpy as np
import structlog

from flightsw.config import Config
from flightsw.config.orbit import Servicer
from flightsw.dynamics import brouwer
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.geometry import norm
from hil.files.servicer import ATTITUDE_KEYS, ORBIT_KEYS

# Of the position and the velocity at t = 0.
_ROUNDING = 1e-10
_SAME_EPHEMERIS = 2e-4  # 0.01° of the Hill frame


def is_of_first_release(logged: Config) -> bool:
    """For a run with an orbit. A log states every key that its release had."""
    return bool(logged.servicer and "states" not in logged.servicer.model_fields_set)


def as_logged(config: Config, logged: Config) -> Config:
    """Undoes what differs only because the same files are read today: a TLE's span follows the
    date, the Earth's orientation the IERS table, and the defaults the release."""
    servicer, flown = config.servicer, logged.servicer
    if not (servicer and flown):
        return config
    for keys in (ORBIT_KEYS, ATTITUDE_KEYS):
        now, then = getattr(servicer, keys[-1]), getattr(flown, keys[-1])
        if now and then and (now.sha256, now.about) == (then.sha256, then.about):
            servicer = _with_keys_of(flown, servicer, keys)
    if not is_of_first_release(logged):
        return config.model_copy(update={"servicer": servicer})

    # That release kept only elements, of an OEM too, and had no [forces].
    if _apart(servicer, flown) < (_SAME_EPHEMERIS if servicer.orbit_origin else _ROUNDING):
        servicer = _with_keys_of(flown, servicer, ORBIT_KEYS)
    forces = logged.forces.model_copy(update=config.forces.model_dump(exclude_unset=True))
    if forces == logged.forces != config.forces:
        structlog.get_logger().warning(
            "An earlier release began this run, so it goes on from the logged elements, under J2 "
            "alone and with exact burns."
        )
    return config.model_copy(update={"servicer": servicer, "forces": forces})


def _with_keys_of(flown: Servicer, servicer: Servicer, keys: tuple[str, ...]) -> Servicer:
    return servicer.model_copy(update={key: getattr(flown, key) for key in keys})


def _apart(one: Servicer, other: Servicer) -> float:
    a, b = (brouwer.to_state(ServicerOrbit(s).elements(0.0)).reshape(2, 3) for s in (one, other))
    return float(np.max(norm(a - b) / norm(b)))
