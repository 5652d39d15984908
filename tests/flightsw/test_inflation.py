"""Each mechanism stays out of the way of honest data, and measures a real excess."""

import numpy as np
import pytest
from scipy.stats import chi2

from flightsw import inflation
from flightsw.records import Consistency, Residual
from hil.report.consistency import innovations_card
from hil.report.page import Tone
from tests.support.navigation import Navigated

PRECISION = 1e6  # of an edge, in 1/rad²


def misfit(*each_chi2):
    return inflation.EdgeMisfit(np.full(len(each_chi2), PRECISION), np.array(each_chi2))


@pytest.mark.parametrize("excess", [1, 9])
def test_each_factor_is_the_excess_variance_or_one(excess):
    random, edges = np.random.default_rng(0), inflation.EdgeScatter()
    innovations = inflation.InnovationScatter()
    for across, up in random.normal(0, excess**0.5, (200, 2)):
        edges.add(misfit(across**2, up**2))
        innovations.add(complex(across, up) / innovations.factor**0.5)
    fit = inflation.fit_inflation(excess * random.chisquare(200), 200)
    factors = [1 + edges.variance * PRECISION, innovations.factor, fit]
    assert factors == pytest.approx([excess] * 3, rel=0.35 if excess > 1 else 0)


def test_a_pass_far_worse_than_usual_is_widened_and_one_worse_still_is_poor():
    def judged(total_chi2, usual=0.0):
        variance, poor = inflation.edge_variance(misfit(total_chi2, 0), usual / PRECISION)
        return variance * PRECISION, poor

    assert judged(chi2.isf(1e-3, 2)) == (0, False)
    assert judged(chi2.isf(1e-3, 2), usual=2) == (pytest.approx(2), False)
    assert judged(35) == (pytest.approx(35 / chi2.median(2), rel=0.3), False)
    assert judged(200)[1] and not judged(200, usual=20)[1]


def test_three_sigma_reaches_the_tail_of_a_skewed_range():
    ranges_m, weights = np.array([100.0, 200.0, 2000.0]), np.array([0.6, 0.39, 0.01])
    mean_m = weights @ ranges_m
    variance = inflation.tail_inflation(ranges_m, weights) * weights @ (ranges_m - mean_m) ** 2
    assert mean_m + 3 * variance**0.5 == pytest.approx(2000)


def test_widening_is_recorded_with_the_nis_that_it_hid():
    def wobbling(stream):  # an angle error that changes from one turn to the next
        offsets = np.random.default_rng(1).normal(0, np.radians(0.075), 100)
        return (s._replace(angle_rad=s.angle_rad + offsets[int(s.t_s / 720)]) for s in stream)

    settings = "loop.rate_hz=0.25", "filter.gate_sigma=30", "world.start_angle_deg=0"
    run = Navigated("case2", *settings, orbits=0.7, spoil=wobbling)
    late, residuals = run.of(Consistency)[-25:], run.of(Residual)[-25:]
    nis, raw_nis = np.mean([r.nis for r in residuals]), np.mean([c.raw_nis for c in late])
    assert min(c.innovation_inflation for c in late) > 4
    assert nis < 3 and raw_nis > 2 * nis
    assert innovations_card(2.0, 25, raw_nis).tone == Tone.DOUBTFUL
