import re

import erfa
import numpy as np
import pytest

from flightsw.catalogue import CATALOGUE


@pytest.mark.parametrize("source", [s for s in CATALOGUE if s.name.startswith("GX")], ids=str)
def test_a_gx_source_is_at_the_galactic_coordinates_in_its_name(source):
    named = [float(part) for part in re.findall(r"[+-]?\d+", source.name)]
    galactic = np.degrees(erfa.icrs2g(*np.radians([source.ra_deg, source.dec_deg])))
    assert galactic == pytest.approx(named, abs=1.0)


def test_the_best_known_are_at_their_published_galactic_coordinates():
    places = {s.name: np.degrees(erfa.icrs2g(*np.radians(s[1:3]))) for s in CATALOGUE}
    assert places["Sco X-1"] == pytest.approx([359.094, 23.784], abs=0.002)
    assert places["Crab"] == pytest.approx([184.5575, -5.7843], abs=0.001)
    assert places["Cyg X-1"] == pytest.approx([71.3350, 3.0668], abs=0.001)
