"""Whether a fused orbit can be believed. Each check raises InputError, or returns warnings."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from flightsw.arrays import Array
from flightsw.errors import InputError
from flightsw.geometry import norm
from hil.ephemeris.orbit import roughness_left_out
from hil.fusion.observer import Observer
from hil.fusion.sightings import Sightings
from hil.fusion.smoother import Smoothed
from hil.fusion.startup import excess

_MAX_SCATTER = 3.0  # residuals, in units of the headings' own σ
_MAX_REJECTED_SHARE = 0.25
_DEPARTURE = 3  # so many rejected headings at either end are no accident
_LOOSE, _TOO_LOOSE = 0.01, 0.1  # range σ over range: a linearised σ wears thin, then fails
_REMEDIES = (
    "check each [servicer] and its epoch, or allow for a mounting error with "
    "--set filter.mounting_sigma_deg=0.2, or for a force on the target with "
    "--set filter.process_noise_m_s15=1e-4"
)


def sigma_scale(orbit: Smoothed) -> float:
    """How much wider than their σ the used headings scatter; never below one."""
    return math.sqrt(max(1.0, orbit.nis[orbit.used].mean() / 2))


def on_agreement(observers: Sequence[Observer], sightings: Sightings, orbit: Smoothed) -> list[str]:
    scatter = np.sqrt(excess(orbit.nis, sightings.observer))
    if scatter.max() > _MAX_SCATTER:
        raise InputError(
            f"{observers[sightings.observer[scatter.argmax()]].label}: no one orbit fits its "
            f"headings and the other runs' (they miss by {scatter.max():.0f} times their σ). The "
            f"runs may be of different targets. If not, {_REMEDIES}"
        )
    warnings = _departures(observers, sightings, orbit)
    for k, observer in enumerate(observers):
        if observer.config.filter.method == "paper":
            warnings.append(
                f"{observer.label}: the paper's method gives headings whose errors do not average "
                "out, so every σ is too small; replay the run with --method default."
            )
        rejected = ~orbit.used[sightings.observer == k]
        if rejected.mean() > _MAX_REJECTED_SHARE:
            raise InputError(
                f"{observer.label}: {rejected.sum()} of its {len(rejected)} headings miss the "
                f"orbit that the rest give. It may have seen two targets. If not, {_REMEDIES}"
            )
    scale = sigma_scale(orbit)
    if scale**2 > 1 + 4 / math.sqrt(orbit.used.sum()):  # four σ of the mean NIS
        warnings.append(
            f"The headings scatter {scale:.1f} times as far as their σ, and every σ is widened to "
            "match. A systematic cause, such as runs of two targets close together, leaves a "
            f"larger error: {_REMEDIES}."
        )
    return warnings


def _departures(observers: Sequence[Observer], sightings: Sightings, orbit: Smoothed) -> list[str]:
    """Rejected headings between used ones do no harm. At either end they may mean that the target
    left the orbit, and surely do if two observers agree."""
    warnings = []
    first, last = np.flatnonzero(orbit.used)[[0, -1]]
    for rows, side in ((slice(first), "before"), (slice(last + 1, None), "after")):
        witnesses = sightings.observer[rows]
        if len(witnesses) < _DEPARTURE:
            continue
        labels = [observers[k].label for k in np.unique(witnesses)]
        t_s = sightings.t_s[first if side == "before" else last]
        text = (
            f"{', '.join(labels)}: all {len(witnesses)} headings {side} t = {t_s:.0f} s miss the "
            f"orbit that the rest give. The target may have manoeuvred: {_REMEDIES}"
        )
        if len(labels) > 1:
            raise InputError(text)
        warnings.append(f"{text}.")
    return warnings


def on_parallax(observers: Sequence[Observer], states: Array, looseness: float) -> list[str]:
    """`states` are the observers', and `looseness` is the typical range σ over range."""
    if looseness <= _LOOSE:
        return []
    apart_m = norm(states[..., :3] - states[0, :, :3]).max()
    cause = (
        f"the observers, up to {apart_m:,.0f} m apart, see the target along nearly one line, or "
        "for too short a time"
    )
    if looseness <= _TOO_LOOSE:
        return [f"The range is known to only {looseness:.1%}, and its σ is rough: {cause}."]
    labels = ", ".join(observer.label for observer in observers)
    raise InputError(f"{labels}: the headings do not fix the range to {_TOO_LOOSE:.0%}: {cause}")


def on_files(observers: Sequence[Observer]) -> Iterator[str]:
    """What put a run's own orbit or attitude in doubt puts its lines of sight in doubt."""
    for observer in observers:
        servicer, own_s = observer.servicer, observer.times_s - observer.offset_s
        texts: dict[str, str] = {}
        for origin in (servicer.orbit_origin, servicer.attitude_origin):
            for caution in origin.cautions if origin else ():
                if caution.covers(own_s.min(), own_s.max()):
                    texts.setdefault(caution.name, caution.text)
        for text in filter(None, [*texts.values(), roughness_left_out(observer.config)]):
            yield f"{observer.label}: {text}"


def on_ephemerides(observers: Sequence[Observer]) -> list[str]:
    return [
        f"{observer.label}: {missing} of its headings lie outside any ephemeris, where its path "
        "is integrated and its error grows. σ allows for that roughly: give servicer.ephemeris."
        for observer in observers
        if observer.config.real_forces
        and (missing := (~observer.on_ephemeris(observer.times_s)).sum())
    ]
