"""The Cramér-Rao bound on range: the least RMS error that the photons and the prior allow.

It is worked out from the world alone. Each reading is a Poisson count whose mean μ depends on the
unknowns θ, and gives the information (∂μ/∂θ)² / μ. Derivatives of μ come from skies with the
platform turned a little, and those of the path from integrating neighbouring orbits.

The unknowns are the six initial elements, each unannounced burn (its time is given), the mounting
and cone errors where the filter is told to doubt them, and the brightness: unknown afresh at each
pass, or with `[brightness]` one strength with its prior. Other sources and spikes are left out.
"""

import math
from typing import Any

import numpy as np

from flightsw.arrays import Array
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.estimation.kalman import triangular_root
from flightsw.geometry import cross, norm
from hil.campaign.plan import Point
from sim.scenario import Scenario
from sim.world.formation import Formation, initial_elements
from sim.world.settings import Target
from sim.world.sky import Sky
from sim.world.stream import Block, blocks
from sim.world.truth import Truth

_MAX_BURNS = 20
# The path is nearly linear over these steps. A round one could land on the servicer's own orbit.
_STEP_M, _STEP_M_S = 97.531, 0.01
_NO_PRIOR_M, _NO_PRIOR_M_S = 1e9, 100.0
_USELESS_PCT = 1000.0


def range_bound_pct(point: Point, seed: int) -> list[float | None]:
    """At each checkpoint. None where range is unobservable; empty where there is no range."""
    target = point.scenario.world.target
    if point.scenario.servicer is None or target is None or len(target.manoeuvres) > _MAX_BURNS:
        return []
    scenario = _changed(point.scenario, others=(), stars=(), sun_cps=0.0)
    model = _Model(scenario, target, seed, point.duration_s)
    root = np.diag(1 / model.prior_sigma)
    passes = iter(sorted(_passes(model), key=lambda each: each[0]))
    waiting = next(passes, None)
    bounds: list[float | None] = []
    for t_s, gradient in zip(
        point.checkpoints_s, model.sensitivity(point.checkpoints_s)[1], strict=True
    ):
        while waiting is not None and waiting[0] <= t_s:
            root, waiting = triangular_root(root, waiting[1]), next(passes, None)
        bound = 100 * float(np.linalg.norm(np.linalg.solve(root.T, gradient)))
        bounds.append(bound if bound < _USELESS_PCT else None)
    return bounds


def _changed(scenario: Scenario, **world: Any) -> Scenario:
    return scenario.model_copy(update={"world": scenario.world.model_copy(update=world)})


class _Model:
    """The unknowns, in order: the path's, then mounting (3), cone and log strength."""

    def __init__(self, scenario: Scenario, target: Target, seed: int, duration_s: float) -> None:
        assert scenario.servicer is not None
        self.scenario, self.seed, self.duration_s = scenario, seed, duration_s
        self.truth = Truth(scenario, seed, duration_s)
        roe_m = ServicerOrbit(scenario.servicer).roe(
            0.0, initial_elements(scenario.servicer, target)
        )
        burns = target.manoeuvres
        true = np.concatenate([roe_m, *(burn.dv_m_s for burn in burns)])
        self._steps = np.array([_STEP_M] * 6 + [_STEP_M_S] * 3 * len(burns))

        def moved(path: list[float]) -> Target:
            made = (
                burn.model_copy(update={"dv_m_s": dv})
                for burn, dv in zip(burns, np.reshape(path[6:], (-1, 3)), strict=True)
            )
            placed = {"roe_m": tuple(path[:6]), "differences": None, "elements": None}
            return target.model_copy(update={**placed, "manoeuvres": tuple(made)})

        nudges = np.concatenate([np.diag(self._steps), -np.diag(self._steps)])
        self._neighbours = Formation(
            scenario.servicer, [moved(p) for p in (true + nudges).tolist()]
        )

        prior, settings = scenario.flight_config(seed, 0.0).prior, scenario.filter
        doubts_rad = np.radians([settings.mounting_sigma_deg] * 3 + [settings.cone_sigma_deg])
        self.prior_sigma = np.array(
            [
                *(prior.sigma_m if prior else [_NO_PRIOR_M] * 6),
                *[_NO_PRIOR_M_S] * 3 * len(burns),
                *np.maximum(doubts_rad, 1e-12),
                scenario.brightness.sigma if scenario.brightness else 1.0,
            ]
        )

    def sensitivity(self, t_s: Array) -> tuple[Array, Array]:
        """For each time and unknown: the rotation of the platform that would look the same,
        (time, unknown, 3), and the change in the logarithm of range, (time, unknown)."""
        states, paths = self._neighbours.states(t_s), len(self._steps)
        moves = states[:, 1 : 1 + paths, :3] - states[:, 1 + paths :, :3]
        axes = self.truth.platform_axes(t_s, states[:, 0])
        place = self.truth.platform_m(t_s)[:, None]
        moves = (
            moves @ axes.swapaxes(1, 2) / (2 * self._steps[:, None] * norm(place)[..., None] ** 2)
        )
        turns = np.zeros((len(t_s), len(self.prior_sigma), 3))
        turns[:, :paths], turns[:, paths : paths + 3] = cross(moves, place), np.eye(3)
        log_range = np.zeros(turns.shape[:2])
        log_range[:, :paths] = (moves * place).sum(-1)
        return turns, log_range


def _passes(model: _Model) -> list[tuple[float, Array]]:
    """For each unbroken view of the target by one detector: when it ends, and rows whose squares
    sum to its information."""
    scenario, world = model.scenario, model.scenario.world
    ideal = scenario.detection.signal == "on-off"
    if ideal:  # then the counts only serve to find each edge's place within its reading
        counting = scenario.detection.model_copy(update={"signal": "counts"})
        scenario = scenario.model_copy(update={"detection": counting})
        scenario = _changed(scenario, dead_time_us=0.0, edge_width_deg=0.0)
    # Small against one reading's turn, large against the error of the tabulated directions.
    step_deg = max(1e-3 * abs(scenario.platform.rate_deg_s) / scenario.loop.rate_hz, 1e-5)
    cones_deg = np.array(world.cone_errors_deg or [0.0] * len(scenario.detectors))
    nudged = [
        *(
            _changed(scenario, mounting_error_deg=tuple(world.mounting_error_deg + step))
            for step in step_deg * np.eye(3)
        ),
        _changed(scenario, cone_errors_deg=tuple((cones_deg + step_deg).tolist())),
    ]
    skies = [Sky(each, model.seed, model.duration_s) for each in (scenario, *nudged)]
    quiet = (
        np.array(
            [
                a.background_cps * math.exp(-1e-6 * scenario.world.dead_time_us * a.background_cps)
                for a in skies[0].apertures
            ]
        )
        / scenario.loop.rate_hz
    )

    passes: list[tuple[float, Array]] = []
    views: dict[int, tuple[float, Array]] = {}  # each detector's latest, which may yet go on
    for block, *others in zip(
        *(blocks(scenario, sky, model.duration_s) for sky in skies), strict=True
    ):
        slopes = np.stack([o.mean_counts - block.mean_counts for o in others], -1)
        for detector, end_s, start_s, rows in _views(
            model, block, quiet, slopes / math.radians(step_deg), ideal
        ):
            earlier = views.pop(detector, None)
            if earlier is not None and earlier[0] == start_s:
                rows = np.concatenate([earlier[1], rows])
            elif earlier is not None:
                passes.append(earlier)
            views[detector] = end_s, triangular_root(rows)
    # The first column is the pass's own brightness: dropping its row makes that unknown.
    first = 0 if scenario.brightness or ideal else 1
    return [(end_s, root[first:, 1:]) for end_s, root in [*passes, *views.values()]]


def _views(
    model: _Model, block: Block, quiet: Array, slopes: Array, ideal: bool
) -> list[tuple[int, float, float, Array]]:
    """A block's views: detector, end, start, and a row of ∂μ/∂θ over σ for each reading."""
    source = block.mean_counts - quiet
    detector, k = np.nonzero((source > 1e-6 * block.mean_counts).T)
    if not len(k):
        return []
    source, slopes = source[k, detector, None], slopes[k, detector]
    middle_s = (block.t_s[k] + block.t_s[k + 1]) / 2
    turns, log_range = model.sensitivity(middle_s)
    rows = (turns * slopes[:, None, :3]).sum(-1)
    rows[:, -2] = slopes[:, 3]
    if ideal:
        # A yes or no leaves an edge anywhere in its reading, and tells nothing of brightness.
        full = model.truth.sources(middle_s)[1][:, :1] / model.scenario.loop.rate_hz
        rows = np.hstack([np.zeros_like(source), rows * math.sqrt(12) / full])
    else:
        if model.scenario.brightness:
            rows -= 2 * log_range * source
            rows[:, -1:] = source
        rows = np.hstack([source, rows]) / np.sqrt(block.mean_counts[k, detector, None])
    rows[block.missing[k, detector]] = 0
    cuts = np.flatnonzero((np.diff(k) != 1) | (np.diff(detector) != 0)) + 1
    return [
        (int(detector[a]), block.t_s[k[b - 1] + 1], block.t_s[k[a]], rows[a:b])
        for a, b in zip([0, *cuts], [*cuts, len(k)], strict=True)
    ]
