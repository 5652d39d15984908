"""Hippelheuser (2020), Tables 3.2 and 3.3: one target, several observers with cameras."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.constants import J2
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import from_classical, propagate
from flightsw.dynamics.roe import hill_axes
from flightsw.geometry import apply, azimuth_elevation, direction, norm, sky_axes, vectors
from hil.console import Progress
from hil.fusion.gravity import fly
from hil.fusion.inertial import Method, observability_gramian, track, usable
from hil.fusion.sightings import Index, Sightings, in_view
from hil.studies import Row, Study

RUNS = 15
STEP_S = 0.5
SIGMA_RAD = math.radians(0.03)
MAX_CONDITION = 100.0
SENSOR_RANGE_M = 600e3
_FORMATION_DEG = ((25.2, 79.6), (25.2, 80.4), (25.4, 79.8), (25.4, 80.2))  # inclination, anomaly
_SEARCH_STEPS = 20  # the constellation is searched this seldom for observers that may be in range
_FASTEST_CLOSING_M_S = 16e3

NOTES = [
    "`measured` is the paper's method: slopes -(x, y)/z of each line of sight with their converted "
    "covariance, no sighting whose condition number passes 100, no lone observer, and process "
    "noise in place of J2. `ours` weighs every sighting as two angles normal to the line of "
    "sight, and models J2 where the target feels it.",
    "The paper gives one run of each case; these are means of each run's RMS. Most of an RMS comes "
    "from the first seconds, so single runs differ by a third or more, and in velocity by more "
    "still. The paper's filter also starts blind at the third instant, where ours has weighed two "
    "already: hence the lower velocity errors.",
    "Ungated, observer 2's line of sight passes through z = 0 near 1100 s, where the slopes are "
    "singular. The harm depends on the noise drawn just then. It shows here mainly in the NEES, as "
    "a filter far too sure of itself; the paper's one run of each had a large error as well.",
    "Condition numbers are taken along the true orbit, so they hold no noise. Ungated, they hang "
    "on how near one sample falls to z = 0. Ours belong to another measurement, with no pole.",
]


class Scene(NamedTuple):
    """The truth: the target at each instant, and a row for each observer that sees it then."""

    t_s: Array
    target: Array
    instant: Index
    observer: Index
    observer_state: Array
    j2: float = 0.0  # as the target feels it


class Case(NamedTuple):
    name: str
    scene: Scene
    paper: Method
    published: tuple[float, float, float]  # RMS in m, RMS in m/s, condition number
    with_default: bool = True


def _circular(
    a_m: float, i_deg: Array | float, node_deg: Array | float, u_deg: Array | float
) -> Array:
    i, node, u = np.radians(i_deg), np.radians(node_deg), np.radians(u_deg)
    return from_classical(vectors(a_m, 0.0, i, node, 0.0, u))


def _instants(duration_s: float) -> Array:
    return STEP_S * np.arange(round(duration_s / STEP_S) + 1.0)


def _path(elements: Array, t_s: Array, j2: float) -> Array:
    return fly(brouwer.to_state(elements, j2=0.0), t_s, j2)


def formation(observers: int, duration_s: float, j2: float = 0.0) -> Scene:
    """The paper's Table 3.1. J2 acts on the target alone."""
    t_s = _instants(duration_s)
    paths = [_path(_circular(8e6, i, 0.0, u), t_s, 0.0) for i, u in _FORMATION_DEG[:observers]]
    instant, observer = np.divmod(np.arange(len(t_s) * observers), observers)
    target = _path(_circular(8e6, 25.0, 0.0, 80.0), t_s, j2)
    return Scene(t_s, target, instant, observer, np.array(paths)[observer, instant], j2)


def walker(a_m: float, i_deg: float, total: int, planes: int, phasing: int) -> Array:
    """The elements of a Walker delta constellation i: total/planes/phasing."""
    plane, slot = np.divmod(np.arange(total), total // planes)
    return _circular(
        a_m, i_deg, 360 * plane / planes, 360 * (slot * planes + plane * phasing) / total
    )


def constellation(duration_s: float) -> Scene:
    t_s = _instants(duration_s)
    target = _path(_circular(6750e3, 28.5, 0.0, -10.0), t_s, 0.0)
    fleet = walker(6800e3, 50.0, 1296, 36, 0)
    reach_m = SENSOR_RANGE_M + _FASTEST_CLOSING_M_S * _SEARCH_STEPS * STEP_S
    found = []
    for first in range(0, len(t_s), _SEARCH_STEPS):
        places = brouwer.position(propagate(fleet, t_s[first], j2=0.0), j2=0.0)
        near = np.flatnonzero(norm(places - target[first, :3]) < reach_m)
        block = slice(first, first + _SEARCH_STEPS)
        states = brouwer.to_state(propagate(fleet[near], t_s[block, None], j2=0.0), j2=0.0)
        instant, which = np.nonzero(
            in_view(states[..., :3], target[block, None, :3], SENSOR_RANGE_M)
        )
        found.append((first + instant, near[which], states[instant, which]))
    instant, observer, states = map(np.concatenate, zip(*found, strict=True))
    return Scene(t_s, target, instant, observer, states)


def observe(scene: Scene, noise: np.random.Generator | None) -> Sightings:
    """The paper's camera: azimuth and elevation in the observer's orbital frame."""
    origin, frame = scene.observer_state[:, :3], hill_axes(scene.observer_state)
    angles = np.array(azimuth_elevation(apply(frame, scene.target[scene.instant, :3] - origin)))
    if noise is not None:
        angles += noise.normal(0.0, SIGMA_RAD, angles.shape)
    noise_root = SIGMA_RAD * np.eye(2) * vectors(np.cos(angles[1]), 1.0)[:, None]
    axes = sky_axes(direction(*angles)) @ frame
    return Sightings(scene.t_s[scene.instant], scene.observer, origin, axes, noise_root)


def score(scene: Scene, sightings: Sightings, method: Method) -> Array:
    """RMS error of position and of velocity over the run, and the mean NEES."""
    states, roots = track(scene.t_s, sightings, method)
    error = states - scene.target[2:]
    whitened = np.linalg.solve(roots.swapaxes(-1, -2), error[..., None])
    position, velocity = (error**2).reshape(-1, 2, 3).sum(-1).mean(0) ** 0.5
    return np.array([position, velocity, (whitened**2).sum() / len(error)])


def cases() -> list[Case]:
    every = Method(paper=True, j2=0.0)
    gated = every._replace(max_condition=MAX_CONDITION)
    every_j2, gated_j2 = (each._replace(process_noise_m_s15=3e-2) for each in (every, gated))
    plain, perturbed = formation(4, 1500.0), formation(4, 1500.0, J2)
    return [
        Case("two observers", formation(2, 500.0), gated, (11.232, 2.960, 2.768e6)),
        Case("three observers", formation(3, 500.0), gated, (7.916, 3.252, 2.521e6)),
        Case("four observers", formation(4, 500.0), gated, (6.654, 2.464, 2.309e6)),
        Case("1500 s", plain, gated, (3.926, 1.422, 1.901e11)),
        Case("1500 s, ungated", plain, every, (28.292, 1.422, 2.535e19), with_default=False),
        Case("J2", perturbed, gated_j2, (6.323, 1.433, 1.902e11)),
        Case("J2, ungated", perturbed, every_j2, (150.145, 5.419, 2.135e16), with_default=False),
        Case("constellation", constellation(5500.0), gated, (24.240, 9.343, 4.106e10)),
    ]


def _condition(scene: Scene, method: Method) -> float:
    root = observability_gramian(
        scene.target[0], observe(scene, None), method._replace(j2=scene.j2)
    )
    return float(np.linalg.cond(root) ** 2)


def _rows(case: Case, seed: int, runs: int) -> list[Row]:
    scene = case.scene
    methods = [case.paper, Method(j2=scene.j2)] if case.with_default else [case.paper]
    scores = []
    for run in range(runs):
        sightings = observe(scene, np.random.default_rng([seed, run]))
        scores.append([score(scene, sightings, method) for method in methods])
    position, velocity, nees = np.mean(scores, axis=0).T.tolist()
    condition = [_condition(scene, method) for method in methods]
    return [
        Row(f"{case.name}: RMS position error (m)", case.published[0], *position),
        Row(f"{case.name}: RMS velocity error (m/s)", case.published[1], *velocity),
        Row(f"{case.name}: Gramian condition number", case.published[2], *condition),
        Row(f"{case.name}: mean NEES (6 if honest)", None, *nees),
    ]


def _observers_used(case: Case) -> Row:
    exact = observe(case.scene, None)
    counts = (len(usable(exact, method).t_s) for method in (case.paper, Method()))
    mean = (count / len(case.scene.t_s) for count in counts)
    return Row(f"{case.name}: mean observers used", 2.33, *mean)


def run(seed: int, runs: int | None) -> Study:
    runs = runs or RUNS
    progress = Progress("multi-observer")
    every_case = cases()
    rows = []
    for k, case in enumerate(every_case):
        progress.show(k / len(every_case), case.name)
        rows += _rows(case, seed, runs)
    progress.close()
    rows.append(_observers_used(every_case[-1]))
    return Study(f"Several observers (Hippelheuser 2020), mean of {runs} runs", rows, NOTES)
