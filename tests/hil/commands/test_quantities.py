import argparse
import json

import pytest

from hil.commands.quantities import duration, length


def test_durations_are_exactly_their_seconds():
    typed = {"90": 90, "1e3": 1000, "5m": 300, "5 MIN": 300, "1.1h": 3960, "1h30m": 5400}
    typed |= {"250ms": 0.25, " 2 days ": 172_800, "1d 2h 3m 4.5s": 93_784.5, "1e2s": 100}
    assert {text: duration(text) for text in typed} == typed


def test_lengths_are_exactly_their_metres():
    typed = {"150": 150, "5m": 5, "2km": 2000, "1.1 KM": 1100, "50cm": 0.5, "7mm": 0.007}
    assert {text: length(text) for text in typed} == typed


@pytest.mark.parametrize(
    "text", ["", "m", "0s", "-5m", "nan", "inf", "1e999s", "2km", "1h30", "5m5m", "1,5h", "1:30"]
)
def test_a_doubtful_duration_is_refused(text):
    with pytest.raises(argparse.ArgumentTypeError, match="not a duration above zero"):
        duration(text)


@pytest.mark.parametrize("text", ["5s", "2Mm", "3mi", "0km", "1,500m"])
def test_a_doubtful_length_is_refused(text):
    with pytest.raises(argparse.ArgumentTypeError, match="not a length above zero"):
        length(text)


@pytest.mark.parametrize("command", ["sil", "run", "emulate", "campaign", "spectrum acquire"])
def test_every_duration_option_names_the_units(cli, command):
    outcome = cli(*command.split(), "x", "--duration", "2km")
    assert outcome.status == 2 and "ms, s, m, h or d" in outcome.err


def test_units_reach_the_commands(cli, tmp_path):
    ran = cli("sil", "bench", "--duration", "0.05m", "--out", tmp_path, "--no-report", "--json")
    assert json.loads(ran.out)["duration_s"] == 3
    refused = cli("budget", "--range", "1e9km")
    assert refused.status == 2 and "--range 1e+12" in refused.err
