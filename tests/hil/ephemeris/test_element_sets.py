import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sgp4.io import fix_checksum

from flightsw.config import Config
from flightsw.errors import InputError
from hil.ephemeris.orbit import roughness_left_out
from hil.files.settings import override
from tests.support.orbit_files import elements, header, keywords, metadata, place_km, xml

# Two made-up objects, and their GCRF positions (km) at the epoch and a day on, by Skyfield 1.55.
LOW = """\
SERVICER
1 90001U 24900A   24060.50000000  .00010000  00000-0  18000-3 0  9995
2 90001  51.6400 120.0000 0005000  80.0000 280.0000 15.50000000  1006
"""
LOW_KM = [[-3355.7458, 5908.5857, -6.8183], [3095.7444, -6039.3693, -367.6237]]
LOW_EPOCH = datetime(2024, 2, 29, 12, tzinfo=UTC)
MOLNIYA = """\
1 90002U 16900A   16366.75000000  .00000000  00000-0  00000+0 0  9990
2 90002  63.4000  40.0000 7000000 270.0000  10.0000  2.00600000  1006
"""
MOLNIYA_KM = [[8571.5808, 4617.0343, -3908.1073], [9325.7563, 5978.7754, -2734.5893]]

META = metadata(OBJECT_ID="2024-900A", REF_FRAME="TEME", MEAN_ELEMENT_THEORY="SGP4")
MEAN = {"EPOCH": "2024-02-29T12:00:00", "MEAN_MOTION": 15.5, "ECCENTRICITY": ".0005"}
MEAN |= {"INCLINATION": 51.64, "RA_OF_ASC_NODE": 120, "ARG_OF_PERICENTER": 80, "MEAN_ANOMALY": 280}
DRAG = {"NORAD_CAT_ID": 90001, "BSTAR": ".18E-3", "MEAN_MOTION_DOT": 1e-4, "MEAN_MOTION_DDOT": 0}
FLAT = META | MEAN | DRAG
OMM = header("OMM").replace("= T", "=") + keywords(FLAT)
SPACE_TRACK = {"CCSDS_OMM_VERS": "3.0"} | {key: str(value) for key, value in FLAT.items()}
SAME = {
    "tle": LOW,
    "tle, as saved": "Our craft\n\n0 " + LOW.lower().replace("\n", " \r\n\r\n"),
    "omm": OMM,
    "omm xml": xml(
        "OMM",
        META,
        f"<meanElements>{elements(MEAN)}</meanElements>"
        f"<tleParameters>{elements(DRAG)}</tleParameters>",
    ),
    "omm json": json.dumps([FLAT]),
    "omm csv": f"{','.join(FLAT)}\n{','.join(map(str, FLAT.values()))}\n",
    "space-track json": json.dumps([SPACE_TRACK], indent=2),
    "space-track csv": ",".join(SPACE_TRACK) + '\n"' + '","'.join(SPACE_TRACK.values()) + '"\n',
    "omm without derivatives": re.sub("MEAN_MOTION_D.*\n", "", OMM),
}
SAME["omm xml without derivatives"] = re.sub("<MEAN_MOTION_DOT>.*_DDOT>", "", SAME["omm xml"])


def edited(old, new):
    name, *lines = LOW.replace(old, new).splitlines()
    return "\n".join([name, *map(fix_checksum, lines)]) + "\n"


SAME["tle with a blank field"] = edited("00000-0", 7 * " ")


@pytest.mark.parametrize("name", SAME)
def test_every_form_agrees_with_skyfield(load, name):
    servicer = load(SAME[name])
    assert servicer.epoch == LOW_EPOCH
    assert (servicer.states[0][0] <= -86400) and (servicer.states[-1][0] >= 14 * 86400)
    assert next(row[1:4] for row in servicer.states if row[0] == 0) == pytest.approx(
        LOW_KM[0], abs=5e-4
    )
    later = load(SAME[name], "epoch = 2024-03-01T12:00:00Z")
    np.testing.assert_allclose(place_km(later)[:3], LOW_KM[1], 0, 5e-4)


@pytest.mark.parametrize("stamp", ["2024-02-29 12:00:00", "2024-02-29T12:00:00.080288"])
def test_microseconds_under_a_key_of_their_own_count_once(load, stamp):
    servicer = load(json.dumps(FLAT | {"EPOCH": stamp, "EPOCH_MICROSECONDS": "80288"}))
    assert abs((servicer.epoch - LOW_EPOCH).total_seconds() - 0.080288) < 2e-6


def test_a_result_in_inertial_space_is_told_that_an_element_set_is_rough(load):
    config = Config(servicer=load(LOW))
    assert "only 10 m is allowed for" in roughness_left_out(config)
    assert not roughness_left_out(override(config, ["forces.ephemeris_sigma_m=2000"]))


def test_a_deep_space_orbit_across_a_leap_second(load):
    np.testing.assert_allclose(place_km(load(MOLNIYA))[:3], MOLNIYA_KM[0], 0, 1e-3)
    # Skyfield gives SGP4 the difference of the dates, 86,399 s at 17:59:59, where 86,400 s passed.
    later = load(MOLNIYA, "epoch = 2017-01-01T17:59:58Z")
    np.testing.assert_allclose(place_km(later)[:3], MOLNIYA_KM[1], 0, 1e-3)


@pytest.mark.parametrize("wanted", ['"Servicer"', "90001", '"2024-900A"'])
def test_a_catalogue_needs_the_object(load, wanted):
    with pytest.raises(InputError, match=r"2 objects, .*SERVICER \(2024-900A, 90001\)"):
        load(MOLNIYA + LOW)
    assert load(MOLNIYA + LOW, f"object = {wanted}").epoch == LOW_EPOCH


def test_of_a_history_the_set_nearest_the_log_is_used(load):
    later = edited("24060.5", "24160.5")
    date = LOW_EPOCH + timedelta(days=99)
    servicer = load(LOW + later, date=date)
    assert servicer.epoch == date and servicer.states == load(later, date=date).states
    servicer = load(LOW + later, "epoch = 2024-02-29T12:00:00Z", date=date)
    assert servicer.states[0][0] < 99 * 86400 < servicer.states[-1][0]


def test_an_old_set_is_told_of_and_an_older_one_refused(load):
    stale = load(LOW).orbit_origin.cautions
    assert [any(each.covers(t, t) for each in stale) for t in (-3e5, 0, 2e5, 3e5)] == [1, 0, 0, 1]
    with pytest.raises(InputError, match="31 days from the nearest"):
        load(LOW, "epoch = 2024-03-31T12:00:00Z")


def test_a_burn_after_the_set_is_told_of(load):
    burn = "manoeuvres = [{t_s = 60, dv_m_s = [0, 1, 0]}]"
    assert load(LOW, burn).orbit_origin.cautions[-1].name == "burn_left_out"
    earlier = load(LOW, burn, "epoch = 2024-02-29T11:00:00Z")
    assert {each.name for each in earlier.orbit_origin.cautions} == {"orbit_stale"}


FAULTS = {
    "line 3: its checksum is 6, but its digits give 7": LOW.replace("51.64", "51.65"),
    "line 2: a TLE line has 69 ASCII characters": LOW.replace("  ", " "),
    "line 2: line 1 of a TLE has no line 2": LOW.rpartition("2 90001")[0],
    "line 2: the TLE's two lines are of different objects": edited("2 90001", "2 90003"),
    "line 2: its ephemeris type is 4": edited("-3 0 ", "-3 4 "),
    "line 2: the TLE's fields are out of their columns": edited("  51.6400 ", " 51.6400  "),
    "has it decayed": edited("15.5000", "17.5000"),
    "line 9: MEAN_ELEMENT_THEORY is DSST": OMM.replace("SGP4", "DSST"),
    "line 7: REF_FRAME is EME2000": OMM.replace("TEME", "EME2000"),
    "BSTAR is missing": SAME["omm json"].replace("BSTAR", "B"),
    "line 2: 15 cells": SAME["omm csv"].replace(",280", "").replace(",120", ""),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_place(load, message):
    with pytest.raises(InputError, match=rf"orbit\.txt.*{message}"):
        load(FAULTS[message])
