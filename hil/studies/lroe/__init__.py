"""Bennett and Schaub, AAS 16-336: the error of each element after 0.3 orbit."""

from collections import defaultdict

import numpy as np

from flightsw.arrays import Array
from hil.console import Progress
from hil.studies import Row, Study
from hil.studies.lroe.cases import CASES, DRIFT_SIGMA_RAD, Case, camera, true_positions
from hil.studies.lroe.filters import paper_filter, positions_under_j2, product_filter

RUNS = 8
POOR_GUESS = 0.8

_NAMES = ("A1", "A2", "x_off", "y_off", "B1", "B2")
_CURVILINEAR_NAMES = ("C1", "C2", "dr_off", "ds_off", "B1", "B2")


def _estimates(case: Case, positions: Array, seed: list[int]) -> dict[str, Array]:
    frames, ours = (
        camera(path, case.form == "rectilinear", np.random.default_rng(seed))
        for path in (positions, positions_under_j2(case))
    )
    estimates = {
        "constant": paper_filter(case, frames, case.guess_m),
        "printed": paper_filter(case, frames, case.guess_m, process_noise=True),
        "ours": product_filter(case, ours, case.guess_m),
    }
    if case.curved:
        estimates["poor guess"] = paper_filter(case, frames, POOR_GUESS * case.guess_m)
        estimates["no guess"] = product_filter(case, ours, None)
    return estimates


def _rows(case: Case, rms_m: dict[str, Array]) -> list[Row]:
    worst = {name: float(values.max()) for name, values in rms_m.items()}
    published = max(abs(value or 0.0) for value in case.published_m)
    title = f"{case.form}, worst element"
    rows = [
        Row(f"{title}, no process noise (m)", published, worst["constant"], worst["ours"]),
        Row(f"{title}, printed process noise (m)", published, worst["printed"]),
    ]
    if case.curved:
        rows.append(
            Row(f"{title}, poor first guess (m)", None, worst["poor guess"], worst["no guess"])
        )
    names = _CURVILINEAR_NAMES if case.curved else _NAMES
    measured, ours = rms_m["constant"].tolist(), rms_m["ours"].tolist()
    return rows + [
        Row(f"{case.form}, {names[k]}, no process noise (m)", abs(value), measured[k], ours[k])
        for k, value in enumerate(case.published_m)
        if value is not None
    ]


def run(seed: int, runs: int | None) -> Study:
    runs = runs or RUNS
    rows: list[Row] = []
    progress = Progress("lroe")
    for index, case in enumerate(CASES):
        positions = true_positions(case)
        squares: dict[str, Array] = defaultdict(lambda: np.zeros(6))
        for k in range(runs):
            progress.show((index + k / runs) / len(CASES))
            for name, estimate in _estimates(case, positions, [seed, index, k]).items():
                squares[name] += (estimate - case.elements_m) ** 2
        rows += _rows(case, {name: np.sqrt(total / runs) for name, total in squares.items()})
    progress.close()
    notes = [
        f"Published is the size of one run's final error; measured and ours are RMS over {runs} "
        "runs. Measured is the paper's filter, with its first guess, initial covariance and "
        "fivefold underweighting. Ours is the on-board start-up fit, with the same camera errors "
        "in a world with J2, and with that guess as a prior good to a tenth of A1.",
        "With the process noise as printed, taken as a variance a second, the paper's rectilinear "
        "results are not reproduced: that noise opens the filter's own σ to metres or tens of "
        "metres, and part of the first guess's error stays in the estimate. Unperturbed elements "
        "are constant, so the other rows leave that noise out. All rows leave out the paper's "
        "random nudge to the state.",
        "The paper's curvilinear filter keeps the size of its first guess, which happens to be "
        "nearly right: its dynamics omit terms as large as the curvature that should reveal size. "
        f"In the poor-guess row it starts from {POOR_GUESS:g} times that guess, and ours, which "
        "has those terms, from no guess at all.",
        "The paper does not say whether its 0.05 pixel is the camera drift's steady size or its "
        "step at each sample. This study takes the step, the harder reading: a steady σ of "
        f"{DRIFT_SIGMA_RAD:.2g} rad.",
    ]
    return Study("Linearised relative orbit elements: error after 0.3 orbit", rows, notes)
