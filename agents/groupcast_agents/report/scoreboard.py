"""A suite's scores as rows of text and a heat map, for the terminal, the page and the documents."""

import itertools
import math
import statistics
from typing import Any

from groupcast_agents.evaluation.intervals import Interval
from groupcast_agents.evaluation.results import Results, SuiteRecord
from groupcast_agents.evaluation.scores import Score, Standings
from groupcast_agents.report import words
from groupcast_agents.report.table import Heading, RankingRow, RankingTable, Reading
from groupcast_agents.suite import FLOOR
from groupcast_env.render import palette

_ABOVE, _ZERO, _BELOW = (8, 81, 156), (247, 247, 247), (200, 80, 0)  # red, green, blue
_MOST_NAMED = 3


class Scoreboard:
    """The scores in a suite's results."""

    def __init__(self, results: Results, suite: SuiteRecord) -> None:
        self._standings = Standings(results)
        self.suite, self.scores = suite, self._standings.scores()
        self.tasks = [board.name for board in results.boards]
        self._episodes = results.boards[0].episodes

    @property
    def title(self) -> str:
        """The suite's name and version."""
        return f"Suite {words.printable(self.suite.name)}, version {self.suite.version}"

    @property
    def setting(self) -> str:
        """Which episodes were played."""
        suite, episodes = self.suite, words.counted(self._episodes, "episode")
        tasks = words.counted(len(self.tasks), "task")
        return words.printable(f"{tasks} of {episodes}, {suite.split} split, {suite.fingerprint}")

    @property
    def method(self) -> str:
        """What a score means, and whether this one can be compared with others."""
        text = (
            "A task's score is the percentage of the gap from its reference to its bound that a "
            f"policy closes. The suite's is their mean, none counted below {FLOOR:g}, with its 95% "
            "interval."
        )
        stored = len(self.suite.tasks[self.tasks[0]].ends.bound)
        if self._episodes < stored:
            text += f" These are only {self._episodes} of {stored} episodes: not the suite's score."
        if len(self.tasks) < len(self.suite.tasks):
            text += f" Only all {len(self.suite.tasks)} tasks give an overall score."
        return text

    def ends(self, task: str) -> str:
        """The mean QoE that scores 0 in a task, and the one that scores 100."""
        record = self.suite.tasks[task]
        low, high = (
            words.fixed(statistics.fmean(values[: self._episodes]), 1)
            for values in (record.ends.reference, record.ends.bound)
        )
        reference = words.printable(record.reference)
        return f"QoE {low} ({reference}) scores 0, and {high} (the bound) scores 100."

    def summary(self) -> RankingTable:
        """A row for each policy: its score, and its worst task."""
        columns = [Heading("Score", "", 1), Heading("Worst task", "", 1), Heading("Tasks", "", 1)]
        return self._table(columns, [self._summary(score) for score in self.scores])

    def by_task(self) -> RankingTable:
        """A row for each policy, and a column for each task."""
        cells = [[_reading(one.tasks.get(task)) for task in self.tasks] for one in self.scores]
        return self._table([Heading(words.printable(task), "", 1) for task in self.tasks], cells)

    def notes(self) -> list[str]:
        """Why each policy that has no overall score has none. One speaks for those that agree."""
        alike: dict[str, list[Score]] = {}
        for score in self.scores:
            if score.overall is None and (why := self._why_not(score)):
                name = next(iter(score.entries.values())).name
                alike.setdefault(why.replace(f". {name} ", ". "), []).append(score)
        return [
            f"No score for {', '.join(map(_label, scores))}: {self._why_not(scores[0])}"
            for scores in alike.values()
        ]

    def leads(self) -> list[str]:
        """How far each ranked policy is ahead of the next, by their paired difference."""
        ranked = [one for one in self.scores if one.overall and not one.knows_future]
        sentences = []
        for first, second in itertools.pairwise(ranked):
            if (lead := self._standings.lead(first.label, second.label)) is not None:
                chance = ", which is within chance" * (lead.low <= 0)
                sentences.append(
                    f"{_label(first)} leads {_label(second)} by {_reading(lead)}{chance}."
                )
        return sentences

    def heat_map(self) -> list[dict[str, Any]]:
        """For each policy, its label and each task's text, colours and explanation."""
        return [
            {"label": _label(score), "cells": [_heat(score, task) for task in self.tasks]}
            for score in self.scores
        ]

    def _table(self, columns: list[Heading], cells: list[list[Reading]]) -> RankingTable:
        means = [one.overall.mean for one in self.scores if one.overall and not one.knows_future]
        online: list[RankingRow] = []
        foreseeing: list[RankingRow] = []
        for score, row in zip(self.scores, cells, strict=True):
            ranked = score.overall if not score.knows_future else None
            rank = 1 + sum(mean > ranked.mean for mean in means) if ranked else None
            rows = foreseeing if score.knows_future else online
            rows.append(RankingRow(rank, _label(score), row))
        return RankingTable(columns, len(columns), online, foreseeing)

    def _summary(self, score: Score) -> list[Reading]:
        worst, finished = Reading(), len(score.tasks)
        if (task := score.worst_task) is not None:
            mean = score.tasks[task].mean
            worst = Reading(words.fixed(mean, 1), words.printable(task), mean)
        tally = Reading(f"{finished}/{len(self.suite.tasks)}", value=finished)
        return [_reading(score.overall), worst, tally]

    def _why_not(self, score: Score) -> str:
        missing = [task for task in self.tasks if task not in score.tasks]
        if not missing:
            whole = len(self.tasks) == len(self.suite.tasks)
            return "the label stands for other policies in other tasks." * whole
        tried = {task: score.entries[task] for task in missing if task in score.entries}
        for task, entry in tried.items():
            if entry.status == "failed":
                where = f"episode {entry.failed_episode} of {task}"
                return words.printable(f"failed in {where}. {entry.reason}")
        tasks = list(tried) or missing
        named = ", ".join(tasks) if len(tasks) <= _MOST_NAMED else f"{len(tasks)} tasks"
        why = (
            f"cannot play {named}. {tried[tasks[0]].reason}"
            if tried
            else f"has not played {named}."
        )
        return words.printable(why)


def _label(score: Score) -> str:
    return words.label(max(score.entries.values(), key=lambda entry: len(entry.seeds)))


def _reading(interval: Interval | None) -> Reading:
    if interval is None:
        return Reading("-")
    margin = interval.high - interval.mean
    spread = f"±{words.fixed(margin, 1)}" if math.isfinite(margin) else ""
    return Reading(words.fixed(interval.mean, 1), spread, interval.mean)


def _heat(score: Score, task: str) -> dict[str, str]:
    if (interval := score.tasks.get(task)) is None:
        entry = score.entries.get(task)
        about = words.mishap(entry) if entry else "was not played"
        text = "failed" if entry and entry.status == "failed" else "-"
        return {"text": text, "colour": palette.PAPER, "ink": palette.INK, "about": about}
    share, end = min(abs(interval.mean) / 100, 1.0), _ABOVE if interval.mean > 0 else _BELOW
    mixed = (round(zero + share * (full - zero)) for zero, full in zip(_ZERO, end, strict=True))
    colour, about = f"#{bytes(mixed).hex()}", f"scores {_reading(interval)}"
    text = words.fixed(interval.mean, 0)
    return {"text": text, "colour": colour, "ink": palette.text_on(colour), "about": about}
