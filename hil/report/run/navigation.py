"""Plots of estimates, headings and residuals."""

import math

import numpy as np
from matplotlib.axes import Axes

from flightsw.arrays import Array
from flightsw.dynamics import brouwer
from flightsw.dynamics.elements import propagate
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.geometry import apply, azimuth_elevation, direction, norm, sky_axes, sky_offset, unit
from flightsw.records import Quality
from hil.report import consistency, drawing
from hil.report.page import Page, Plot
from hil.report.run import backdrop
from hil.report.run.passes import Kind
from hil.report.run.run import Run
from hil.report.wording import around_deg, length_unit

_ELEMENTS = ("a·δa", "a·δλ", "a·δex", "a·δey", "a·δix", "a·δiy")
_HILL_AXES = ("radial", "along track", "normal")
_LISTED_BURNS = 40


def _scatter(run: Run) -> Plot:
    figure, panels = drawing.panels(1, 2, 2.9)
    for source in run.passes.sources(Kind.HEADINGS):
        column = source.passes.column
        time, seen = run.clock(column("t_s")), direction(column("az_rad"), column("el_rad"))
        offsets = sky_offset(apply(sky_axes(unit(seen.mean(0))), seen))
        sigmas = column("sigma_az_rad") * np.cos(column("el_rad")), column("sigma_el_rad")
        for axes, offset, sigma in zip(panels, offsets.T, sigmas, strict=True):
            drawing.bars(axes, time, 0 * time, 3 * np.degrees(sigma))
            name = drawing.label(source.name)
            drawing.dots(axes, time, np.degrees(offset), source.colour, label=name)
    for axes, label in zip(panels, ("offset across (°)", "offset up (°)"), strict=True):
        axes.set_ylabel(label)
    run.clock.along(*panels)
    drawing.legend(figure)
    return Plot(figure, "Each heading less the mean of its source's, with its 3σ.")


def headings(run: Run) -> Plot | None:
    if not run.headings:
        return None
    if run.several_sources:
        return _scatter(run)
    time = run.clock(run.headings.column("t_s"))
    figure, panels = drawing.panels(1, 2, 2.9)
    if run.truth.has_target:
        values, sigmas = np.degrees(run.heading_errors_rad()), run.heading_sigmas_rad()
        labels = "error across (°)", "error up (°)"
        caption = "Each heading less the true direction, with its 3σ."
    else:
        az_deg, el_deg = np.degrees(azimuth_elevation(run.heading_directions()))
        values = np.column_stack([around_deg(az_deg, run.mean_azimuth_deg()), el_deg])
        sigmas = np.column_stack([run.headings.column(f"sigma_{x}_rad") for x in ("az", "el")])
        labels, caption = ("azimuth (°)", "elevation (°)"), "Each heading, with its 3σ."
        drawing.azimuths(panels[0].yaxis)
    for axes, value, sigma, label in zip(
        panels, values.T, np.degrees(sigmas).T, labels, strict=True
    ):
        centre = 0 * value if run.truth.has_target else value
        drawing.bars(axes, time, centre, 3 * sigma)
        drawing.dots(axes, time, value, drawing.BLUE)
        axes.set_ylabel(label)
        usual = np.nanmax([*np.abs(value), np.nanquantile(3 * sigma, 0.98)])
        if run.truth.has_target and 0 < usual < np.inf:  # a few grazes must not set the scale
            axes.set_ylim(-1.1 * usual, 1.1 * usual)
    run.clock.along(*panels)
    return Plot(figure, caption)


def residuals(run: Run) -> Plot | None:
    if not run.residuals:
        return None
    t_s, across, up, nis = map(run.residuals.column, ("t_s", "across_rad", "up_rad", "nis"))
    used = consistency.Residuals(t_s, np.degrees(across), np.degrees(up), nis, drawing.BLUE, "used")
    return consistency.residuals_plot(run.clock, [used])


def _size_known(run: Run) -> Array:
    """1, or NaN for estimates whose size means nothing."""
    return np.where(run.estimates.column("quality") == Quality.SHAPE_ONLY, np.nan, 1.0)


def has_range(run: Run) -> bool:
    """At the end, or for long enough to be worth a plot."""
    known = np.isfinite(_size_known(run))
    return bool(known.size and (known[-1] or known.mean() > 0.2))


def ranges(run: Run) -> Plot:
    t_s = run.estimates.column("t_s")
    time, range_m = run.clock(t_s), norm(run.estimates.column("hill_m")) * _size_known(run)
    sigma_m, true_m = run.estimates.column("sigma_range_m"), norm(run.truth.hill_m(t_s))
    figure, (value, spread) = drawing.panels(2, 1, 4.2, height_ratios=(2, 1))
    size_m, name = length_unit(float(np.nanmedian(range_m)))
    value.plot(time, range_m / size_m, color=drawing.BLUE, label="estimate")
    spread.plot(time, 100 * sigma_m / range_m, color=drawing.BLUE)
    whole_m = norm(run.truth.hill_m(run.times_s))
    if run.truth.has_orbit:
        drawing.truth(value, run.clock(run.times_s), whole_m / size_m)
        drawing.truth(spread, time, 100 * np.abs(range_m / true_m - 1))
    _estimate_band(value, time, range_m / size_m, sigma_m / size_m)
    trusted = np.append(range_m[sigma_m < 0.1 * range_m], whole_m) / size_m
    top = max(value.get_ylim()[1], 1.1 * trusted[np.isfinite(trusted)].max(initial=0))
    value.set(ylabel=f"range ({name})", ylim=(0, top))
    spread.set_ylabel("σ of range (%)")
    if 0 < (least := np.nanmin(100 * sigma_m / range_m)) < spread.get_ylim()[1]:
        # An error that crosses zero would stretch the axis.
        spread.set_ylim(least / 10, 1.3 * spread.get_ylim()[1])
    drawing.logarithmic(spread.yaxis)
    backdrop.draw(run, value, spread)
    drawing.legend(figure)
    caption = "The range, and beneath it its σ" + " and true error" * run.truth.has_orbit
    gaps = " None is drawn while it was not observable." * bool(np.isnan(range_m).any())
    return Plot(figure, f"{caption}.{gaps}")


def closest_approach(run: Run) -> Plot | None:
    if not run.approaches:
        return None
    t_s, range_m, sigma_m = map(run.approaches.column, ("t_s", "range_m", "sigma_range_m"))
    known = np.interp(t_s, run.estimates.column("t_s"), _size_known(run))
    if np.isnan(known).all():
        return None
    size_m, name = length_unit(float(np.nanmedian(range_m * known)))
    time, least, sigma = run.clock(t_s), range_m * known / size_m, sigma_m / size_m
    figure, (axes,) = drawing.panels(1, 1, 2.6)
    axes.plot(time, least, color=drawing.BLUE, label="closest approach")
    _estimate_band(axes, time, least, sigma)
    top = axes.get_ylim()[1]
    if keep_out_m := run.config.filter.keep_out_m:
        axes.axhline(keep_out_m / size_m, color=drawing.RED, label="keep-out distance")
        top = max(top, 1.1 * keep_out_m / size_m)
    axes.set(ylabel=f"least range ({name})", ylim=(0, top))
    backdrop.draw(run, axes)
    drawing.legend(figure)
    return Plot(figure, "The least range over the orbit to come, as foreseen at each time.")


def burns(run: Run, page: Page) -> None:
    listed = run.burns()
    page.section("Burns")
    if len(listed) > _LISTED_BURNS:
        page.note(f"The last {_LISTED_BURNS} of the servicer's {len(listed):,} burns.")
    elif listed:
        page.note("The servicer's burns, as the flight code was told them.")
    page.table(
        ("time", *(f"{name} (mm/s)" for name in ("size", *_HILL_AXES))),
        [
            (
                run.clock.words(burn.t_s) + ", after the run" * (burn.t_s > run.waterfall.end_s),
                *(f"{1e3 * dv:,.2f}" for dv in (math.hypot(*burn.dv_m_s), *burn.dv_m_s)),
            )
            for burn in listed[-_LISTED_BURNS:]
        ],
    )


def _estimate_band(axes: Axes, time: Array, value: Array, sigma: Array) -> None:
    """Scaled to the settled part, as `drawing.error_in_band` is."""
    drawing.band(axes, time, value - 3 * sigma, value + 3 * sigma, "±3σ")
    settled = np.array([value - 3 * sigma, value + 3 * sigma])[:, len(time) // 4 :]
    if (settled := settled[np.isfinite(settled)]).size and (span := np.ptp(settled)) > 0:
        axes.set_ylim(settled.min() - 0.15 * span, settled.max() + 0.15 * span)


def elements(run: Run) -> Plot:
    t_s = run.estimates.column("t_s")
    known = _size_known(run)[:, None]
    roe_m, sigma_m = run.estimates.column("roe_m") * known, run.element_sigmas_m() * known
    errors_m = roe_m - run.truth.roe_m(t_s)
    figure, panels = drawing.panels(2, 3, 4.8, sharex=True)
    for k, (axes, element) in enumerate(zip(panels, _ELEMENTS, strict=True)):
        shown_m = errors_m[:, k] if run.truth.has_orbit else roe_m[:, k]
        size_m, name = length_unit(np.nanmedian(np.fmax(np.abs(shown_m), 3 * sigma_m[:, k])))
        shown, sigma = shown_m / size_m, sigma_m[:, k] / size_m
        if run.truth.has_orbit:
            drawing.error_in_band(axes, run.clock(t_s), shown, sigma)
            axes.set_ylabel(f"error in {element} ({name})")
        else:
            axes.plot(run.clock(t_s), shown, color=drawing.BLUE, label="estimate")
            _estimate_band(axes, run.clock(t_s), shown, sigma)
            axes.set_ylabel(f"{element} ({name})")
    run.clock.along(*panels[3:])
    drawing.legend(figure)
    honest = " An honest filter's error stays inside its band." * run.truth.has_orbit
    return Plot(figure, f"The six relative orbit elements; start-up may run off the scale.{honest}")


def _last_orbit_m(run: Run, t_s: Array) -> Array:
    last = run.estimates.items[-1]
    assert run.log.amended_config.servicer is not None
    servicer = ServicerOrbit(run.log.amended_config.servicer)
    target = propagate(servicer.target(last.t_s, np.array(last.roe_m)), t_s - last.t_s)
    pose = servicer.pose(t_s)
    return apply(pose.hill, brouwer.to_state(target)[..., :3] - pose.position)


def hill_orbit(run: Run) -> Plot | None:
    if not run.estimates:
        return None
    t_s, hill_m = run.estimates.column("t_s"), run.estimates.column("hill_m")
    true_m, known = run.truth.hill_m(t_s), _size_known(run)
    caption = "The target seen from the servicer. Wide early estimates are left out."
    if np.isnan(known[-1]):
        size_m, name = float(norm(hill_m[-1])), "last range = 1"
        true_m = true_m * size_m / norm(true_m[-1])
        hill_m = _last_orbit_m(run, t_s)  # each earlier estimate has an arbitrary size of its own
        caption = "The shape of the orbit last estimated. Its size is not observable."
    else:
        size_m, name = length_unit(float(norm(hill_m[-1])))
        doubt = known * run.estimates.column("sigma_range_m") / norm(hill_m)
        hill_m[~(doubt <= max(0.1, 2 * doubt[-1]))] = np.nan
    figure, panels = drawing.panels(1, 3, 3.7)
    for axes, pair in zip(panels, ([1, 0], [1, 2], [2, 0]), strict=True):
        path = hill_m[:, pair].T / size_m
        axes.plot(*path, color=drawing.BLUE, label="estimate")
        if run.truth.has_orbit:
            drawing.truth(axes, *(true_m[:, pair].T / size_m))
        axes.plot(*path[:, -1], "o", color=drawing.BLUE, label="last estimate")
        axes.plot(0, 0, "s", color=drawing.INK, label="servicer")
        across, up = (f"{_HILL_AXES[k]} ({name})" for k in pair)
        axes.set(xlabel=across, ylabel=up)
    drawing.legend(figure)
    return Plot(figure, f"{caption} Each axis has its own scale.")


def track(run: Run) -> Plot | None:
    if not run.tracks:
        return None
    t_s = run.tracks.column("t_s")
    heading, sigma = run.tracks.column("heading"), run.tracks.column("sigma_heading")
    rate, sigma_rate = run.tracks.column("rate_per_s"), run.tracks.column("sigma_rate_per_s")
    time, errors = run.clock(t_s), heading - run.truth.direction(t_s)
    rows = 2 + run.truth.has_target
    figure, panels = drawing.panels(rows, 3, 0.6 + 2 * rows, sharex=True)
    for k, name in enumerate("xyz"):
        for axes, value, spread, label in (
            (panels[k], heading, sigma, f"{name} (unit vector)"),
            (panels[3 + k], np.degrees(rate), np.degrees(sigma_rate), f"rate of {name} (°/s)"),
        ):
            axes.plot(time, value[:, k], color=drawing.BLUE)
            _estimate_band(axes, time, value[:, k], spread[:, k])
            ends = [*axes.get_ylim(), *value[np.isfinite(value[:, k]), k]]
            axes.set(ylabel=label, ylim=(min(ends), max(ends)))
        if run.truth.has_target:
            drawing.error_in_band(panels[6 + k], time, *np.degrees([errors[:, k], sigma[:, k]]))
            panels[6 + k].set_ylabel(f"error in {name} (°)")
    run.clock.along(*panels[-3:])
    return Plot(figure, "The tracked heading in the platform frame, and its rate, within 3σ.")
