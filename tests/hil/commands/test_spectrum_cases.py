"""Spectra as laboratories save them."""

import json

import pytest


@pytest.fixture
def show(cli, tmp_path):
    def run(live="9.5", real="10", label=None, points="0 0\n3 17.7", tail=""):
        calibration = f"<<CALIBRATION>>\nLABEL - {label}\n{points}\n" if label else ""
        (tmp_path / "s.mca").write_text(
            f"<<PMCA SPECTRUM>>\nLIVE_TIME - {live}\nREAL_TIME - {real}\n{calibration}"
            f"<<DATA>>\n0\n1500\n3\n0\n<<END>>\n{tail}",
            "utf-8",
        )
        done = cli("spectrum", "show", tmp_path / "s.mca", "--json")
        return json.loads(done.out) if done.status == 0 else done.err

    return run


def status(fast, slow=1503):
    return f"<<DPP STATUS>>\nFast Count: {fast}\nSlow Count: {slow}\n<<DPP STATUS END>>"


def test_the_shared_cases(cli, shared):
    folders = sorted((shared / "cases").glob("spectrum-*"))
    assert folders
    for folder in folders:
        expect = json.loads((folder / "expect.json").read_text())
        shown = json.loads(cli("spectrum", "show", folder / "s.mca", "--json").out)
        found = {key: shown[key] for key in expect["spectrum"]}
        assert found == pytest.approx(expect["spectrum"], rel=1e-3), folder.name
        assert shown["notes"] or not expect.get("warns"), folder.name


@pytest.mark.parametrize(
    ("live", "real", "real_s", "guessed"),
    [
        ("9,5", "10,250000", 10.25, False),
        ("99,25", "120,125", 120.125, False),
        ("119,875", "120,125", 120.125, True),
        ("1,5", "1.200,5", 1200.5, False),
        ("1.5", "1,200.5", 1200.5, False),
        ("1,5", "1 200,5", 1200.5, False),
        ("1,5", "1,2E+03", 1200, False),
    ],
)
def test_decimal_commas(show, live, real, real_s, guessed):
    shown = show(live, real)
    assert shown["real_time_s"] == real_s
    assert ["decimal comma" in note for note in shown["notes"]] == [True] * guessed


def test_a_comma_among_decimal_points_is_refused(show):
    assert "line 3: REAL_TIME '1,200' is not a clear number" in show("9.5", "1,200")


@pytest.mark.parametrize("slow", ["1503", "1,503", "1.503", "1 503", "1503,0"])
def test_a_count_is_whole(show, slow):
    shown = show(tail=status("1.600", slow))
    assert (shown["slow_count"], shown["fast_count"], shown["notes"]) == (1503, 1600, [])


@pytest.mark.parametrize(
    ("label", "top"),
    [
        ("Energy (eV)", "17700"),
        ("eV", "17700"),
        ("E [KEV]", "17.7"),
        ("Energie/keV", "17,700"),
        ("Energy in MeV", "0,0177"),
        ("Channel", "17,7"),
    ],
)
def test_units_of_energy(show, label, top):
    assert show("9", label=label, points=f"0 0\n3 {top}")["peak_kev"] == 5.9


@pytest.mark.parametrize(
    ("title", "line", "settings"),
    [
        ("DP5", "TPEA=4,000;    Peaking Time: µs", {"TPEA": "4,000"}),
        ("DP8", "MCAC=512;", {"MCAC": "512"}),
        ("DPP", "BLR: BLR:ON DN:16\nRise: 25.6uS", {"BLR": "BLR:ON DN:16", "Rise": "25.6uS"}),
    ],
)
def test_settings_blocks(show, title, line, settings):
    block = f"<<{title} CONFIGURATION>>\n{line}\n<<{title} CONFIGURATION END>>"
    assert show(tail=block)["settings"] == settings


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"tail": status(20)}, "below the slow count"),
        ({"tail": status(0)}, "below the slow count"),
        ({"tail": status("many")}, "is not a number"),
        ({"live": "0"}, "live time is zero"),
        ({"live": "11"}, "longer than the real time"),
        ({"label": "Level"}, "names no unit of energy"),
        ({"label": "Channel", "points": "0 0\n3 17700"}, "may be in eV"),
        ({"label": "keV", "points": "0 9\n3 2"}, "do not rise"),
        ({"label": "keV", "points": "1 5.9"}, "one channel only"),
        ({"label": "keV", "points": "0 0\n1 5.9\n2 30"}, "off the line"),
    ],
)
def test_what_cannot_be_trusted_gets_a_note(show, changes, note):
    (only,) = show(**changes)["notes"]
    assert note in only
