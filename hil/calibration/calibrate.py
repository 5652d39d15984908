"""Runs in; a corrected config and an account of it out."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flightsw.config import Config
from flightsw.errors import InputError
from hil.calibration.edges import MeanEdge, Sighting, mean_edges
from hil.calibration.fit import KEYS, LOOSEST_DEG, Fit, configured_deg, elevations_seen, fit
from hil.files.settings import load_config, override
from hil.runs.replay import open_source

_NAMES = ("azimuth", "elevation", "cone")
_MOST_ROUNDS, _SETTLED_DEG = 4, 0.02


class Calibration:
    def __init__(
        self,
        sightings: Sequence[Sighting],
        config_path: Path | None,
        overrides: Sequence[str],
        source_sigma_deg: float,
    ) -> None:
        self._sightings, self._settings = sightings, (config_path, overrides)
        self._damaged: dict[Path, int] = {}
        self.before = self.after = self._starting_config()
        # Soft edges are timed along a path that the config gives, so time them again until it has
        # settled.
        for _ in range(_MOST_ROUNDS):
            self._edges = [edge for each in sightings for edge in self._read(each, self.after)]
            self._fit = fit(self._edges, self.before, source_sigma_deg)
            used, self.after = self.after, _corrected(self.before, self._fit)
            if np.abs(configured_deg(self.after) - configured_deg(used)).max() < _SETTLED_DEG:
                break

    def _starting_config(self) -> Config:
        config_path, overrides = self._settings
        with open_source(self._sightings[0].path, *self._settings) as source:
            if config_path or source.log is None:
                return load_config(config_path, overrides)
            return override(source.log.config, ["loop.start=none", *overrides])

    def _read(self, sighting: Sighting, config: Config) -> list[MeanEdge]:
        with open_source(sighting.path, *self._settings) as source:
            if (count := len(source.config.detectors)) != len(config.detectors):
                raise InputError(
                    f"{sighting.path}: it has {count} detectors, but {self._sightings[0].path} "
                    f"has {len(config.detectors)}"
                )
            if distance_m := source.config.detection.source_distance_m:
                sighting = sighting._replace(distance_m=distance_m)
            elif any(any(detector.position_mm) for detector in config.detectors):
                raise InputError(
                    f"{sighting.path}: set detection.source_distance_m. Off the platform's centre, "
                    "a nearer source cannot be told from a turned detector"
                )
            edges = mean_edges(sighting, source.records, config)
            if source.log and source.log.damaged_places:
                self._damaged[sighting.path] = source.log.damaged_places
            return edges

    def summary(self) -> dict[str, Any]:
        """A σ is null where the value was left as it was."""
        before, after, found = configured_deg(self.before), configured_deg(self.after), self._fit
        detectors = []
        for k in range(len(before)):
            crossings = sum(edge.crossings for edge in self._edges if edge.detector == k)
            row: dict[str, Any] = {"detector": k + 1, "edges": crossings}
            for j, key in enumerate(KEYS):
                row[key] = float(after[k, j])
                row[f"change_{key}"] = round(float(after[k, j] - before[k, j]), 9)
                row[f"sigma_{key}"] = (
                    float(found.sigmas_deg[k, j]) if found.determined[k, j] else None
                )
            detectors.append(row)
        return {
            "detectors": detectors,
            "determined": int(found.determined.sum()),
            "misfit": found.misfit,
            "notes": list(self._notes()),
        }

    def _notes(self) -> Iterator[str]:
        for path, places in self._damaged.items():
            yield f"{path} is damaged in {places} places; its intact samples were used."
        if self._fit.disagreement:
            sighting, miss_deg = self._fit.disagreement
            yield (
                f"The edges disagree {self._fit.misfit:.2g} times more than counting noise allows, "
                f"so every σ is widened as much. The worst is {miss_deg:.2g}° off, in "
                f"{sighting.path}: check the stated directions and places, and for backlash."
            )
        for k, detector in enumerate(self.before.detectors):
            left = [_NAMES[j] for j in np.flatnonzero(~self._fit.determined[k])]
            if not left or not detector.enabled:
                continue
            seen = elevations_seen(self._edges, k)
            centre, reach = detector.elevation_deg, 0.6 * detector.half_cone_deg
            wanted = [centre - reach, min(centre + reach, 85)]
            if not seen:
                why = "it never saw the source"
            elif len(seen) == 1:
                why = "one source elevation cannot tell a tilted detector from a wider cone"
                wanted = [max(wanted, key=lambda el_deg: abs(el_deg - min(seen)))]
            else:
                why = f"σ is above {LOOSEST_DEG}°"
            yield (
                f"Detector {k + 1}: {', '.join(left)} left alone: {why}. Add turns with the "
                f"source near elevation {' and '.join(f'{el_deg:.0f}°' for el_deg in wanted)}."
            )


def _corrected(config: Config, found: Fit) -> Config:
    values_deg = found.values_deg.copy()
    values_deg[:, 0] = np.fmod(values_deg[:, 0], 360)
    settings = [
        f"detectors.{k + 1}.{KEYS[j]}={values_deg[k, j]:.4f}"
        for k, j in np.argwhere(found.determined)
    ]
    try:
        return override(config, settings)
    except InputError as error:
        cause = str(error).partition(": ")[2]
        raise InputError(f"the fit is impossible ({cause}): check the stated directions") from None
