"""The picture of a photon budget."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.report import drawing
from hil.report.wording import length
from sim.budget.outlook import MODEL_FACTOR, Outlook

_FAINTEST_SHOWN = 1e-5  # of a spectrum's peak
_LINE_WIDTH_KEV = 0.1  # a line has none: it is drawn as if spread over this


def budget_figure(outlook: Outlook) -> Figure:
    """Call inside `drawing.style()`."""
    figure, panels = drawing.panels(2, 2, 7.5, 0.95)
    figure.subplots_adjust(hspace=0.32)
    reach_m = max(outlook.detection_range_m, 1.0)
    _rates(outlook, panels[0], reach_m)
    _heading_errors(outlook, panels[1], reach_m)
    _emitted(outlook, panels[2])
    _counted(outlook, panels[3], reach_m)
    for axes in panels:
        drawing.logarithmic(axes.xaxis)
        drawing.logarithmic(axes.yaxis)
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
    return figure


def _emitted(outlook: Outlook, axes: Axes) -> None:
    photons, plasma = outlook.photons, outlook.budget.electrons
    continuum = photons.continuum_s_sr_kev
    axes.plot(photons.centres_kev, continuum, color=drawing.BLUE, label="bremsstrahlung")
    lines = sorted(photons.lines_s_sr, key=lambda line: line.photons)
    kev = np.array([line.energy_kev for line in lines])
    base = np.interp(kev, photons.centres_kev, continuum)
    tops = base + np.array([line.photons for line in lines]) / _LINE_WIDTH_KEV
    axes.vlines(kev, base, tops, drawing.BLUE, lw=2.5, label=f"lines, over {_LINE_WIDTH_KEV} keV")
    peak = max([continuum.max(), *tops])
    strongest = {line.name: place for line, *place in zip(lines, kev, tops, strict=True)}
    for name, (x, y) in strongest.items():
        axes.annotate(f" {name}", (x, y))
    electrons = f"{plasma.density_cm3:g} cm⁻³ at {plasma.temperature_kev:g} keV"
    axes.set(title=f"Emitted by {drawing.label(outlook.budget.material)}, under {electrons}")
    axes.set(xlabel="energy (keV)", ylabel="intensity (photons/s/sr/keV)")
    axes.set(xlim=photons.edges_kev[[0, -1]], ylim=(_FAINTEST_SHOWN * peak, 3 * peak))


def _counted(outlook: Outlook, axes: Axes, range_m: float) -> None:
    photons, band = outlook.photons, outlook.best_band
    widths_kev = np.diff(photons.edges_kev)
    target = photons.target_spectrum(range_m) / widths_kev
    background = photons.background_spectrum(outlook.scan.half_cone_deg) / widths_kev
    axes.axvspan(
        band.low_kev, band.high_kev, color=drawing.SHADE, zorder=0, lw=0, label="best band"
    )
    axes.plot(photons.centres_kev, target, color=drawing.BLUE, label="target")
    axes.plot(photons.centres_kev, background, color=drawing.GREY, label="background")
    peak = max(target.max(), background.max())
    axes.set(title=f"Counted by one detector, at {length(range_m)}")
    axes.set(xlabel="energy (keV)", ylabel="rate (counts/s/keV)")
    axes.set(xlim=photons.edges_kev[[0, -1]], ylim=(_FAINTEST_SHOWN * peak, 3 * peak))


def _rates(outlook: Outlook, axes: Axes, reach_m: float) -> None:
    range_m = np.array([reach_m / 100, max(2e5, 10 * reach_m)])
    cps = outlook.at_1m_cps / range_m**2
    drawing.band(axes, range_m, cps / MODEL_FACTOR, cps * MODEL_FACTOR, "model's uncertainty")
    axes.plot(range_m, cps, color=drawing.BLUE, label="target")
    axes.axhline(outlook.faintest_cps, color=drawing.INK, ls="--", label="faintest that triggers")
    axes.axhline(outlook.background_cps, color=drawing.GREY, label="background")
    axes.set(title=f"Detected out to {length(outlook.detection_range_m)}", xlim=range_m)
    axes.set(xlabel="range (m)", ylabel="rate (counts/s)")


def _heading_errors(outlook: Outlook, axes: Axes, reach_m: float) -> None:
    range_m = np.geomspace(reach_m / 100, reach_m, 100)
    errors_deg = [outlook.row(each)["heading_error_deg"] or math.nan for each in range_m]
    axes.plot(range_m, errors_deg, color=drawing.BLUE)
    axes.set(title="One heading's error, where the target is seen at every turn")
    axes.set(xlabel="range (m)", ylabel="RMS error (°)", xlim=range_m[[0, -1]])
