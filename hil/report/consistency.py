"""Whether errors are as large as their σ says."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from scipy.special import chdtri

from flightsw.arrays import Array
from hil.chi_square import chi_square_band
from hil.report import drawing
from hil.report.page import Card, Plot, Tone
from hil.report.wording import counted, figures

OVERCONFIDENT = "Overconfident"
_TOLERATED = 1.25  # a σ wrong by less than this factor misleads no one


def judge(mean: float, ideal: float, low: float, high: float) -> tuple[str, Tone]:
    """A mean normalised squared error, against the band that chance allows it."""
    factor = math.sqrt(mean / ideal)
    if low <= mean <= high:
        return "Consistent", Tone.GOOD
    if 1 / _TOLERATED < factor < _TOLERATED:
        return "Nearly consistent", Tone.GOOD
    if factor < 1:
        return "Cautious", Tone.NEUTRAL
    return OVERCONFIDENT, Tone.DOUBTFUL if factor < 2 else Tone.BAD


def innovations_card(nis_mean: float, count: int, raw_nis_mean: float | None = None) -> Card:
    """`raw_nis_mean` is what it would have been with no σ widened."""
    low, high = chi_square_band(2, count, 0.99)
    answer, tone = judge(nis_mean, 2, low, high)
    detail = (
        f"Mean NIS {figures(nis_mean)} over {counted(count, 'heading')}. "
        f"Chance allows {figures(low)} to {figures(high)} (99%)."
    )
    if raw_nis_mean is not None and figures(raw_nis_mean) != figures(nis_mean):
        detail += f" Before any σ was widened, it was {figures(raw_nis_mean)}."
        if tone < Tone.DOUBTFUL and judge(raw_nis_mean, 2, low, high)[0] == OVERCONFIDENT:
            answer, tone = "Consistent only once widened", Tone.DOUBTFUL
    return Card("Filter", answer, detail, tone)


def truth_tone(error: float, sigma: float) -> Tone:
    return Tone.GOOD if abs(error) <= 3 * sigma else Tone.BAD


class Residuals(NamedTuple):
    t_s: Array
    across_deg: Array
    up_deg: Array
    nis: Array
    colour: Any
    label: str
    used: bool = True


def residuals_plot(clock: drawing.Clock, groups: Sequence[Residuals]) -> Plot:
    figure, panels = drawing.panels(1, 3, 3.1)
    for group in groups:
        for axes, values in zip(panels, (group.across_deg, group.up_deg, group.nis), strict=True):
            marker = "o" if group.used else "x"
            drawing.dots(axes, clock(group.t_s), values, group.colour, marker, label=group.label)
    across, up, nis = panels
    across.set_ylabel("residual across (°)")
    up.set_ylabel("residual up (°)")
    rare = float(chdtri(2, 0.01))
    nis.axhline(rare, color=drawing.INK, linestyle="--", linewidth=0.9, label="99%")
    nis.set_ylabel("NIS (σ²)")
    drawing.logarithmic(nis.yaxis)
    nis.set_ylim(bottom=max(nis.get_ylim()[0], 0.005))
    clock.along(*panels)
    drawing.legend(figure)
    return Plot(
        figure,
        "Each heading less its prediction, and that residual's square in units of its σ (NIS). "
        "An honest filter leaves one in a hundred above the dashed line.",
    )
