import numpy as np
import pytest

from flightsw.errors import InputError
from tests.support.orbit_files import (
    AT_EPOCH,
    EPOCH,
    LEO,
    at,
    burnt,
    elements,
    flown,
    header,
    hill,
    keywords,
    metadata,
    place_km,
    state_vector,
    xml,
)

ECCENTRIC = LEO * [1, 1, 1, 1.1, 1.1, 1.1]
DV_M_S = np.array([0.5, 2.0, -1.0])


def opm(t_s=0, state=ECCENTRIC, **changes):
    return header("OPM") + keywords(metadata(**changes) | state_vector(t_s, state))


def burn(t_s, frame="RTN", dv_m_s=DV_M_S, duration_s=20):
    timing = {"MAN_EPOCH_IGNITION": at(t_s - duration_s / 2), "MAN_DURATION": duration_s}
    sizes = {f"MAN_DV_{k}": each / 1e3 for k, each in enumerate(dv_m_s, 1)}
    return timing | {"MAN_DELTA_MASS": -1, "MAN_REF_FRAME": frame} | sizes


def opm_xml(planned):
    data = (
        f"<stateVector>{elements(state_vector(0, ECCENTRIC))}</stateVector>"
        f"<maneuverParameters>{elements(planned)}</maneuverParameters>"
    )
    return xml("OPM", metadata(), data)


@pytest.mark.parametrize("mass_kg", [-1, 1, None])
def test_an_opm_in_either_form_gives_elements_and_burns_but_no_rows(load, mass_kg):
    planned = burn(600) | {"MAN_DELTA_MASS": mass_kg}
    for text in (opm() + keywords(planned), opm_xml(planned)):
        servicer = load(text)
        assert (servicer.epoch, servicer.states) == (EPOCH, ())
        np.testing.assert_allclose(place_km(servicer), ECCENTRIC, 0, 1e-6)
        assert [(each.t_s, *each.dv_m_s) for each in servicer.manoeuvres] == [(600, *DV_M_S)]


@pytest.mark.parametrize("frame", ["EME2000", "TNW", "VNC"])
def test_a_burn_in_another_frame_is_turned_to_the_hill_frame(load, frame):
    state = flown(ECCENTRIC, 1500)[0]
    v, w = state[3:] / np.linalg.norm(state[3:]), hill(state)[2]
    axes = {"EME2000": np.eye(3), "TNW": [v, np.cross(w, v), w], "VNC": [v, w, np.cross(v, w)]}
    given = np.array(axes[frame]) @ (DV_M_S @ hill(state))
    (found,) = load(opm() + keywords(burn(1500, frame, given))).manoeuvres
    assert found.dv_m_s == pytest.approx(DV_M_S, abs=1e-4)


def test_burns_between_the_state_and_the_epoch_are_flown_or_undone(load):
    """The burn's effect, 1.4 km, is compared: the forces here are more than the reference's J2."""
    after = flown(burnt(flown(ECCENTRIC, 300)[0], DV_M_S), 600)[0]
    for dated_s, state, t_s, expected in ((0, ECCENTRIC, 900, after), (900, after, 0, ECCENTRIC)):
        text, epoch = opm(dated_s, state), f"epoch = {at(t_s)}Z"
        servicer = load(text + keywords(burn(300)), epoch)
        effect = place_km(servicer) - place_km(load(text, epoch))
        np.testing.assert_allclose(effect, expected - flown(state, t_s - dated_s)[0], 0, 1e-4)
        assert len(servicer.manoeuvres) == (t_s < 300)


def test_a_burn_that_the_config_lists_too_counts_once(load):
    text = opm() + keywords(burn(600)) + keywords(burn(1200, duration_s=600))
    servicer = load(text, "manoeuvres = [{t_s = 595, dv_m_s = [0, 1.9, 0]}]")
    assert [(each.t_s, each.dv_m_s[1]) for each in servicer.manoeuvres] == [(595, 1.9), (1200, 2)]
    assert "long_burn" in [each.name for each in servicer.orbit_origin.cautions]


def test_a_state_is_carried_to_the_epoch_with_the_sun_and_moon(load, shared):
    """Against an independent simulator's ephemeris, a day on."""
    text = (shared / "acceptance/far-forces/servicer.oem").read_text()
    flown_there = load(text)
    first, last = (np.array(row[1:]) for row in flown_there.states if row[0] in (0, 86400))
    epoch = flown_there.epoch
    found = place_km(
        load(opm(0, first).replace(at(0), at(0, epoch)), f"epoch = {at(86400, epoch)}Z")
    )
    j2_miss_km = np.linalg.norm(flown(first, 86400)[0, :3] - last[:3])
    assert np.linalg.norm(found[:3] - last[:3]) < j2_miss_km / 5


FAULTS = {
    "line 7: CENTER_NAME is MOON": "\n" + opm(CENTER_NAME="MOON"),
    "line 10: .*'m' for field 'unit'": opm().replace("-4986.026", "-4986026 [m]"),
    "line 9: impossible orbit": opm(state=LEO / 2),
    "line 19: MAN_REF_FRAME is SC_BODY_1": opm() + keywords(burn(600, "SC_BODY_1")),
    "line 16: its state is in the middle of this manoeuvre": opm() + keywords(burn(5)),
    "line 17: MAN_DURATION is in days": opm() + keywords(burn(600) | {"MAN_DURATION": "1 [d]"}),
    "line 7: MAN_DURATION is in days": opm_xml(burn(600)).replace("ION>20", 'ION units="d">1'),
    "is 229.1 m/s": opm() + keywords(burn(600, dv_m_s=100 * DV_M_S)),
    "cannot be used: i_deg is 180": opm(state=[7000, 0, 0, 0, -7.6, 0]),
    "40 days from the nearest": opm(-40 * 86400),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_place(load, message):
    with pytest.raises(InputError, match=rf"orbit\.txt.*{message}"):
        load(FAULTS[message], AT_EPOCH)
