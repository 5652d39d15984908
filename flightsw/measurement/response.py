"""How a detector responds to a source: its area off the axis, and the edge of its cone.

Depth is the angle by which a source lies inside the half-height line. The edge is a linear ramp, a
Gaussian step of the same variance, or a mixture of the two. A detector integrates, so each
response is the mean over the depths that its reading swept.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from flightsw.arrays import Array

# The instrument's parameters. A log efficiency for each detector follows them.
EDGE_VARIANCE = 0  # of the edge's slope, in rad²
ROUNDNESS = 1  # 0 for a ramp, 1 for a Gaussian step
COSINE_POWER = 2  # 1 for a flat detector behind a thin stop
DEAD_TIME = 3  # in seconds
CONE_ERROR = 4  # of every half-angle, in radians
NEARNESS = 5  # one over a bench source's distance, in 1/m
EFFICIENCY = 6

RAMP_VARIANCE = 1 / 12  # of a ramp's slope, over its width squared
_REACH_SIGMAS = 7.0  # further from an edge, the response is flat to 1e-12
_LEAST_SWEPT_RAD = 1e-6
_GRAZE_ROWS = 2.0  # about its nearest approach, over which a path is too curved to take as straight
_ENDS = np.array([[0.5], [-0.5]])


class EdgeResponse(NamedTuple):
    """From 0 in the dark to 1 inside, and its derivatives."""

    value: Array
    by_depth: Array
    by_variance: Array
    by_roundness: Array


def log_cosine(off_axis: Array) -> Array:
    return np.log(np.cos(np.minimum(off_axis, 1.2)))  # no cone is that wide


def along_curved_path(
    depth: Array, swept: Array, bow: Array, variance: Array, real_variance: Array
) -> tuple[Array, Array]:
    """The depth that an edge feels: a sharp one, that where it is crossed, which is not on the
    row's chord. Then, from 0 to 1, whether the row may hold both crossings of a sharp edge.
    `real_variance` is the edge's own, without the fit's blur."""
    crossed = np.minimum(depth**2 / (swept**2 + 1e-18), 0.25)
    depth = depth - bow * (crossed - 1 / 12) * swept**2 / (swept**2 + 12 * variance)
    curved = (_GRAZE_ROWS * bow) ** 2 + 1e-30
    away = np.minimum(swept**2 / curved + depth**2 / (curved + 4 * variance), 50)
    return depth, np.exp(-away) * curved / (curved + real_variance / RAMP_VARIANCE)


def edge_response(depth: Array, swept: Array, variance: Array, roundness: Array) -> EdgeResponse:
    """`variance` is that of the edge's slope, in rad², and above zero."""
    sigma, found = np.sqrt(variance), np.zeros((4, len(depth)))
    found[0] = depth > 0
    near = np.flatnonzero(np.abs(depth) < 0.5 * swept + _REACH_SIGMAS * sigma + _LEAST_SWEPT_RAD)
    swept, sigma = np.maximum(swept[near], _LEAST_SWEPT_RAD), sigma[near]
    ends = depth[near] + _ENDS * swept

    # Each form's integral over depth, that integral's slope, and its derivative by the variance.
    half = math.sqrt(3) * sigma
    across = np.minimum(np.maximum(ends / half, -1), 1)
    ramp = np.array(
        [
            half * (across + 1) ** 2 / 4 + np.maximum(ends - half, 0),
            (across + 1) / 2,
            3 * (1 - across * across) / (8 * half),
        ]
    )
    z = ends / sigma
    below, density = ndtr(z), np.exp(-0.5 * np.minimum(z * z, 200)) / math.sqrt(math.tau)
    rounded = np.array([sigma * (z * below + density), below, density / (2 * sigma)])

    ramp, rounded = ((form[:, 0] - form[:, 1]) / swept for form in (ramp, rounded))
    found[:3, near] = ramp + roundness[near] * (rounded - ramp)
    found[3, near] = rounded[0] - ramp[0]
    return EdgeResponse(found[0].clip(0, 1), found[1], found[2], found[3])
