import numpy as np
import pytest

from flightsw.config import Config
from flightsw.dynamics.servicer import AttitudeHistory
from flightsw.errors import InputError
from hil.ephemeris import attitude as reader
from hil.files.settings import override
from tests.support.orbit_files import (
    AT_EPOCH,
    LEO,
    at,
    elements,
    flown,
    header,
    hill,
    keywords,
    metadata,
    oem,
    segment,
    xml,
)

ORBIT = oem(segment(np.arange(0, 3001, 200), flown(LEO, np.arange(0, 3001, 200))))
TIMES_S = (0, 10, 20)
ANGLES_DEG = (40.0, 25.0, -70.0)  # about Z, then the new X, then the new Y


def turn(axis, angle_deg):
    """The standard's frame rotation: it takes the old frame's components to the new one's."""
    c, s = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return np.roll([[1, 0, 0], [0, c, s], [0, -s, c]], (axis, axis), (0, 1))


TO_BODY = turn(1, ANGLES_DEG[2]) @ turn(0, ANGLES_DEG[1]) @ turn(2, ANGLES_DEG[0])
# From the matrix in annex F of CCSDS 504.0-B-2, whose [0, 1] entry is 2 (Q1 Q2 + Q3 QC).
W = np.sqrt(1 + np.trace(TO_BODY)) / 2
X, Y, Z = (TO_BODY - TO_BODY.T)[[1, 2, 0], [2, 0, 1]] / (4 * W)


def meta(times_s=TIMES_S, **changes):
    frames = {"REF_FRAME": None, "REF_FRAME_A": "EME2000", "REF_FRAME_B": "SC_BODY_1"}
    span = {"START_TIME": at(times_s[0]), "STOP_TIME": at(times_s[-1])}
    return metadata(**frames | span | {"ATTITUDE_TYPE": "QUATERNION"} | changes)


def block(values=(X, Y, Z, W), times_s=TIMES_S, **changes):
    rows = "".join(f"{at(t_s)} {' '.join(map(str, values))}\n" for t_s in times_s)
    return (
        f"META_START\n{keywords(meta(times_s, **changes))}META_STOP\nDATA_START\n{rows}DATA_STOP\n"
    )


def aem(*arguments, version="2.0", **changes):
    return header("AEM", version) + block(*arguments, **changes)


def aem_xml(tag, inner, version, **changes):
    rows = (
        f"<attitudeState><{tag}><EPOCH>{at(t_s)}</EPOCH>{inner}</{tag}></attitudeState>\n"
        for t_s in TIMES_S
    )
    return xml("AEM", meta(**changes), "".join(rows), version)


def quaternion(x, y, z, w):
    return f"<quaternion>{elements({'Q1': x, 'Q2': y, 'Q3': z, 'QC': w})}</quaternion>"


def table(head="t_s,qw,qx,qy,qz", values=(W, X, Y, Z), time=str):
    return head + "\n" + "".join(f"{time(t)},{','.join(map(str, values))}\n" for t in TIMES_S)


def axes(servicer, t_s):
    return AttitudeHistory(servicer.attitude).body_axes(np.array(t_s, float))


OLD = {"version": "1.0", "ATTITUDE_DIR": "A2B", "QUATERNION_TYPE": "LAST"}
SWAPPED = {"REF_FRAME_A": "SC_BODY_1", "REF_FRAME_B": "ICRF"}
ROTATIONS = "".join(
    f'<rotation{k} angle="{axis}_ANGLE" units="deg">{angle}</rotation{k}>'
    for k, (axis, angle) in enumerate(zip("ZXY", ANGLES_DEG, strict=True), 1)
)
EULER = {"ATTITUDE_TYPE": "EULER_ANGLE", "EULER_ROT_SEQ": "ZXY"}
SAME = {
    "version 2": aem(),
    "version 1": aem(**OLD),
    "scalar first": aem((W, X, Y, Z), **OLD | {"QUATERNION_TYPE": "FIRST"}),
    "B to A": aem((-X, -Y, -Z, W), **OLD | {"ATTITUDE_DIR": "B2A"}),
    "body as A": aem((-X, -Y, -Z, W), **SWAPPED),
    "body as A, B to A": aem(**OLD | SWAPPED | {"ATTITUDE_DIR": "B2A"}),
    "with rates": aem((X, Y, Z, W, 0, 0, 0), **OLD, ATTITUDE_TYPE="QUATERNION/RATE"),
    "euler": aem(ANGLES_DEG, **EULER),
    "euler, version 1": aem(ANGLES_DEG, **OLD | EULER | {"EULER_ROT_SEQ": 312}),
    "xml": aem_xml("quaternionEphemeris", quaternion(X, Y, Z, W), "2.0"),
    "xml, version 1": aem_xml(
        "quaternionState", quaternion(-X, -Y, -Z, W), "1.0", ATTITUDE_DIR="B2A"
    ),
    "xml, euler, version 1": aem_xml(
        "eulerAngle",
        f"<rotationAngles>{ROTATIONS}</rotationAngles>",
        "1.0",
        **EULER | {"EULER_ROT_SEQ": 312},
    ),
    "xml after an orbit": xml("OPM", metadata(), "").removesuffix("</ndm>\n")
    + aem_xml("quaternionEphemeris", quaternion(X, Y, Z, W), "2.0").partition("<ndm>")[2],
    "among others, by designator": aem(OBJECT_NAME="OURS")
    + block((0, 0, 0, 1), OBJECT_NAME="TARGET", OBJECT_ID="2020-002B"),
    "csv": table(),
    "csv with a row of units": table("t,qw,qx,qy,qz\n[s],-,-,-,-"),
    "csv, scalar last and dated": table("UTC,Q1,Q2,Q3,Q4", (X, Y, Z, W), at),
    "csv with an outage": table().replace("\n10,", "\n5,NaN,NaN,,\n10,"),
    "csv from a spreadsheet": "Attitude\n" + table().replace(",", ";").replace(".", ",") + ";;\n",
}


@pytest.mark.parametrize("name", SAME)
def test_every_convention_gives_the_standards_matrix(load, name):
    servicer = load(ORBIT, attitude=SAME[name])
    assert [row.t_s for row in servicer.attitude] == list(TIMES_S)
    np.testing.assert_allclose(axes(servicer, 15), TO_BODY, 0, 1e-8)


@pytest.mark.parametrize("frame", ["RTN", "LVLH"])
def test_a_local_frame_is_followed_between_distant_rows(load, frame):
    servicer = load(ORBIT, attitude=aem(times_s=(0, 3000), REF_FRAME_A=frame))
    radial, along, normal = hill(flown(LEO, 1234)[0])
    local = [radial, along, normal] if frame == "RTN" else [along, -normal, -radial]
    np.testing.assert_allclose(axes(servicer, 1234), TO_BODY @ local, 0, 2e-5)


def test_an_earth_fixed_frame_turns_with_the_earth(load):
    servicer = load(ORBIT, attitude=aem(times_s=(0, 86164.1), REF_FRAME_A="ITRF"))
    turned = (TO_BODY.T @ axes(servicer, 86164.1 / 4)) @ (TO_BODY.T @ axes(servicer, 0)).T
    np.testing.assert_allclose(turned, turn(2, 90), 0, 1e-5)


def test_segments_meet_without_a_slew_and_gaps_and_ends_are_told_of(load):
    still = (0, 0, 0, 1)
    text = (
        aem() + block(still, (10, 20, 30, 40), USEABLE_START_TIME=at(20)) + block(still, (90, 99))
    )
    servicer = load(ORBIT, attitude=text)
    np.testing.assert_allclose(axes(servicer, [20, 20.01]), [TO_BODY, np.eye(3)], 0, 1e-8)
    spans = [(each.from_s, each.until_s) for each in servicer.attitude_origin.cautions]
    assert spans == [(None, -1), (100, None), (40, 90)]


def test_the_attitude_of_another_craft_is_passed_over_or_told_of(load):
    other = {"OBJECT_NAME": "TARGET", "OBJECT_ID": "2020-002B"}
    both = load(ORBIT, attitude=aem() + block((0, 0, 0, 1), **other))
    np.testing.assert_allclose(axes(both, 15), TO_BODY, 0, 1e-8)
    alone = load(ORBIT, attitude=aem(**other))
    assert alone.attitude_origin.cautions[-1].name == "attitude_of_another"


def test_an_attitude_given_later_is_still_held_to_the_orbits_craft(load, tmp_path):
    config = Config(servicer=load(ORBIT))
    (tmp_path / "late.aem").write_text(aem(OBJECT_NAME="TARGET", OBJECT_ID="2020-002B"))
    servicer = override(config, [f"servicer.attitude_file={tmp_path / 'late.aem'}"]).servicer
    assert servicer.attitude_origin.cautions[-1].name == "attitude_of_another"


def test_a_dense_table_is_thinned_within_its_tolerance_or_refused(load, monkeypatch):
    t_s = np.arange(3000.0)
    angle = t_s / 200 + 0.02 * np.sin(t_s / 100) + 0.3 * (t_s > 1500)
    rows = np.column_stack([t_s, np.cos(angle / 2), 0 * t_s, 0 * t_s, np.sin(angle / 2)])
    text = "t_s qw qx qy qz\n" + "\n".join(" ".join(map(str, row)) for row in rows.tolist())
    servicer = load(ORBIT, attitude=text)
    expected = [turn(2, each) for each in np.degrees(angle)]
    assert len(servicer.attitude) < 600
    np.testing.assert_allclose(axes(servicer, t_s), expected, 0, np.radians(0.001))
    monkeypatch.setattr(reader, "MAX_KEPT", 20)
    with pytest.raises(InputError, match="more than the limit of 20 rows"):
        load(ORBIT, attitude=text)


FAULTS = {
    "QUATERNION_TYPE is missing": aem(**OLD | {"QUATERNION_TYPE": None}),
    "one must be an SC_BODY": aem(REF_FRAME_B="STARTRACKER_1"),
    "REF_FRAME_A is MCI": aem(REF_FRAME_A="MCI"),
    "ATTITUDE_TYPE is SPIN": aem(ATTITUDE_TYPE="SPIN"),
    "several body frames": aem() + block(times_s=(30, 40), REF_FRAME_B="SC_BODY_2"),
    "line 2: a quaternion must have length 1, not 2": table(values=(1, 1, 1, 1)),
    "line 2: its times are in ms": table("t,qw,qx,qy,qz\nms,-,-,-,-"),
    "line 18: its segment has no DATA_STOP": aem().replace("DATA_STOP", ""),
    "its segment has no DATA_START": aem().replace("DATA_START", ""),
    "line 4: time does not advance": table().replace("\n20,", "\n10,"),
    "line 3: '#REF!' is not a number": table().replace("\n10,", "\n#REF!,"),
    "time runs backwards": aem() + block(times_s=(30, 50, 40)),
    "line 3: dates and seconds": table().replace("\n10,", f"\n{at(10)},"),
    "a header like t_s,qw,qx,qy,qz": table("t_s,a,b,c,d"),
    "this is a CCSDS OEM": ORBIT,
    "this is an STK attitude file": "stk.v.11.0\nBEGIN Attitude\n",
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named_with_its_place(load, message):
    with pytest.raises(InputError, match=rf"attitude\.txt.*{message}"):
        load(ORBIT, AT_EPOCH, attitude=FAULTS[message])


def test_dates_need_an_epoch(load):
    elements = "a_km=7000\ne=0\ni_deg=0\nraan_deg=0\nargp_deg=0\nmean_anomaly_deg=0"
    assert len(load(None, elements, attitude=table()).attitude) == 3
    with pytest.raises(InputError, match=r"its times are dates, so \[servicer\] needs an epoch"):
        load(None, elements, attitude=aem())
