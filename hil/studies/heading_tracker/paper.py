"""The paper's chain: triggers grouped in time, a pseudo-inverse, and its filter's tuning."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from flightsw.arrays import Array
from flightsw.detection.cones import Cones
from flightsw.estimation.kalman import SquareRootFilter
from flightsw.estimation.tracker import motion
from flightsw.records import Track, Trigger
from hil.baseline.heading import pseudo_inverse_heading

INITIAL_SIGMAS = (1.0, 1.0, 1.0, 0.1, 0.1, 0.1)
PROCESS_NOISE = 1e-6  # 1/s³
MEASUREMENT_SIGMA = 1.0


def groups(times_s: Array) -> list[NDArray[np.intp]]:
    """The indices of triggers close in time. The gate is the mean time from a trigger to itself
    and the next four."""
    windows = sliding_window_view(times_s, 5)
    gate_s = (windows - windows[:, :1]).mean()
    return np.split(np.arange(len(times_s)), np.flatnonzero(np.diff(times_s) >= gate_s) + 1)


def headings(triggers: Sequence[Trigger], cones: Cones) -> list[tuple[float, Array]]:
    """The mean time and the heading of each group of three triggers or more."""
    times_s = np.array([trigger.t_s for trigger in triggers])
    boresights = np.array([cones.boresight(t.detector, t.angle_rad) for t in triggers])
    cosines = np.cos(cones.half_angle[[trigger.detector for trigger in triggers]])
    return [
        (float(times_s[group].mean()), pseudo_inverse_heading(boresights[group], cosines[group]))
        for group in groups(times_s)
        if len(group) >= 3
    ]


def track(measured: Sequence[tuple[float, Array]], times_s: Array) -> list[Track]:
    """At each of these times after the first heading. Only the mean is constrained."""
    now_s, first = measured[0]
    state = SquareRootFilter(np.concatenate([first, np.zeros(3)]), np.diag(INITIAL_SIGMAS))
    outputs = [(t_s, None) for t_s in times_s.tolist() if t_s >= now_s]
    tracks = []
    for t_s, heading in sorted([*measured[1:], *outputs], key=lambda event: event[0]):
        state, now_s = motion.advanced(state, PROCESS_NOISE, t_s - now_s), t_s
        if heading is not None:
            noise_root = MEASUREMENT_SIGMA * np.eye(3)
            state.update(
                state.innovation_linear(heading - state.mean[:3], np.eye(3, 6), noise_root)
            )
        state.mean, _ = motion.constrain(state.mean)
        if heading is None:
            tracks.append(motion.as_track(t_s, state.mean, np.sqrt(state.covariance.diagonal())))
    return tracks
