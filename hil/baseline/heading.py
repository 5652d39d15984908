"""The paper's heading: a pseudo-inverse over one revolution's triggers, the target held still."""

import math

import numpy as np

from flightsw.arrays import Array
from flightsw.geometry import unit


def pseudo_inverse_heading(
    boresights: Array, cosines: Array, previous: Array | None = None, rank: int = 3
) -> Array:
    """The unit vector h that best meets boresights @ h = cosines, using at most `rank` of their
    singular values.

    Rank two leaves two unit vectors. The one nearer `previous` is taken, or without it the
    solution of least norm, which lies between them.
    """
    left, values, right = np.linalg.svd(boresights)
    rank = min(rank, int((values > 1e-9 * values[0]).sum()))
    heading = (cosines @ left[:, :rank] / values[:rank]) @ right[:rank]
    if rank == 2 and previous is not None:
        aside = math.sqrt(max(1 - heading @ heading, 0.0))
        heading += math.copysign(aside, right[2] @ previous) * right[2]
    return unit(heading)
