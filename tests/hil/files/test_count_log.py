import gzip
import math
import random
import re

import pytest

from flightsw.errors import InputError
from flightsw.records import MISSING, Event, Sample
from hil.files.count_log import open_count_log
from hil.files.settings import load_config
from tests.support.runs import mutated

TWO = "detectors=[{elevation_deg=0},{elevation_deg=15}]"
ORBIT = "servicer={a_km=42164,e=0,i_deg=0,raan_deg=0,argp_deg=0,mean_anomaly_deg=0}"
CLEAN = """\
t_s,angle_deg,counts_1,counts_2
0.5,0.25,1,3
1.0,359.75,,1200
1.5,359.25,4,0
2.0,,2,5
2.5,358.25,0,7
"""
ROWS = [line.split(",") for line in CLEAN.splitlines()]
EXPECTED = [
    (0.5, 0.25, (1, 3)),
    (1.0, 359.75, (MISSING, 1200)),
    (1.5, 359.25, (4, 0)),
    (2.0, None, (2, 5)),
    (2.5, 358.25, (0, 7)),
]


def joined(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def logged(cells):
    return joined([ROWS[0], *(map(str, (k, *cells(k))) for k in range(700))])


def timed(form):
    return joined([ROWS[0], *([form(float(row[0])), *row[1:]] for row in ROWS[1:])])


GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "gzip of utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": GERMAN,
    "decimal commas, thousands": GERMAN.replace("1200", "1.200"),
    "spaced thousands": GERMAN.replace("1200", "1\xa0200").encode("cp1252"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "quoted decimal commas": joined([f'"{c.replace(".", ",")}"' for c in row] for row in ROWS),
    "letter case": CLEAN.upper(),
    "worded header": CLEAN.replace(CLEAN.split()[0], "Time (s), Angle (°), Counts 1, Counts 2"),
    "column order": joined(row[::-1] for row in ROWS),
    "extra column": joined([*row, "note"] for row in ROWS),
    "title": "Counts, bench 2; März\nsep=,\n\n".encode("cp1252") + CLEAN.encode(),
    "commented header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n# remark\n"),
    "units row": joined([ROWS[0], ["s", "deg", "counts", "counts"], *ROWS[1:]]),
    "joined logs": joined([*ROWS[:3], ROWS[0], *ROWS[3:]]),
    "floats and NaN": CLEAN.replace(",,", ",NaN,").replace(",7", ",7.0").replace("1200", "1.2e3"),
    "aligned": joined(([cell or "-" for cell in row] for row in ROWS), "   "),
    "signed angles": CLEAN.replace("359.75", "-0.25").replace("359.25", "719.25"),
    "iso": timed(lambda t: f"2026-03-20T12:00:{t:04.1f}Z"),
    "iso with a zone": timed(lambda t: f"2026-03-20 14:00:{t:04.1f}+02:00"),
    "unix time": timed(lambda t: str(1_774_008_000 + t)),
}


@pytest.fixture
def read(tmp_path):
    def records(content, *overrides):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with open_count_log(path, load_config(None, [TWO, *overrides])) as log:
            return log, list(log.records())

    return records


@pytest.mark.parametrize("kind", SAME)
def test_a_log_as_people_save_it_gives_the_clean_result(read, kind):
    log, samples = read(SAME[kind])
    angles = [
        None if math.isnan(s.angle_rad) else round(math.degrees(s.angle_rad), 9) for s in samples
    ]
    assert [(s.t_s, a, s.counts) for s, a in zip(samples, angles, strict=True)] == EXPECTED
    assert {(s.span_s, s.lag_s) for s in samples} == {((0.5, 0.5), (0.0, 0.0))}
    assert (log.step_s, log.spin_deg_s) == (0.5, -1.0)


def test_dates_count_from_the_epoch_or_else_from_the_start_of_the_first_row(read):
    assert read(SAME["iso"])[0].started_unix_s == 1_774_008_000
    _, samples = read(SAME["iso"], ORBIT, "servicer.epoch=2026-03-20T11:00:00Z")
    assert [sample.t_s for sample in samples[:2]] == [3600.5, 3601.0]


def log_at(times):
    return joined([ROWS[0], *([str(t), str(t / 2), "1", "2"] for t in times)])


def test_the_counts_after_a_jump_in_time_are_not_used(read):
    _, (*samples, event) = read(log_at([1, 2, 3.2, 4, 5, 9, 10, 11]))
    assert [s.t_s for s in samples if s.counts != (1, 2)] == [9]
    assert [s.span_s[0] for s in samples] == pytest.approx([1, 1, 1.2, 0.8, 1, 4, 1, 1])
    assert (event.name, "line 7" in event.text) == ("time_jumps", True)


def test_a_lasting_change_of_rate_is_no_jump(read):
    _, (*samples, _) = read(log_at([*range(1, 30), *range(30, 70, 4)]))
    assert [s.t_s for s in samples if s.counts != (1, 2)] == [34, 38, 42, 46, 50]
    assert samples[-1].span_s == (4, 4)


def test_a_last_row_cut_short_is_left_out_with_a_warning(read):
    _, records = read(CLEAN + "3.0,35")
    assert [type(record) for record in records] == [Sample] * 5 + [Event]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.0,", "1.2,"), "line 5: time runs backwards, from 1.5 s to 1.2 s"),
        (log_at([*range(1200), 7]), "line 1202: time runs backwards"),
        (CLEAN.replace("2.0,", "1.5,"), "line 5: time does not advance"),
        (CLEAN.replace("2.5,", "25e6,"), "line 6: time jumps by more than 30 days"),
        (CLEAN.replace("2.0,", ","), "line 5: t_s: a row needs a time"),
        (CLEAN.replace("2.5,", "2026-03-20T12:00:00,"), "line 6: t_s: dates and seconds"),
        (timed(lambda t: "03/04/2026 12:00"), "line 2: t_s: '03/04/2026 12:00' is not a number"),
        (timed(lambda t: str(46101.5 + t / 86400)), "line 3: rows are 5.79e-06 s apart"),
        (timed(lambda t: str(1000 * t)), "line 3: rows are 500 s apart"),
        (CLEAN.replace(",4,", ",-1,"), "line 4: counts_1: a negative count, -1"),
        (CLEAN.replace(",4,", ",4.5,"), "line 4: counts_1: 4.5 is not a whole number"),
        (CLEAN.replace(",4,", ",4_0,"), "line 4: counts_1: '4_0' is not a number"),
        (CLEAN.replace(",4,", f",{2**31},"), "line 4: counts_1: 2147483648 is not a whole"),
        (CLEAN.replace("359.25", "inf"), "line 4: angle_deg: 'inf' is not a number"),
        (CLEAN.replace("359.25", "359,25"), "line 4: 5 cells, but the header has 4"),
        (CLEAN.replace(",4,0", ",4"), "line 4: 3 cells, but the header has 4"),
        ("t_s;angle_deg;counts_1;counts_2\n1;1;1.000;2\n", "line 2: counts_1: 1.000 could be"),
        (CLEAN.replace("counts_2", "counts_2,counts_3"), "line 1: the log has 3 count columns"),
        (CLEAN.replace("counts_1", "counts_0"), "line 1: the count columns must be counts_1"),
        (CLEAN.replace("angle_deg", "angle_rad"), "line 1: the header needs one angle_deg"),
        (joined([ROWS[0], ["s", "rad", "", ""], *ROWS[1:]]), "line 2: t_s: 's' is not a number"),
        (CLEAN + "9" * 100_000, "line 7: longer than the limit"),
        (logged(lambda k: (f"{k / 100 % math.tau:.3f}", 1, 2)), "line 631: the angle wraps from"),
        (logged(lambda k: (f"{(3 - k / 99) % math.tau - 3.14:.3f}", 1, 2)), "as radians do"),
        (logged(lambda k: (k / 2, 2 * k, k // 3)), "lines 2 to 701: the counts only ever rise"),
        (joined(ROWS[:2]), "at least two rows"),
        (joined(ROWS[1:]), "not a log"),
        (random.Random(0).randbytes(20_000), "not a log"),
        (gzip.compress(log_at(range(5000)).encode())[:-200], "gzip data is damaged or cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_is_named_with_its_line(read, content, message):
    with pytest.raises(InputError, match=rf"log\.csv.*{re.escape(message)}"):
        read(content)


def test_fuzzed_logs_raise_only_input_errors_and_give_only_sound_samples(read):
    rng, accepted = random.Random(4), 0
    seeds = [each if isinstance(each, bytes) else each.encode() for each in SAME.values()]
    for _ in range(1500):
        try:
            _, records = read(mutated(rng.choice(seeds), rng))
        except InputError:
            continue
        accepted += 1
        for sample in (each for each in records if isinstance(each, Sample)):
            assert math.isfinite(sample.t_s) and min(sample.span_s) > 0
            assert min(sample.counts) >= MISSING and not math.isinf(sample.angle_rad)
    assert accepted > 50


def test_a_slow_platform_and_one_clean_edge_are_neither_radians_nor_totals(read):
    _, records = read(logged(lambda k: (f"{k / 200:.3f}", k, 0)))
    assert records[-1].counts == (699, 0)


@pytest.mark.parametrize("day", ["2016-12-31", "2016-366"])
def test_dates_count_a_leap_second(read, day):
    stamps = [f"{day}T23:59:{59 + t_s}" for t_s in (0.5, 1.0, 1.5)]
    stamps += ["2017-01-01T00:00:00", "2017-01-01T00:00:00.5"]
    text = timed(lambda t_s: stamps[round(2 * t_s) - 1])
    _, samples = read(text, ORBIT, "servicer.epoch=2016-12-31T23:59:59Z")
    assert [sample.t_s for sample in samples] == [0.5, 1.0, 1.5, 2.0, 2.5]


def test_a_clock_that_was_never_set_still_gives_the_steps(read):
    _, samples = read(timed(lambda t_s: f"1900-01-01 00:00:0{t_s}"))
    assert [sample.t_s for sample in samples] == [0.5, 1.0, 1.5, 2.0, 2.5]
