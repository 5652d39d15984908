"""Linearised relative orbit elements: the constants of the Clohessy-Wiltshire solution.

Bennett and Schaub, "Relative Motion Estimation Using Rectilinear and Curvilinear Linearized
Relative Orbit Elements", AAS 16-336.

The six elements are (A1, A2, x_off, y_off, B1, B2), in metres. A phase is the mean motion times
the time since the elements' epoch. Coordinates are (radial, along track, normal): straight Hill
axes in the rectilinear form; height, arc length and height above the plane in the curvilinear.
"""

import math

import numpy as np

from flightsw.arrays import Array


def position_matrix(phase: float) -> Array:
    """(3, 6), from elements to coordinates."""
    c, s = math.cos(phase), math.sin(phase)
    radial, along = (c, -s, 1, 0, 0, 0), (-2 * s, -2 * c, -1.5 * phase, 1, 0, 0)
    return np.array([radial, along, (0, 0, 0, 0, c, -s)])


def velocity_matrix(phase: float) -> Array:
    """(3, 6), from elements to the coordinates' change per radian of phase."""
    c, s = math.cos(phase), math.sin(phase)
    radial, along = (-s, -c, 0, 0, 0, 0), (-2 * c, 2 * s, -1.5, 0, 0, 0)
    return np.array([radial, along, (0, 0, 0, 0, -s, -c)])


def hill_position(elements: Array, phase: float, radius_m: float | None) -> tuple[Array, Array]:
    """And its Jacobian by the elements. A radius makes the coordinates curvilinear."""
    matrix = position_matrix(phase)
    if radius_m is None:
        return matrix @ elements, matrix
    position, jacobian = straightened(matrix @ elements, radius_m)
    return position, jacobian @ matrix


def roe_matrix(latitude_rad: float) -> Array:
    """(6, 6), to a × (δa, δλ, δex, δey, δix, δiy) at the epoch, where the servicer has this mean
    argument of latitude."""
    c, s = math.cos(latitude_rad), math.sin(latitude_rad)
    matrix = np.zeros((6, 6))
    matrix[:2, 2:4] = np.eye(2)
    matrix[2:4, :2] = ((-c, -s), (-s, c))
    matrix[4:, 4:] = ((s, -c), (-c, -s))
    return matrix


def straightened(coordinates: Array, radius_m: float) -> tuple[Array, Array]:
    """From curvilinear coordinates about an orbit of this radius: Hill position and Jacobian."""
    height, angle = coordinates[0], coordinates[1] / radius_m
    c, s = np.cos(angle), np.sin(angle)
    stretch = 1 + height / radius_m
    sag = 2 * radius_m * np.sin(angle / 2) ** 2  # r (1 - cos), without the cancellation
    position = np.array([height * c - sag, (radius_m + height) * s, coordinates[2]])
    return position, np.array([(c, -stretch * s, 0), (s, stretch * c, 0), (0, 0, 1)])
