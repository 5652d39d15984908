"""What went wrong in a run, and what has cleared: a sentence for each kind of trouble."""

import math
from collections.abc import Iterator

from flightsw.records import Condition, Event, Level, Quality
from hil.report.run.run import Run, near_end_m
from hil.report.wording import counted, duration, length
from hil.runs.devices import TOO_BRIGHT
from hil.runs.tally import NEGLIGIBLE_SHARE

_LISTED_DAMAGE = 5
# The headline, a Health record or a Timing record already says what these do.
_SAID_ELSEWHERE = ("no_target", "device_suspect", "device_failed", "overrun")
_STANDING = ("keep_out", "keep_out_unknown", "range_unobservable")  # each holds until it clears


def list_problems(run: Run) -> list[str]:
    timed = [f"At {run.clock.words(t_s)}: {text}" for t_s, text in sorted(_incidents(run))]
    return [*_of_the_files(run), *timed, *_of_the_readings(run)]


def _of_the_files(run: Run) -> Iterator[str]:
    log = run.log
    for damage in log.damage[:_LISTED_DAMAGE]:
        yield f"The log is damaged at {damage}."
    if log.damaged_places > _LISTED_DAMAGE:
        yield f"It is damaged in {counted(log.damaged_places - _LISTED_DAMAGE, 'more place')}."
    if not log.finished and not run.live:
        yield "The log was not closed: the run was killed, or is still going."
    if run.truth.trouble:
        yield f"Truth is left out. {run.truth.trouble}."


def _incidents(run: Run) -> Iterator[tuple[float, str]]:
    def sentence(text: str, count: int) -> str:
        return f"{text.rstrip('.')}." + f" ({count - 1:,} more like it.)" * (count > 1)

    for (device, condition), faults in run.faults.items():
        first, failed = faults.first[0], condition == Condition.FAILED
        text = f"{device} {'failed' if failed else 'became suspect'}: {first.cause}"
        yield first.t_s, sentence(text, faults.count)
    if outages := run.devices.ended_outages():
        start_s, end_s = outages[0]
        text = f"an outage of {duration(end_s - start_s)}, with no data until the run was resumed"
        yield start_s, sentence(text, len(outages))
    cleared = [name for name, _, _ in _cleared(run)]
    for (level, name), events in run.events.items():
        if level >= Level.WARNING and name not in (*_SAID_ELSEWHERE, *cleared):
            event = events.last if name in _STANDING else events.first[0]
            yield event.t_s, sentence(event.text, events.count)
    if (nearest := run.nearest) and _came_within_keep_out(run):
        place = f"{length(math.hypot(*nearest.hill_m))} ± {length(nearest.sigma_range_m, 2)}"
        yield nearest.t_s, f"the target was at {place}, within or near the keep-out distance."


def _came_within_keep_out(run: Run) -> bool:
    return near_end_m(run.nearest) < (run.config.filter.keep_out_m or -math.inf)


def _cleared(run: Run) -> Iterator[tuple[str, float, str]]:
    """The name and first time of each warning that no longer holds, and a sentence on it."""
    kinds = {name: events for (_, name), events in run.events.items()}

    def after(name: str, *others: str) -> Event | None:
        """The last of the others, if it follows the last warning of that name."""
        latest = max((kinds[each].last for each in others if each in kinds), default=None)
        return latest if latest and name in kinds and latest.t_s > kinds[name].last.t_s else None

    def said(name: str, warning: str, outcome: str) -> tuple[str, float, str]:
        t_s, count = kinds[name].first[0].t_s, kinds[name].count
        return name, t_s, f"{warning}{f' ({count:,} times)' * (count > 1)}. {outcome}."

    heading, estimate, when = run.headings.last, run.estimates.last, run.clock.words
    if "no_target" in kinds and heading and heading.t_s > kinds["no_target"].last.t_s:
        found = after("no_target", "target_acquired")
        outcome = f"One was found at {when(found.t_s)}" if found else "One was seen later"
        yield said("no_target", "no target had been found", outcome)
    ranged = estimate and estimate.quality != Quality.SHAPE_ONLY
    if ranged and "range_unobservable" in kinds:
        yield said("range_unobservable", "range was not observable", "It is now")
    if ranged and after("keep_out_unknown", "keep_out", "keep_out_clear"):
        warning = "there was no range to hold against the keep-out distance"
        yield said("keep_out_unknown", warning, "There is now")
    # A target that did come that near is not forgotten because it left again.
    if (clear := after("keep_out", "keep_out_clear")) and not _came_within_keep_out(run):
        warning = "an approach within the keep-out distance could not be ruled out"
        yield said("keep_out", warning, f"It was ruled out at {when(clear.t_s)}")


def list_cleared(run: Run) -> list[str]:
    timed = sorted(each[1:] for each in _cleared(run))
    return [f"At {run.clock.words(t_s)}: {text}" for t_s, text in timed]


def _of_the_readings(run: Run) -> Iterator[str]:
    yield from (text for share, text in _losses(run) if share > NEGLIGIBLE_SHARE)
    for k, cause in run.readings.dead().items():
        yield f"Detector {k + 1} {cause}."
    if run.devices.saturated:
        dazzled = ", ".join(sorted(run.devices.saturated))
        yield f"A source was too bright for {dazzled}: {TOO_BRIGHT}."


def list_remarks(run: Run) -> list[str]:
    """Losses too small to matter."""
    return [text for share, text in _losses(run) if share <= NEGLIGIBLE_SHARE]


def _losses(run: Run) -> Iterator[tuple[float, str]]:
    waterfall, cycles = run.waterfall, run.waterfall.ready_samples
    if run.missed_cycles:
        share = run.missed_cycles / (run.missed_cycles + waterfall.samples)
        yield share, f"The loop missed {counted(run.missed_cycles, 'cycle')} ({share:.2%})."
    enabled = [k for k, detector in enumerate(run.config.detectors) if detector.enabled]
    if lost := [f"{n:,} from detector {k + 1}" for k in enabled if (n := waterfall.missing[k])]:
        share = waterfall.missing[enabled].max() / cycles
        yield share, f"Readings missing, of {cycles:,} each: {', '.join(lost)}."
