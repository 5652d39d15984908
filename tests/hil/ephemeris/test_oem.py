import random
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from flightsw.errors import InputError
from hil.ephemeris import oem as reader
from tests.support.orbit_files import (
    AT_EPOCH,
    EPOCH,
    GEO,
    LEO,
    at,
    burnt,
    elements,
    flown,
    metadata,
    oem,
    place_km,
    segment,
    state_vector,
    xml,
)
from tests.support.runs import mutated

TIMES_S = np.arange(0.0, 3601.0, 600.0)
STATES = flown(GEO, TIMES_S)
KVN = oem(segment(TIMES_S, STATES))
XML = xml(
    "OEM",
    metadata(START_TIME=at(0), STOP_TIME=at(3600)),
    "".join(
        f"<stateVector>{elements(state_vector(*row))}</stateVector>\n"
        for row in zip(TIMES_S, STATES.round(9), strict=True)
    ),
)
DV_M_S = [0.3, 1.0, -0.2]
BURN = f"manoeuvres = [{{t_s = 3600, dv_m_s = {DV_M_S}}}]"


def after_burn(times_s, **changes):
    """A segment on the arc that a burn at 3600 s begins."""
    return segment(times_s, flown(burnt(STATES[-1], DV_M_S), times_s - 3600), **changes)


def cautions(servicer):
    return [(each.name, each.from_s, each.until_s) for each in servicer.orbit_origin.cautions]


SAME = {
    "kvn": KVN,
    "xml": XML,
    "xml with prefixes": re.sub(r"<(/?)(?=\w)", r"<\1n:", XML),
    "xml with blanks and units": XML.replace("<X>", '<X units="KM">\n ').replace("H>2", "H> 2"),
    "xml with half the advice": XML.replace("</meta", "<INTERPOLATION>X</INTERPOLATION></meta"),
    "utf-16": KVN.replace("\n", "\r\n").encode("utf-16"),
    "title, lower case and blank lines": "Our orbit\n" + KVN.lower().replace("\n", "\n\n"),
    "decimal commas": re.sub(r"(?<=\d)\.(?=\d{9})", ",", KVN),
    "fortran exponents": re.sub(r"(\.\d{9})", r"\1D+00", KVN),
    "day of year": KVN.replace("-03-20T", "-079T"),
    "zones": re.sub(r"T1(\d)(\S+)", r"T0\1\2-10:00", KVN),
    "no names or span": re.sub(r"(OBJECT|START_T|STOP_T|ORIG|CREAT).*\n", "", KVN),
    "accelerations": re.sub(r"(\.\d{9})\n", r"\1 0 0 0\n", KVN),
    "placeholders": oem(segment(TIMES_S, STATES, STOP_TIME="N/A", REF_FRAME_EPOCH="J2000")),
    "empty segment": KVN + KVN[KVN.index("META_START") : KVN.index("META_STOP")] + "META_STOP",
    "backwards": oem(segment(TIMES_S[::-1], STATES[::-1], STOP_TIME=at(3600))),
    "a repeated row": KVN + KVN.splitlines()[-1],
    "twice over": KVN + KVN,
}


@pytest.mark.parametrize("name", SAME)
def test_an_oem_becomes_the_table_however_it_is_written(load, name):
    servicer = load(SAME[name])
    assert servicer.epoch == EPOCH
    np.testing.assert_allclose(servicer.states, np.column_stack([TIMES_S, STATES]), 0, 1e-7)
    assert not cautions(servicer)


# One state in each frame, by astropy 8.0. Its nutation is IAU 2000A, and ours 2000B.
WHEN = "2004-04-06T07:51:28.386009"
GCRF = [5102.508958, 6123.011401, 6378.136928, -4.74322016, 0.79053650, 5.53375528]
FRAMES = {
    "ITRF2000": [-1033.479657, 7901.295201, 6380.356643, -3.22563644, -2.87245159, 5.53192397],
    "TEME": [5094.180161, 6127.644658, 6380.344535, -4.74613154, 0.7858181, 5.53193083],
    "TOD": [5094.514628, 6127.366585, 6380.344535, -4.74608861, 0.78607714, 5.53193083],
    "MOD": [5094.028961, 6127.871132, 6380.247745, -4.74626248, 0.7860142, 5.53179058],
    "MOE": [5082.60494, 6134.399558, 6383.084368, -4.7503502, 0.77992209, 5.52914346],
    "ICRF": GCRF,
}


@pytest.mark.parametrize("frame", FRAMES)
def test_frames_agree_with_astropy(load, frame):
    epoch = "2010-01-01T00:00:00" if frame in ("MOE", "ITRF2000") else None
    text = oem(segment([WHEN], [FRAMES[frame]], REF_FRAME=frame, REF_FRAME_EPOCH=epoch))
    miss = 1e3 * (np.array(load(text).states[0][1:]) - GCRF)
    assert np.linalg.norm(miss[:3]) < 0.2 and np.linalg.norm(miss[3:]) < 1e-3


def test_an_earth_fixed_file_beyond_the_iers_table_says_so(load, capsys):
    load(oem(segment(["2150-01-01T00:00:00"], [FRAMES["ITRF2000"]], REF_FRAME="ITRF")))
    assert "does not reach its dates" in capsys.readouterr().err


def test_times_are_si_seconds_across_a_leap_second_and_between_time_systems(load):
    states = flown(LEO, [0, 60, 120, 180])
    utc = ["2016-12-31T23:59:00", "2016-12-31T23:59:60", "2017-01-01T00:00:59"]
    gps = ["2017-01-01T00:01:17", "2017-01-01T00:02:17"]
    servicer = load(oem(segment(utc, states[:3]), segment(gps, states[2:], TIME_SYSTEM="GPS")))
    assert servicer.epoch == datetime(2016, 12, 31, 23, 59, tzinfo=UTC)
    assert [row[0] for row in servicer.states] == [0, 60, 120, 120, 180]


@pytest.mark.parametrize("t_s", [3500, 3600, 3700])
def test_the_elements_are_of_the_arc_that_holds_the_epoch(load, t_s):
    found = place_km(load(KVN + after_burn(TIMES_S + 3600), f"epoch = {at(t_s)}Z"))
    start = STATES[-1] if t_s <= 3600 else burnt(STATES[-1], DV_M_S)
    np.testing.assert_allclose(found, flown(start, t_s - 3600)[0], 0, 1e-5)


def test_padding_outside_the_useable_times_is_left_out(load):
    times_s = np.arange(-500.0, 5000.0, 600.0)
    first = segment(
        times_s, flown(GEO, times_s), USEABLE_START_TIME=at(0), USEABLE_STOP_TIME=at(3600)
    )
    text = oem(first, after_burn(times_s + 3000, USEABLE_START_TIME=at(3600)))
    assert load(text).epoch == EPOCH
    table = np.array(load(text, AT_EPOCH, BURN).states)
    before, after = table[table[:, 0] == 3600, 1:]
    assert table[0, 0] == 0 and (np.diff(table[:, 0]) >= 0).all()
    np.testing.assert_allclose([before, after], [STATES[-1], burnt(STATES[-1], DV_M_S)], 0, 1e-5)
    with pytest.raises(InputError, match=r"could count from .* set servicer\.epoch"):
        load(text, BURN)


def test_under_the_key_oem_times_count_from_the_first_row(load, tmp_path):
    """As the first release had it, here with two hours of padding."""
    times_s = np.arange(0.0, 10801.0, 600.0)
    text = oem(segment(times_s, flown(GEO, times_s), USEABLE_START_TIME=at(7200)))
    (tmp_path / "s.oem").write_text(text)
    for lines in ([], [BURN], [AT_EPOCH]):
        servicer = load(None, 'oem = "s.oem"', *lines)
        assert servicer.epoch == EPOCH and servicer.states[0][0] == 7200
        np.testing.assert_allclose(place_km(servicer), GEO, 0, 1e-4)


def test_states_out_of_order_are_sorted_and_a_mistyped_time_is_a_jump(load, capsys):
    order = [0, 2, 1, 3, 4, 3, 4, 5, 6]
    assert load(oem(segment(TIMES_S[order], STATES[order]))).states == load(KVN).states
    assert "time runs backwards, from 2026-03-20T12:20" in capsys.readouterr().err
    (caution, *_) = load(KVN.replace("T12:10", "T12:25")).orbit_origin.cautions
    assert caution.name == "ephemeris_jump" and caution.covers(1500, 1500)


def test_of_overlapping_segments_the_later_stands(load, capsys):
    moved = flown(GEO + np.array([0.1, 0, 0, 0, 0, 0]), [900, 1500, 2100])
    table = np.array(load(KVN + segment([900, 1500, 2100], moved)).states)
    assert table[:, 0].tolist() == [0, 600, 900, 900, 1500, 2100, 2100, 2400, 3000, 3600]
    np.testing.assert_allclose(table[3:6, 1:], moved, 0, 1e-7)
    assert "segments overlap" in capsys.readouterr().err


@pytest.mark.parametrize("gap_s", [1e-3, 300.0])
def test_arcs_meet_at_the_burn_in_a_gap_between_segments(load, gap_s):
    times_s = np.append(TIMES_S[:-1], 3600 - gap_s / 2)
    text = oem(segment(times_s, flown(GEO, times_s)), after_burn(TIMES_S + 3600 + gap_s))
    servicer = load(text, BURN)
    table = np.array(servicer.states)
    expected = [STATES[-1], burnt(STATES[-1], DV_M_S)]
    np.testing.assert_allclose(table[table[:, 0] == 3600, 1:], expected, 0, 1e-5)
    assert np.sort(np.diff(table[:, 0]))[1] > 100 and not cautions(servicer)


def test_a_long_gap_is_told_of_and_a_longer_one_left_to_the_flight_code(load):
    def with_gap(gap_s):
        return load(KVN + segment(TIMES_S + gap_s, flown(GEO, TIMES_S + gap_s)))

    assert cautions(with_gap(14400)) == [("ephemeris_gap", 3600, 14400)]
    assert len(with_gap(40000).states) == 2 * len(TIMES_S)


@pytest.mark.parametrize("in_one_segment", [False, True])
def test_a_burn_is_reported_unless_it_is_listed_and_never_adopted(load, capsys, in_one_segment):
    later = after_burn(TIMES_S + 3600)
    text = KVN + (later.partition("META_STOP\n")[2] if in_one_segment else later)
    servicer = load(text)
    assert (cautions(servicer), servicer.manoeuvres) == ([("unlisted_burn", 3600, 3600)], ())
    assert "about [0.3, 1, -0.2] in its Hill frame" in capsys.readouterr().err
    assert not cautions(load(text, BURN))
    assert cautions(load(text, BURN.replace("1.0", "-1.0"))) == [("burn_differs", 3600, 3600)]


def test_a_listed_burn_that_the_ephemeris_lacks_is_reported(load):
    assert cautions(load(KVN, BURN.replace("3600", "1500"))) == [("burn_left_out", 1500, None)]


def test_a_bad_row_is_reported(load):
    states = STATES + np.outer(TIMES_S == 1800, [5, 0, 0, 0, 0, 0])
    ((name, from_s, until_s),) = cautions(load(oem(segment(TIMES_S, states))))
    assert name == "ephemeris_jump" and from_s < 1800 < until_s


def test_a_file_cut_in_a_number_loses_that_row_and_says_so(load, capsys):
    servicer = load("\n".join(KVN.splitlines()[:-2])[:-8])
    assert servicer.states[-1][0] == 1800 and "cut short" in capsys.readouterr().err


def test_one_of_several_objects_must_be_chosen(load):
    target = {"OBJECT_NAME": "Target", "OBJECT_ID": "2020-002B"}
    text = KVN + segment(TIMES_S[:1], [LEO], **target)
    with pytest.raises(InputError, match=r"SERVICER \(2026-001A\), TARGET .* servicer\.object"):
        load(text)
    assert load(text, 'object = "servicer"').states == load(KVN).states
    assert load(text, 'object = "2020-002-b"').states[0][1:] == pytest.approx(LEO)
    with pytest.raises(InputError, match="'target', but the file holds only SERVICER"):
        load(KVN, 'object = "target"')


def test_a_combined_ndm_is_read_by_its_craft_and_not_by_its_first_kind(load, capsys):
    def after_an_opm(**names):
        state = f"<stateVector>{elements(state_vector(0, LEO))}</stateVector>"
        first = xml("OPM", metadata(**names), state)
        return first.removesuffix("</ndm>\n") + XML.partition("<ndm>")[2]

    text = after_an_opm(OBJECT_NAME="TARGET", OBJECT_ID="2020-002B")
    with pytest.raises(InputError, match=r"2 objects, TARGET \(2020-002B\), SERVICER"):
        load(text)
    assert load(text, 'object = "servicer"').states == load(XML).states
    assert place_km(load(text, 'object = "target"')) == pytest.approx(LEO)
    assert place_km(load(after_an_opm())) == pytest.approx(LEO)
    assert "only its OPM is used, and not its OEM" in capsys.readouterr().err


def test_a_dense_file_is_thinned_and_a_long_one_kept_around_the_log(load, monkeypatch, capsys):
    times_s = np.arange(0.0, 200_000.0, 100.0)
    states = flown(GEO, times_s)
    text = oem(segment(times_s, states))
    monkeypatch.setattr(reader, "KEPT_WHOLE", 100)
    table = np.array(load(text).states)
    assert len(table) < 250 and table[-1, 0] == times_s[-1] and np.diff(table[:, 0]).max() < 1000
    np.testing.assert_allclose(table[:, 1:], states[table[:, 0].astype(int) // 100], 0, 1e-7)

    monkeypatch.setattr(reader, "MAX_STATES", 40)
    servicer = load(text, AT_EPOCH, date=EPOCH + timedelta(seconds=150_000))
    assert len(servicer.states) == 40 and servicer.states[0][0] > 60_000
    assert servicer.states[-1][0] > 190_000 and "only those from" in capsys.readouterr().err
    np.testing.assert_allclose(place_km(servicer), GEO, 0, 1e-6)


LEO_ROWS = flown(LEO * [1, 1, 1, 1.1, 1.1, 1.1], TIMES_S / 10)
EARTH_FIXED = LEO_ROWS - np.pad(np.cross([0, 0, 7.292e-5], LEO_ROWS[:, :3]), ((0, 0), (3, 0)))
FAULTS = {
    "line 9: TIME_SYSTEM is MET": KVN.replace("UTC", "MET"),
    "line 8: TEMEOFEPOCH needs a REF_FRAME_EPOCH": KVN.replace("EME2000", "TEMEOFEPOCH"),
    "line 9: REF_FRAME is given twice": KVN.replace("TIME_SYSTEM", "REF_FRAME = TOD\nTIME_SYSTEM"),
    "is it USEABLE_STOP_TIME": KVN.replace("STOP_TIME", "USEABLE_STP_TIME"),
    "line 14: '2026-03-20T12:61:00.000000' is not a time": KVN.replace("T12:10", "T12:61"),
    "line 13: expected a time and six numbers": KVN.replace(" 15707.900000000", ""),
    "escapes the Earth; check REF_FRAME, and that the units": oem(segment(TIMES_S, 1e3 * STATES)),
    "velocities miss its positions by [34]": oem(segment(TIMES_S / 10, EARTH_FIXED)),
    "line 7: .*`m`, expected `km`": XML.replace("<X>", '<X units="m">'),
    "line 7: a value is not a number": XML.replace("15707.9<", "NaN<"),
    "line 8: the XML is damaged or cut short": XML[:800],
    "this is an SP3 file, which is not read": "#dP2026  3 20  0  0  0.00000000      96 ORBIT\n",
    "this is an STK ephemeris": "stk.v.11.0\nBEGIN Ephemeris\n",
    "this is a SPICE SPK kernel": b"DAF/SPK \x02\x00\x00\x00",
    "this is a CCSDS OCM": KVN.replace("_OEM_", "_OCM_"),
    "this is in no known format": "t,x,y,z\n0,1,2,3\n",
    "the file is empty": "\n",
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_place(load, message):
    with pytest.raises(InputError, match=rf"orbit\.txt.*{message}"):
        load(FAULTS[message])


def test_a_log_far_from_the_ephemeris_is_refused(load):
    with pytest.raises(InputError, match="needed at 2027-03-20T12:00:00Z, 365 days from"):
        load(KVN, date=EPOCH.replace(year=2027))


def test_fuzzed_xml_raises_only_input_errors(load):
    rng, refused = random.Random(1), 0
    for _ in range(60):
        try:
            load(mutated(XML.encode(), rng))
        except InputError:
            refused += 1
    assert refused > 30
