import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.errors import InputError
from hil.files.settings import load_config, load_scenario, override
from sim.world.formation import coast
from tests.support.runs import mutated

EPOCH = datetime(2026, 3, 20, 12, tzinfo=UTC)
STATE = np.array([-21e6, 33e6, 2.5e6, -2200.0, -1500.0, 480.0])
TIMES_S = np.arange(0.0, 3001.0, 300.0)
VECTOR = (
    f"position_km = {(STATE[:3] / 1e3).tolist()}\nvelocity_km_s = {(STATE[3:] / 1e3).tolist()}\n"
)


def oem_text(time_system="UTC", ahead_s=0.0, form="%Y-%m-%dT%H:%M:%S.%f"):
    rows = (
        f"{EPOCH + timedelta(seconds=t_s + ahead_s):{form}} {' '.join(map(str, state / 1e3))}\n"
        for t_s, state in zip(TIMES_S, coast(STATE, TIMES_S), strict=True)
    )
    return (
        "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2026-01-01T00:00:00\nORIGINATOR = TEST\n\n"
        "META_START\nOBJECT_NAME = S\nOBJECT_ID = 2026-001A\nCENTER_NAME = Earth\n"
        f"REF_FRAME = EME2000\nTIME_SYSTEM = {time_system}\nMETA_STOP\n\nCOMMENT a = 1\n"
        f"{''.join(rows)}COVARIANCE_START\nEPOCH = 2026-03-20T12:00:00\n1.0\nCOVARIANCE_STOP\n"
    )


@pytest.fixture
def servicer(tmp_path):
    def load(table, oem=None):
        (tmp_path / "s.oem").write_bytes(oem if isinstance(oem, bytes) else (oem or "").encode())
        (tmp_path / "c.toml").write_text(f"[servicer]\n{table}")
        return load_config(tmp_path / "c.toml").servicer

    return load


def miss_m(servicer, state, start_s=0.0):
    """Against numerical integration, for an hour from t = 0."""
    times_s = np.array([1.0, 1800.0, 3600.0])
    flown = ServicerOrbit(servicer).pose(times_s).position
    return np.linalg.norm(flown - coast(state, start_s + times_s)[:, :3], axis=1).max()


@pytest.mark.parametrize("state", [STATE, np.array([42164e3, 0, 0, 0, 3074.66, 0])])
def test_a_state_vector_becomes_mean_elements(servicer, state):
    km = (state / 1e3).tolist()
    found = servicer(
        f"position_km = {km[:3]}\nvelocity_km_s = {km[3:]}\nepoch = 2026-03-20T12:00:00"
    )
    assert found.epoch == EPOCH
    assert miss_m(found, state) < 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"form": "%Y-%jT%H:%M:%SZ"},
        {"time_system": "TT", "ahead_s": 69.184},
        {"time_system": "GPS", "ahead_s": 18},
    ],
)
def test_an_oem_gives_the_orbit_at_its_first_state_or_at_the_epoch(servicer, options):
    first = servicer('oem = "s.oem"', oem_text(**options))
    assert (first.epoch, miss_m(first, STATE) < 1) == (EPOCH, True)
    assert first.states[0] == pytest.approx([0, *STATE / 1e3])
    later = servicer('oem = "s.oem"\nepoch = 2026-03-20T12:21:40Z', oem_text(**options))
    assert miss_m(later, STATE, 1300.0) < 1


@pytest.mark.parametrize(
    ("table", "edit", "message"),
    [
        (VECTOR, None, "needs position_km, velocity_km_s and epoch"),
        (VECTOR + "e = 0.1", None, "position_km and e both give the orbit"),
        ("position_km = [1, 2]", None, "position_km should be three numbers"),
        ("position_km=[7e6,0,0]\nvelocity_km_s=[0,7500,0]\nepoch=2026-03-20", None, "escapes"),
        ("position_km=[7e3,0,0]\nvelocity_km_s=[0,1,0]\nepoch=2026-03-20", None, "hits the Earth"),
        ("position_km=[0,0,0]\nvelocity_km_s=[0,0,0]\nepoch=2026-03-20", None, "impossible orbit"),
        ('oem = "s.oem"\nepoch = 2026-03-21T12:00:00Z', None, "no state within an hour"),
        ('oem = "s.oem"', ("EME2000", "MCI"), "line 9: REF_FRAME is MCI"),
        ('oem = "s.oem"', ("Earth", "Moon"), "line 8: CENTER_NAME is MOON"),
        ('oem = "s.oem"', ("-21000.0", "x"), "line 14: expected a time and six numbers"),
        ('oem = "s.oem"', ("CCSDS_OEM", "CCSDS_TDM"), "this is a CCSDS TDM"),
    ],
)
def test_a_fault_is_named(servicer, table, edit, message):
    with pytest.raises(InputError, match=message):
        servicer(table, oem_text().replace(*edit or ("", "")))


def test_an_oem_given_with_set_replaces_the_elements(tmp_path):
    (tmp_path / "s.oem").write_text(oem_text())
    config = override(load_scenario("case1"), [f"servicer.oem={tmp_path / 's.oem'}"])
    assert miss_m(config.servicer, STATE) < 1


def test_fuzzed_oems_raise_only_input_errors(servicer):
    rng, data, refused = random.Random(5), oem_text().encode(), 0
    for _ in range(200):
        try:
            servicer('oem = "s.oem"\nepoch = 2026-03-20T12:00:00Z', mutated(data, rng))
        except InputError:
            refused += 1
    assert 50 < refused < 200
