"""López, Hammerl and Schaub, "Dynamic Detection of Nearby Space Objects with Binary Wide Field of
View X-Ray Sensing": the observability ranks, and the fly-by on the ideal on/off signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.detection.cones import Cones
from flightsw.geometry import separation, unit
from flightsw.measurement.heading import direction_of
from flightsw.records import Heading, Track, Trigger
from hil.console import Progress
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from hil.studies import Row, Study
from hil.studies.heading_tracker import paper
from hil.studies.heading_tracker.observability import motion_models, rank
from sim.world.stream import samples
from sim.world.truth import Truth

RUNS = 20
PUBLISHED_RANKS = (2, 4, 4)
PUBLISHED_FIRST = (22.4, -0.5741, -0.5491, 0.6073)
_FIRST_NAMES = ("time (s)", "x", "y", "z")
_SCORE_NAMES = (
    "heading error of a pass, RMS (deg)",
    "track error, RMS (deg)",
    "track error from the third heading on, RMS (deg)",
    "track σ, RMS (deg)",
    "rate error, RMS (deg/s)",
    "heading and rate components within 3σ (%)",
)


class _Flown(NamedTuple):
    headings: list[tuple[float, Array]]
    tracks: list[Track]


def track_errors(tracks: Sequence[Track], truth: Truth) -> tuple[Array, Array]:
    """The errors of each track's six components, and their σ."""
    times_s, half_step_s = np.array([track.t_s for track in tracks]), 0.01
    after, before = (truth.platform_direction(times_s + way * half_step_s) for way in (1, -1))
    true = np.hstack([truth.platform_direction(times_s), (after - before) / (2 * half_step_s)])
    errors = np.array([track.heading + track.rate_per_s for track in tracks]) - true
    return errors, np.array([track.sigma_heading + track.sigma_rate_per_s for track in tracks])


def _fly(start_angle_deg: float) -> tuple[_Flown, _Flown, Truth]:
    """By the paper's method and by ours, from the same samples."""
    settings = ['detection.signal="on-off"', f"world.start_angle_deg={start_angle_deg}"]
    scenario = load_scenario("flyby", settings)
    config, duration_s = scenario.flight_config(0), scenario.length_s()
    records = list(navigate(config, samples(scenario, 0, duration_s)))
    ours = _Flown(
        [(r.t_s, direction_of(r)) for r in records if isinstance(r, Heading)],
        [r for r in records if isinstance(r, Track)],
    )
    headings = paper.headings([r for r in records if isinstance(r, Trigger)], Cones(config))
    tracks = paper.track(headings, np.array([track.t_s for track in ours.tracks]))
    return _Flown(headings, tracks), ours, Truth(scenario, 0, duration_s)


def _scores(runs: Sequence[_Flown], truth: Truth) -> list[float]:
    """In the order of `_SCORE_NAMES`."""
    times_s, headings = zip(*(pair for flown in runs for pair in flown.headings), strict=True)
    missed = separation(np.array(headings), truth.platform_direction(np.array(times_s)))
    errors, sigmas = track_errors([track for flown in runs for track in flown.tracks], truth)
    settled = [track.t_s > flown.headings[2][0] for flown in runs for track in flown.tracks]
    angles = (missed, errors[:, :3], errors[settled, :3], sigmas[:, :3], errors[:, 3:])
    rms_deg = [float(np.degrees(np.sqrt((rows**2).sum() / len(rows)))) for rows in angles]
    return [*rms_deg, 100 * float((np.abs(errors) <= 3 * sigmas).mean())]


def _rank_rows(rng: np.random.Generator) -> list[Row]:
    boresight, turn_axis = unit(rng.normal(size=(2, 3)))
    one_trigger = np.concatenate([boresight, np.zeros(3)])[None]
    rows = []
    for (name, dynamics), published in zip(
        motion_models(turn_axis).items(), PUBLISHED_RANKS, strict=True
    ):
        rows.append(Row(f"rank, one trigger, {name}", published, rank(dynamics, one_trigger)))
        rows.append(Row(f"rank, whole heading, {name}", 6, rank(dynamics, np.eye(3, 6))))
    return rows


def run(seed: int, runs: int | None) -> Study:
    rng, progress = np.random.default_rng(seed), Progress("heading-tracker")
    start_angles_deg = [0.0, *rng.uniform(0, 360, (runs or RUNS) - 1).tolist()]
    flights = []
    for k, angle_deg in enumerate(start_angles_deg):
        progress.show(k / len(start_angles_deg))
        flights.append(_fly(angle_deg))
    progress.close()
    theirs, ours, truths = zip(*flights, strict=True)

    rows = _rank_rows(rng)
    firsts = [[t_s, *h.tolist()] for t_s, h in (theirs[0].headings[0], ours[0].headings[0])]
    rows += [
        Row(f"first heading, {name}", *values)
        for name, *values in zip(_FIRST_NAMES, PUBLISHED_FIRST, *firsts, strict=True)
    ]
    scores = zip(_SCORE_NAMES, _scores(theirs, truths[0]), _scores(ours, truths[0]), strict=True)
    rows += [Row(name, None, measured, our) for name, measured, our in scores]
    true = truths[0].platform_direction(PUBLISHED_FIRST[0])
    published_miss_deg = np.degrees(separation(unit(np.array(PUBLISHED_FIRST[1:])), true))
    notes = [
        "Measured is the paper's method and ours the on-board tracker, both on the paper's on/off "
        "signal. The first heading is from a platform that starts at 0°; the errors, which the "
        f"paper only plots, are over {len(flights)} starting angles.",
        f"The published first heading is itself {published_miss_deg:.2f}° from the truth: the "
        "platform turns 1° between samples, and the paper holds the target still during a pass.",
        "The paper gives each heading a σ of 1, about 57°, so its filter lags far behind them and "
        "its 3σ bounds say little. Ours takes each heading's own covariance.",
    ]
    return Study("Heading tracker: observability and the fly-by", rows, notes)
