"""What `groupcast leaderboard` is to play, and how that meets the saved results that it shows."""

import functools
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from groupcast_agents.cli.common import chosen_scenario
from groupcast_agents.episodes import draw_episodes, fingerprint
from groupcast_agents.evaluation.merge import merge_results, require_same_episodes
from groupcast_agents.evaluation.results import Results, load_results
from groupcast_agents.evaluation.runner import evaluate
from groupcast_agents.evaluation.suite_play import evaluate_suite
from groupcast_agents.suite import SHIPPED, load_suite, require_no_rules
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import BUILT_IN, Scenario

LAYERED_POLICIES = ("ppo", "groupcast", "bb", "pb", "greedy", "random", "groupcast-offline")
PLAIN_POLICIES = ("ppo", "mpc", "bola", "bba", "rb", "greedy")
SUITE_POLICIES = tuple(dict.fromkeys(LAYERED_POLICIES[:-1] + PLAIN_POLICIES))
DEFAULT_EPISODES = 250
PENSIEVE_EPISODES = 142  # its test traces, each played once


@dataclass(frozen=True)
class Choices:
    """What the user asked for. `overrides` are keys of the scenarios."""

    files: Sequence[Path]
    suite: str | None
    scenarios: Sequence[str]
    policies: Sequence[str]
    episodes: int | None
    overrides: dict[str, Any]
    allow_imports: bool
    gaps: bool  # whether the gaps to the bound will be shown or saved

    @property
    def command(self) -> str:
        """The command, with only what decides its results."""
        words = ["groupcast", "leaderboard", *map(str, self.files)]
        options = {"suite": self.suite, "scenarios": ",".join(self.scenarios)}
        options |= {"policies": ",".join(self.policies)} | self.overrides
        reading: Any = options.pop("trace_options", {})
        for key, value in (options | reading | {"episodes": self.episodes}).items():
            flag = key.replace("_", "-")
            if isinstance(value, bool):
                words.append(f"--{flag}" if value else f"--no-{flag}")
            elif value not in ("", None):
                words += [f"--{flag}", str(value)]
        return shlex.join(words)


@dataclass(frozen=True)
class Selection:
    """The boards to show, the results that are saved already, and the evaluations to add."""

    names: list[str]
    saved: Results | None
    evaluations: list[Callable[..., Results]]

    def results(self, **running: Any) -> Results:
        """Play what is to be played. The keywords are `evaluate`'s."""
        parts = [evaluation(**running) for evaluation in self.evaluations]
        names = ["the saved results"] * bool(self.saved) + ["this run"] * len(parts)
        merged = merge_results(*filter(None, [self.saved]), *parts, names=names)
        return merged.model_copy(update={"boards": list(map(merged.board, self.names))})


def select(choices: Choices) -> Selection:
    """Fill in what the user left out: from the saved files if there are any, else by default."""
    if not choices.files:
        return _suite(choices, None) if choices.suite else _afresh(choices)
    files = choices.files
    saved = merge_results(*map(load_results, files), names=[str(file) for file in files])
    if choices.scenarios:
        boards = [saved.board(name) for name in _named(choices.scenarios)]
        saved = saved.model_copy(update={"boards": boards})
    if choices.suite and saved.suite is None:
        raise GroupCastError(f"{files[0]} holds no suite's results. Leave --suite out.")
    if not (choices.policies or choices.overrides or choices.episodes):
        return Selection([board.name for board in saved.boards], saved, [])
    return _suite(choices, saved) if saved.suite else _beside_saved(choices, saved)


def _afresh(choices: Choices) -> Selection:
    overrides = {"split": "test"} | choices.overrides
    named = _named(choices.scenarios or BUILT_IN)
    scenarios = {name: chosen_scenario(text, **overrides) for name, text in named.items()}
    plans = {
        name: (choices.policies or _default_policies(one), choices.episodes or _episodes(one))
        for name, one in scenarios.items()
    }
    evaluations = _evaluations(
        scenarios, plans, command=choices.command, buffer_bounds=choices.gaps
    )
    return Selection(list(scenarios), None, evaluations)


def _beside_saved(choices: Choices, saved: Results) -> Selection:
    """New policies play the saved episodes. Options that would change those are refused."""
    scenarios, sources = {}, (", ".join(map(str, choices.files)), "this run")
    for board in saved.boards:
        scenarios[board.name] = scenario = chosen_scenario(board.scenario, **choices.overrides)
        unnamed = scenario.model_copy(update={"traces": "synthetic"})
        theirs = unnamed if "traces" in choices.overrides else scenario
        if theirs.imports_code and not choices.allow_imports:
            raise GroupCastError(
                f"The traces of {board.name} in {sources[0]} come from a function, which would be "
                "imported and run. If you trust the file, add --allow-imports."
            )
        count = choices.episodes or board.episodes
        drawn = draw_episodes(scenario, range(min(count, board.episodes + 1)))
        found = fingerprint(drawn.bandwidth, drawn.away)
        require_same_episodes(board, scenario, count, found, sources)
    plans = {board.name: (choices.policies, board.episodes) for board in saved.boards}
    lacking = {
        "bounds": not all(board.bounds for board in saved.boards),
        "buffer_bounds": choices.gaps and not all(board.buffer_bounds for board in saved.boards),
    }
    evaluations = _evaluations(scenarios, plans, command=choices.command, **lacking)
    return Selection(list(scenarios), saved, evaluations if choices.policies else [])


def _suite(choices: Choices, saved: Results | None) -> Selection:
    overrides, record = dict(choices.overrides), saved and saved.suite
    split = overrides.pop("split", record.split if record else "test")
    require_no_rules(overrides)
    if record and not choices.suite and record.name not in SHIPPED:
        raise GroupCastError(f"Name the file of the suite {record.name!r}: --suite FILE.toml.")
    suite = load_suite(choices.suite or (record.name if record else "synthetic"))
    tasks, episodes = list(choices.scenarios or suite.tasks), choices.episodes
    if saved and record:
        record.require_same(suite.fingerprint, split, (str(choices.files[0]), "this run"))
        tasks, episodes = [board.name for board in saved.boards], saved.boards[0].episodes
        if choices.episodes not in (None, episodes):
            raise GroupCastError(f"The saved results have {episodes} episodes. Drop --episodes.")
    policies = choices.policies or (() if saved else SUITE_POLICIES)
    part = {"split": split, "tasks": tasks, "episodes": episodes, "command": choices.command}
    evaluation = functools.partial(evaluate_suite, policies, suite, **part, **overrides)
    return Selection(list(dict.fromkeys(tasks)), saved, [evaluation] if policies else [])


def _evaluations(
    scenarios: dict[str, Scenario], plans: dict[str, tuple[Sequence[str], int]], **keywords: Any
) -> list[Callable[..., Results]]:
    """An evaluation for each group of scenarios that have the same policies and episodes."""
    groups: dict[tuple[tuple[str, ...], int], dict[str, Scenario]] = {}
    for name, (policies, episodes) in plans.items():
        groups.setdefault((tuple(policies), episodes), {})[name] = scenarios[name]
    return [
        functools.partial(evaluate, group, policies, episodes, **keywords)
        for (policies, episodes), group in groups.items()
    ]


def _default_policies(scenario: Scenario) -> Sequence[str]:
    return PLAIN_POLICIES if scenario.video.is_plain else LAYERED_POLICIES


def _episodes(scenario: Scenario) -> int:
    published = (scenario.traces, scenario.split, len(scenario.links)) == ("pensieve", "test", 1)
    return PENSIEVE_EPISODES if published else DEFAULT_EPISODES


def _named(scenarios: Sequence[str]) -> dict[str, str]:
    """Each scenario by its file's stem, or by its whole path where two share a stem."""
    stems = [Path(text).name.removesuffix(".toml") for text in scenarios]
    for text in scenarios:
        if scenarios.count(text) > 1:
            raise GroupCastError(f"The scenario {text!r} is listed twice. Drop one.")
    pairs = zip(stems, scenarios, strict=True)
    return {stem if stems.count(stem) == 1 else text: text for stem, text in pairs}
