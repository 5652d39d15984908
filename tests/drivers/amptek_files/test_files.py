import dataclasses
import random
import re

import mcareader
import numpy as np
import pytest

from drivers.amptek_files import mca
from drivers.amptek_files.dppmca import parse_configuration
from drivers.x123 import procedures
from drivers.x123.safety import Unsafe, check_settings
from drivers.x123.settings import Setting, to_payloads
from flightsw.errors import InputError
from hil.files.text import read_text
from tests.support.x123 import UNIT, Wire

SPECTRUM = mca.Spectrum(
    np.random.default_rng(0).poisson(50, 256),
    live_time_s=9.5,
    real_time_s=10.25,
    start_time="03/04/2026 05:06:07",
    description="iron",
    serial_number=1234,
    calibration=((0, 0), (256, 20.48)),
    settings={"MCAC": "256"},
    status={"Firmware": "6.10  Build:  4"},
    declared_channels=256,
)
MCA_TEXT = "\n".join(mca.spectrum_lines(SPECTRUM))
CONFIG_TEXT = """[DP5 Configuration File]
MCAC=512;    channels; of the spectrum
GAIA=19;
GAIN=50;
TPEA=12.8;
TECS=;
VOLU=ON;
RESC=Y;
[DP5 Configuration Values]
HVSE=700;
[DP5 SCA Configuration]
SCAH2=30;
SCAL2=10;
"""


def real(shared, name):
    return read_text(shared / "data/amptek" / name, 10**6)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("dp5_fw610_sdd_fe55", (1024, 1901316, 55.536, 60, 1901316, 0)),
        ("dp5_fw610_cdte_wrapped", (1024, 30378587, 10800, 10800, 63933019, 2)),
        ("px5_fw608_sdd_minix", (2048, 65028866, 8994.994673, 9252.206, 65028866, 4)),
        ("px5_fw606_cdte_utf8", (2048, 1797, 0.54, 300, 1797, 0)),
        ("px4_fw404_xrf_alloy", (4096, 14200, 154.904715, 156.945, 14200, 3)),
        ("mca8000d_fw608_background", (512, 8164, 299.504, 300, 8164, 0)),
        ("header_only_2008_he3", (512, 196716, 1200, 1203.56, None, 0)),
    ],
)
def test_real_spectra(shared, name, expected):
    s = mca.parse_spectrum(real(shared, f"mca/{name}.mca"), name)
    times = s.live_time_s, s.real_time_s
    found = (len(s.counts), s.total_counts, *times, s.stated("Slow Count"), len(s.calibration))
    assert found == expected and s.serial_number
    doubts = {"dp5_fw610_cdte_wrapped": ["2 × 2^24", "below"], "px5_fw606_cdte_utf8": ["99.8%"]}
    assert all(word in text for word, text in zip(doubts.get(name, []), s.doubts(), strict=True))


@pytest.mark.parametrize(
    ("name", "commands", "values", "refusal"),
    [
        ("SiPIN_Default_DP5", 56, ("180", "NEG", "2048"), None),
        ("SiPIN_Default_PX5", 56, ("180", "NEG", "2048"), None),
        ("SDD_Default_DP5", 56, ("-110", "POS", "2048"), "wrong sign.*SDD"),
        ("FastSDD_Default_DP5", 58, ("-110", "POS", "2048"), "wrong sign.*SDD"),
        ("CdTe_Default_DP5", 56, ("700", "NEG", "2048"), "700 V is above the maximum.*CdTe"),
        ("DP5G_NaI", 55, ("800", "NEG", "1024"), "800 V is above the maximum"),
        ("MCA8000D", 59, (None, "POS", "2048"), "input polarity"),
    ],
)
def test_ampteks_presets(shared, name, commands, values, refusal):
    settings, left_out = parse_configuration(real(shared, f"config/{name}.txt"), name)
    assert (
        len(settings) + len(re.findall(r"\b[A-Z0-9]{4}(?=,| \()", " ".join(left_out))) == commands
    )
    held = {setting.name: setting.value for setting in settings}
    assert tuple(map(held.get, ("HVSE", "AINP", "MCAC"))) == values
    if refusal:
        with pytest.raises(Unsafe, match=refusal):
            check_settings(settings, UNIT)
    else:
        wire = Wire()
        started = wire.channel().run(procedures.start(UNIT, settings))
        assert started.distrust(started.status) is None and wire.unit.flash_writes == 0


def test_a_configuration_is_filtered_and_ordered():
    settings, left_out = parse_configuration(CONFIG_TEXT, "f")
    assert to_payloads(settings) == [b"RESC=Y;TPEA=12.8;GAIN=50;MCAC=512;SCAI=2;SCAH=30;SCAL=10;"]
    assert left_out == ("GAIA (GAIN covers it)", "TECS (no value)", "VOLU (for other models)")


def test_a_configuration_as_people_type_it():
    typed = "My notes\n\n" + CONFIG_TEXT.lower().replace("=", " = ").replace(";\n", "\n\n  ")
    assert parse_configuration(typed, "f") == parse_configuration(CONFIG_TEXT, "f")


def test_commands_share_a_line_only_in_a_bare_list():
    line = "MCAC=256; HVSE=100;"
    assert len(parse_configuration(line, "f").settings) == 2
    settings, left_out = parse_configuration(f"[DP5 Configuration File]\n{line}", "f")
    assert settings == (Setting("MCAC", "256"),) and "HVSE (after a semicolon" in left_out[0]


def test_a_setting_outside_the_sections_is_not_dropped_silently():
    left_out = parse_configuration("HVSE=100;\n" + CONFIG_TEXT, "f").left_out
    assert left_out[0] == "HVSE (outside the sections that are sent)"


def test_a_spectrum_file_gives_the_settings_it_was_taken_with():
    assert parse_configuration(MCA_TEXT, "f").settings == (Setting("MCAC", "256"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a DPPMCA file"),
        ("HVSE=100;\nHVSE=180;", "line 2: HVSE=180 contradicts HVSE=100 on line 1"),
        ("TPEA=25,6;", "line 1: TPEA.*decimal point"),
        ("MCAC=256;\nhello", "line 2: 'hello' is not of the form"),
        ("MCAC=1000;", "MCAC=1000: the value must be one of 256"),
        ("TECS=400;", "from 0 to 299"),
        ("SCAL17=1;", "SCA '17' does not exist"),
        ("SCAL=1;", "needs its SCA's number"),
        ("".join(f"A{k:03}=1;" for k in range(999)), "more than 300"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_configurations(text, message):
    with pytest.raises(InputError, match=message):
        parse_configuration(text, "f")


def test_our_spectra_read_back_here_and_in_mcareader(tmp_path):
    again = mca.parse_spectrum(MCA_TEXT, "f")
    assert (again.counts == SPECTRUM.counts).all()
    assert dataclasses.replace(again, counts=None) == dataclasses.replace(SPECTRUM, counts=None)
    (tmp_path / "a.mca").write_text(MCA_TEXT)
    theirs = mcareader.Mca(tmp_path / "a.mca")
    energies, counts = theirs.get_points(trim_zeros=False)
    assert (counts == SPECTRUM.counts).all() and energies == pytest.approx(again.energies())
    assert float(theirs.get_variable("LIVE_TIME")) == 9.5


def test_a_description_cannot_add_a_section():
    odd = dataclasses.replace(SPECTRUM, description="x\n<<DATA>>\n5\n<<END>>")
    assert len(mca.parse_spectrum("\n".join(mca.spectrum_lines(odd)), "f").counts) == 256


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<<END>>", "", "cut short"),
        ("<<DATA>>", "<<DATA>>\n-3", "line 17: '-3' is not a whole count"),
        ("<<DATA>>", "<<DATA>>\n1.000", "not a whole count"),
        ("9.500000", "nan", "line 8: LIVE_TIME"),
        ("9.500000", "1,200", "decimal point"),
        ("256 20.48", "256", "line 15: a calibration point"),
        ("<<END>>", "<<END>>\n<<DATA>>", "a second <<DATA>>"),
    ],
)
def test_bad_spectra(old, new, message):
    with pytest.raises(InputError, match=message):
        mca.parse_spectrum(MCA_TEXT.replace(old, new), "f")


def test_spectrum_variations():
    assert mca.parse_spectrum(MCA_TEXT.replace("9.500000", "9,500000"), "f").live_time_s == 9.5
    assert mca.parse_spectrum(MCA_TEXT.replace("9.500000", ""), "f").live_time_s is None
    assert mca.parse_spectrum(MCA_TEXT.lower().replace("\n", " \n\n"), "f").real_time_s == 10.25
    longer = mca.parse_spectrum(MCA_TEXT.replace("<<END>>", "0\n<<END>>"), "f")
    assert longer.doubts() == ["the header declares 256 channels"]


def _use_spectrum(text):
    spectrum = mca.parse_spectrum(text, "f")
    spectrum.doubts(), spectrum.energies(), list(mca.spectrum_lines(spectrum))


def _use_configuration(text):
    settings = parse_configuration(text, "f").settings
    assert all(len(payload) <= 512 for payload in to_payloads(settings))
    check_settings(settings, UNIT)


@pytest.mark.parametrize(
    ("use", "sample"),
    [(_use_spectrum, MCA_TEXT), (_use_configuration, CONFIG_TEXT)],
    ids=["spectrum", "configuration"],
)
def test_fuzzed_files_raise_only_input_errors(use, sample):
    rng, refused = random.Random(5), 0
    pieces = [*"\n;=-,. \0²٣[]e", "9" * 5000, "1e99", "<<", ">>", "<<END>>\n", "SCAI=", "HVSE=", ""]
    for _ in range(2000):
        text = sample
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(rng.choice([min(300, len(text)), len(text)]))
            text = text[:at] + rng.choice(pieces) + text[at + rng.choice([0, 0, 1, 9]) :]
        try:
            use(text)
        except InputError as error:
            refused += 1
            assert len(str(error)) < 400 and "\n" not in str(error)
    assert 200 < refused < 1900
