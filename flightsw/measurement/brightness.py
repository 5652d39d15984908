"""The range that a pass's count rate implies."""

import math

from flightsw.config.navigation import Brightness
from flightsw.measurement.dead_time import MOST_LOAD, log_loss
from flightsw.records import Heading

_DEAD_TIME_SIGMA = 0.2  # its fractional σ


def apparent_log_range(
    heading: Heading, source: Brightness, dead_time_us: float
) -> tuple[float, float] | None:
    """The logarithm of range (m), were the strength as configured, and its σ for this pass.
    None if the rate is too faint or too near saturation to tell."""
    load = heading.rate_cps * dead_time_us * 1e-6
    if not heading.rate_cps > 3 * heading.sigma_rate_cps > 0 or load > MOST_LOAD:
        return None
    loss = log_loss(load)
    counting = math.hypot(heading.sigma_rate_cps / heading.rate_cps, _DEAD_TIME_SIGMA * loss)
    log_rate = math.log(heading.rate_cps / source.rate_cps) + loss
    sigma = math.hypot(counting / (1 - loss), source.scatter)
    return math.log(source.range_m) - log_rate / 2, sigma / 2
