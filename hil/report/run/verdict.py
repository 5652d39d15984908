"""What a run came to, in the few words that open its report."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from flightsw.geometry import azimuth_elevation, norm, separation
from flightsw.records import ClosestApproach, Estimate, Mode, Quality, Track
from hil.chi_square import chi_square_band
from hil.report import consistency
from hil.report.page import Card, Tone, Verdict
from hil.report.run.bench import label_of
from hil.report.run.problems import list_cleared, list_problems, list_remarks
from hil.report.run.run import STALE_TURNS, Run
from hil.report.wording import against_keep_out, counted, duration, figures, length
from hil.runs.fixed_sources import scatter_text
from hil.runs.readings import on_a_bench


def verdict(run: Run) -> Verdict:
    platform = run.config.platform
    if run.headings or run.estimates or run.tracks:
        judge = _found
    elif not (platform.stage or platform.encoder or run.waterfall.turns) and on_a_bench(run.config):
        judge = _rates_only if run.waterfall.read.any() else _not_found
    else:
        judge = _not_found
    found = judge(run, list_problems(run))
    found = found._replace(remarks=list_remarks(run), cleared=list_cleared(run))
    if "stage" in run.devices.failed():
        return found._replace(headline=f"{found.headline}. The stage has failed", tone=Tone.BAD)
    return found


def _rates_only(run: Run, problems: list[str]) -> Verdict:
    cards = [
        Card(
            f"Detector {row['detector']}",
            f"{figures(row['rate_cps'], 4)} counts/s",
            f"± {figures(row['sigma_rate_cps'], 2)} (1σ), from {counted(row['counts'], 'count')}.",
        )
        for row in run.readings.summary()
        if row["rate_cps"] is not None
    ]
    tone = Tone.DOUBTFUL if problems else Tone.NEUTRAL
    return Verdict("Count rates only: no turning was measured", tone, cards, problems)


class _Finding(NamedTuple):
    place: str  # ends the headline
    answers: list[Card]
    checks: list[Card]  # of whether to believe them
    alarm: str = ""


def _found(run: Run, problems: list[str]) -> Verdict:
    if run.estimates.last:
        found, answers, checks, alarm = _orbit(run, run.estimates.last)
    elif run.tracks.last:
        found, answers, checks, alarm = _track(run, run.tracks.last)
    else:
        found, answers, checks, alarm = _headings(run)
    target = _target_card(run)
    if count := run.residuals.count:
        nis = run.consistency.summary()
        checks.insert(0, consistency.innovations_card(nis["nis_mean"], count, nis["raw_nis_mean"]))
    if any(card.tone == Tone.BAD for card in (*answers, *checks)):
        found += ", but its σ cannot be trusted"
    lost = {Tone.GOOD: "", Tone.NEUTRAL: ", now too faint: estimated"}.get(
        target.tone, ", then lost: estimated"
    )
    if run.source and run.source.length_rad:
        size = " by ".join(f"{math.degrees(rad):.1f}°" for rad in run.source[1:3])
        answers.append(Card("Size", size, "On the sky, as an even bar, at the last heading."))
    cards = [*answers, target, *checks]
    tone = max(*(card.tone for card in cards), Tone.DOUBTFUL * bool(problems))
    return Verdict(f"Target found{lost} {found}{alarm}", Tone(tone), cards, problems)


def _not_found(run: Run, problems: list[str]) -> Verdict:
    waterfall = run.waterfall
    triggers = sum(kept.count for (_, on), kept in run.triggers.items() if on)
    headline = "No target yet" if run.live else "No target found"
    if any(name == "source_at_pole" for _, name in run.events):
        headline = "No heading: a source lies on the spin axis"
    elif run.devices.saturated:
        headline = "No heading: a source is too bright to count"
    elif not waterfall.ready_samples:
        headline += f": the instrument {'is not' if run.live else 'was never'} ready"
    elif waterfall.turns < 1:
        headline += ": the platform made less than one turn"
    elif run.rejected:
        headline += ": every pass was rejected"
    elif not triggers:
        headline += ": nothing rose above the background"
    else:
        headline += ": no trigger was clear enough for a heading"
    cards = [
        Card(
            "Searched",
            f"{figures(waterfall.turns)} turns",
            f"With {counted(int(waterfall.read.sum()), 'detector')}.",
        ),
    ]
    if triggers:
        cards.append(Card("Triggers", f"{triggers:,}", _rejected(run) or "None gave a heading."))
    if (read := (cps := waterfall.rates().cps)[np.isfinite(cps)]).size:
        cards.append(
            Card("Mean rate", f"{figures(float(read.mean()))} counts/s", "In each detector.")
        )
    if run.truth.has_target:
        cards.append(Card("Against truth", "Missed", "The scenario holds a target.", Tone.BAD))
    elif run.truth.simulated and not run.truth.trouble:
        cards.append(Card("Against truth", "Right", "The scenario holds no target.", Tone.GOOD))
    tone = Tone.BAD if run.truth.has_target else Tone.DOUBTFUL if problems else Tone.NEUTRAL
    return Verdict(headline, tone, cards, problems)


def _rejected(run: Run) -> str:
    reasons = ", ".join(f"{count:,} × {reason}" for reason, count in run.rejected.most_common(6))
    return reasons and f"Passes rejected: {reasons}."


def _target_card(run: Run) -> Card:
    waterfall, last = run.waterfall, run.headings.last
    seen = f"{counted(run.headings.count, 'heading')} in {figures(waterfall.turns)} turns"
    if last is None:
        return Card("Target", "Tracked", f"{seen}.", Tone.GOOD)
    if last.rate_cps > 0:
        seen += f", the last at {figures(last.rate_cps)} counts/s"
    unseen_s = waterfall.end_s - last.t_s
    mode = run.modes.changes[-1][1] if run.modes.changes else Mode.TRACK
    detail = f"{seen}."
    if dark_s := float(np.diff(run.unseen_s()).sum()):
        detail += f" Not seen for {dark_s / (waterfall.end_s - waterfall.start_s):.0%} of the run."
    if mode == Mode.SAFE:
        return Card("Target", "Stopped by a fault", f"{detail} It ends in safe mode.", Tone.BAD)
    if run.faint_s > last.t_s:
        return Card("Target", f"Too faint for {duration(unseen_s)}", detail)
    if mode == Mode.COAST or unseen_s > STALE_TURNS * waterfall.turn_s:
        return Card("Target", f"Unseen for {duration(unseen_s)}", detail, Tone.DOUBTFUL)
    return Card("Target", "Tracked" if run.estimates or run.tracks else "Seen", detail, Tone.GOOD)


def _orbit(run: Run, estimate: Estimate) -> _Finding:
    range_m, sigma_m = math.hypot(*estimate.hill_m), estimate.sigma_range_m
    if not (0 < range_m < math.inf and 0 < sigma_m < math.inf):
        diverged = Card("Range", "Unknown", "The filter has diverged.", Tone.BAD)
        return _Finding("by its headings", [diverged], [])
    axes = list(zip(("radial", "along track", "normal"), estimate.hill_m, strict=True))
    when = f"at {run.clock.words(estimate.t_s)}"
    true_m = float(norm(run.truth.hill_m(np.array([estimate.t_s])))[0])
    if estimate.quality == Quality.SHAPE_ONLY:
        towards = ", ".join(f"{value / range_m:+.3f} {name}" for name, value in axes)
        detail = (
            "These headings fix only the orbit's shape, so the closest approach is unknown too. "
            f"The direction is {towards}, {when}."
        )
        unknown = Card("Range", "Not observable", detail, Tone.DOUBTFUL)
        return _Finding("in direction only", [unknown], _headings_truth(run))

    place = ", ".join(f"{length(value)} {name}" for name, value in axes)
    provisional = estimate.quality == Quality.PROVISIONAL
    found = f"{length(range_m, 4)} ± {length(sigma_m, 2)}"
    detail = f"σ is {figures(100 * sigma_m / range_m, 2)}%. The target lies {place}, {when}."
    detail += " Provisional: the start-up fit is still gathering passes." * provisional
    answers = [Card("Range, ± 1σ", found, detail, Tone.DOUBTFUL if provisional else Tone.NEUTRAL)]
    checks, alarm = [], ""
    if run.approaches.last:
        closest, alarm = _closest(run, run.approaches.last)
        answers.append(closest)
    if math.isfinite(true_m):
        error_m = range_m - true_m
        errors_m = run.estimates.column("roe_m") - run.truth.roe_m(run.estimates.column("t_s"))
        within = np.mean(np.abs(errors_m) <= 3 * run.element_sigmas_m())
        detail = (
            f"{length(abs(error_m), 2)} too {'far' if error_m > 0 else 'near'}. Through the run, "
            f"{within:.0%} of element errors lie within 3σ."
        )
        answer = f"{figures(abs(error_m) / sigma_m, 2)}σ off"
        tone = consistency.truth_tone(error_m, sigma_m)
        checks.append(Card("Against truth", answer, detail, tone))
    return _Finding(f"at {found}" + ", provisionally" * provisional, answers, checks, alarm)


def _closest(run: Run, approach: ClosestApproach) -> tuple[Card, str]:
    """With a clause for the headline, if it is too near."""
    reach_m, keep_out_m = 3 * approach.sigma_range_m, run.config.filter.keep_out_m
    nearest_m = approach.range_m - reach_m
    clause = against_keep_out(nearest_m, keep_out_m)
    if keep_out_m is None and nearest_m < 0:
        clause = "; contact is not ruled out"
    too_near = nearest_m < (keep_out_m or 0)
    answer = f"{length(approach.range_m, 4)} ± {length(reach_m, 2)}"
    detail = f"The least range in the coming orbit, at {run.clock.words(approach.at_s)}"
    detail += clause if keep_out_m else "; its 3σ reaches zero" * too_near
    tone = Tone.DOUBTFUL if too_near else Tone.NEUTRAL
    return Card("Closest approach, ± 3σ", answer, f"{detail}.", tone), clause * too_near


def _bearing(az_deg: float, el_deg: float, sigma_deg: float, t_s: float) -> tuple[str, list[Card]]:
    az, el, sigma = f"{az_deg:.2f}°", f"{el_deg:.2f}°", f"{figures(sigma_deg, 2)}°"
    detail = f"Azimuth and elevation in the platform frame at {duration(t_s)}, ± {sigma} (1σ)."
    return f"at azimuth {az}, elevation {el}", [Card("Direction", f"{az}, {el}", detail)]


def _track(run: Run, track: Track) -> _Finding:
    heading, sigma_rad = np.array(track.heading), math.hypot(*track.sigma_heading)
    az_deg, el_deg = np.degrees(azimuth_elevation(heading))
    found, answers = _bearing(az_deg, el_deg, math.degrees(sigma_rad), track.t_s)
    checks = []
    errors = run.tracks.column("heading") - run.truth.direction(run.tracks.column("t_s"))
    error_rad = float(separation(heading, run.truth.direction(np.array([track.t_s]))[0]))
    if math.isfinite(error_rad):
        within = np.mean(np.abs(errors) <= 3 * run.tracks.column("sigma_heading"))
        answer = f"{figures(math.degrees(error_rad), 2)}° off"
        detail = f"Through the run, {within:.0%} of errors lie within 3σ."
        tone = consistency.truth_tone(error_rad, sigma_rad)
        checks.append(Card("Against truth", answer, detail, tone))
    return _Finding(found, answers, checks)


def _on_the_sky(source: Mapping[str, Any], spread: str) -> float:
    across_deg = source[f"{spread}_az_deg"] * math.cos(math.radians(source["el_deg"]))
    return math.hypot(across_deg, source[f"{spread}_el_deg"])


def _mean_bearing(run: Run, source: Mapping[str, Any], sources: int) -> tuple[str, list[Card]]:
    az, el = f"{source['az_deg']:.2f}°", f"{source['el_deg']:.2f}°"
    detail = (
        f"Azimuth and elevation in the platform frame: the mean of {source['headings']:,} "
        f"headings, each ± {figures(_on_the_sky(source, 'sigma'), 2)}° (1σ)."
    )
    found, question = f"at azimuth {az}, elevation {el}", "Direction"
    if sources > 1:
        found += f", with {counted(sources - 1, 'other source')}"
        question += f" of {label_of(run, source)}"
    return found, [Card(question, f"{az}, {el}", detail)]


def _headings(run: Run) -> _Finding:
    last = run.headings.items[-1]
    sigma_rad = float(norm(run.heading_sigmas_rad()[-1]))
    az_deg, el_deg, sigma_deg = np.degrees([last.az_rad, last.el_rad, sigma_rad])
    found, answers = _bearing(az_deg, el_deg, sigma_deg, last.t_s)
    if (sources := run.sources.summary()) and (main := sources[0])["headings"] > 1:
        if main["steady"]:
            found, answers = _mean_bearing(run, main, len(sources))
        tone = Tone.NEUTRAL if main["steady"] else Tone.DOUBTFUL
        scatter = f"{figures(_on_the_sky(main, 'scatter'), 2)}°"
        answers.append(Card("Scatter", scatter, f"{scatter_text(main)}.", tone))
    for other in (each for each in sources[1:] if not each["steady"]):
        scatter = f"{figures(_on_the_sky(other, 'scatter'), 2)}°"
        question = f"Scatter of {label_of(run, other)}"
        answers.append(Card(question, scatter, f"{scatter_text(other)}.", Tone.DOUBTFUL))
    if run.config.filter.method == "paper" and run.config.servicer and not run.config.prior:
        answers.append(Card("Range", "Not estimated", "The paper's filter needs a [prior]."))
    elif not on_a_bench(run.config):
        why = "It needs more headings." if run.live else "The run ended first."
        answers.append(Card("Filter", "Not started", why, Tone.DOUBTFUL))
    return _Finding(found, answers, _headings_truth(run))


def _headings_truth(run: Run) -> list[Card]:
    errors_rad = run.heading_errors_rad()
    known = np.isfinite(errors_rad).all(-1)
    if not known.any() or len(run.sources.summary()) > 1:  # truth holds one source
        return []
    rms_deg = math.degrees(math.sqrt(2 * np.mean(errors_rad[known] ** 2)))
    mean = 2 * float(np.mean((errors_rad / run.heading_sigmas_rad())[known] ** 2))
    _, tone = consistency.judge(mean, 2, *chi_square_band(2, int(known.sum()), 0.99))
    detail = f"RMS of the headings, {figures(math.sqrt(mean / 2), 2)} times their σ."
    return [Card("Against truth", f"{figures(rms_deg, 2)}° off", detail, tone)]
