"""The brightest persistent X-ray sources, down to about a third of the Crab.

The binaries are from the catalogues of Liu, van Paradijs and van den Heuvel (high-mass, 2006, and
low-mass, 2007), as HEASARC serves them in `hmxbcat` and `lmxbcat`, with 1 Crab as 1,060 µJy. The
Crab nebula is at its pulsar. Most vary by tens of per cent, so a flux is only a first guess.
"""

from typing import NamedTuple


class CatalogueSource(NamedTuple):
    name: str
    ra_deg: float  # J2000
    dec_deg: float
    flux_crab: float  # typical, at 2-10 keV


CATALOGUE = (
    CatalogueSource("Sco X-1", 244.9795, -15.6402, 13.2),
    CatalogueSource("GX 5-1", 270.2843, -25.0785, 1.2),
    CatalogueSource("Crab", 83.6331, 22.0145, 1.0),
    CatalogueSource("GX 349+2", 256.4354, -36.4231, 0.8),
    CatalogueSource("GX 17+2", 274.0058, -14.0363, 0.7),  # listed at 1.4, twice its usual level
    CatalogueSource("GX 9+1", 270.3846, -20.5289, 0.7),
    CatalogueSource("GX 13+1", 273.6315, -17.1574, 0.5),
    CatalogueSource("GX 340+0", 251.4488, -45.6110, 0.5),
    CatalogueSource("Cyg X-1", 299.5903, 35.2016, 0.5),  # between its hard and soft states
    CatalogueSource("Cyg X-2", 326.1717, 38.3217, 0.4),
    CatalogueSource("4U 1820-30", 275.9187, -30.3611, 0.4),
    CatalogueSource("GX 3+1", 266.9833, -26.5636, 0.4),
)
