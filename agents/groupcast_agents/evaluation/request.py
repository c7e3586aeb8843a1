"""What `groupcast leaderboard` is asked for: which scenarios, and how they meet saved results."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from groupcast_agents.episodes import draw_episodes, fingerprint
from groupcast_agents.evaluation.merge import merge_results, require_same_episodes
from groupcast_agents.evaluation.results import Results, load_results
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import BUILT_IN, Scenario, load_scenario

DEFAULT_POLICIES = ("ppo", "groupcast", "bb", "pb", "greedy", "random", "groupcast-offline")
DEFAULT_EPISODES = 250


@dataclass(frozen=True)
class Order:
    """The policies to run, where to run them, and the saved results to show beside them."""

    saved: Results | None
    scenarios: dict[str, Scenario]
    policies: Sequence[str]
    episodes: int
    command: str


def make_request(
    files: Sequence[Path],
    scenarios: Sequence[str],
    policies: Sequence[str],
    episodes: int | None,
    overrides: dict[str, Any],
) -> Order:
    """Fill in what the user left out: from the saved `files` if there are any, else by default."""
    overrides = {key: value for key, value in overrides.items() if value is not None}
    policies = policies or (() if files else DEFAULT_POLICIES)
    if files:
        saved = merge_results(*map(load_results, files), names=[str(file) for file in files])
        return _beside_saved(saved, files, scenarios, policies, episodes, overrides)
    scenarios, episodes = scenarios or BUILT_IN, episodes or DEFAULT_EPISODES
    overrides = {"split": "test"} | overrides
    loaded = {name: load_scenario(text, **overrides) for name, text in _named(scenarios).items()}
    command = _command([], scenarios, policies, overrides | {"episodes": episodes})
    return Order(None, loaded, policies, episodes, command)


def _beside_saved(
    saved: Results,
    files: Sequence[Path],
    scenarios: Sequence[str],
    policies: Sequence[str],
    episodes: int | None,
    overrides: dict[str, Any],
) -> Order:
    """New policies play the saved episodes. Options that would change those are refused."""
    if scenarios:
        saved = Results(boards=[saved.board(name) for name in _named(scenarios)])
    loaded = {board.name: load_scenario(board.scenario, **overrides) for board in saved.boards}
    count = episodes or saved.boards[0].episodes
    if policies or overrides or episodes:
        sources = ", ".join(map(str, files)), "this run"
        for board in saved.boards:
            scenario = loaded[board.name]
            drawn = draw_episodes(scenario, range(min(count, board.episodes + 1)))
            require_same_episodes(board, scenario, count, fingerprint(drawn.bandwidth), sources)
    return Order(saved, loaded, policies, count, _command(files, scenarios, policies, overrides))


def _named(scenarios: Sequence[str]) -> dict[str, str]:
    """Each scenario by its file's stem, or by its whole path where two share a stem."""
    stems = [Path(text).name.removesuffix(".toml") for text in scenarios]
    for text in scenarios:
        if scenarios.count(text) > 1:
            raise GroupCastError(f"The scenario {text!r} is listed twice. Drop one.")
    pairs = zip(stems, scenarios, strict=True)
    return {stem if stems.count(stem) == 1 else text: text for stem, text in pairs}


def _command(
    files: Sequence[Path],
    scenarios: Sequence[str],
    policies: Sequence[str],
    options: dict[str, Any],
) -> str:
    """The command, with only what decides its results."""
    words = ["groupcast", "leaderboard", *map(str, files)]
    lists = {"scenarios": ",".join(scenarios), "policies": ",".join(policies)}
    for key, value in (lists | options).items():
        flag = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value != "":
            words += [f"--{flag}", str(value)]
    return shlex.join(words)
