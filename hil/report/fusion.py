"""The report of `flightsw fuse`: several observers' headings joined into one orbit."""

from pathlib import Path
from typing import Any

from hil.report import consistency, drawing
from hil.report.page import Card, Page, Plot, Tone, Verdict
from hil.report.streams import MOST_POINTS, Thinned
from hil.report.wording import counted, date_of, duration, figures, length, length_unit
from hil.runs.rows import Row, as_written, column, read_summary, rows

_OBSERVER_COLUMNS = {
    "name": "name",
    "source": "run",
    "headings": "headings",
    "rejected": "rejected",
    "nis_mean": "mean NIS",
    "range_m": "last range (m)",
    "sigma_range_m": "σ (m)",
    "range_error_m": "true error (m)",
}


def fusion_page(folder: Path) -> Page:
    summary = read_summary(folder)
    with as_written(folder):
        orbit = Thinned[Row](MOST_POINTS // 2)
        for row in rows(folder / "orbit.csv"):
            orbit.add(row)
        residuals: dict[tuple[int, bool], Thinned[Row]] = {}
        for row in rows(folder / "residuals.csv"):
            kind = int(row["run"]), row["used"] == "1"
            residuals.setdefault(kind, Thinned(MOST_POINTS // 2)).add(row)

        observers, clock = summary["runs"], drawing.Clock(summary["start_s"], summary["end_s"])
        span = duration(summary["end_s"] - summary["start_s"])
        subtitle = f"{date_of(folder, summary)} · fusion · {counted(len(observers), 'observer')}"
        subtitle += f" · {span}" + f" from t = 0 at {summary['epoch']}" * bool(summary["epoch"])
        page = Page(folder.resolve().name, subtitle, _verdict(summary))
        page.section("Range", _ranges(orbit.items, len(observers), clock))
        page.section("Position", _position(orbit.items, clock))
        page.section("Observers")
        page.table(
            ["observer", *_OBSERVER_COLUMNS.values()],
            [[k, *map(run.get, _OBSERVER_COLUMNS)] for k, run in enumerate(observers, 1)],
        )
        page.section("Residuals", _residuals(residuals, len(observers), clock))
        return page


def _verdict(summary: dict[str, Any]) -> Verdict:
    sigma_m, used = summary["sigma_position_m"], summary["headings"] - summary["rejected"]
    first = summary["runs"][0]
    place = ", ".join(f"{value_m / 1e3:.3f}" for value_m in summary["position_m"])
    found = f"{length(first['range_m'], 4)} ± {length(first['sigma_range_m'], 2)}"
    cards = [
        Card("Range, ± 1σ", found, "From observer 1, at the end."),
        Card("Position", f"± {length(sigma_m, 2)}", f"1σ over all axes, at ({place}) km inertial."),
        Card("Headings", f"{used:,} used", f"{summary['rejected']:,} rejected.", Tone.GOOD),
        consistency.innovations_card(summary["nis_mean"], used),
    ]
    if (error_m := summary.get("position_error_m")) is not None:
        answer, tone = f"{length(error_m, 2)} off", consistency.truth_tone(error_m, sigma_m)
        cards.append(Card("Against truth", answer, f"{figures(error_m / sigma_m, 2)}σ.", tone))
    headline = f"Target found at {found} from observer 1"
    if any(card.tone == Tone.BAD for card in cards):
        headline += ", but its σ cannot be trusted"
    tone = max(Tone.DOUBTFUL if summary["warnings"] else Tone.GOOD, *(c.tone for c in cards))
    return Verdict(headline, tone, cards, summary["warnings"])


def _ranges(orbit: list[Row], observers: int, clock: drawing.Clock) -> Plot:
    time = clock(column(orbit, "t_s"))
    size_m, name = length_unit(float(orbit[-1]["range_1_m"]))
    figure, (value, spread) = drawing.panels(1, 2, 3.3)
    for k in range(1, observers + 1):
        colour = drawing.colour(k - 1, observers)
        range_m, label = column(orbit, f"range_{k}_m"), f"observer {k}"
        value.plot(time, range_m / size_m, color=colour, label=label)
        spread.plot(time, column(orbit, f"sigma_range_{k}_m"), color=colour)
    value.set(ylabel=f"range ({name})", ylim=(0, None))
    spread.set(ylabel="σ of range (m)", ylim=(0, None))
    clock.along(value, spread)
    drawing.legend(figure)
    return Plot(figure, "From each observer to the target, smoothed over all the headings.")


def _position(orbit: list[Row], clock: drawing.Clock) -> Plot:
    time, truth = clock(column(orbit, "t_s")), "error_x_m" in orbit[0]
    figure, panels = drawing.panels(1, 3, 3.0)
    for axes, name in zip(panels, "xyz", strict=True):
        sigma_m = column(orbit, f"sigma_{name}_m")
        if truth:
            drawing.error_in_band(axes, time, column(orbit, f"error_{name}_m"), sigma_m)
            axes.set_ylabel(f"error in {name} (m)")
        else:
            axes.plot(time, sigma_m, color=drawing.BLUE)
            axes.set(ylabel=f"σ of {name} (m)", ylim=(0, None))
    clock.along(*panels)
    drawing.legend(figure)
    return Plot(figure, "In the Earth-centred inertial frame.")


def _residuals(
    residuals: dict[tuple[int, bool], Thinned[Row]], observers: int, clock: drawing.Clock
) -> Plot:
    return consistency.residuals_plot(
        clock,
        [
            consistency.Residuals(
                column(kept.items, "t_s"),
                column(kept.items, "across_deg"),
                column(kept.items, "up_deg"),
                column(kept.items, "nis"),
                colour=drawing.colour(k - 1, observers),
                label=f"observer {k}" + ", not used" * (not used),
                used=used,
            )
            for (k, used), kept in sorted(residuals.items())
        ],
    )
