"""The Earth, and its distance from the Sun."""

MU_M3_S2 = 3.986004418e14
EARTH_RADIUS_M = 6378137.0
J2 = 1.08262668e-3
AU_M = 1.495978707e11
