"""What the other detectors' silence says about a pass."""

import math
from collections.abc import Sequence

import numpy as np

from flightsw.arrays import Array
from flightsw.detection.cones import Cones, intersections
from flightsw.detection.history import Stretch
from flightsw.detection.triggers import Channel
from flightsw.geometry import azimuth_elevation, wrap
from flightsw.measurement.chords import Chord
from flightsw.measurement.timing import Timed

_WELL_INSIDE_RAD = math.radians(3)
_POLE_MARGIN_RAD = math.radians(0.3)


class NonDetections:
    """The working detectors that share sky with one chord."""

    def __init__(
        self,
        chord: Chord,
        stretch: Stretch,
        cones: Cones,
        channels: Sequence[Channel],
        edge_reach_rad: float,
    ) -> None:
        self._chord, self._stretch, self._cones = chord, stretch, cones
        self._edge_reach_rad = edge_reach_rad
        sharing = map(int, np.flatnonzero(cones.share_sky[chord.detector]))
        self._channels = {k: channels[k] for k in sharing if channels[k].counting}

    def consistent_with(self, timed: Timed, source: Array) -> bool:
        """False if a detector stayed dark with the source well inside its cone, as after a burst
        of particles, which is brief and everywhere."""
        candidates = source[None]
        if len(timed.crossings) == 2:
            a, b = timed.crossings
            angles = np.array(a.off_axis_rad), np.array(b.off_axis_rad)
            pair = intersections(a.boresight, angles[0], b.boresight, angles[1])
            off_pole = np.abs(pair[:, 2]) < 0.9999
            candidates = pair[off_pole] if off_pole.any() else pair
        contradicted = np.zeros(len(candidates), dtype=bool)
        for k, channel in self._channels.items():
            readings = self._stretch.readings(k)
            boresights = self._cones.boresight(k, self._stretch.angle(readings.middle_s))
            inner_rad = self._cones.half_angle[k] - _WELL_INSIDE_RAD - self._edge_reach_rad
            inside = candidates @ boresights.T > math.cos(inner_rad)
            seconds = inside @ readings.span_s
            background, expected = channel.background_cps * seconds, timed.rate_cps * seconds
            telling = expected > 30 + 5 * np.sqrt(background)
            contradicted |= telling & (inside @ readings.counts - background < 0.2 * expected)
        return not contradicted.all()

    def excluded(self, source: Array, busy: set[int]) -> tuple[tuple[float, float], ...]:
        """Bands of elevation where the source cannot be, as a detector would have triggered."""
        cones, stretch = self._cones, self._stretch
        azimuth, _ = azimuth_elevation(source)
        watch_rad = max(math.radians(6), 1.5 * stretch.spin_rad_s * stretch.cycle_s)
        bands = []
        for k, channel in self._channels.items():
            notice_s = channel.seconds_to_notice(self._chord.rate_cps)
            if k in busy or math.isinf(notice_s):
                continue
            readings = stretch.readings(k)
            aside = np.abs(wrap(stretch.angle(readings.middle_s) + cones.azimuth[k] - azimuth))
            if readings.span_s[aside < watch_rad].sum() * stretch.spin_rad_s < 1.3 * watch_rad:
                continue
            # A graze shorter or fainter than this may go unnoticed.
            missed_s = max(channel.readings_to_notice * stretch.cycle_s, notice_s)
            fringe_rad = self._edge_reach_rad * min(1, 2 * notice_s)
            half_missed_rad = min(missed_s * stretch.spin_rad_s / 2, math.pi / 2)
            bands.append(cones.elevations_seen(k, half_missed_rad, fringe_rad))
        # Nor so near the pole that it would never have left this cone.
        own = self._chord.detector
        always = math.pi - abs(cones.elevation[own]) - cones.half_angle[own] - _POLE_MARGIN_RAD
        bands.append((always, math.pi) if cones.elevation[own] > 0 else (-math.pi, -always))
        return tuple(bands)
