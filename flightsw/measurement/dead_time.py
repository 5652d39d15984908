"""Paralysable dead time: recorded = true × exp(-true × dead time).

Knoll, "Radiation Detection and Measurement", chapter 4.
"""

from scipy.special import lambertw

MOST_LOAD = 0.3  # recorded rate × dead time peaks at 1/e, where it tells nothing


def log_loss(load: float) -> float:
    """ln(true / recorded), from the recorded rate times the dead time."""
    return -float(lambertw(-min(load, MOST_LOAD)).real)
