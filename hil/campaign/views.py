"""The information in each view of the target: an unbroken run of one detector's readings.

A reading is a Poisson count whose mean μ depends on the unknowns θ, and gives the information
(∂μ/∂θ)² / μ. Derivatives of μ come from skies with the target turned or brightened a little. All
else that shines is a known background.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.estimation.kalman import triangular_root
from flightsw.geometry import rotate
from hil.campaign.partials import CONE, STRENGTH, Partials
from sim.scenario import Scenario
from sim.world.exposure import Aperture
from sim.world.sky import Sky
from sim.world.stream import Block, blocks
from sim.world.tracks import Stretch

_BRIGHTER = 1e-4


class View(NamedTuple):
    end_s: float
    rows: Array  # whose squares sum to its information


def _changed(scenario: Scenario, **world: Any) -> Scenario:
    return scenario.model_copy(update={"world": scenario.world.model_copy(update=world)})


class Views:
    def __init__(self, scenario: Scenario, seed: int, duration_s: float) -> None:
        self._ideal = scenario.detection.signal == "on-off"
        if self._ideal:  # then the counts only serve to find each edge's place within its reading
            counting = scenario.detection.model_copy(update={"signal": "counts"})
            scenario = scenario.model_copy(update={"detection": counting})
            scenario = _changed(
                scenario, dead_time_us=0.0, edge_width_deg=0.0, cosine_response=False
            )
        self._scenario, self._duration_s = scenario, duration_s
        self._sky = Sky(scenario, seed, duration_s)
        self.truth = self._sky.truth
        self.partials = Partials(scenario, self.truth)
        # Tiny against one reading's turn: most information is in edges that fall near its ends.
        step_deg = max(1e-5 * abs(scenario.platform.rate_deg_s) / scenario.loop.rate_hz, 1e-7)
        self._step_rad = math.radians(step_deg)
        cones_deg = np.array(scenario.world.cone_errors_deg or [0.0] * len(scenario.detectors))
        wider = _changed(scenario, cone_errors_deg=tuple((cones_deg + step_deg).tolist()))
        self._wider = [Aperture(wider, k, self.truth.light) for k in range(len(cones_deg))]

    def __iter__(self) -> Iterator[View]:
        # The first column is the view's own brightness: dropping its row makes that unknown.
        first = 0 if self._scenario.brightness or self._ideal else 1
        return (View(end_s, root[first:, 1:]) for end_s, root in self._joined())

    def _joined(self) -> Iterator[View]:
        latest: dict[int, View] = {}  # each detector's, which may go on in the next block
        for block in blocks(self._scenario, self._sky, self._duration_s):
            for detector, start_s, (end_s, rows) in self._in_block(block):
                earlier = latest.pop(detector, None)
                if earlier is not None and earlier.end_s == start_s:
                    rows = np.concatenate([earlier.rows, rows])
                elif earlier is not None:
                    yield earlier
                latest[detector] = View(end_s, triangular_root(rows))
        yield from latest.values()

    def _slopes(self, block: Block) -> Array:
        """∂μ by the logarithm of the target's brightness, three turns of its direction and the
        cone's angle: (interval, detector, 5)."""
        stretches = self._sky.tracks.covering(block.t_s[0], block.t_s[-1])
        slopes = np.zeros((*block.mean_counts.shape, 5))

        def change(aperture: Aperture, detector: int, nudged: list[Stretch]) -> Array:
            counts = aperture.mean_counts(nudged, block.t_s, block.angle_rad)
            return np.asarray(counts - block.mean_counts[:, detector])

        brighter = [self._nudged(each, np.zeros(3), 1 + _BRIGHTER) for each in stretches]
        turned = [
            [self._nudged(each, w, 1) for each in stretches] for w in self._step_rad * np.eye(3)
        ]
        for k, aperture in enumerate(self._sky.apertures):
            slopes[:, k, 0] = change(aperture, k, brighter) / _BRIGHTER
            if not slopes[:, k, 0].any():
                continue
            for axis, nudged in enumerate(turned, 1):
                slopes[:, k, axis] = change(aperture, k, nudged) / self._step_rad
            if self._scenario.filter.cone_sigma_deg:
                slopes[:, k, 4] = change(self._wider[k], k, stretches) / self._step_rad
        return slopes

    def _nudged(self, stretch: Stretch, rotation_rad: Array, factor: float) -> Stretch:
        sources, target = stretch.sources.copy(), self.truth.owners == 0
        sources[:3, target] = rotate(sources[:3, target].T, rotation_rad).T
        sources[3, target] *= factor
        return stretch._replace(sources=sources)

    def _in_block(self, block: Block) -> list[tuple[int, float, View]]:
        """Each view's detector and start, with a row of ∂μ/∂θ over σ for each reading."""
        slopes = self._slopes(block)
        detector, k = np.nonzero((np.abs(slopes[..., 0]) > 1e-6 * block.mean_counts).T)
        if not len(k):
            return []
        source, slopes = slopes[k, detector, :1], slopes[k, detector]
        middle_s = (block.t_s[k] + block.t_s[k + 1]) / 2
        turns, log_range = self.partials.of_sight(middle_s)
        rows = (turns * slopes[:, None, 1:4]).sum(-1)
        rows[:, CONE] = slopes[:, 4]
        if self._ideal:
            # A yes or no leaves an edge anywhere in its reading, and tells nothing of brightness.
            full = np.maximum(
                self.truth.target_cps(middle_s)[:, None] * np.diff(block.t_s)[0], source
            )
            rows = np.hstack([np.zeros_like(source), rows * math.sqrt(12) / full])
        else:
            if self._scenario.brightness:
                rows -= 2 * log_range * source
                rows[:, STRENGTH] = source[:, 0]
            rows = np.hstack([source, rows]) / np.sqrt(block.mean_counts[k, detector, None])
        rows[block.missing[k, detector]] = 0
        cuts = np.flatnonzero((np.diff(k) != 1) | (np.diff(detector) != 0)) + 1
        return [
            (int(detector[a]), block.t_s[k[a]], View(block.t_s[k[b - 1] + 1], rows[a:b]))
            for a, b in zip([0, *cuts], [*cuts, len(k)], strict=True)
        ]
