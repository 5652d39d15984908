"""What a person types or sends, and what a run makes of it."""

import json

import numpy as np
import pytest

import hil
from flightsw.dynamics import brouwer
from flightsw.dynamics.motion import dynamics_of
from flightsw.records import Action, Event, Level
from hil.files.settings import load_config
from hil.runs.log import open_log
from hil.uplink.words import parse
from tests.support.orbit_files import (
    EPOCH,
    GEO,
    at,
    flown,
    header,
    keywords,
    metadata,
    oem,
    segment,
    state_vector,
)

TIMES_S = np.arange(0.0, 3601.0, 600.0)
TYPED = {"position_km": GEO[:3], "velocity_km_s": GEO[3:]}
ASIDE = np.array([2.0, 0, 0, 0, 0, 0])


def opm(t_s, state, burn_s=None):
    burn = {"MAN_EPOCH_IGNITION": at(burn_s or 0), "MAN_DURATION": 0, "MAN_DELTA_MASS": -1}
    burn |= {"MAN_REF_FRAME": "RTN", "MAN_DV_1": 0, "MAN_DV_2": 1e-3, "MAN_DV_3": 0}
    text = header("OPM") + keywords(metadata() | state_vector(t_s, state))
    return text + keywords(burn) * bool(burn_s)


def settings(**servicer):
    return {f"servicer.{key}": value for key, value in {"epoch": EPOCH, **servicer}.items()}


def states_km(config, t_s):
    return brouwer.to_state(dynamics_of(config).servicer.elements(t_s)) / 1e3


def warned(navigator, *times_s):
    events = (navigator.step(t_s, 0, [0] * 6).get("events", []) for t_s in times_s)
    return [each["name"] for some in events for each in some if each["level"] == "warning"]


def test_a_burns_time_takes_units():
    typed = {"5m": 300, "1h30m": 5400, "0s": 0, "0": 0, "-5": -5, "−1e2": -100, "12.5": 12.5}
    assert {w: parse(["burn", "0", "1", "0", "at", w], None)[0].values[3] for w in typed} == typed


@pytest.mark.parametrize("word", ["", "5km", "nan", "2026-03-20"])
def test_a_doubtful_time_is_refused(word):
    with pytest.raises(hil.InputError, match="is not a time"):
        parse(["burn", "0", "1", "0", "at", word], None)


def test_a_home_of_no_user_is_a_missing_file():
    with pytest.raises(hil.InputError, match="no-such-user"):
        hil.open_run("~no-such-user/run")
    with pytest.raises(hil.InputError, match="no-such-user"):
        hil.Navigator(settings=settings(ephemeris="~no-such-user/s.oem"))
    with pytest.raises(hil.InputError, match="no-such-user"):
        hil.Navigator(settings=settings(**TYPED)).send("ephemeris ~no-such-user/s.oem")


@pytest.mark.parametrize("has_rows", [False, True])
def test_one_state_holds_from_its_time_on_as_in_a_config(cli, tmp_path, has_rows):
    state = flown(GEO, 2000)[0] + ASIDE
    (file := tmp_path / "s.opm").write_text(opm(2000, state, burn_s=5000))
    (tmp_path / "s.oem").write_text(oem(segment(TIMES_S, flown(GEO, TIMES_S))))
    orbit = {"ephemeris": tmp_path / "s.oem"} if has_rows else TYPED
    with hil.Navigator(settings=settings(**orbit), out=tmp_path / "run") as navigator:
        warned(navigator, 1, 2500)
        navigator.send(f"ephemeris {file}")
        assert warned(navigator, 3000) == ["ephemeris_left"]
    log = open_log(tmp_path / "run")
    listed = load_config(None, [f"servicer.epoch={at(0)}Z", f"servicer.ephemeris={file}"])
    sent = log.amended_config
    assert [(b.t_s, b.dv_m_s) for b in sent.servicer.manoeuvres] == [(5000, (0, 1, 0))]
    assert sent.servicer.states[-1] == pytest.approx([2000, *state], abs=1e-5)
    for config, t_s, km in ((log.config, [0, 900, 1999], 5e-3), (listed, [2001, 9000], 1e-4)):
        np.testing.assert_allclose(states_km(sent, t_s), states_km(config, t_s), 0, km)
    assert cli("replay", log.path, "--verify").status == 0


def test_one_state_may_be_old_but_not_far_ahead_or_another_crafts(tmp_path):
    navigator = hil.Navigator(settings=settings(**TYPED))

    def send(t_s, state):
        (tmp_path / "s.opm").write_text(opm(t_s, state))
        return navigator.send(f"ephemeris {tmp_path / 's.opm'}")["acknowledgements"][-1]

    with pytest.raises(hil.InputError, match="one orbit from now"):
        send(90_000, flown(GEO, 90_000)[0])
    with pytest.raises(hil.InputError, match="another craft"):
        send(600, GEO)
    navigator.step(100_000, 0, [0] * 6)
    assert send(600, flown(GEO, 600)[0])["accepted"] and send(-600, flown(GEO, -600)[0])["accepted"]


def test_an_ephemeris_may_begin_long_after_the_run_did(tmp_path):
    for name, t_s in (("old", TIMES_S), ("new", TIMES_S + 200_000)):
        (tmp_path / f"{name}.oem").write_text(oem(segment(t_s, flown(GEO, t_s))))
    navigator = hil.Navigator(settings=settings(ephemeris=tmp_path / "old.oem"))
    navigator.step(200_000, 0, [0] * 6)
    assert navigator.send(f"ephemeris {tmp_path / 'new.oem'}")["acknowledgements"][-1]["accepted"]
    assert warned(navigator, 202_000) == []


def test_an_element_set_is_sent_as_rows(tmp_path):
    fields = {"EPOCH": at(0), "MEAN_MOTION": 1.0027, "BSTAR": 0, "ECCENTRICITY": 0}
    angles = ("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
    (file := tmp_path / "s.json").write_text(json.dumps(fields | dict.fromkeys(angles, 5)))
    navigator = hil.Navigator(settings=settings(ephemeris=file))
    navigator.step(200_000, 0, [0] * 6)
    assert navigator.send(f"ephemeris {file}")["acknowledgements"][-1]["accepted"]


@pytest.mark.parametrize(("first_s", "warnings"), [(500, []), (900, ["attitude_missing"])])
def test_a_later_attitude_is_missing_only_in_a_gap(tmp_path, first_s, warnings):
    for name, times_s in (("old", (0, 300, 600)), ("new", (first_s, 1200, 1500))):
        rows = "".join(f"{t_s},1,0,0,0\n" for t_s in times_s)
        (tmp_path / f"{name}.csv").write_text(f"t_s,qw,qx,qy,qz\n{rows}")
    navigator = hil.Navigator(settings=settings(**TYPED, attitude_file=tmp_path / "old.csv"))
    navigator.step(1, 0, [0] * 6)
    navigator.send(f"attitude {tmp_path / 'new.csv'}")
    assert warned(navigator, 2, 550) == []
    assert warned(navigator, 700, 1000) == warnings


def test_results_that_come_while_a_refused_file_goes_in_are_not_lost(tmp_path, monkeypatch):
    navigator = hil.Navigator(settings=settings(**TYPED))
    step, result = navigator._navigation.step, Event(0.0, Level.INFO, "backlog", "", True)

    def busy(given):
        return step(given) + [result] * (getattr(given, "action", None) == Action.LOAD)

    monkeypatch.setattr(navigator._navigation, "step", busy)
    (tmp_path / "s.opm").write_text(opm(600, GEO))
    with pytest.raises(hil.InputError, match="another craft"):
        navigator.send(f"ephemeris {tmp_path / 's.opm'}")
    assert "backlog" in [event["name"] for event in navigator.step(1, 0, [0] * 6)["events"]]
