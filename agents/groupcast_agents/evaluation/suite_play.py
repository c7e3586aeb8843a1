"""Playing a suite's tasks: to score policies on them, and once, to store their ends."""

import math
import os
from collections.abc import Sequence
from typing import Any

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.evaluation.bounds import bounds_of
from groupcast_agents.evaluation.merge import merge_results
from groupcast_agents.evaluation.results import Results, SuiteRecord, TaskRecord
from groupcast_agents.evaluation.runner import evaluate
from groupcast_agents.evaluation.spec import PolicySpec, parse_policy
from groupcast_agents.registry import KNOW_THE_FUTURE
from groupcast_agents.suite import Ends, StoredEnds, Suite, episodes_hash, load_suite
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario

_DIGITS = 4


def evaluate_suite(
    policies: Sequence[str | PolicySpec],
    suite: str | Suite = "synthetic",
    *,
    split: str = "test",
    tasks: Sequence[str] = (),
    episodes: int | None = None,
    observation: str = "basic",
    max_links: int | None = None,
    **running: Any,
) -> Results:
    """Play each policy on a suite, for `suite_scores`. The other keywords are `evaluate`'s.

    Some `tasks` alone, or their first `episodes`, give a quick look but not the suite's score.
    `observation` and `max_links` are the scenario keys, for a policy that needs them.
    """
    suite = suite if isinstance(suite, Suite) else load_suite(suite)
    ends = {task: suite.ends(task, split) for task in tasks or suite.tasks}
    viewing = {"observation": observation, "max_links": max_links}
    scenarios = {task: suite.scenario(task, split, **viewing) for task in ends}
    stored = len(next(iter(ends.values())).bound)
    if episodes is not None and episodes > stored:
        raise GroupCastError(f"The suite has {stored} {split} episodes a task. Ask for no more.")
    _require_frozen_episodes(scenarios, ends)
    specs = [parse_policy(one) if isinstance(one, str) else one for one in policies]
    # The stored bound does not hold for a planner that is given the whole video.
    bounds = any(spec.name in KNOW_THE_FUTURE for spec in specs)
    played = evaluate(scenarios, specs, episodes or stored, bounds=bounds, **running)
    record = SuiteRecord(
        name=suite.name,
        version=suite.version,
        split=split,
        fingerprint=suite.fingerprint,
        tasks={
            name: TaskRecord(
                about=task.about, reference=task.reference, ends=suite.ends(name, split)
            )
            for name, task in suite.tasks.items()
        },
    )
    return merge_results(Results(boards=played.boards, suite=record))


def _require_frozen_episodes(scenarios: dict[str, Scenario], ends: dict[str, Ends]) -> None:
    """One error names every data set that is missing."""
    problems = []
    for task, scenario in scenarios.items():
        try:
            drawn = draw_episodes(scenario, range(len(ends[task].bound)))
        except GroupCastError as error:
            problems.append(str(error))
            continue
        if episodes_hash(drawn) != ends[task].fingerprint:
            raise GroupCastError(
                f"The episodes of the task {task} are not those that the suite was frozen with, "
                "so a score would mean nothing. Fetch its logs again, and reinstall groupcast-env."
            )
    if problems:
        raise GroupCastError("\n".join(dict.fromkeys(problems)))


def freeze_suite(path: str | os.PathLike[str], **running: Any) -> None:
    """Work out each episode's reference and bound, and store them beside the suite's TOML file.

    The keywords are `evaluate`'s. Scores from before cannot be compared with those after.
    """
    suite = load_suite(path)
    splits: dict[Any, dict[str, Ends]] = {split: {} for split in suite.episodes}
    for split, count in suite.episodes.items():
        for name, scenario in suite.scenarios(split).items():
            reference = [suite.tasks[name].reference]
            [board] = evaluate({name: scenario}, reference, count, bounds=False, **running).boards
            drawn = draw_episodes(scenario, range(count))
            splits[split][name] = Ends(
                fingerprint=episodes_hash(drawn),
                reference=board.entries[0].values("qoe_graded")[0].round(_DIGITS).tolist(),
                bound=[
                    math.ceil(bound.qoe_graded * 10**_DIGITS) / 10**_DIGITS
                    for bound in bounds_of(scenario, drawn, buffer=True)
                ],
            )
    stored = StoredEnds(tasks_hash=suite.tasks_hash, splits=splits)
    write_atomically(suite.ends_path, stored.model_dump_json() + "\n")
