"""Plots of the loop's timing and the devices' health."""

import numpy as np
from matplotlib.patches import Patch

from flightsw.records import Condition, Level, Mode
from hil.report import drawing
from hil.report.page import Plot
from hil.report.run.run import Run
from hil.report.streams import MOST_POINTS

_MODE_COLOURS: dict[Mode | Condition, str] = {
    Mode.STANDBY: "#d9dde3",
    Mode.SEARCH: drawing.SOFT,
    Mode.TRACK: drawing.BLUE,
    Mode.COAST: drawing.BAND,
    Mode.SAFE: drawing.RED,
}
_CONDITION_COLOURS: dict[Mode | Condition, str] = {
    Condition.HEALTHY: drawing.GREEN,
    Condition.SUSPECT: drawing.AMBER,
    Condition.FAILED: drawing.RED,
}
_EVENT_MARKS = {
    Level.INFO: ("o", drawing.SOFT),
    Level.WARNING: ("^", drawing.AMBER),
    Level.ERROR: ("X", drawing.RED),
}
_NARROWEST = 0.002  # of the run: a brief state is drawn at least this wide


def timing(run: Run) -> Plot | None:
    if not run.timings:
        return None
    column = run.timings.column
    time = run.clock(column("t_s"))
    figure, (late, poll, missed) = drawing.panels(1, 3, 2.9)
    drawing.dots(late, time, 1e3 * column("lateness_max_s"), drawing.INK, label="worst")
    drawing.dots(late, time, 1e3 * column("lateness_mean_s"), drawing.SOFT, "x", label="mean")
    drawing.dots(poll, time, 1e3 * column("poll_max_s"), drawing.INK)
    missed.step(time, column("missed_cycles"), where="post", color=drawing.RED)
    late.set(ylabel="lateness (ms)", ylim=(0, None))
    poll.set(ylabel="time to poll (ms)", ylim=(0, None))
    top = max(run.missed_cycles, 1)
    missed.set(ylabel="missed so far (cycles)", ylim=(-0.03 * top, 1.1 * top))
    missed.locator_params("y", integer=True)
    run.clock.along(late, poll, missed)
    drawing.legend(figure)
    return Plot(figure, f"A cycle lasts {1e3 / run.config.loop.rate_hz:.4g} ms.")


def timeline(run: Run) -> Plot:
    config, start_s, end_s = run.config, run.waterfall.start_s, run.waterfall.end_s
    devices = [f"detector {k + 1}" for k, d in enumerate(config.detectors) if d.enabled]
    devices += [name for name in ("stage", "encoder") if getattr(config.platform, name)]
    if not (run.conditions or run.housekeeping):  # a count log says nothing of its devices
        devices = []
    devices += sorted(set(run.conditions) - set(devices))
    lanes = {"mode": (run.modes.changes, _MODE_COLOURS)}
    for name in devices:
        changes = [(start_s, Condition.HEALTHY), *run.conditions[name].changes]
        lanes[name] = changes, _CONDITION_COLOURS

    figure, (axes,) = drawing.panels(1, 1, 1.3 + 0.25 * len(lanes))
    for row, (changes, colours) in enumerate(lanes.values(), 1):
        times_s, states = np.array(changes).reshape(-1, 2).T
        spans_s = np.maximum(np.diff(times_s, append=end_s), _NARROWEST * (end_s - start_s))
        for state, colour in colours.items():  # the worst last, and so on top
            bars = run.clock(np.column_stack([times_s, spans_s])[states == state])
            many = len(bars) > 100
            axes.broken_barh(bars.tolist(), (row - 0.36, 0.72), facecolor=colour, rasterized=many)
    for level, (marker, colour) in _EVENT_MARKS.items():
        time = run.clock(run.event_marks[level].column("t_s"))
        drawing.dots(
            axes,
            time,
            0 * time,
            colour,
            marker,
            label=level.name.lower(),
            markersize=5,
            clip_on=False,
        )
    for outage_s in run.devices.ended_outages()[:MOST_POINTS]:
        start, end = run.clock(np.array(outage_s))
        axes.axvspan(
            start, end, facecolor="white", edgecolor=drawing.SOFT, hatch="//", label="outage"
        )
    labels = [drawing.label(name) for name in ("events", *lanes)]
    axes.set(yticks=range(len(labels)), yticklabels=labels, ylim=(len(labels) - 0.4, -0.6))
    axes.grid(False, axis="y")
    run.clock.along(axes)
    seen = {state for _, state in run.modes.changes}
    keys = [x for x in _MODE_COLOURS.items() if x[0] in seen]
    keys += _CONDITION_COLOURS.items() if devices else ()
    drawing.legend(figure, [Patch(color=colour, label=key.name.lower()) for key, colour in keys])
    return Plot(figure, "The mode and each device's condition. A brief state is drawn wider.")


def housekeeping(run: Run) -> Plot | None:
    if not run.housekeeping:
        return None
    figure, panels = drawing.panels(1, 3, 2.8)
    readings = (
        ("detector_k", 1, "detector temperature (K)"),
        ("bias_v", 1, "bias (V)"),
        ("dead_fraction", 100, "dead time (%)"),
    )
    for axes, (field, factor, label) in zip(panels, readings, strict=True):
        for k, kept in sorted(run.housekeeping.items()):
            axes.plot(
                run.clock(kept.column("t_s")),
                factor * kept.column(field),
                "-" if kept.count > 1 else "o",
                color=drawing.colour(k, len(run.config.detectors)),
                linewidth=0.9,
                label=f"detector {k + 1}",
            )
        low, high = axes.get_ylim()
        margin = max(0, 5 - (high - low) / 2) * (factor == 1)  # so that jitter looks like jitter
        axes.set(ylabel=label, ylim=(low - margin, high + margin))
    run.clock.along(*panels)
    drawing.legend(figure)
    return Plot(figure, "What the detectors said of themselves.")
