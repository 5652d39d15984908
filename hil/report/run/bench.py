"""What a laboratory wants of a run: rate against time, the beam profile, and mean directions."""

import numpy as np

from hil.report import drawing
from hil.report.page import Page, Plot
from hil.report.run.run import Run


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
    for k, (degrees, cps) in curves.items():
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
                f"{beam['centre_deg']:.2f}",
                beam["fwhm_deg"],
                beam["peak_cps"],
                beam["background_cps"],
            )
            for row in run.readings.summary()
            if (beam := row["beam"])
        ],
    )


def mean_directions(run: Run, page: Page) -> None:
    page.section("Fixed sources")
    spreads = "scatter_az_deg", "scatter_el_deg", "sigma_az_deg", "sigma_el_deg"
    page.table(
        (
            *("headings", "mean azimuth (°)", "mean elevation (°)"),
            *(
                f"{what} in {axis} (°)"
                for what in ("scatter", "σ")
                for axis in ("azimuth", "elevation")
            ),
        ),
        [
            (
                row["headings"],
                f"{row['az_deg']:.3f}",
                f"{row['el_deg']:.3f}",
                *map(row.get, spreads),
            )
            for row in run.sources.summary()
        ],
    )
