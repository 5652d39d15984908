"""A run's report, in order: the answer, what it rests on, and then the raw counts."""

from pathlib import Path

from flightsw.records import Level
from hil.files.settings import to_toml
from hil.report.page import Page
from hil.report.run import bench, health, navigation, signals, sources
from hil.report.run.run import Run
from hil.report.run.verdict import verdict
from hil.report.streams import Firsts
from hil.report.wording import counted, date_text, duration

_FILTERS = {"orbit": "orbit filter", "tracker": "heading tracker", "lroe": "LROE filter"}
_LONGEST_CONFIG = 100_000  # characters; attitude tables can run to megabytes


def run_page(folder: Path) -> Page:
    run = Run(folder)
    page = Page(run.config.name or folder.resolve().name, _subtitle(run), verdict(run))
    if has_range := navigation.has_range(run):
        page.section("Range", navigation.ranges(run))
        page.section("Closest approach", navigation.closest_approach(run))
    page.section("Tracker", navigation.track(run))
    bench.mean_directions(run, page)
    if not run.waterfall.turned:
        page.section("Count rate", bench.rates(run))
    else:
        page.section("Brightness", sources.brightness(run))
    sources.passes(run, page)
    navigation.burns(run, page)
    page.section("Hill-frame orbit", navigation.hill_orbit(run))
    page.section("Headings", navigation.headings(run))
    page.section("Residuals", navigation.residuals(run))
    page.section("Elements", navigation.elements(run) if has_range else None)
    if run.waterfall.turned:
        bench.beam_profile(run, page)
        page.section("Counts", signals.waterfall(run))
    page.section("Triggers", signals.triggers(run))
    page.section("Loop timing", health.timing(run))
    page.section("Health", health.timeline(run), health.housekeeping(run))
    _list_events(run, page)
    page.section("Config")
    config = to_toml(run.config, most_rows=10)
    cut = "\n… the rest is in telemetry.bin" * (len(config) > _LONGEST_CONFIG)
    page.listing("Every setting of this run", config[:_LONGEST_CONFIG] + cut)
    return page


def _subtitle(run: Run) -> str:
    config, waterfall = run.config, run.waterfall
    covered_s = waterfall.end_s - waterfall.start_s + bool(waterfall.samples) / config.loop.rate_hz
    date = date_text(run.log.started_unix_s + waterfall.start_s) or "undated"
    parts = [date, duration(covered_s), counted(waterfall.samples, "cycle")]
    if config.filter.method == "paper":
        parts.append("the paper's method")
    elif config.filter.model != "orbit" or config.servicer:
        parts.append(_FILTERS[config.filter.model])
    else:
        parts.append("no [servicer] orbit, so no range")
    return " · ".join(parts + ["simulated"] * run.truth.simulated)


def _list_events(run: Run, page: Page) -> None:
    events = sorted(event for tally in run.events.values() for event in tally.first)
    page.section("Events")
    if unlisted := sum(tally.count for tally in run.events.values()) - len(events):
        page.note(f"The first {Firsts.LIMIT} of each kind; the log holds {unlisted:,} more.")
    levels = {level.value: level.name.lower() for level in Level}
    rows = [(f"{e.t_s:,.1f}", levels.get(e.level), e.name, e.text) for e in events]
    page.table(("time (s)", "level", "event", "what happened"), rows)
