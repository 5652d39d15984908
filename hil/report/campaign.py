"""The report of a campaign: one Monte Carlo, or a sweep of them."""

import math
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import chdtri

from hil.campaign.ranking import HEADING, RANGE, SCORES, name_of, rank
from hil.report import consistency, drawing
from hil.report.page import Card, Page, Plot, Tone, Verdict
from hil.report.wording import counted, date_of, duration, figures
from hil.runs.rows import Row, as_written, column, read_summary, rows

Point = dict[str, Any]

_FIGURES = {
    "range_error_rms_pct": "RMS range error (%)",
    "range_sigma_pct": "claimed σ (%)",
    "range_bound_pct": "Cramér-Rao bound (%)",
    "heading_error_rms_deg": "RMS heading error (°)",
    "track_error_rms_deg": "RMS track error (°)",
    "nees_mean": "mean NEES (ideal 6)",
    "nis_mean": "mean NIS (ideal 2)",
    "headings_mean": "headings (a run)",
}
_SCORES = {score.key(): score for score in SCORES}
_IDEAL = {"nees": 6, "nis": 2}
_MOST_LISTED = 8
_MOST_CARDS = 3
_MOST_LINES = 12
_MOST_ROWS = 2000


def campaign_page(folder: Path) -> Page:
    summary = read_summary(folder)
    with as_written(folder):
        points, swept = summary["points"], summary["swept"]
        runs = list(rows(folder / "runs.csv"))
        history = list(rows(folder / "history.csv")) if (folder / "history.csv").is_file() else []
        problems = _problems(points, runs)
        several = len(points) > 1
        verdict = _sweep_verdict(points, problems) if several else _verdict(points[0], problems)
        size = counted(summary["runs"], "run")
        size += f" at each of {len(points)} points" * several
        subtitle = f"{date_of(folder, summary)} · campaign · {size} · seed {summary['seed']}"
        page = Page(summary["name"] or folder.resolve().name, subtitle, verdict)
        page.section("Sweep", _sweep(points, swept) if several else None)
        page.section("Against time", _history(points, history))
        page.section("Run by run", None if several else _scatter(runs))
        page.section("Figures")
        shown = [key for key in _FIGURES if any(point[key] is not None for point in points)]
        page.table(
            [*swept, *(_FIGURES[key] for key in shown), "failed runs"],
            [
                [
                    *(p["settings"][key] for key in swept),
                    *(_with_interval(p, key) for key in shown),
                    p["failed_runs"],
                ]
                for p in points[:_MOST_ROWS]
            ],
        )
        page.note(
            "Any brackets hold 95% intervals. points.csv holds every figure, and runs.csv each "
            "run's seed and result."
        )
        return page


def _with_interval(point: Point, key: str) -> object:
    ends = _SCORES[key].interval(point) if key in _SCORES else None
    if ends is None:
        return point[key]
    return f"{figures(point[key])} ({figures(ends[0], 2)} to {figures(ends[1], 2)})"


def _judged(point: Point, statistic: str) -> tuple[str, Tone] | None:
    mean, low, high = (point[f"{statistic}_{part}"] for part in ("mean", "low", "high"))
    return None if None in (mean, low) else consistency.judge(mean, _IDEAL[statistic], low, high)


def _problems(points: list[Point], runs: list[Row]) -> list[str]:
    failed: dict[tuple[str, str], list[str]] = defaultdict(list)
    for run in runs:
        if run["failure"]:
            failed[run["point"], run["failure"]].append(run["seed"])
    names = {str(point["point"]): name_of(point) for point in points}
    problems = [
        f"{counted(len(seeds), 'run')} failed{names[point] and ' at ' + names[point]} "
        f"(seed {', '.join(seeds[:5])}{', …' * (len(seeds) > 5)}): {failure}"
        for (point, failure), seeds in failed.items()
    ]
    problems += [
        f"Range was not observable in {counted(point['shape_only_runs'], 'run')}"
        f"{name_of(point) and ' at ' + name_of(point)}."
        for point in points
        if point["shape_only_runs"]
    ]
    problems += [
        f"Another source was taken for the target in {counted(count, 'heading')}"
        f"{name_of(point) and ' at ' + name_of(point)}."
        for point in points
        if (count := point.get("other_source_headings"))
    ]
    more = len(problems) - _MOST_LISTED
    return problems[:_MOST_LISTED] + [f"And {more:,} more: see runs.csv."] * (more > 0)


def _runs_card(points: list[Point]) -> Card:
    total, failed = (sum(point[key] for point in points) for key in ("runs", "failed_runs"))
    lengths = {point["duration_s"] for point in points}
    shortest, longest = duration(min(lengths)), duration(max(lengths))
    detail = f"Each of {shortest}{f' to {longest}' * (longest != shortest)}."
    tone = Tone.GOOD if not failed else Tone.BAD if failed == total else Tone.DOUBTFUL
    return Card("Runs that succeeded", f"{total - failed:,} of {total:,}", detail, tone)


def _concluded(headline: str, cards: list[Card], problems: list[str]) -> Verdict:
    if any(card.answer == consistency.OVERCONFIDENT for card in cards):
        headline += "; the filter is overconfident"
    tone = max(Tone.DOUBTFUL * bool(problems), *(card.tone for card in cards))
    return Verdict(headline, Tone(tone), cards, problems)


def _nothing_found(points: list[Point], problems: list[str]) -> Verdict:
    runs = _runs_card(points)
    return Verdict("No run found a target", max(runs.tone, Tone.DOUBTFUL), [runs], problems)


def _verdict(point: Point, problems: list[str]) -> Verdict:
    if (ranking := rank([point])) is None:
        return _nothing_found([point], problems)
    headline, cards = f"RMS {ranking.score.name} {ranking.score.value(point)}", []
    if bar := ranking.score.bar(point):
        headline += f" (95%: {bar})"
    for score in (score for score in SCORES if point[score.key()] is not None):
        detail = f"95% interval: {bar}." if (bar := score.bar(point)) else "No interval is known."
        if score is RANGE:
            detail += f" The filter claims {figures(point['range_sigma_pct'], 2)}%"
            if bound := point["range_bound_pct"]:
                headline += f", where the bound is {figures(bound, 2)}%"
                detail += f", and the Cramér-Rao bound is {figures(bound, 2)}%"
            detail += f". {point['range_within_3_sigma']:.0%} of runs end within 3σ."
        elif score is HEADING and (ratio := point["heading_error_over_sigma"]):
            detail += f" {figures(ratio, 2)} times their σ."
        question = "Final range error" if score is RANGE else score.name.capitalize()
        cards.append(Card(question, f"{score.value(point)} RMS", detail))
    for statistic, question in (("nees", "Estimates' σ"), ("nis", "Predictions' σ")):
        if judged := _judged(point, statistic):
            mean, low, high = (figures(point[f"{statistic}_{x}"]) for x in ("mean", "low", "high"))
            detail = f"Mean {statistic.upper()} {mean}. Chance allows {low} to {high} (95%)."
            cards.append(Card(question, judged[0], detail, judged[1]))
    return _concluded(headline, [*cards, _runs_card([point])], problems)


def _sweep_verdict(points: list[Point], problems: list[str]) -> Verdict:
    if (ranking := rank(points)) is None:
        return _nothing_found(points, problems)
    score, _, leaders = ranking
    cards = []
    for point in leaders[:_MOST_CARDS]:
        question = f"Least {score.name}" if ranking.best else score.name.capitalize()
        bar = f" 95% interval: {score.bar(point)}." * bool(score.interval(point))
        cards.append(Card(question, f"{score.value(point)} RMS", f"At {name_of(point)}.{bar}"))
    if len(leaders) > _MOST_CARDS:
        others = counted(len(leaders) - _MOST_CARDS, "more point")
        cards.append(Card("Also tied", others, "They are in the table of figures."))
    if judged := [j for point in points if (j := _judged(point, "nees") or _judged(point, "nis"))]:
        bold = sum(answer == consistency.OVERCONFIDENT for answer, _ in judged)
        answer = consistency.OVERCONFIDENT if bold else "Honest"
        detail = f"At {bold or len(judged)} of {counted(len(judged), 'point')}."
        tone = max(Tone.GOOD, *(tone for _, tone in judged))
        cards.append(Card("Filter", answer, detail, tone))
    return _concluded(ranking.sentence(), [*cards, _runs_card(points)], problems)


def _places(axes: Axes, values: list[str]) -> dict[str, float]:
    """Where each of a key's values lies: by size if all are numbers, and else in order."""
    try:
        places = {value: float(value) for value in values}
    except ValueError:
        places = {value: float(k) for k, value in enumerate(values)}
    else:
        if 0 < 8 * min(places.values()) <= max(places.values()):
            axes.set_xscale("log")
            axes.minorticks_off()
    scaled = axes.xaxis.get_transform().transform(list(places.values()))
    ticks, last = [], -math.inf
    for place, value in sorted(zip(scaled, places, strict=True)):
        if place - last > np.ptp(scaled) / 8.5:  # or the labels would overlap
            ticks.append(value)
            last = place
    labels = [drawing.label(value, 18) for value in ticks]
    axes.set_xticks([places[value] for value in ticks], labels)
    if sum(map(len, labels)) > 30:
        axes.tick_params("x", labelrotation=45)
        axes.figure.subplots_adjust(bottom=0.33)
    return places


def _shifted(axes: Axes, x: list[float], places: list[float], share: float) -> list[float]:
    """By a share of a quarter of the usual step between places."""
    scale = axes.xaxis.get_transform()
    step = np.ptp(scale.transform(places)) / len(places)
    return list(scale.inverted().transform(scale.transform(x) + share * step / 4).ravel())


def _error_bars(axes: Axes, x: list[float], line: list[Point], key: str, colour: str) -> None:
    if score := _SCORES.get(key):
        ends = [score.interval(point) or (math.nan, math.nan) for point in line]
        low, high = np.array(ends).T
        axes.vlines(x, low, high, colour, linewidth=1.1)
        axes.plot([*x, *x], [*low, *high], "_", color=colour)
    else:
        statistic = key.removesuffix("_mean")
        low, high = (
            np.array([p[f"{statistic}_{e}"] for p in line], float) for e in ("low", "high")
        )
        axes.vlines(x, low, high, drawing.BAND, linewidth=7, zorder=1, label="95% by chance")


def _sweep(points: list[Point], swept: list[str]) -> Plot | None:
    """Along the key with most values, a line for each setting of the others."""
    values = {key: list(dict.fromkeys(p["settings"][key] for p in points)) for key in swept}
    along = max(swept, key=lambda key: len(values[key]))
    lines = defaultdict(list)
    for point in points:
        others = (f"{key} = {value}" for key, value in point["settings"].items() if key != along)
        lines[", ".join(others)].append(point)
    wanted = ("range_error_rms_pct", "track_error_rms_deg", "heading_error_rms_deg", "nees_mean")
    shown = [key for key in (*wanted, "nis_mean") if any(p[key] is not None for p in points)][:3]
    if not shown:
        return None
    figure, panels = drawing.panels(1, len(shown), 3.8)
    for axes, key in zip(panels, shown, strict=True):
        places = _places(axes, values[along])
        for k, (label, line) in enumerate(lines.items()):
            line.sort(key=lambda point: places[point["settings"][along]])
            x = [places[point["settings"][along]] for point in line]
            colour = drawing.colour(k, len(lines)) if len(lines) > 1 else drawing.BLUE
            # Side by side, or one line's bars would hide another's.
            x = _shifted(axes, x, list(places.values()), (k + 0.5) / len(lines) - 0.5)
            _error_bars(axes, x, line, key, colour)
            name = drawing.label(label, 70) if len(lines) <= _MOST_LINES else None
            axes.plot(x, np.array([p[key] for p in line], float), "o-", color=colour, label=name)
            if key == "range_error_rms_pct":
                bound_pct = np.array([point["range_bound_pct"] for point in line], float)
                axes.plot(
                    x, bound_pct, "--", color=colour if len(lines) > 1 else drawing.INK, lw=0.9
                )
        if ideal := _IDEAL.get(key.removesuffix("_mean")):
            axes.axhline(ideal, color=drawing.SOFT, linewidth=0.8, linestyle=":")
        axes.set(xlabel=drawing.label(along, 60), ylabel=_FIGURES[key])
        drawing.logarithmic(axes.yaxis)
    drawing.legend(figure)
    bound = " Dashed is the Cramér-Rao bound." * ("range_error_rms_pct" in shown)
    return Plot(figure, f"Any bars on the errors are 95% intervals.{bound}")


def _history(points: list[Point], history: list[Row]) -> Plot | None:
    if not history or len(points) > _MOST_LINES:
        return None
    clock = drawing.Clock(0, float(column(history, "t_s").max()))
    figure, (error, nees) = drawing.panels(1, 2, 3.6)
    for k, point in enumerate(points):
        own = [row for row in history if row["point"] == str(point["point"])]
        time = clock(column(own, "t_s"))
        colour = drawing.colour(k, len(points)) if len(points) > 1 else drawing.BLUE
        if RANGE.key("low") in history[0]:
            low, high = (column(own, RANGE.key(end)) for end in ("low", "high"))
            error.fill_between(time, low, high, color=colour, alpha=0.25 / len(points) ** 0.7, lw=0)
        label = drawing.label(name_of(point), 70) if len(points) > 1 else "RMS error"
        error.plot(time, column(own, "range_error_rms_pct"), color=colour, label=label)
        nees.plot(time, column(own, "nees_mean"), color=colour)
        if len(points) == 1:
            error.plot(time, column(own, "range_sigma_pct"), ":", color=colour, label="claimed σ")
            bound = column(own, "range_bound_pct")
            error.plot(time, bound, "--", color=drawing.INK, label="Cramér-Rao bound")
            drawing.band(nees, time, column(own, "nees_low"), column(own, "nees_high"), "95% band")
    nees.axhline(_IDEAL["nees"], color=drawing.SOFT, linewidth=0.8, linestyle=":")
    for axes, key in ((error, "range_error_rms_pct"), (nees, "nees_mean")):
        axes.set_ylabel(_FIGURES[key])
        drawing.logarithmic(axes.yaxis)
    clock.along(error, nees)
    drawing.legend(figure)
    shading = ", with the error's 95% interval" * (RANGE.key("low") in history[0])
    return Plot(figure, f"Over the runs that had an estimate at each time{shading}.")


def _scatter(runs: list[Row]) -> Plot | None:
    seed, nees = column(runs, "seed"), column(runs, "nees")
    errors = column(runs, "range_error_pct")
    if not np.isfinite(errors).any():
        if not np.isfinite(heading_deg := column(runs, "heading_error_rms_deg")).any():
            return None
        figure, (axes,) = drawing.panels(1, 1, 3.0)
        drawing.dots(axes, seed, heading_deg, drawing.BLUE)
        axes.set(xlabel="run (seed)", ylabel=_FIGURES["heading_error_rms_deg"], ylim=(0, None))
        axes.locator_params("x", integer=True)
        return Plot(figure, "Each run's headings against the truth.")
    figure, (final, spread) = drawing.panels(1, 2, 3.4)
    drawing.bars(final, seed, 0 * seed, 3 * column(runs, "range_sigma_pct"))
    drawing.dots(final, seed, errors, drawing.BLUE, label="a run")
    final.set(xlabel="run (seed)", ylabel="final range error (%)")
    final.locator_params("x", integer=True)
    nees = np.sort(nees[np.isfinite(nees)])
    drawing.dots(spread, nees, 100 * (np.arange(len(nees)) + 0.5) / len(nees), drawing.BLUE)
    share = np.linspace(0.002, 0.998, 200)
    ideal = chdtri(_IDEAL["nees"], 1 - share)
    spread.plot(ideal, 100 * share, "--", color=drawing.INK, lw=1, label="an honest filter")
    spread.set(xlabel="final NEES (σ²)", ylabel="runs below it (%)")
    drawing.logarithmic(spread.xaxis)
    drawing.legend(figure)
    return Plot(figure, "How each run ended.")
