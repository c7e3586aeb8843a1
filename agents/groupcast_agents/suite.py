"""The suite: a frozen list of tasks, and the score that a policy earns on them.

`groupcast_agents.evaluation.evaluate_suite` plays it. This module gives its parts to code that
plays by itself, such as training: each task's scenario, and the score of a task's episodes.
"""

import functools
import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from groupcast_agents.episodes import Episodes
from groupcast_env._io.files import package_data
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env.core import Floats
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.scenario import Scenario

__all__ = ["Ends", "Suite", "load_suite", "overall_score"]

FLOOR = -100.0
SHIPPED = {"synthetic": "synthetic-v1.toml", "real": "real-v1.toml"}
SuiteSplit = Literal["train", "validation", "test"]
VIEWING_KEYS = ("observation", "max_links")  # These change what a policy sees, but no rule.

_LEAST_GAP = 1e-9


class Task(Settings):
    """A scenario's keys, over those that all tasks share. `splits` has more for single splits."""

    about: str
    reference: str = "groupcast"
    scenario: dict[str, Any] = Field(default_factory=dict)
    splits: dict[SuiteSplit, dict[str, Any]] = Field(default_factory=dict)


class Ends(Settings):
    """The `graded` QoE that scores 0 and the one that scores 100, for each episode of a task."""

    fingerprint: str  # of the episodes
    reference: list[float] = Field(min_length=1)
    bound: list[float]

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if len(self.reference) != len(self.bound):
            raise ValueError("reference and bound must be equally long.")
        return self

    def score(self, qoe_graded: ArrayLike) -> float:
        """The percentage of the gap that is closed, given the QoE of each of the first episodes."""
        return float(self.influences(qoe_graded).mean())

    def influences(self, qoe_graded: ArrayLike) -> Floats:
        """A value for each episode. Their mean is the score, and they vary as it would.

        A score is a ratio of two means, and this is its linear part.
        """
        qoe = np.asarray(qoe_graded, float)
        if not 0 < (count := qoe.shape[-1] if qoe.ndim else 0) <= len(self.bound):
            raise GroupCastError(f"Give the QoE of each of 1 to {len(self.bound)} episodes.")
        reference = np.array(self.reference[:count])
        gains, gaps = qoe - reference, np.array(self.bound[:count]) - reference
        gap = max(float(gaps.mean()), _LEAST_GAP)
        share = float(gains.mean()) / gap
        influences: Floats = 100 * (share + (gains - share * gaps) / gap)
        return influences


class StoredEnds(Settings):
    """The file beside a suite's, which `freeze_suite` writes."""

    format: Literal[1] = 1
    tasks_hash: str
    splits: dict[SuiteSplit, dict[str, Ends]]


class Suite(Settings):
    """A suite's file. `episodes` says how many each task has in each split."""

    format: Literal[1] = 1
    name: str = Field(min_length=1)
    version: int = Field(ge=1)
    episodes: dict[SuiteSplit, int]
    shared: dict[str, Any] = Field(default_factory=dict)
    tasks: dict[str, Task] = Field(min_length=1)
    path: Path = Field(exclude=True)

    @property
    def ends_path(self) -> Path:
        """Where its references and bounds are stored."""
        return self.path.with_suffix(".json")

    @property
    def tasks_hash(self) -> str:
        """A hash of all that the file says."""
        return _hash_of(self)

    @property
    def fingerprint(self) -> str:
        """A hash of the tasks, their episodes and both ends. A release's suite keeps it."""
        return _hash_of(self._stored)

    def scenarios(self, split: str, **viewing: Any) -> dict[str, Scenario]:
        """Each task's scenario for `train`, `validation` or `test`.

        The keywords `observation` and `max_links` set those keys in every task.
        """
        return {task: self.scenario(task, split, **viewing) for task in self.tasks}

    def scenario(self, task: str, split: str, **viewing: Any) -> Scenario:
        """One task's scenario, likewise."""
        require_no_rules(viewing)
        own = self.tasks[self._task(task)]
        keys = {"split": split} | self.shared | own.scenario
        keys |= own.splits.get(self._split(split), {}) | viewing
        return Scenario.parse(keys, f"{self.path.name}, task {task}")

    def ends(self, task: str, split: str) -> Ends:
        """The stored reference and bound of a task's episodes."""
        chosen, task = self._split(split), self._task(task)
        return self._stored.splits[chosen][task]

    def _task(self, task: str) -> str:
        if task not in self.tasks:
            raise GroupCastError(f"The suite has no task {task!r}. {suggest(task, self.tasks)}")
        return task

    def _split(self, split: str) -> SuiteSplit:
        for known in self.episodes:
            if known == split:
                return known
        raise GroupCastError(f"The suite has no split {split!r}. {suggest(split, self.episodes)}")

    @functools.cached_property
    def _stored(self) -> StoredEnds:
        cure = f"Write it with groupcast_agents.evaluation.freeze_suite({str(self.path)!r})."
        try:
            data = json.loads(self.ends_path.read_bytes())
        except (OSError, ValueError):
            raise GroupCastError(f"Cannot read the suite's {self.ends_path}. {cure}") from None
        stored = StoredEnds.parse(data, str(self.ends_path))
        if stored.tasks_hash != self.tasks_hash:
            raise GroupCastError(f"{self.path} has changed since {self.ends_path.name}. {cure}")
        return stored


def load_suite(name: str | os.PathLike[str] = "synthetic") -> Suite:
    """The suite `synthetic` or `real`, or the one in a TOML file."""
    name = os.fspath(name)
    path = package_data("configs", "suites", SHIPPED[name]) if name in SHIPPED else Path(name)
    if not path.is_file():
        raise GroupCastError(
            f"The suite {name!r} is neither built in nor a file. {suggest(name, SHIPPED)}"
        )
    return Suite.parse(read_toml(path) | {"path": path}, str(path))


def require_no_rules(keys: Iterable[str]) -> None:
    """Raise if setting one of these keys of a scenario would change a suite's tasks."""
    if rules := [key for key in keys if key not in VIEWING_KEYS]:
        raise GroupCastError(
            f"A suite's tasks are frozen, so {', '.join(rules)} cannot be set. Leave that out."
        )


def overall_score(task_scores: Iterable[float]) -> float:
    """The mean of the tasks' scores, none counted as lower than -100."""
    return float(np.maximum(list(task_scores), FLOOR).mean())


def episodes_hash(drawn: Episodes) -> str:
    """A hash of a task's episodes, coarse enough to be the same on every machine."""
    weights = np.linspace(1, 2, drawn.bandwidth.shape[2])
    sums = [*(drawn.bandwidth @ weights).ravel()]
    sums += [np.sum(spells) for links in drawn.away for spells in links]
    # The odd factor keeps the round numbers of real logs away from the edges of the rounding.
    return _hash(np.rint(np.array(sums) * np.pi).astype("<i8").tobytes())


def _hash_of(settings: Settings) -> str:
    """Neither a new optional key nor another version of pydantic changes it."""
    return _hash(json.dumps(settings.model_dump(exclude_defaults=True)).encode())


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
