"""Whether each state of an ephemeris follows from the one before. What this finds is only ever
reported: an ephemeris is too rough to give the filter a burn."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from flightsw.amendments import burn_left_out
from flightsw.arrays import Array
from flightsw.config.orbit import (
    BURN_SLACK_S,
    LONGEST_STEP_ORBITS,
    UNLISTED_BURN,
    Caution,
    Manoeuvre,
)
from flightsw.constants import EARTH_RADIUS_M
from flightsw.dynamics.roe import hill_axes
from flightsw.geometry import apply, norm
from hil.ephemeris import coasting
from hil.exchange.timescales import shown

_LEAST_BURN_M_S = 2e-3  # velocities are often written to 1 mm/s
_LEAST_JUMP_M = 1000.0
_WRONG_FRAME_M_S = 20.0  # the Earth's turning is worth hundreds
_BURN_TOLERANCE = 0.25
_LONGEST_BURN = 0.02  # of an orbit, for one that is listed as an impulse
_RINGING_STEPS = 4  # how far a spline carries a bad row


class Steps:
    """The steps between rows of t_s and state."""

    def __init__(self, table: Array) -> None:
        self._t_s, before, after = table[:, 0], table[:-1, 1:], table[1:, 1:]
        self._step_s = step_s = np.diff(self._t_s)
        self._period_s = coasting.period_s(before)
        self._short = step_s <= LONGEST_STEP_ORBITS * self._period_s
        miss = (after - coasting.coast(before, step_s)) * self._short[:, None]
        self._dv = apply(hill_axes(after), miss[:, 3:])
        self._miss_m, speed = norm(miss[:, :3]), norm(self._dv)

        # Bounds, in m/s², on what J2 leaves out: other harmonics and drag; the Sun and Moon.
        radii = norm(before[:, :3]), norm(after[:, :3])
        low = np.minimum(*radii)
        long = step_s > 0.1 * coasting.circular_period_s(before)
        low[long] = coasting.perigee_m(before[long])
        explained = step_s * (1e-3 * (EARTH_RADIUS_M / low) ** 4 + 5e-13 * np.maximum(*radii))
        self._jump_m = np.maximum(self._miss_m - (speed + explained) * step_s, 0)
        moving = self._short & (step_s > 0)
        noise = 5 * np.median(np.maximum(speed - explained, 0)[moving]) if moving.sum() > 4 else 0
        # A new solution moves the velocity by about the mean motion times its move in position.
        refit = 3 * 2 * np.pi / self._period_s * self._jump_m
        self._allowed = _LEAST_BURN_M_S + explained + noise + refit
        self._explained = explained
        self._burns = speed > self._allowed
        self.smooth = ~self._burns & (self._jump_m < _LEAST_JUMP_M)

    def slip_m_s(self) -> float | None:
        """By how much the velocities typically fail to give the positions, if that is absurd."""
        steps = self._short & (self._step_s > 0)
        if not steps.any() or np.median(self._miss_m[steps]) < 10:
            return None
        slip = float(np.median(self._miss_m[steps] / self._step_s[steps]))
        return slip if slip > _WRONG_FRAME_M_S else None

    def cautions(self, epoch: datetime, listed: Sequence[Manoeuvre]) -> Iterator[Caution]:
        jumps = self._jump_m >= _LEAST_JUMP_M
        for first, end in _runs(jumps):
            from_s, until_s = self._t_s[[first, end]]
            text = (
                f"The servicer's ephemeris jumps by {self._jump_m[first:end].max() / 1e3:.3g} km "
                f"at {shown(epoch, until_s)}: check its states and times there."
            )
            reach_s = _RINGING_STEPS * self._step_s[first:end].max()
            yield Caution(
                name="ephemeris_jump", text=text, from_s=from_s - reach_s, until_s=until_s + reach_s
            )
        for first, end in _runs(self._burns & ~jumps):
            if self._t_s[end] > 0 or self._t_s[first] == 0:
                yield from self._on_burn(first, end, epoch, listed)
        yield from [burn_left_out(burn, "ephemeris") for burn in listed if self._lacks(burn)][:1]

    def _lacks(self, burn: Manoeuvre) -> bool:
        """Whether the steps around a listed burn clearly have no room for it."""
        k = int(np.searchsorted(self._t_s, burn.t_s)) - 1
        if not 0 <= k < len(self._step_s):
            return False
        reach_s = _LONGEST_BURN / 2 * self._period_s[k]
        near = (self._t_s[1:] >= burn.t_s - reach_s) & (self._t_s[:-1] <= burn.t_s + reach_s)
        room = norm(self._dv[near]).sum() + self._explained[near].sum() + _LEAST_BURN_M_S
        inside = self._t_s[-1] > burn.t_s + reach_s and self._short[near].all()
        return bool(inside and room < norm(np.array(burn.dv_m_s)) / 2)

    def _on_burn(
        self, first: int, end: int, epoch: datetime, listed: Sequence[Manoeuvre]
    ) -> Iterator[Caution]:
        from_s, until_s = self._t_s[[first, end]]
        dv = self._dv[first:end].sum(axis=0)
        when = f"at t = {from_s:.10g} s"
        if until_s > from_s:
            when = f"between t = {from_s:.10g} s and {until_s:.10g} s"
        seen = (
            f"The servicer's ephemeris changes velocity by {norm(dv):.3g} m/s {when} "
            f"({shown(epoch, from_s)}), about {_vector(dv)} in its Hill frame"
        )
        near = [
            b.dv_m_s for b in listed if from_s - BURN_SLACK_S <= b.t_s <= until_s + BURN_SLACK_S
        ]
        if not near:
            text = f"{seen}, but servicer.manoeuvres has no burn then: list it, with "
            text += f"servicer.epoch = {shown(epoch)}."
            yield Caution(name=UNLISTED_BURN, text=text, from_s=from_s, until_s=until_s)
        elif end == first + 1 and until_s - from_s < _LONGEST_BURN * self._period_s[first]:
            told = np.sum(near, axis=0)
            if norm(dv - told) > _BURN_TOLERANCE * norm(dv) + self._allowed[first]:
                text = f"{seen}, but servicer.manoeuvres says {_vector(told)}: check which holds."
                yield Caution(name="burn_differs", text=text, from_s=from_s, until_s=until_s)


def _runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """The first index of each run of true values, and the one past its end."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _vector(dv_m_s: Array) -> str:
    return f"[{', '.join(f'{round(each, 4) + 0:.3g}' for each in dv_m_s.tolist())}]"
