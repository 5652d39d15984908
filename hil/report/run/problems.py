"""What went wrong in a run, and what has cleared: a sentence for each kind of trouble."""

import math
from collections.abc import Iterator

from flightsw.records import Condition, Level
from hil.report.run.run import Run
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
    cleared = run.standing.cleared()
    for (level, name), events in run.events.items():
        if level >= Level.WARNING and name not in (*_SAID_ELSEWHERE, *cleared):
            event = events.last if name in _STANDING else events.first[0]
            yield event.t_s, sentence(event.text, events.count)
    if nearest := run.standing.close_pass:
        place = f"{length(math.hypot(*nearest.hill_m))} ± {length(nearest.sigma_range_m, 2)}"
        yield nearest.t_s, f"the target was at {place}, within or near the keep-out distance."


def list_cleared(run: Run) -> list[str]:
    kinds, when = {name: events for (_, name), events in run.events.items()}, run.clock.words

    def words(name: str) -> tuple[str, str]:
        """What was warned of, and what became of it."""
        if name == "no_target":
            found = kinds.get("target_acquired")
            if found and found.last.t_s > kinds[name].last.t_s:
                return "no target had been found", f"One was found at {when(found.last.t_s)}"
            return "no target had been found", "One was seen later"
        if name == "range_unobservable":
            return "range was not observable", "It is now"
        if name == "keep_out_unknown":
            return "there was no range to hold against the keep-out distance", "There is now"
        warning = "an approach within the keep-out distance could not be ruled out"
        return warning, f"It was ruled out at {when(kinds['keep_out_clear'].last.t_s)}"

    timed = sorted(
        (kinds[n].first[0].t_s, *words(n), kinds[n].count) for n in run.standing.cleared()
    )
    return [
        f"At {when(t_s)}: {warning}{f' ({count:,} times)' * (count > 1)}. {outcome}."
        for t_s, warning, outcome, count in timed
    ]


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
