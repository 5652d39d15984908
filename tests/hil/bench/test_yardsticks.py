"""The real-time benchmarks count what they say they count."""

import re
from importlib.resources import files

from benchmarks import uplink
from benchmarks.realtime import bare_loop, missing_pct
from flightsw.records import MISSING, Readiness, Sample


class Oversleeper:
    def __init__(self, late_s):
        self.t_s, self._late_s = 0.0, iter(late_s)

    def now(self):
        return self.t_s

    def wait(self, links, until_s):
        self.t_s = until_s + next(self._late_s, 0.0002)


def test_the_bare_loop_misses_every_cycle_that_a_stall_covers():
    assert bare_loop(Oversleeper([0.004, 0.006, 0.033]), 100, 1000) == (0 + 1 + 3, 0.0002)


def test_a_reading_from_an_earlier_cycle_counts_as_missing():
    def sample(counts, lags_s, readiness=Readiness.READY):
        return Sample(1.0, 0.0, 0.0, counts, lags_s, (0.02, 0.02), readiness)

    polled = [
        sample((MISSING, MISSING), (0.0, 0.0), Readiness.STANDBY),
        sample((MISSING, 0), (0.0, 0.001)),
        sample((3, 0), (-0.019, 0.001)),
    ]
    assert missing_pct(polled) == 50


def test_the_pages_ask_what_the_real_one_asks_and_as_often():
    html, script = (
        files("hil.watch").joinpath(f"static/{name}").read_text()
        for name in ("index.html", "watch.js")
    )
    linked = re.findall(r'"(?:\./)?(\w+\.(?:css|js))"', html + script)
    assert {"/", *(f"/{name}" for name in linked)} == set(uplink.PAGE_FILES)
    assert re.findall(r'fetch\("(.*?)"', script) == ["state.json"]
    assert int(re.search(r"PERIOD_MS = (\d+)", script)[1]) == 1000 * uplink.PAGE_PERIOD_S
