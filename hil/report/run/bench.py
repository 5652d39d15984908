"""What a laboratory wants of a run: rate against time, the beam profile, and mean directions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flightsw.geometry import direction
from hil.report import drawing
from hil.report.page import Page, Plot
from hil.report.run.passes import Kind
from hil.report.run.run import Run
from hil.report.wording import around_deg


def rates(run: Run) -> Plot | None:
    times_s, cps = run.waterfall.rates_in_time()
    if not np.isfinite(cps).any():
        return None
    figure, (axes,) = drawing.panels(1, 1, 3.3)
    for k in np.flatnonzero(np.isfinite(cps).any(1)).tolist():
        colour = drawing.colour(k, len(cps))
        axes.plot(
            run.clock(times_s), cps[k], ".-", color=colour, lw=0.9, ms=2, label=f"detector {k + 1}"
        )
    axes.set(ylabel="count rate (counts/s)", ylim=(0, None))
    run.clock.along(axes)
    drawing.legend(figure)
    return Plot(figure, "Each detector's count rate, with no correction for dead time.")


def _profile(run: Run) -> Plot | None:
    count = len(run.config.detectors)
    curves = {k: curve for k in range(count) if len((curve := run.readings.profile(k))[0]) > 1}
    if not curves:
        return None
    figure, (axes,) = drawing.panels(1, 1, 3.3)
    for k, (angles_deg, rates_cps) in curves.items():
        order = np.argsort(around_deg(angles_deg))
        degrees, cps = around_deg(angles_deg)[order], rates_cps[order]
        gaps = np.flatnonzero(np.diff(degrees) > 15) + 1  # where the platform never was
        x, y = (np.insert(values, gaps, np.nan) for values in (degrees, cps))
        axes.plot(x, y, color=drawing.colour(k, count), lw=0.9, label=f"detector {k + 1}")
    axes.set(xlabel="platform angle (°)", ylabel="count rate (counts/s)", ylim=(0, None))
    axes.margins(x=0)
    drawing.legend(figure)
    return Plot(figure, "Each detector's count rate against platform angle, over the whole run.")


def beam_profile(run: Run, page: Page) -> None:
    page.section("Beam profile", _profile(run))
    page.table(
        (
            "detector",
            "centre (°)",
            "width at half height (°)",
            "peak (counts/s)",
            "background (counts/s)",
        ),
        [
            (
                row["detector"],
                f"{around_deg(beam['centre_deg']):.2f}",
                beam["fwhm_deg"],
                beam["peak_cps"],
                beam["background_cps"],
            )
            for row in run.readings.summary()
            if (beam := row["beam"])
        ],
    )


def label_of(run: Run, mean: Mapping[str, Any]) -> str:
    """That of the source whose headings lie nearest a fixed source's mean."""
    place = direction(*np.radians([mean["az_deg"], mean["el_deg"]]))
    nearness = {
        source.name: (direction(*map(source.passes.column, ("az_rad", "el_rad"))) @ place).max()
        for source in run.passes.sources(Kind.HEADINGS)
    }
    return max(nearness, key=nearness.__getitem__)


def mean_directions(run: Run, page: Page) -> None:
    page.section("Fixed sources")
    spreads = "scatter_az_deg", "scatter_el_deg", "sigma_az_deg", "sigma_el_deg"
    page.table(
        (
            *("source", "headings", "mean azimuth (°)", "mean elevation (°)"),
            *(
                f"{what} in {axis} (°)"
                for what in ("scatter", "σ")
                for axis in ("azimuth", "elevation")
            ),
        ),
        [
            (
                label_of(run, row),
                row["headings"],
                f"{row['az_deg']:.3f}",
                f"{row['el_deg']:.3f}",
                *map(row.get, spreads),
            )
            for row in run.sources.summary()
        ],
    )
