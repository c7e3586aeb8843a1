"""Ranking a board's entries, and comparing two of them episode by episode."""

import functools
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupcast_agents.evaluation.bounds import judged
from groupcast_agents.evaluation.intervals import Design, Interval
from groupcast_agents.evaluation.metrics import (
    SKIPS,
    STALLS,
    Metric,
    exact_values,
    loss_metric,
    metric_named,
    own_qoe,
)
from groupcast_agents.evaluation.results import Board, Entry
from groupcast_env.core import Floats


class Difference(NamedTuple):
    """The first entry's mean less the second's, with its 95% interval.

    `verdict` is the first's, and a tie if the interval holds zero. `wins_pct` and `losses_pct`
    are the shares of episodes in which it did better and worse.
    """

    mean: float
    low: float
    high: float
    verdict: Literal["better", "worse", "tie"]
    wins_pct: float
    losses_pct: float


def paired_difference(board: Board, first: str, second: str, metric: str) -> Difference:
    """Compare the entries with these labels on skips, stalls, rate, switching, paper or graded."""
    return Ranking(board).difference(board.entry(first), board.entry(second), metric_named(metric))


def mean_interval(board: Board, label: str, metric: str) -> Interval:
    """An entry's mean of a metric, with its 95% interval."""
    return Ranking(board).interval(board.entry(label), metric_named(metric))


class Ranking:
    """A board in order: by `rank_by`, or else by skips or stalls, and then by its own QoE.

    The `linear` objective prices those itself, so its scenarios are ranked by QoE alone.
    """

    def __init__(self, board: Board, rank_by: str | None = None) -> None:
        self.board = judged(board)
        self.loss, self.qoe = loss_metric(board.scenario), own_qoe(board.scenario)
        self.is_linear = board.scenario.objective == "linear"
        chosen = metric_named(rank_by) if rank_by else self.qoe if self.is_linear else self.loss
        self.metric = self.qoe if chosen.key == "qoe" else chosen
        self.design = Design(board.logs)
        self._exact: dict[tuple[str, Metric], tuple[NDArray[Any], int]] = {}

    @functools.cached_property
    def ranked(self) -> list[Entry]:
        """The online policies that finished, the best first."""
        return self._in_order(knows_future=False)

    @functools.cached_property
    def foreseeing(self) -> list[Entry]:
        """The policies that know the future and finished, the best first."""
        return self._in_order(knows_future=True)

    @property
    def finished(self) -> list[Entry]:
        """Every entry with results, in the order shown."""
        return self.ranked + self.foreseeing

    @property
    def unfinished(self) -> list[Entry]:
        """The entries that failed, or could not play."""
        return [entry for entry in self.board.entries if entry.status != "ok"]

    def rank(self, entry: Entry) -> int | None:
        """Its place, which exact equals share; None if it knows the future."""
        if entry.knows_future:
            return None
        score = self._score(entry)
        return 1 + sum(self._score(other) > score for other in self.ranked)

    def interval(self, entry: Entry, metric: Metric) -> Interval:
        """The entry's mean and its interval."""
        return self._interval(entry.values(metric.key), metric)

    def bound(self, metric: Metric, whole_video: bool = False) -> Interval | None:
        """The mean of the episodes' bounds, if the board has them for this metric."""
        values = self._bounds(metric, whole_video)
        return None if values is None else self._interval(values, metric)

    def gap(self, entry: Entry) -> Interval | None:
        """How far the entry's QoE lies below the bound that holds for it."""
        values = self._bounds(self.qoe, entry.sees_whole_video)
        if values is None:
            return None
        return self.design.interval(np.maximum(values - entry.values(self.qoe.key), 0), True)

    def difference(self, first: Entry, second: Entry, metric: Metric) -> Difference:
        """`first` against `second` on the same episodes, with every pairing of their seeds."""
        (ours, scale), (theirs, _) = self._values(first, metric), self._values(second, metric)
        # What the two have in common goes before they become floats.
        floats = [((values - theirs[0]) / scale).astype(float) for values in (ours, theirs)]
        mean, low, high = self.design.difference(*floats)
        ahead = metric.sign * (ours[:, None] - theirs[None])
        return Difference(
            mean,
            low,
            high,
            "tie" if low <= 0 <= high else "better" if metric.sign * mean > 0 else "worse",
            100 * float((ahead > 0).mean()),
            100 * float((ahead < 0).mean()),
        )

    def widest_episode(self, first: Entry, second: Entry) -> int:
        """The episode in which the first seeds of two entries differ most."""
        gaps = [
            abs(self._values(first, metric)[0][0] - self._values(second, metric)[0][0])
            for metric in (self.metric, self.qoe)
        ]
        return max(range(self.board.episodes), key=lambda at: (gaps[0][at], gaps[1][at]))

    def _in_order(self, knows_future: bool) -> list[Entry]:
        entries = [entry for entry in self.board.entries if entry.status == "ok"]
        chosen = [entry for entry in entries if entry.knows_future == knows_future]
        return sorted(chosen, key=self._score, reverse=True)

    def _score(self, entry: Entry) -> list[Fraction]:
        totals = [(metric, self._values(entry, metric)[0]) for metric in (self.metric, self.qoe)]
        return [Fraction(metric.sign * values.sum(), values.size) for metric, values in totals]

    def _values(self, entry: Entry, metric: Metric) -> tuple[NDArray[Any], int]:
        if (key := (entry.label, metric)) not in self._exact:
            self._exact[key] = exact_values(self.board.scenario, entry, metric)
        return self._exact[key]

    def _interval(self, values: Floats, metric: Metric) -> Interval:
        mean, low, high = self.design.interval(values, positive=metric in (SKIPS, STALLS))
        return Interval(mean, low, min(high, 100.0) if metric is SKIPS else high)

    def _bounds(self, metric: Metric, whole_video: bool) -> Floats | None:
        bounds = self.board.bounds_for(whole_video)
        if bounds is None or not hasattr(bounds[0], metric.key):
            return None
        return np.array([[getattr(bound, metric.key) for bound in bounds]])
