"""The look that every plot shares."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from flightsw.arrays import Array
from flightsw.errors import InputError
from hil.files.output import new_file
from hil.report.wording import around_deg, figures, time_unit
from hil.runs.folder import printable

# Each colour has one meaning, which docs/report.md lists.
INK, SOFT = "#1b2430", "#5b6675"  # what is given: the truth, a bound, a burn
BLUE, BAND = "#1f63b5", "#c9ddf4"  # the target or its estimate, and how uncertain that is
ORANGE, GREY = "#e8710a", "#8f99a6"  # another source, and the known sky
SHADE = "#f0f1f3"
GREEN, AMBER, RED = "#bfe3cf", "#f0b429", "#c8372d"  # well, doubtful and wrong
# For things that are only numbered: detectors, observers, a sweep's lines.
_SERIES = ("#0e8a8a", "#6a3fb5", "#9a9a1a", "#4cc3dc", "#c49af0", "#24493a", "#f0a0b8", "#c8b48c")
WIDTH_IN = 11.0
_PICTURE_TYPES = (".png", ".svg", ".pdf")

_STYLE = {
    "font.size": 9.5,
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "text.parse_math": False,  # a $ in a user's name is a $
    "text.color": INK,
    "axes.edgecolor": "#aab2bd",
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "#e4e7eb",
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "flightsw",  # the same run gives the same page
}


@contextmanager
def style() -> Iterator[None]:
    """Figures must be made and saved inside this."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        warnings.simplefilter("ignore", RuntimeWarning)  # a diverged filter's NaN is drawn as a gap
        yield


def panels(
    rows: int, columns: int, height_in: float, gap_in: float = 0.9, **options: Any
) -> tuple[Figure, list[Axes]]:
    """With fixed margins: they line up down the page, and fitting them would double the time."""
    figure = Figure((WIDTH_IN, height_in))
    left_in, right_in, bottom_in, top_in = 1.1, 0.15, 0.5, 0.35
    panel_in = (WIDTH_IN - left_in - right_in - (columns - 1) * gap_in) / columns
    figure.subplots_adjust(
        left=left_in / WIDTH_IN,
        right=1 - right_in / WIDTH_IN,
        bottom=bottom_in / height_in,
        top=1 - top_in / height_in,
        wspace=gap_in / panel_in,
        hspace=0.12,
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def colour_bar(figure: Figure, shown: ScalarMappable, label: str, ticks: Any) -> None:
    figure.subplots_adjust(right=0.91)
    bottom, top = figure.subplotpars.bottom, figure.subplotpars.top
    place = figure.add_axes((0.922, bottom, 0.012, top - bottom))
    figure.colorbar(shown, place, label=label, ticks=ticks, format="{x:g}").minorticks_off()


def to_svg(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return image.getvalue()


def save_picture(figure: Figure, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in _PICTURE_TYPES:
        raise InputError(f"{path}: the name must end in {', '.join(_PICTURE_TYPES)}")
    with new_file(path, overwrite) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=130)


def colour(index: int, count: int) -> str:
    """One of `count` series that can be told apart."""
    if count <= len(_SERIES):
        return _SERIES[index]
    return to_hex(colormaps["viridis"](0.9 * index / count))


def truth(axes: Axes, x: Array, y: Array, label: str = "truth") -> None:
    axes.plot(x, y, "--", color=INK, linewidth=0.9, label=label)


def azimuths(axis: Axis) -> None:
    """For an axis that may run past ±180°: its labels do not."""

    def text(degrees: float, _: object) -> str:
        return f"{round(around_deg(degrees), 6):zg}".replace("-", "−")

    axis.set_major_formatter(text)


def dots(axes: Axes, x: Array, y: Array, color: Any, marker: str = "o", **options: Any) -> None:
    """Many points are drawn smaller, and as pixels, which bounds the page's size."""
    size = (4.5 if len(x) < 12 else 3.2 if len(x) < 600 else 2.2) + 1.5 * (marker != "o")
    usual = {"markersize": size, "markeredgewidth": 1.0 * (marker == "x")}
    options = {**usual, "rasterized": len(x) > 400, **options}
    if len(x):
        axes.plot(x, y, marker, color=color, **options)


def band(axes: Axes, x: Array, low: Array, high: Array, label: str) -> None:
    axes.fill_between(x, low, high, color=BAND, linewidth=0, label=label, rasterized=len(x) > 400)


def bars(axes: Axes, x: Array, centre: Array, reach: Array) -> None:
    """A ±3σ bar at each of separate measurements."""
    width, many = float(np.clip(150 / len(x), 0.8, 6)), len(x) > 400
    axes.vlines(x, centre - reach, centre + reach, BAND, lw=width, label="±3σ", rasterized=many)


def error_in_band(axes: Axes, x: Array, error: Array, sigma: Array) -> None:
    """Scaled to the settled part: a filter's first σ would flatten all the rest."""
    band(axes, x, -3 * sigma, 3 * sigma, "±3σ")
    axes.plot(x, error, color=BLUE, label="estimate less truth")
    sizes = np.fmax(3 * sigma, np.abs(error))[len(x) // 4 :]
    if (limit := 1.3 * np.max(sizes[np.isfinite(sizes)], initial=0)) > 0:
        axes.set_ylim(-limit, limit)


def logarithmic(axis: Axis) -> None:
    """Call after plotting. Ticks are plain numbers, and finer where the axis spans little."""
    axes = axis.axes
    if not 0 < axis.get_minpos() < np.inf:
        return
    (axes.set_xscale if axis is axes.xaxis else axes.set_yscale)("log")
    low, high = axis.get_view_interval()
    if high < 8 * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=(1, 2, 5)))
    elif high < 200 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def label(text: str, limit: int = 40) -> str:
    """Users' text, fit for a plot."""
    text = printable(text)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def legend(figure: Figure, extra: Sequence[Artist] = ()) -> None:
    """Above the figure, where it hides no data."""
    entries = {str(handle.get_label()): handle for handle in extra}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    per_row = max(1, 170 // (max(map(len, entries)) + 6))
    if (rows := -(-len(entries) // per_row)) > 1:
        figure.subplots_adjust(top=1 - (0.15 + 0.2 * rows) / figure.get_figheight())
    figure.legend(entries.values(), entries, loc="upper right", ncols=per_row, borderaxespad=0)


class Clock:
    """One unit of time, and one span, for all the plots on a page."""

    def __init__(self, start_s: float, end_s: float) -> None:
        if 0 < start_s < end_s / 20:
            start_s = 0.0
        self._size_s, self._unit = time_unit(end_s - start_s)
        self.label = f"time ({self._unit})"
        spare_s = max(0.006 * (end_s - start_s), 1e-3)  # for a marker at the very end
        self.limits = start_s / self._size_s, (end_s + spare_s) / self._size_s

    def __call__(self, t_s: Array) -> Array:
        return t_s / self._size_s

    def words(self, t_s: float) -> str:
        return f"{figures(t_s / self._size_s)} {self._unit}"

    def along(self, *all_axes: Axes) -> None:
        for axes in all_axes:
            axes.set(xlim=self.limits, xlabel=self.label)
