"""On/off triggers from counts.

Each detector runs Page's cumulative-sum test of "background plus a faint source" against
"background alone". It gathers evidence over as many readings as it needs, so one threshold
serves every sampling rate and brightness, and that threshold follows from the false-alarm rate.

Page, "Continuous inspection schemes", Biometrika 41 (1954).
"""

import math

from flightsw.config import Config
from flightsw.records import Sample, Trigger

_BACKGROUND_MEMORY_S = 300.0
_FIRST_BLOCK_S, _LONGEST_BLOCK_S = 1.5, 20.0  # of quiet between revisions of the background
_DROP_DEVIANCE = 25.0  # a block 5σ below the background replaces it
_OFF_EVIDENCE = 9.0
_RECENT_COUNTS = 80  # behind the level of a trigger that is on
_FEWEST_WITNESSES = 4  # more detectors than can see one source
_GLOW_SLACK_CPS = 1.0  # less than the faintest source that triggers


class Channel:
    """One detector's trigger and its tracked background."""

    def __init__(self, false_alarms_per_day: float) -> None:
        self.on = False
        self.since = (0.0, 0.0)  # time and angle of the sample in which the latest change began
        self.seconds_per_alarm = 86400 / false_alarms_per_day
        self._evidence = 0.0
        self._was_strong = False
        self._counts = self._seconds = 0.0  # background, with fading memory
        self._quiet_counts = self._quiet_s = 0.0  # background not yet taken in
        self._block_s = _FIRST_BLOCK_S
        self._run_counts = self._run_s = 0.0  # since evidence began to gather, or while on
        self._recent_counts, self._recent_s = 0.0, 1.0  # while on
        # Until a background is known no reading is evidence.
        self._ceiling_cps = self._faint_cps = self._per_count = 0.0
        self._threshold = math.inf

    @property
    def background_cps(self) -> float:
        return (self._counts + 0.5) / self._seconds if self._seconds else 0.0

    @property
    def level_cps(self) -> float:
        """What it counts now."""
        return self._recent_counts / self._recent_s if self.on else self.background_cps

    @property
    def counting(self) -> bool:
        """False for a detector that has lately given nothing but zeros."""
        return self.on or self._counts >= 1

    def read(self, counts: int, span_s: float, sample: Sample) -> bool:
        """True if this reading switched the trigger."""
        if self.on:
            return self._read_while_on(counts, span_s, sample)
        gain = counts * self._per_count - self._faint_cps * span_s
        if gain <= 0.0 and not self._evidence:  # by far the commonest case
            self._quiet_counts += counts
            self._quiet_s += span_s
            if self._quiet_s >= self._block_s:
                self._revise_background()
            return False

        strong = gain > self._threshold / 3
        if not self._evidence or (strong and not self._was_strong):
            self.since = sample.t_s, sample.angle_rad
        # Persistence: a particle's spike lasts one reading, and that alone must not trigger.
        lone = strong and not self._was_strong
        self._was_strong = strong
        self._run_counts += self._ceiling_cps * span_s if lone else counts
        self._run_s += span_s
        self._evidence += self._threshold / 3 if lone else gain
        if self._evidence >= self._threshold:
            self._switch()
            self._run_counts, self._run_s = counts, span_s
            self._recent_counts, self._recent_s = counts, span_s
            return True
        if self._evidence <= 0:  # it came to nothing, so it was background
            self._quiet_counts += self._run_counts
            self._quiet_s += self._run_s
            self._evidence = self._run_counts = self._run_s = 0.0
        return False

    def _read_while_on(self, counts: int, span_s: float, sample: Sample) -> bool:
        keep = 0.5 if self._recent_counts > _RECENT_COUNTS else 1.0
        self._recent_counts = keep * self._recent_counts + counts
        self._recent_s = keep * self._recent_s + span_s
        # Hysteresis: the signal must fall to a small part of its level, not merely below it.
        remnant_cps = max(self._faint_cps, self._run_counts / self._run_s / 16)
        gain = remnant_cps * span_s - counts * math.log1p(remnant_cps / self._ceiling_cps)
        if self._evidence == 0:
            self.since = sample.t_s, sample.angle_rad
            self._run_counts += counts
            self._run_s += span_s
        self._evidence = max(0.0, self._evidence + min(gain, 0.6 * _OFF_EVIDENCE))
        if self._evidence < _OFF_EVIDENCE:
            return False
        self._switch()
        return True

    def release(self, as_background: bool) -> None:
        """Switch off a trigger whose readings have stopped, or whose signal is steady."""
        if as_background:
            self._counts = self._seconds = 0.0
            self._quiet_counts, self._quiet_s = self._recent_counts, self._recent_s
            self._revise_background()
        self._switch()

    def _switch(self) -> None:
        self.on = not self.on
        self._evidence = self._run_counts = self._run_s = 0.0
        self._was_strong = False

    def _revise_background(self) -> None:
        counts, seconds = self._quiet_counts, self._quiet_s
        self._quiet_counts = self._quiet_s = 0.0
        expected = self.background_cps * seconds
        dropped = counts < expected and (
            2 * (expected - counts + counts * math.log((counts + 1e-9) / expected)) > _DROP_DEVIANCE
        )
        keep = 0.0 if dropped else math.exp(-seconds / _BACKGROUND_MEMORY_S)
        self._counts = keep * self._counts + counts
        self._seconds = keep * self._seconds + seconds
        self._block_s = min(_FIRST_BLOCK_S + self._seconds / 4, _LONGEST_BLOCK_S)
        # Testing against a 2σ ceiling keeps the false-alarm rate while the background is new.
        self._ceiling_cps = (self._counts + 2 + 2 * math.sqrt(self._counts + 1)) / self._seconds
        self._faint_cps = 1 + 1.5 * math.sqrt(self._ceiling_cps)
        self._per_count = math.log1p(self._faint_cps / self._ceiling_cps)
        # The sum reaches a height h less often than faint_cps × exp(-h) a second.
        self._threshold = math.log(self.seconds_per_alarm * self._faint_cps)


class OnOffChannel(Channel):
    """The paper's ideal signal, which needs no threshold."""

    @property
    def counting(self) -> bool:
        return True

    def read(self, counts: int, span_s: float, sample: Sample) -> bool:
        if (counts > 0) == self.on:
            return False
        self.on = not self.on
        self.since = sample.t_s, sample.angle_rad
        return True


class Triggers:
    """Every detector's trigger."""

    def __init__(self, config: Config) -> None:
        kind = OnOffChannel if config.detection.signal == "on-off" else Channel
        self.channels = [kind(config.detection.false_alarms_per_day) for _ in config.detectors]
        self._enabled = [(k, self.channels[k]) for k, d in enumerate(config.detectors) if d.enabled]
        self.last_read_s = [-math.inf] * len(self.channels)

    def lifted_alike(self, k: int) -> bool:
        """Whether every other detector counts about as much as this one. No source lights them
        all: that is the servicer's own glow, or a tube's scatter."""
        others = [each for j, each in self._enabled if j != k and each.counting]
        if len(others) < _FEWEST_WITNESSES or isinstance(self.channels[k], OnOffChannel):
            return False
        level_cps, least_cps = self.channels[k].level_cps, min(each.level_cps for each in others)
        return level_cps < 1.3 * least_cps + _GLOW_SLACK_CPS

    def step(self, sample: Sample) -> list[Trigger]:
        """A trigger is dated to where the change began, some readings before it is sure."""
        switched, last_read_s = [], self.last_read_s
        t_s, counts, spans = sample.t_s, sample.counts, sample.span_s
        for k, channel in self._enabled:
            count, span_s = counts[k], spans[k]
            if count >= 0 and span_s > 0.0:
                last_read_s[k] = t_s
                if channel.read(count, span_s, sample):
                    switched.append(Trigger(channel.since[0], k, channel.on, channel.since[1]))
        return switched
