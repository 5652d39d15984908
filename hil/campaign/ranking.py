"""Which point of a sweep is best, if its runs can tell."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from hil.report.wording import counted, figures

Point = Mapping[str, Any]


class Score(NamedTuple):
    """An RMS error by which points are compared."""

    name: str
    unit: str
    suffix: str

    def key(self, part: str = "rms") -> str:
        return f"{self.name.replace(' ', '_')}_{part}_{self.suffix}"

    def interval(self, point: Point) -> tuple[float, float] | None:
        """None with too few runs, or in the summary of a release that gave none."""
        low, high = point.get(self.key("low")), point.get(self.key("high"))
        return None if low is None or high is None else (low, high)

    def value(self, point: Point) -> str:
        return f"{figures(point[self.key()], 2)}{self.unit}"

    def bar(self, point: Point) -> str:
        ends = self.interval(point) or ()
        return " to ".join(f"{figures(end, 2)}{self.unit}" for end in ends)


RANGE = Score("range error", "%", "pct")
TRACK = Score("track error", "°", "deg")
HEADING = Score("heading error", "°", "deg")
SCORES = (RANGE, TRACK, HEADING)


class Ranking(NamedTuple):
    score: Score
    ranked: list[Point]  # those that have the score, the least error first
    leaders: list[Point]  # the first, and those that cannot be told from it

    @property
    def best(self) -> Point | None:
        alone = len(self.leaders) == 1 < len(self.ranked)
        return self.leaders[0] if alone else None

    def sentence(self) -> str:
        name, first = self.score.name, self.leaders[0]
        if self.best:
            return f"Least {name}, {self.score.value(first)}, at {name_of(first)}"
        if len(self.ranked) == 1:
            return f"No clear best: only {name_of(first)} gave a {name}"
        if not self.score.interval(first):
            return f"No clear best: the {name} has no error bars to compare"
        tied, total = len(self.leaders), len(self.ranked)
        which = f"the {total} points" if tied == total else f"the first {tied} of {total} points"
        return f"No clear best in {name}: {counted(first['runs'], 'run')} cannot tell {which} apart"


def name_of(point: Point) -> str:
    return ", ".join(f"{key} = {value}" for key, value in point["settings"].items())


def rank(points: Sequence[Point]) -> Ranking | None:
    """By the score that matters most, of those that the points have. One point is better than
    another only if their 95% intervals are clear of each other."""
    for score in SCORES:
        scored = (point for point in points if point[score.key()] is not None)
        if ranked := sorted(scored, key=lambda point: point[score.key()]):
            break
    else:
        return None
    # A run that gave no estimate is in no figure, so failures must not make a point the best.
    first = min(ranked, key=lambda point: point["failed_runs"])

    def beaten(point: Point) -> bool:
        ours, theirs = score.interval(first), score.interval(point)
        return bool(ours and theirs and ours[1] < theirs[0])

    return Ranking(score, ranked, [first, *(p for p in ranked if p is not first and not beaten(p))])


def summary_of(points: Sequence[Point]) -> dict[str, Any]:
    ranking = rank(points) if len(points) > 1 else None
    if ranking is None:
        return {"ranked_by": None, "best_point": None, "leading_points": []}
    return {
        "ranked_by": ranking.score.key(),
        "best_point": ranking.best and ranking.best["point"],
        "leading_points": [point["point"] for point in ranking.leaders],
    }
