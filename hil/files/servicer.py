"""The servicer's orbit given as a state vector or an OEM. It is turned into mean elements while
the config loads, so that the config in a log needs no other file."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from flightsw.arrays import Array
from flightsw.config.section import Section, Vector3
from flightsw.dynamics import brouwer
from flightsw.dynamics.constants import EARTH_RADIUS_M, MU_M3_S2
from flightsw.dynamics.elements import propagate, to_classical
from hil.exchange.oem import nearest_state, read_states

STATE_KEYS = ("ephemeris", "oem", "position_km", "velocity_km_s")
ELEMENT_KEYS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg", "mean_anomaly_deg")


class _Given(Section):
    ephemeris: Path | None = None
    oem: Path | None = None
    position_km: Vector3 | None = None
    velocity_km_s: Vector3 | None = None
    epoch: datetime | None = None


def with_mean_elements(table: dict[str, Any]) -> dict[str, Any]:
    """The `[servicer]` table with any state vector or OEM replaced. Raises ValueError."""
    given_keys = [key for key in STATE_KEYS if key in table]
    if not given_keys:
        return table
    clashing = [key for key in ELEMENT_KEYS if key in table]
    if given_keys[0] in ("ephemeris", "oem"):
        clashing += given_keys[1:]
    if clashing:
        raise ValueError(f"{given_keys[0]} and {clashing[0]} both give the orbit: keep one")
    try:
        given = _Given(**{key: table[key] for key in _Given.model_fields if key in table})
    except ValidationError as failure:
        key = failure.errors()[0]["loc"][0]
        wanted = {"oem": "a file name", "epoch": "a date and time"}.get(str(key), "three numbers")
        raise ValueError(f"{key} should be {wanted}") from None

    epoch = given.epoch
    if epoch is not None and epoch.tzinfo is None:
        epoch = epoch.replace(tzinfo=UTC)
    rows = []
    if path := given.ephemeris or given.oem:
        dated, state = nearest_state(path, epoch)
        epoch = epoch or dated
        rows = [((when - epoch).total_seconds(), *km) for when, km in read_states(path)]
    elif given.position_km and given.velocity_km_s and epoch:
        dated, state = epoch, 1e3 * np.array([*given.position_km, *given.velocity_km_s])
    else:
        raise ValueError("a state vector needs position_km, velocity_km_s and epoch")

    _require_orbit(state)
    mean = propagate(brouwer.to_mean(state), (epoch - dated).total_seconds())
    a_m, e, *angles = to_classical(mean).tolist()
    elements = [a_m / 1e3, e, *(np.degrees(angles) % 360).tolist()]
    rest = {key: value for key, value in table.items() if key not in STATE_KEYS}
    return rest | dict(zip(ELEMENT_KEYS, elements, strict=True)) | {"epoch": epoch, "states": rows}


def _require_orbit(state: Array) -> None:
    with np.errstate(all="ignore"):
        radius, speed = np.linalg.norm(state[:3]), np.linalg.norm(state[3:])
        semi_latus = np.sum(np.cross(state[:3], state[3:]) ** 2) / MU_M3_S2
        inverse_a = 2 / radius - speed**2 / MU_M3_S2
        perigee = semi_latus / (1 + np.sqrt(abs(1 - semi_latus * inverse_a)))
    if not (inverse_a > 0 and perigee > EARTH_RADIUS_M):
        fate = "escapes" if inverse_a <= 0 else "hits"
        raise ValueError(
            f"impossible orbit: a craft at {radius / 1e3:.6g} km from the Earth's centre, moving "
            f"at {speed / 1e3:.4g} km/s in that direction, {fate} the Earth"
        )
