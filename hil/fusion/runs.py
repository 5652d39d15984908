"""Joins separate runs: puts them on one clock and fits one orbit to all their headings."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import combinations
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.errors import InputError
from flightsw.geometry import apply, norm, unit
from hil.exchange.timescales import elapsed_s
from hil.fusion import verdict
from hil.fusion.observer import Observer, Run
from hil.fusion.path_errors import path_errors
from hil.fusion.sightings import Sightings
from hil.fusion.smoother import Problem, Smoothed, instants, smooth
from hil.fusion.startup import first_orbit

STEP_S = 60.0
MAX_RUNS = 32
MAX_DAYS = 100
MIN_HEADINGS = 5
_MOST_NUMBERS = 3e8  # in the covariances of the observers' errors at all instants: 2.4 GB


class Fusion(NamedTuple):
    epoch: datetime | None  # of t = 0: the earliest of the runs'
    observers: list[Observer]
    sightings: Sightings
    t_s: Array  # a row each STEP_S
    orbit: Smoothed  # its covariances already widened by sigma_scale
    sigma_scale: float
    observer_states: Array  # (observers, rows, 6), less the errors that the fit finds in them
    ranges_m: Array  # (observers, rows)
    sigma_ranges_m: Array
    warnings: list[str]


def _on_one_clock(runs: Sequence[Run]) -> tuple[datetime | None, list[Observer]]:
    servicers = []
    for run in runs:
        if run.config.servicer is None:
            raise InputError(
                f"{run.label}: its config has no [servicer] orbit, so its headings have no place "
                "in space; replay it with a config that has one"
            )
        if len(run.headings) < MIN_HEADINGS:
            raise InputError(
                f"{run.label}: it has {len(run.headings)} headings, and {MIN_HEADINGS} are needed"
            )
        servicers.append(run.config.servicer)
    epoch = min((servicer.epoch for servicer in servicers if servicer.epoch), default=None)
    observers = []
    for run, servicer in zip(runs, servicers, strict=True):
        if epoch and not servicer.epoch:
            raise InputError(
                f"{run.label}: it has no servicer.epoch, while another run has, so their clocks "
                "cannot be aligned; replay it with --set servicer.epoch=DATE"
            )
        if run.config.real_forces != runs[0].config.real_forces:
            raise InputError(
                f"{runs[0].label} and {run.label} have different forces.model: choose one for "
                "all, as with --set forces.model=real"
            )
        offset_s = elapsed_s(epoch, servicer.epoch) if epoch and servicer.epoch else 0.0
        observers.append(Observer(run, servicer, offset_s))
    return epoch, observers


def _check_times(observers: Sequence[Observer]) -> None:
    for one, other in combinations(observers, 2):
        if one.offset_s == other.offset_s and not set(one.headings).isdisjoint(other.headings):
            raise InputError(
                f"{one.label} and {other.label} hold the same headings: they are one run, which "
                "must not count twice"
            )
        apart = one.times_s.min() > other.times_s.max() or other.times_s.min() > one.times_s.max()
        if one.config.servicer == other.config.servicer and not apart:
            raise InputError(
                f"{one.label} and {other.label} have the same [servicer] orbit and epoch: they "
                "are one observer, and fuse needs observers that stand apart"
            )
    by_start = sorted(observers, key=lambda observer: observer.times_s.min())
    for k, later in enumerate(by_start[1:], 1):
        earlier = max(by_start[:k], key=lambda observer: observer.times_s.max())
        gap_s = later.times_s.min() - earlier.times_s.max()
        if gap_s > 0:
            raise InputError(
                f"{earlier.label} and {later.label} do not overlap in time: the first one's "
                f"headings end {gap_s:.0f} s before the second's begin; check each servicer.epoch"
            )
    for observer in observers:
        days = np.abs(observer.times_s).max() / 86400
        if days > MAX_DAYS:
            raise InputError(
                f"{observer.label}: its headings reach {days:.0f} days from the earliest epoch, "
                f"and the limit is {MAX_DAYS}"
            )


def _problem(observers: Sequence[Observer]) -> Problem:
    parts, biases = zip(*(each.sightings(k) for k, each in enumerate(observers)), strict=True)
    sightings = Sightings(*map(np.concatenate, zip(*parts, strict=True)))
    edges = np.cumsum([0, *(bias.shape[-1] for bias in biases)])
    per_bias = np.zeros((len(sightings.t_s), 2, edges[-1]))
    for k, bias in enumerate(biases):
        per_bias[sightings.observer == k, :, edges[k] : edges[k + 1]] = bias
    settings = [observer.config.filter for observer in observers]
    gate_nis = np.array([each.gate_sigma**2 for each in settings])[sightings.observer]
    noise = max(each.process_noise_m_s15 for each in settings)
    order = np.argsort(sightings.t_s, kind="stable")
    return Problem(sightings.take(order), per_bias[order], gate_nis[order], noise)


def _with_forces(problem: Problem, observers: Sequence[Observer], t_s: Array) -> Problem:
    """Under real forces the target moves beside the observer whose path is known best."""
    t_s = instants(problem.sightings, t_s)
    errors = path_errors(observers, t_s)
    if len(t_s) * sum(each.maps.shape[-1] for each in errors) ** 2 > _MOST_NUMBERS:
        raise InputError(
            f"{len(observers)} observers over {np.ptp(t_s) / 86400:.3g} days are too much to "
            "estimate the errors of their paths: fuse fewer or shorter runs"
        )
    if not observers[0].config.real_forces:
        return problem._replace(path_errors=errors)
    doubts = [(-each.on_ephemeris(t_s).sum(), each.sigma_m, len(each.burns)) for each in observers]
    k = doubts.index(min(doubts))
    anchor = observers[k]
    return problem._replace(motion=anchor.motion, path_errors=errors, anchor=k, burns=anchor.burns)


def _start(observers: Sequence[Observer], problem: Problem) -> tuple[Array, Array]:
    sightings, motion = problem.sightings, problem.motion
    anchor = observers[sightings.observer[0] if problem.anchor is None else problem.anchor]
    state = np.pad(anchor.states(sightings.t_s[:1])[0], (0, len(motion.parameter_sigmas)))
    path = motion.coast(state, sightings.t_s[0], sightings.t_s)[0][:, :6]
    nearest_m, farthest_m = anchor.config.filter.min_range_m, anchor.config.filter.max_range_m
    ranges_m = np.geomspace(nearest_m, farthest_m, 2 + int(math.log10(farthest_m / nearest_m)))
    return first_orbit(path, sightings, anchor.orbit.period_s, ranges_m)


def check_count(runs: int) -> None:
    if not 2 <= runs <= MAX_RUNS:
        raise InputError(f"fuse takes from 2 to {MAX_RUNS} runs, one an observer, not {runs}")


def fuse(runs: Sequence[Run]) -> Fusion:
    """Raises InputError, naming the run, where the runs do not give one orbit."""
    check_count(len(runs))
    epoch, observers = _on_one_clock(runs)
    _check_times(observers)
    problem = _problem(observers)
    sightings = problem.sightings
    t_s = STEP_S * np.arange(sightings.t_s[0] // STEP_S, sightings.t_s[-1] // STEP_S + 1)
    problem = _with_forces(problem, observers, t_s)
    orbit = smooth(problem, *_start(observers, problem), t_s)
    warnings = verdict.on_agreement(observers, sightings, orbit)

    # Nothing is claimed beyond the headings that the orbit fits.
    first_s, last_s = sightings.t_s[orbit.used][[0, -1]]
    rows = (t_s > first_s - STEP_S) & (t_s <= last_s)
    scale = verdict.sigma_scale(orbit)
    t_s, states, covariances = t_s[rows], orbit.states[rows], scale**2 * orbit.covariances[rows]
    if problem.anchor is not None:  # the errors of an ephemeris were states in position only
        anchor = observers[problem.anchor]
        covariances[:, 3:, 3:] += (anchor.sigma_m * anchor.orbit.mean_motion) ** 2 * np.eye(3)

    observer_states = np.array([observer.states(t_s) for observer in observers])
    observer_states += orbit.observer_errors[:, rows]
    lines = states[:, :3] - observer_states[..., :3]
    ranges_m, along = norm(lines), unit(lines)
    sigma_ranges_m = scale * np.sqrt(
        (along * apply(orbit.line_covariances[:, rows], along)).sum(-1)
    )
    looseness = float(np.median(sigma_ranges_m / ranges_m)) if orbit.settled else math.inf
    warnings += verdict.on_parallax(observers, observer_states, looseness)
    warnings += verdict.on_files(observers)
    warnings += verdict.on_ephemerides(observers)
    if epoch is None:
        warnings.append(
            "No run has a servicer.epoch, so all are taken to start at one instant, and no OEM "
            "can be dated. To give one: --set servicer.epoch=2030-06-21T00:00:00Z."
        )
    orbit = orbit._replace(states=states, covariances=covariances)
    return Fusion(
        *(epoch, observers, sightings, t_s, orbit, scale),
        *(observer_states, ranges_m, sigma_ranges_m, warnings),
    )
