"""The budget's promises, against what the flight code then does."""

import json
import math

import numpy as np
import pytest

from drivers.x123.packets import Deframer, Request, encode
from drivers.x123.spectra import decode_spectrum
from flightsw.geometry import direction, separation
from flightsw.records import Heading, Sample, Trigger
from hil.files.settings import load_scenario
from hil.runs.log import open_log
from hil.runs.navigation import Navigation
from sim.budget.outlook import Outlook
from sim.budget.photons import predict
from sim.devices.rig import Rig, equipped
from sim.devices.x123 import FULL_SCALE_KEV
from sim.world.stream import samples

SCENE = ("budget.plasma=substorm", "loop.rate_hz=1", "platform.rate_deg_s=1")


def flown(range_m, el_deg, turns, *settings):
    place = f"world.target.direction_deg=[180, {el_deg}]", f"world.target.range_m={range_m}"
    scenario = load_scenario("bench", [*SCENE, *place, "world.start_angle_deg=0.3", *settings])
    step = Navigation(scenario.flight_config(0)).step
    return [record for sample in samples(scenario, el_deg, 360 * turns) for record in step(sample)]


@pytest.fixture(scope="module")
def outlook():
    return Outlook(load_scenario("bench", SCENE))


def test_the_trigger_fades_out_at_the_detection_range(outlook):
    def share_of_turns(range_m):
        triggers = [r for r in flown(range_m, 0, 40) if type(r) is Trigger and r.on]
        return len({trigger.t_s // 360 for trigger in triggers}) / 40

    reach_m = outlook.detection_range_m
    assert share_of_turns(0.75 * reach_m) > 0.9
    assert 0.25 < share_of_turns(reach_m) < 0.85
    assert share_of_turns(1.4 * reach_m) < 0.15


@pytest.mark.parametrize(("range_m", "edge_deg"), [(60, 0), (400, 0), (100, 2)])
def test_the_heading_error_is_what_the_flight_code_achieves(range_m, edge_deg):
    edge, errors = f"world.edge_width_deg={edge_deg}", []
    for el_deg in (5, 20, 37, 53):
        true = direction(math.pi, math.radians(el_deg))
        headings = [r for r in flown(range_m, el_deg, 6, edge) if type(r) is Heading]
        errors += [separation(direction(h.az_rad, h.el_rad), true) for h in headings]
    promised = Outlook(load_scenario("bench", [*SCENE, edge])).row(range_m)["heading_error_deg"]
    assert len(errors) >= 22
    assert 1 / 1.5 < math.degrees(np.sqrt(np.mean(np.square(errors)))) / promised < 1.5


def test_the_best_band_holds_the_line_and_beats_its_neighbours(outlook):
    def reach_m(low_kev, high_kev):
        band = "detectors.1.full_scale_kev=40", f"detectors.1.band_kev=[{low_kev}, {high_kev}]"
        return Outlook(load_scenario("bench", [*SCENE, *band])).detection_range_m

    summary = outlook.summary([])
    low_kev, high_kev = summary["best_band_kev"]
    assert low_kev < 1.487 < high_kev
    best_m = reach_m(low_kev, high_kev)
    assert best_m == pytest.approx(summary["best_band_range_m"], rel=0.01)
    assert best_m > max(reach_m(1.4, 1.5), reach_m(1, 6), outlook.detection_range_m)


def test_rarer_false_alarms_cost_range(outlook):
    strict = Outlook(load_scenario("bench", [*SCENE, "detection.false_alarms_per_day=1e-6"]))
    assert strict.detection_range_m < 0.95 * outlook.detection_range_m


def test_sil_counts_what_the_budget_predicts(cli, tmp_path):
    settings = (*SCENE, "world.target.range_m=300", "world.target.direction_deg=[180, 0]")
    sets = [word for setting in settings for word in ("--set", setting)]
    budget = json.loads(cli("budget", "bench", *sets, "--range", 300, "--json").out)
    assert (
        cli("sil", "bench", *sets, "--duration", 3600, "--out", tmp_path, "--no-report").status == 0
    )

    read = [s for s in open_log(tmp_path).records(Sample) if min(s.counts) >= 0]
    counts, spans_s = np.array([s.counts for s in read]), np.array([s.span_s for s in read])
    facing = np.abs(np.degrees([s.angle_rad for s in read]) - 180) < 13
    lit_cps = budget["background_cps"] + budget["rows"][0]["target_cps"]
    for rate_cps, which in ((lit_cps, np.s_[facing, 0]), (budget["background_cps"], np.s_[:, 2:])):
        expected = rate_cps * spans_s[which].sum()
        assert expected > 3000
        assert abs(counts[which].sum() - expected) < 3 * math.sqrt(expected)


def test_the_emulated_detector_shows_the_budgets_spectrum():
    place = (
        "world.target.range_m=100",
        "world.target.direction_deg=[0, 0]",
        "world.start_angle_deg=0",
    )
    scenario = equipped(load_scenario("bench", ["budget.material=titanium", *place]))
    unit = Rig(scenario, 0, 300.0).units["detector 1"]  # the stage stays where it starts

    def ask(request, t_s):
        return Deframer().feed(unit.receive(encode(request), t_s))[0]

    ask(Request.ENABLE, 0.0)
    counts, _ = decode_spectrum(ask(Request.SPECTRUM, 300.0))
    photons = predict(scenario.budget)
    rates = photons.target_spectrum(100) + photons.background_spectrum(15)
    below = np.append(0, rates.cumsum())
    live_s = 300 / (1 + rates.sum() * scenario.world.dead_time_us * 1e-6)
    edges_kev = np.linspace(0, FULL_SCALE_KEV, 65)
    expected = live_s * np.diff(np.interp(edges_kev, photons.edges_kev, below))
    seen = counts.reshape(64, -1).sum(1)
    assert edges_kev[seen.argmax()] == pytest.approx(4.51, abs=0.32)  # titanium's Kα
    assert (np.abs(seen - expected) <= 4.5 * np.sqrt(expected + 1)).all()
