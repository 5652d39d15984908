"""The queues between polling, the log and navigation."""

import io
import threading
import time

import pytest

from flightsw.records import Event, NavigationLoad, Sample
from hil.bench import recorder as module
from hil.bench.display import Dashboard, Screen
from hil.bench.recorder import Recorder
from hil.bench.relay import Batch, Closing, Job, Outbox
from hil.runs.log import open_log
from hil.runs.tally import Tally
from tests.support.bench import Flight


@pytest.fixture(scope="module")
def flight():
    fault = {"kind": "unplug", "device": "detector 1", "at_s": 41}
    return Flight(42.5, faults=[fault]).fly(navigate=True)


def recording(flight, out, resume=False):
    return Recorder(Job(flight.config, out, False, resume, False, None), Screen(io.StringIO()))


def log_all(recorder, samples):
    for sample in samples:
        recorder.log(Batch([], sample, []))
    recorder.log(Closing([], {}))


def test_a_full_outbox_drops_new_cycles_and_says_how_many(flight):
    outbox, samples = Outbox(size=3), flight.samples()
    for sample in samples[:10]:
        outbox.put(Batch([], sample, []))
    assert [outbox.queue.get().sample for _ in range(3)] == samples[:3]
    outbox.put(Batch([], samples[10], []))
    (event,) = outbox.queue.get().notes
    assert (event.name, outbox.dropped) == ("cycles_dropped", 7)
    assert "7 cycles" in event.text


def test_samples_reach_the_disk_while_a_resumed_navigation_is_still_busy(flight, tmp_path, cli):
    samples, first = flight.samples(), recording(flight, tmp_path)
    log_all(first, samples[:70])
    first.abandon()
    second = recording(flight, tmp_path, resume=True)
    busy, done, step = threading.Event(), threading.Event(), second._navigation.step
    second._navigation.step = lambda sample: (busy.set(), done.wait(), step(sample))[2]
    navigation = threading.Thread(target=second.navigate)
    navigation.start()
    busy.wait()
    log_all(second, samples[70:])
    logged = len(list(open_log(tmp_path).records(Sample)))
    done.set()
    navigation.join()
    assert logged == len(samples)
    assert second.folder.tally.headings == 1
    assert cli("replay", tmp_path, "--verify").status == 0


def test_logging_outlives_navigation_that_falls_behind(flight, tmp_path, monkeypatch):
    recorder = recording(flight, tmp_path)
    monkeypatch.setattr(module, "MAX_UNNAVIGATED", 100)
    log_all(recorder, flight.samples())
    assert recorder._unnavigated.qsize() <= module.MAX_UNNAVIGATED + 2
    closed = recorder.navigate()
    assert (closed.summary["cycles"], closed.navigated) == (len(flight.samples()), False)
    (event,) = open_log(tmp_path).records(Event)
    assert "100 samples behind" in event.text


def test_navigations_worst_step_and_backlog_reach_the_log_and_the_summary(flight, tmp_path):
    recorder, samples = recording(flight, tmp_path), flight.samples()
    step = recorder._navigation._cycle.step
    slow_s = samples[150].t_s
    recorder._navigation._cycle.step = lambda s: (s.t_s == slow_s and time.sleep(0.3)) or step(s)
    log_all(recorder, samples)
    summary = recorder.navigate().summary
    loads = list(open_log(tmp_path).records(NavigationLoad))
    assert loads[2].step_max_s >= 0.3 > loads[1].step_max_s
    assert summary["navigation_step_max_ms"] >= 300
    assert summary["navigation_backlog_max"] == loads[0].backlog_max == len(samples)
    assert loads[-1].backlog_max < 100


def test_the_dashboard_shows_counts_triggers_angle_health_and_heading(flight):
    tally = Tally(flight.config)
    dashboard = Dashboard(flight.config, tally)
    for record in flight.records:
        if isinstance(record, Sample) and record.t_s == 42:
            dashboard.lines()
        tally.add(record)
        dashboard.see([record])
    top, first, _, third, *_, stage, heading = dashboard.lines()
    assert top.startswith("t = 42.5 s")
    assert "angle 5" in top
    assert "failed: detector 1's emulated port is unplugged" in first
    assert 850 < int(third.split()[2]) < 1050
    assert third.split()[5:] == ["ON", "210.0", "K", "healthy"]
    assert stage.split() == ["stage", "healthy"]
    assert "azimuth 60.0" in heading or "azimuth 59.9" in heading


def test_a_blocked_terminal_blocks_nobody_and_costs_only_old_lines():
    class Blocked(io.StringIO):
        def write(self, text):
            released.wait()
            return super().write(text)

    released, stream = threading.Event(), Blocked()
    screen = Screen(stream)
    for number in range(5000):
        screen.write(f"{number}\n")
    released.set()
    screen.close()
    lines = stream.getvalue().split()
    assert len(lines) <= 2000
    assert lines[-1] == "4999"
