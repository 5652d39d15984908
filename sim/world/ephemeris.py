"""The servicer's ephemeris as the flight code gets it: the true path, with a smooth error."""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.config.orbit import MAX_STATES, Servicer, StateRow
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.errors import InputError
from sim.world.chance import Use, generator
from sim.world.disturbances import Disturbances
from sim.world.formation import Formation

_STEP_RAD, _WIDEST_STEP_RAD = 0.02, 0.5  # of the orbit between rows, at perigee
_SPARE_ROWS = 8  # past the end, so that interpolation is as good there
_WAVES = 4


def ephemeris(
    servicer: Servicer, disturbances: Disturbances, seed: int, end_s: float
) -> tuple[StateRow, ...]:
    """Rows for `servicer.states`. A burn has two: the end of one arc and the start of the next."""
    orbit = ServicerOrbit(servicer)
    room = max(MAX_STATES - 2 * len(servicer.manoeuvres) - _SPARE_ROWS - 2, 1)
    if end_s > (longest_s := room * _WIDEST_STEP_RAD / orbit.fastest_rad_s):
        raise InputError(
            f"a run of {end_s / 86400:.6g} days is too long for the ephemeris of this orbit under "
            f"real forces: the limit is {longest_s / 86400:.0f} days"
        )
    step_s = max(math.floor(_STEP_RAD / orbit.fastest_rad_s), math.ceil(end_s / room), 1)
    grid_s = step_s * np.arange(math.ceil(end_s / step_s) + _SPARE_ROWS + 1.0)
    burns_s = orbit.burn_times_s[orbit.burn_times_s < grid_s[-1] - step_s]
    if len(later_s := orbit.burn_times_s[len(burns_s) :]):
        grid_s = grid_s[grid_s <= later_s[0]]
    # A row just beside a burn's would make interpolation ill-conditioned.
    crowded = np.round(burns_s / step_s)[np.abs((burns_s / step_s + 0.5) % 1 - 0.5) < 0.25]
    t_s = np.union1d(np.delete(grid_s, crowded.astype(int)), [0.0, *burns_s])
    after = np.searchsorted(t_s, burns_s) + 1
    states = Formation(servicer, [], disturbances).states(
        np.insert(t_s, after, np.nextafter(burns_s, math.inf))
    )[:, 0]
    t_s = np.insert(t_s, after, burns_s)
    states += disturbances.sizes.ephemeris_sigma_m * _unit_error(seed, orbit.mean_motion, t_s)
    rows = np.column_stack([t_s, (states[:, :3] / 1e3).round(7), (states[:, 3:] / 1e3).round(10)])
    return tuple(map(tuple, rows.tolist()))


def _unit_error(seed: int, mean_motion: float, t_s: Array) -> Array:
    """Position, of RMS one on each axis, and its rate: waves of about the orbit's period."""
    draw = generator(seed, Use.EPHEMERIS)
    rates = mean_motion * draw.uniform(0.5, 1.5, (3, _WAVES))
    phases = rates * t_s[:, None, None] + draw.uniform(0, math.tau, (3, _WAVES))
    waves = np.hstack([np.sin(phases).sum(-1), (rates * np.cos(phases)).sum(-1)])
    return np.asarray(waves * math.sqrt(2 / _WAVES))
