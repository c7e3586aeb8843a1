"""A split's fixed episodes, and playing a policy through a batch of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from groupcast_agents.policy import Policy
from groupcast_env.scenario import Scenario
from groupcast_env.state import Floats
from groupcast_env.vector import GroupCastVectorEnv


class Episodes(NamedTuple):
    """Episodes that can be played anywhere, with no trace files at hand."""

    bandwidth: Floats  # episode, link, second: scaled, and as long as an episode could last
    logs: list[list[str | None]]  # episode, link: the log replayed, None if synthetic


def draw_episodes(scenario: Scenario, numbers: Sequence[int]) -> Episodes:
    """The bandwidth of the fixed episodes `numbers` of the scenario's split."""
    env = GroupCastVectorEnv(len(numbers), scenario)
    env.reset(seed=0, options={"episodes": numbers})
    simulator, indices = env._simulator, range(len(numbers))
    return Episodes(
        np.array([simulator.bandwidth(index) for index in indices]),
        [simulator.logs(index) for index in indices],
    )


def play_batch(env: GroupCastVectorEnv, policy: Policy, **options: Any) -> list[dict[str, Any]]:
    """Reset a next-step `env` with `options`, and return the metrics of each copy's episode.

    Each also has `steps` and `illegal_actions`.
    """
    observations, info = env.reset(seed=0, options=options)
    results: dict[int, dict[str, Any]] = {}
    illegal = np.zeros(env.num_envs, np.int64)
    while len(results) < env.num_envs:
        observations, _, terminated, _, info = env.step(policy(observations, info))
        illegal += info["illegal_action"]
        for index in terminated.nonzero()[0].tolist():
            if index not in results:
                tally = {"steps": int(info["step"][index]), "illegal_actions": int(illegal[index])}
                results[index] = env._simulator.metrics(index) | tally
    return [results[index] for index in range(env.num_envs)]
