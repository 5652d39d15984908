"""Asks a unit how it is, and changes nothing."""

import statistics
from collections.abc import Sequence
from typing import NamedTuple

from drivers.x123 import procedures
from drivers.x123.channel import Channel
from drivers.x123.settings import Setting, is_keyword, number
from drivers.x123.status import Status
from flightsw.config.x123 import X123
from flightsw.errors import DeviceError

_POLLS = 10
_GAP_S = 0.05


class Probe(NamedTuple):
    status: Status
    round_trip_s: float  # of a status request
    rate_cps: float | None  # None while the MCA is disabled
    problems: tuple[str, ...]
    notes: tuple[str, ...]


def probe(channel: Channel, unit: X123, settings: Sequence[Setting] = ()) -> Probe:
    """`settings` are those that a run would send."""
    first = last = channel.run(procedures.read_status())
    trips_s = []
    for _ in range(_POLLS):
        channel.pause(_GAP_S)
        asked_s = channel.link.now()
        last = channel.run(procedures.read_status())
        trips_s.append(channel.link.now() - asked_s)
    span_s = (last.real_ms - first.real_ms) % 2**32 / 1000
    slow, fast = (last.slow - first.slow) % 2**32, (last.fast - first.fast) % 2**32
    values = channel.run(procedures.read_values("HVSE", "MCAC", "MCAS", *procedures.PRESETS))
    bias_set_v = number(values["HVSE"]) or 0.0

    problems = procedures.excess_bias(bias_set_v, unit)
    notes = procedures.unchecked_serial_number(last, unit)
    try:
        procedures.check_identity(last, unit)
        changes = procedures.band_settings(unit, last, values["MCAC"])
        changes += procedures.active_presets(values)
        if changes or unit.settings_file:
            procedures.require_plain_configure(last)
        channel.run(procedures.suited(settings))
    except DeviceError as error:
        problems.append(str(error))
    if channel.repeats:
        problems.append(f"{channel.repeats} replies were lost or corrupt: check the cable")
    states = [procedures.unfit(last, unit, bias_set_v)]
    if not is_keyword(values["MCAS"], "NORM"):
        states.append(f"MCAS={values['MCAS']}: it does not gather a normal spectrum")
    for state in filter(None, states):
        if unit.settings_file:
            notes.append(f"before its settings_file is sent, {state}")
        else:
            problems.append(state)
    if fast > 100 and slow < fast / 2:
        notes.append(
            f"dead time is {1 - slow / fast:.0%}: too many counts, or THFA is in the noise"
        )
    notes += [f"a run switches {preset} off" for preset in procedures.active_presets(values)]
    rate_cps = slow / span_s if span_s and last.counting else None
    return Probe(last, statistics.median(trips_s), rate_cps, tuple(problems), tuple(notes))
