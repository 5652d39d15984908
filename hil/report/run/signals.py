"""Plots of what the detectors saw."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import SymLogNorm

from hil.report import drawing
from hil.report.page import Plot
from hil.report.run.run import Run
from hil.report.wording import around_deg

_ANGLE_LABEL = "platform angle (°)"
_PANELS_A_ROW = 6


def waterfall(run: Run) -> Plot | None:
    edges_s, cps = run.waterfall.rates()
    if not np.isfinite(cps).any():
        return None
    shown = [k for k, detector in enumerate(run.config.detectors) if detector.enabled]
    columns = min(len(shown), _PANELS_A_ROW)
    rows = math.ceil(len(shown) / columns)
    figure, panels = drawing.panels(rows, columns, 0.9 + 3.2 * rows, 0.1, sharex=True, sharey=True)
    # Linear through the background and logarithmic above it; an empty sky stays dark.
    floor_cps = 3 * float(np.nanmedian(cps))
    top_cps = max(float(np.nanmax(cps)), 10 * floor_cps) or 1.0
    scale = SymLogNorm(max(floor_cps, top_cps / 300), linscale=0.4, vmin=0, vmax=top_cps)
    colours = colormaps["magma"].with_extremes(bad="#9aa3ae")
    angles_deg = np.linspace(-180, 180, cps.shape[2] + 1)
    for axes, k in zip(panels, shown, strict=False):
        mesh = axes.pcolormesh(
            angles_deg, run.clock(edges_s), cps[k], norm=scale, cmap=colours, rasterized=True
        )
        elevation = f"{run.config.detectors[k].elevation_deg:.3g}°"
        axes.set(title=f"detector {k + 1}, at {elevation}", xticks=(-90, 0, 90))
        axes.set(xlabel=_ANGLE_LABEL, ylabel=run.clock.label, ylim=run.clock(edges_s[[-1, 0]]))
        axes.label_outer()
    for axes in panels[len(shown) :]:
        axes.remove()
    steps = (step * 10.0**n for n in range(-2, 10) for step in (1, 3))
    ticks = [0, *(tick for tick in steps if scale.linthresh / 3 <= tick <= top_cps)]
    drawing.colour_bar(figure, mesh, "count rate (counts/s)", ticks)
    return Plot(
        figure,
        "Each detector's count rate as the platform turns. A source is a bright band as wide as "
        "its path through the cone; grey is where there was no reading.",
    )


def triggers(run: Run) -> Plot | None:
    if not run.triggers:
        return None
    figure, (axes,) = drawing.panels(1, 1, 3.3)
    total = sum(kept.count for kept in run.triggers.values())
    for (k, on), kept in sorted(run.triggers.items()):
        drawing.dots(
            axes,
            run.clock(kept.column("t_s")),
            around_deg(np.degrees(kept.column("angle_rad"))),
            drawing.colour(k, len(run.config.detectors)),
            label=f"detector {k + 1}" if on else None,
            fillstyle="full" if on else "none",
            markeredgewidth=0.7,
            rasterized=total > 1500,
        )
    low_deg, high_deg = axes.get_ylim()
    axes.set(ylabel=_ANGLE_LABEL, ylim=(max(low_deg - 10, -180), min(high_deg + 10, 180)))
    run.clock.along(axes)
    drawing.legend(figure)
    return Plot(figure, "Where each detector's signal came on (filled) and went off (hollow).")
