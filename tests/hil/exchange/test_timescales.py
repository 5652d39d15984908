"""The expected dates are astropy 8.0's."""

from datetime import UTC, datetime

import pytest

from hil.exchange import timescales
from hil.exchange.timescales import SECOND, StampError, read_instants

BEFORE_LEAP = datetime(2016, 12, 31, 23, 59, 59, tzinfo=UTC)


@pytest.mark.parametrize(
    ("system", "stamp", "tai"),
    [
        ("UTC", "2004-04-06T07:51:28.386009", None),
        ("UTC", "2004-097T09:21:28,386009+01:30", None),
        ("TT", "2004-04-06T07:52:32.570009", None),
        ("TDB", "2004-04-06T07:52:32.571650", None),
        ("TCB", "2004-04-06T07:52:45.911041", None),
        ("TCG", "2004-04-06T07:52:33.169586", None),
        ("UT1", "2004-04-06T07:51:27.945584", None),
        ("GPS", "2004-04-06T07:51:41.386009", None),
        ("UTC", "1968-06-01T12:00:00", "1968-06-01T12:00:06.500610"),
        ("UTC", "2016-12-31T23:59:60.5Z", "2017-01-01T00:00:36.5"),
        ("UTC", "2150-01-01T00:00:00", "2150-01-01T00:00:37"),
    ],
)
def test_every_time_system_gives_the_same_instant(system, stamp, tai):
    expected = read_instants([tai or "2004-04-06T07:52:00.386009"], "TAI")[0]
    within_s = 1e-4 if system == "UT1" else 2e-6  # astropy takes UT1 from another IERS series
    assert abs(read_instants([stamp], system)[0] - expected) < within_s * SECOND


def test_stamps_and_spans_count_a_leap_second():
    stamps = [timescales.stamp(BEFORE_LEAP, t_s) for t_s in (0.5, 1.5, 2.5)]
    assert [stamp[11:21] for stamp in stamps] == ["23:59:59.5", "23:59:60.5", "00:00:00.5"]
    assert timescales.elapsed_s(BEFORE_LEAP, datetime(2017, 1, 1, tzinfo=UTC)) == 2


@pytest.mark.parametrize("year", [1950, 1965, 1972, 2016, 2200])
def test_a_date_comes_back_from_its_instant(year):
    when = datetime(year, 12, 31, 23, 59, 59, 999_999, tzinfo=UTC)
    assert timescales.date_of(timescales.instant_of(when)) == when


@pytest.mark.parametrize(
    ("system", "stamp", "cause"),
    [
        ("UTC", "2018-12-31T23:59:60", "not a known leap second"),
        ("TAI", "2016-12-31T23:59:60", "TAI does not have"),
        ("UTC", "2016-12-31T12:59:60", "not a time of day"),
        ("UTC", "2026-366T00:00:00", "not in the calendar"),
        ("UTC", "2026-02-30T00:00:00", "not in the calendar"),
        ("UTC", "0026-03-20T00:00:00", "not in the years"),
        ("UTC", "2461120.5", "not a time like"),
    ],
)
def test_a_time_that_never_was_is_refused(system, stamp, cause):
    with pytest.raises(StampError, match=cause):
        read_instants([stamp], system)
