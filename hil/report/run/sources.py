"""Plots of the sources: how bright the target was, which each pass was, and where they lay."""

import math

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap

from flightsw.arrays import Array
from flightsw.detection.cones import Cones
from flightsw.errors import InputError
from flightsw.geometry import azimuth_elevation
from hil.report import drawing
from hil.report.page import Page, Plot
from hil.report.run import backdrop
from hil.report.run.passes import Kind, Source
from hil.report.run.run import Run
from hil.report.streams import Thinned
from hil.report.wording import around_deg
from hil.runs.folder import TRUTH
from hil.runs.rows import as_written, rows


def _mark(run: Run, axes: Axes, source: Source, x: Array, y: Array) -> None:
    marker, key = "x" if source.kind == Kind.UNUSABLE else "o", run.passes.key(source)
    front = 3 if source.kind == Kind.HEADINGS else 2
    size = 4.5 if run.headings.count + run.rejected.total() < 60 else 3.2
    options = {"label": drawing.label(key), "zorder": front, "markersize": size}
    drawing.dots(axes, x, y, source.colour, marker, rasterized=len(x) > 150, **options)


def _true_rates(run: Run) -> Array:
    """Rows of time and rate; none if the truth has no rates."""
    kept = Thinned[tuple[float, float]]()
    path = run.log.path.with_name(TRUTH)
    try:
        with as_written(path):
            for row in rows(path) if run.truth.has_target else ():
                kept.add((float(row["t_s"]), float(row["rate_cps"] or math.nan)))
    except InputError:
        return np.zeros((0, 2))
    return np.array(kept.items).reshape(-1, 2)


def brightness(run: Run) -> Plot | None:
    lit = [s for s in run.passes.sources(Kind.HEADINGS) if s.passes.column("rate_cps").any()]
    true = _true_rates(run)
    if not lit and not true[:, 1].any():
        return None
    figure, (axes,) = drawing.panels(1, 1, 2.6)
    for source in lit:
        column = source.passes.column
        _mark(run, axes, source, run.clock(column("t_s")), column("rate_cps"))
    if len(true):
        drawing.truth(axes, run.clock(true[:, 0]), true[:, 1])
    axes.set(ylabel="rate (counts/s)", ylim=(0, 1.05 * axes.get_ylim()[1]))
    backdrop.draw(run, axes)
    before = " The truth is before dead time." * bool(len(true))
    drawing.legend(figure)
    return Plot(figure, f"The count rate measured at each heading, less the background.{before}")


def _lanes(run: Run, sources: list[Source]) -> Plot:
    figure, (axes,) = drawing.panels(1, 1, 1.0 + 0.22 * len(sources))
    for row, source in enumerate(sources):
        time = run.clock(source.passes.column("t_s"))
        _mark(run, axes, source, time, 0 * time + row)
    names = [f"{drawing.label(each.name, 11)} ({each.passes.count:,})" for each in sources]
    axes.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.4, -0.6))
    axes.tick_params("y", labelsize=8.5, length=0)
    run.clock.along(axes)
    drawing.legend(figure)
    return Plot(figure, "Which source each pass was, with the number of its passes in brackets.")


def coverage(run: Run) -> Array:
    """How many detectors swept each direction, by degree from (-90°, -180°)."""
    cones = Cones(run.config)
    elevation = np.radians(np.arange(-89.5, 90))[:, None]
    azimuth = np.radians(np.arange(-179.5, 180))[:, None]
    count = np.zeros((len(elevation), len(azimuth)))
    for k, visited in enumerate(run.waterfall.visited()):
        if visited.any() and cones.enabled[k]:
            looked = azimuth[visited, 0] + cones.azimuth[k]
            level = np.cos(azimuth - looked).max(1) * np.cos(elevation) * np.cos(cones.elevation[k])
            up = np.sin(elevation) * np.sin(cones.elevation[k])
            count += level + up > np.cos(cones.half_angle[k])
    return count


def _draw_sky(run: Run, axes: Axes, sources: list[Source], centre_deg: float) -> None:
    if run.truth.has_target:
        az_deg, el_deg = np.degrees(azimuth_elevation(run.truth.direction(run.times_s)))
        az_deg = around_deg(az_deg, centre_deg)
        # No line across the map's seam, or where a long run's points are too far apart.
        az_deg[1:][np.hypot(np.diff(az_deg), np.diff(el_deg)) > 15] = np.nan
        if np.ptp(az_deg) + np.ptp(el_deg) < 1e-6:
            axes.plot(az_deg[0], el_deg[0], "+", color=drawing.INK, markersize=18, label="truth")
        else:
            drawing.truth(axes, az_deg, el_deg)
    for source in sources:
        az_deg, el_deg = np.degrees([source.passes.column(x) for x in ("az_rad", "el_rad")])
        _mark(run, axes, source, around_deg(az_deg, centre_deg), el_deg)
    axes.set(xlabel="azimuth (°)", ylabel="elevation (°)")


def _sky(run: Run, sources: list[Source]) -> Plot:
    followed = run.passes.sources(Kind.HEADINGS)
    shares = [2, 1] if followed and not run.several_sources else [1]
    figure, (whole, *close) = drawing.panels(1, len(shares), 3.9, 1.05, width_ratios=shares)
    count = coverage(run)
    most = max(int(count.max()), 1)
    shades = ListedColormap([str(grey) for grey in np.linspace(0.87, 1, most + 1)])
    levels = BoundaryNorm(np.arange(most + 2) - 0.5, most + 1)
    image = whole.imshow(
        count, shades, levels, aspect="auto", origin="lower", extent=(-180, 180, -90, 90)
    )
    image.set_interpolation("none")  # resampling it would take 25 MB
    drawing.colour_bar(figure, image, "swept by (detectors)", ticker.MaxNLocator(integer=True))
    _draw_sky(run, whole, sources, 0)
    whole.set(xticks=range(-180, 181, 45), yticks=range(-90, 91, 30))
    whole.set(xlim=(-180, 180), ylim=(-90, 90), axisbelow=False)
    whole.grid(color="#00000012")
    for axes in close:
        _draw_sky(run, axes, followed, run.mean_azimuth_deg())
        axes.locator_params("x", nbins=4)
        drawing.azimuths(axes.xaxis)
    drawing.legend(figure)
    caption = "The sky in the platform's non-turning frame, grey where no detector looked"
    return Plot(figure, caption + "; and the target's track close up" * len(close) + ".")


def passes(run: Run, page: Page) -> None:
    if sources := run.passes.sources(*Kind):
        alone = [each.kind for each in sources] == [Kind.HEADINGS]
        page.section("Sources", None if alone else _lanes(run, sources), _sky(run, sources))
    elif run.waterfall.turned:
        page.section("Sky searched", _sky(run, []))
