"""What the page shows, as JSON. Its size is bounded, however long the run."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from drivers.polling.detector import detector_name
from flightsw.geometry import wrap
from flightsw.records import Condition, Level, Mode, Readiness
from hil.bench.wiring import devices
from hil.report.page import Tone, Verdict
from hil.report.run.run import Run
from hil.report.run.verdict import verdict
from hil.report.wording import around_deg, cell, counted, date_text, duration
from hil.watch import plots

_TONES = {
    Condition.HEALTHY: Tone.GOOD,
    Condition.SUSPECT: Tone.DOUBTFUL,
    Condition.FAILED: Tone.BAD,
}
_READINESS = {
    Readiness.READY: "ready",
    Readiness.STANDBY: "not ready",
    Readiness.SAFE: "stopped by a fault",
}
_PRESENT_S = 2.0  # what "now" is averaged over
_MOST_PROBLEMS = 20


def notice(
    status: str, headline: str, cause: str = "", tone: Tone = Tone.NEUTRAL
) -> dict[str, Any]:
    """In place of a run that cannot be shown yet."""
    said = Verdict(headline, tone, [], [])
    return {"status": status, "title": "flightsw", "subtitle": cause, "verdict": _verdict(said)}


def state_of(run: Run, status: str, silence: str = "") -> dict[str, Any]:
    """The verdict is the report's own, so that the two cannot disagree."""
    said, waterfall = verdict(run), run.waterfall
    if silence:
        headline = f"No data for {silence}. Before that: {said.headline}"
        said = said._replace(headline=headline, tone=max(said.tone, Tone.DOUBTFUL))
    date = date_text(run.log.started_unix_s + waterfall.end_s) or "undated"
    covered = duration(waterfall.end_s - waterfall.start_s)
    return {
        "status": status,
        "title": run.config.name or run.log.path.resolve().parent.name,
        "subtitle": f"t = {waterfall.end_s:,.1f} s · {date} · {covered} of data",
        "verdict": _verdict(said),
        "run": {
            "span_s": [waterfall.start_s, waterfall.end_s],
            "colours": plots.detector_colours(run),
            "platform": _platform(run),
            "health": list(_health(run)),
            "events": _events(run),
            "recent_rates": plots.recent_rates(run),
            "rates": plots.rates(run),
            "waterfall": plots.waterfall(run),
            "headings": plots.headings(run),
            "ranges": plots.ranges(run),
        },
    }


def _verdict(said: Verdict) -> dict[str, Any]:
    problems = list(said.problems[:_MOST_PROBLEMS])
    if unlisted := len(said.problems) - len(problems):
        problems.append(f"And {unlisted:,} more, which the report lists.")
    return {
        "headline": said.headline,
        "tone": said.tone.name.lower(),
        "cards": [card._asdict() | {"tone": card.tone.name.lower()} for card in said.cards],
        "problems": problems,
        "cleared": list(said.cleared),
    }


def _platform(run: Run) -> dict[str, Any]:
    samples = plots.last_samples(run, max(_PRESENT_S, 10 / run.config.loop.rate_hz))
    angle_deg = spin_deg_s = math.nan
    if samples:
        angle_deg = around_deg(round(math.degrees(samples[-1].angle_rad), 1))
    read = [(s.t_s + s.angle_lag_s, s.angle_rad) for s in samples if not math.isnan(s.angle_rad)]
    if len(read) > 1 and read[-1][0] > read[0][0]:
        turned_rad = wrap(np.diff([angle for _, angle in read])).sum()
        spin_deg_s = math.degrees(turned_rad) / (read[-1][0] - read[0][0])
    mode = Mode(run.modes.changes[-1][1]) if run.modes.changes else Mode.STANDBY
    cycles = f"{run.waterfall.samples:,}" + f", {run.missed_cycles:,} missed" * bool(run.timings)
    facts = {
        "Angle": "no reading" if math.isnan(angle_deg) else f"{angle_deg:.1f}°",
        "Spin": "unknown" if math.isnan(spin_deg_s) else f"{spin_deg_s:z.2f}°/s",
        "Turns": f"{run.waterfall.turns:,.1f}",
        "Instrument": _READINESS.get(Readiness(samples[-1].readiness), "") if samples else "–",
        "Mode": mode.name.lower(),
        "Cycles": cycles,
    }
    heading = run.headings.last
    return {
        "angle_deg": angle_deg,
        "heading_deg": heading and math.degrees(heading.az_rad),
        "facts": list(facts.items()),
    }


def _health(run: Run) -> Iterator[dict[str, Any]]:
    samples, dead = plots.last_samples(run, _PRESENT_S), run.readings.dead()
    indices = {detector_name(k): k for k in range(len(run.config.detectors))}
    for name in dict.fromkeys([*devices(run.config), *run.devices.latest]):
        health, k = run.devices.latest.get(name), indices.get(name)
        condition = Condition(health.condition if health else Condition.HEALTHY)
        word, tone = condition.name.lower(), _TONES[condition]
        cause = health.cause if health and condition else ""
        readings = [""] * 4
        if k is not None:
            read = [(s.counts[k], s.span_s[k]) for s in samples if s.counts[k] >= 0]
            span_s = sum(span_s for _, span_s in read)
            readings = [f"{sum(n for n, _ in read) / span_s:,.0f}" if span_s else "–", *"–––"]
            # What a silent detector last said of itself is not its state now.
            if span_s and k in run.housekeeping and (last := run.housekeeping[k].last):
                readings[1:] = map(cell, (last.detector_k, last.bias_v, 100 * last.dead_fraction))
            # A count log has no health records, and a dead detector may answer every poll.
            if not condition and k in dead:
                word, tone, cause = "no counts", Tone.DOUBTFUL, dead[k]
            elif not condition and not span_s:
                word, tone = "no reading", Tone.NEUTRAL
        yield {
            "device": name,
            "detector": k,
            "condition": word,
            "tone": tone.name.lower(),
            "cause": cause,
            "readings": readings,
        }


def _events(run: Run) -> dict[str, Any]:
    total = sum(kind.count for kind in run.events.values())
    latest = sorted(run.last_events, key=lambda event: event.t_s)[::-1]
    note = f"{counted(total, 'event')}, newest first."
    if total > len(latest):
        note = f"The latest {len(latest)} of {note} To get them all: flightsw export events"
    return {
        "note": note if total else "None has been recorded.",
        "rows": [[f"{e.t_s:,.1f}", Level(e.level).name.lower(), e.name, e.text] for e in latest],
    }
