import csv
import math
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import hil
from flightsw import records as r
from flightsw.config import Config
from hil.runs.folder import RunFolder
from hil.runs.layouts import LAYOUTS
from tests.support.runs import ONE_OF_EACH, packets_of, quiet_sample

ROOT = Path(__file__).resolve().parents[3]


def log_of(tmp_path, contents):
    (tmp_path / "log.bin").write_bytes(b"".join(packets_of(Config(), contents)))
    return hil.open_run(tmp_path / "log.bin")


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_public_names_load_only_when_used():
    code = "import hil, sys; print(*dir(hil), 'numpy' in sys.modules)"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert said.stdout == "InputError Navigator Run open_run replay simulate False\n"
    assert all(getattr(hil, name).__doc__ for name in hil.__all__)


def test_every_kind_of_record_is_a_table_with_or_without_rows(tmp_path):
    assert {layout.kind for layout in LAYOUTS.values()} == set(get_args(r.Record))
    run = log_of(tmp_path, ONE_OF_EACH)
    full = {name: run.table(name) for name in run.tables}
    run = log_of(tmp_path, [])
    for name, table in full.items():
        times_s = {each.t_s for each in ONE_OF_EACH if type(each) is LAYOUTS[name].kind}
        assert next(iter(table)) == "t_s" and set(table["t_s"]) == times_s
        empty = {column: (values.dtype, len(values)) for column, values in run.table(name).items()}
        assert empty == {column: (values.dtype, 0) for column, values in table.items()}


def test_the_manual_lists_every_table():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    assert [name for name in LAYOUTS if f"`{name}`" not in manual] == []


def test_values_are_in_users_units(tmp_path):
    run = log_of(tmp_path, ONE_OF_EACH)

    def first(name, *columns):
        return [run.table(name)[column][0] for column in columns]

    assert first("samples", "counts_3", "span_6_s", "lag_1_s") == [70_000, 2, 0.5]
    assert math.isnan(*first("samples", "counts_2"))
    assert first("edges", "detector", "rising", "angle_deg") == [6, False, math.degrees(2.5)]
    assert first("events", "level", "text") == ["warning", "Detector 3 is 5° too warm."]
    assert first("covariances", "roe_covariance_dex_dlambda_m2") == [5]
    assert first("biases", "sigma_bias_cone_deg") == [math.degrees(8e-4)]


@pytest.mark.parametrize("name", ["headings", "estimates"])
def test_a_table_is_its_csv_file(tmp_path, name):
    with RunFolder(tmp_path, Config()) as folder:
        folder.record([r.ClosestApproach(60.0, 900.0, 250.0, 12.0), *ONE_OF_EACH])
    (row,), table = read_csv(tmp_path / f"{name}.csv"), hil.open_run(tmp_path).table(name)
    assert list(table) == list(row)
    for column, (value,) in table.items():
        assert (value if isinstance(value, str) else f"{value:.10g}") == row[column]


def test_a_long_table_whole_in_part_and_in_pandas(tmp_path):
    import pandas as pd

    run = log_of(tmp_path, map(quiet_sample, range(5000)))
    frame = pd.DataFrame(run.table("samples"))
    assert frame["t_s"].tolist() == list(range(5000)) and set(frame["readiness"]) == {"ready"}
    assert run.table("samples", start_s=10, end_s=13)["counts_1"].tolist() == [2, 3, 0]


def test_damage_is_a_warning_beside_the_intact_rows(tmp_path):
    run = log_of(tmp_path, map(quiet_sample, range(10)))
    run.path.write_bytes(run.path.read_bytes()[:-5])
    with pytest.warns(UserWarning, match="after t = 8 s: the log ends in a torn"):
        assert len(run.table("samples")["t_s"]) == 9


def test_the_first_release_s_log_opens():
    run = hil.open_run(ROOT / "tests/hil/runs/version1.bin")
    assert np.all(np.diff(run.table("samples")["t_s"]) > 0) and len(run.table("events")["text"])
    assert len(run.config()["detectors"]) == 6


def test_bad_input_names_its_cause(tmp_path):
    run = log_of(tmp_path, [])
    for call, cause in [
        (lambda: run.table("heading"), "no table 'heading'; there are samples"),
        (lambda: run.table("events", start_s=2, end_s=1), "must not come after"),
        (run.summary, "there is no summary.json"),
        (lambda: hil.open_run(tmp_path), "not a run folder"),
        (lambda: hil.open_run(None), "path: expected the name"),
    ]:
        with pytest.raises(hil.InputError, match=cause):
            call()


def test_export_writes_the_same_table(cli, tmp_path):
    run = log_of(tmp_path, ONE_OF_EACH)
    assert cli("export", "samples", run.path, "--out", tmp_path / "s.csv").status == 0
    (row,), table = read_csv(tmp_path / "s.csv"), run.table("samples")
    assert list(row) == list(table) and (row["counts_2"], row["counts_3"]) == ("", "70000")
    assert float(row["angle_deg"]) == table["angle_deg"][0]


def test_exported_text_cannot_become_a_formula(cli, tmp_path):
    guarded = {
        "=1+1": "'=1+1",
        " @SUM(A1)": "' @SUM(A1)",
        "-5 V": "'-5 V",
        "a;+1": "a;'+1",
        "a\r=1": "a\r'=1",
        'tube "on", 40 kV\nat x=-1': 'tube "on", 40 kV\nat x=-1',
    }
    run = log_of(tmp_path, [r.Event(-1.0, r.Level.INFO, "mark", text) for text in guarded])
    cli("export", "events", run.path, "--out", tmp_path / "e.csv")
    rows = read_csv(tmp_path / "e.csv")
    assert [row["text"] for row in rows] == list(guarded.values()) and rows[0]["t_s"] == "-1.0"
    assert list(run.table("events")["text"]) == list(guarded)
