"""Each policy's scores on a suite, with their intervals."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from groupcast_agents.evaluation.intervals import Design, Interval
from groupcast_agents.evaluation.merge import merge_results
from groupcast_agents.evaluation.results import Entry, Results
from groupcast_agents.suite import FLOOR
from groupcast_env.core import Floats
from groupcast_env.errors import GroupCastError, suggest


class Score(NamedTuple):
    """A policy's place in a suite. It has an `overall` score only if it played every task."""

    label: str
    overall: Interval | None
    tasks: dict[str, Interval]  # those that it finished; these are not floored
    entries: dict[str, Entry]  # by task, finished or not
    knows_future: bool

    @property
    def worst_task(self) -> str | None:
        """The task with its lowest score."""
        return min(self.tasks, key=lambda task: self.tasks[task].mean, default=None)


class Standings:
    """A suite's results as scores."""

    def __init__(self, results: Results) -> None:
        if results.suite is None:
            raise GroupCastError("These results are not a suite's. Play one with --suite.")
        self._tasks = results.suite.tasks
        self._boards = {board.name: board for board in merge_results(results).boards}
        self._entries: dict[str, dict[str, Entry]] = {}
        for task, board in self._boards.items():
            for entry in board.entries:
                self._entries.setdefault(entry.label, {})[task] = entry

    def scores(self) -> list[Score]:
        """The best first, then those with no overall score, then those that know the future."""
        designs = {task: self._design([task]) for task in self._boards}
        return sorted((self._score(label, designs) for label in self._entries), key=_place)

    def lead(self, first: str, second: str) -> Interval | None:
        """The first's score less the second's, if there are tasks that both finished."""
        pair = self._influences(first), self._influences(second)
        if not (tasks := [task for task in pair[0] if task in pair[1]]):
            return None
        ours, theirs = (_mean_of_floored([one[task] for task in tasks]) for one in pair)
        return self._design(tasks).difference(ours, theirs)

    def _score(self, label: str, designs: dict[str, Design]) -> Score:
        entries, influences, overall = self._entries[label], self._influences(label), None
        if len(influences) == len(self._tasks) and _one_policy(list(entries.values())):
            overall = self._design(influences).interval(_mean_of_floored(influences.values()))
        tasks = {task: designs[task].interval(values) for task, values in influences.items()}
        future = any(entry.knows_future for entry in entries.values())
        return Score(label, overall, tasks, entries, future)

    def _influences(self, label: str) -> dict[str, Floats]:
        if label not in self._entries:
            raise GroupCastError(f"No policy is called {label!r}. {suggest(label, self._entries)}")
        return {
            task: self._tasks[task].ends.influences(entry.values("qoe_graded"))
            for task, entry in self._entries[label].items()
            if entry.status == "ok"
        }

    def _design(self, tasks: Iterable[str]) -> Design:
        """The tasks' episodes of one number share their draws, and so count as one episode."""
        rows = zip(*(self._boards[task].logs for task in tasks), strict=True)
        return Design([list(itertools.chain(*row)) for row in rows])


def suite_scores(results: Results) -> list[Score]:
    """The scores in a suite's results: the best first, then those with none, then the planners."""
    return Standings(results).scores()


def suite_difference(results: Results, first: str, second: str) -> Interval:
    """The first policy's score less the second's, paired by episode, over the tasks of both."""
    if (lead := Standings(results).lead(first, second)) is None:
        raise GroupCastError(f"There is no task that both {first!r} and {second!r} finished.")
    return lead


def _one_policy(entries: list[Entry]) -> bool:
    """Merged results could hold other policies under one label, from task to task."""
    return len({(entry.policy, entry.revision, len(entry.seeds)) for entry in entries}) == 1


def _mean_of_floored(tasks: Iterable[Floats]) -> Floats:
    floored = [one if one.mean() > FLOOR else np.full(one.shape, FLOOR) for one in tasks]
    mean: Floats = np.mean(floored, axis=0)
    return mean


def _place(score: Score) -> tuple[bool, bool, int, float]:
    total = sum(max(interval.mean, FLOOR) for interval in score.tasks.values())
    return score.knows_future, score.overall is None, -len(score.tasks), -total
