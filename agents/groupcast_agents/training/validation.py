"""Playing the fixed episodes that choose a run's best checkpoint."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from groupcast_agents.episodes import play_batch
from groupcast_agents.learned.card import AgentCard
from groupcast_agents.learned.observing import as_trained, under_wrappers
from groupcast_agents.policy import Policy
from groupcast_agents.suite import Ends, overall_score
from groupcast_env.env import GroupCastEnv
from groupcast_env.objective import episode_qoe, objective_of
from groupcast_env.scenario import Scenario
from groupcast_env.vector import GroupCastVectorEnv

Means = dict[str, float]
Played = list[dict[str, Any]]  # each episode's metrics
_KEYS = ("skip_pct", "stall_s", "rate_mbps", "qoe", "qoe_graded")


def play_batches(envs: Sequence[GroupCastVectorEnv], make: Callable[[Any], Policy]) -> list[Played]:
    """A policy's results on the fixed episodes of each environment."""
    return [play_batch(env, make(env), episodes=range(env.num_envs)) for env in envs]


def play_wrapped(
    env: GroupCastEnv, card: AgentCard, episodes: int, make: Callable[[Any], Policy]
) -> Played:
    """The same for one environment under the card's wrappers, whose rewards do not count."""
    bare = [copy.deepcopy(env) for _ in range(episodes)]
    envs = [under_wrappers(as_trained(one, card, "The agent"), card.wrappers) for one in bare]
    agent = make(envs[0])
    playing = {at: one.reset(seed=at, options={"episode": at}) for at, one in enumerate(envs)}
    while playing:
        observations, infos = zip(*playing.values(), strict=True)
        masks = np.stack([info["action_mask"] for info in infos])
        actions = agent(np.stack(observations), {"action_mask": masks})
        for at, action in zip(list(playing), actions.tolist(), strict=True):
            observation, *_, info = envs[at].step(action)
            playing[at] = observation, info
            if bare[at].known.batch.playbacks["done"][0]:
                del playing[at]
    return [one.known.metrics(0) for one in bare]


def means_of(scenario: Scenario, played: Played, ends: Ends | None) -> Means:
    """The mean results, and the `score` that checkpoints are ranked by.

    That is a suite's score for its task. Otherwise it is the QoE, with `graded` for `paper`, whose
    enhancement layers count for too little to tell checkpoints apart.
    """
    graded = objective_of(scenario, "graded")
    for result in played:
        result["qoe_graded"] = episode_qoe(scenario, graded, result)
    means = {key: float(np.mean([one[key] for one in played])) for key in _KEYS}
    if ends:
        return means | {"score": overall_score([ends.score([one["qoe_graded"] for one in played])])}
    return means | {"score": means["qoe_graded" if scenario.objective == "paper" else "qoe"]}
