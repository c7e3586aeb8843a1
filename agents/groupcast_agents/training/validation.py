"""Playing the fixed episodes that choose a run's best checkpoint."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from groupcast_agents.episodes import play_batch
from groupcast_agents.learned.card import AgentCard
from groupcast_agents.learned.observing import as_trained, under_wrappers
from groupcast_agents.policy import Policy
from groupcast_env.env import GroupCastEnv
from groupcast_env.objective import objective_of, qoe
from groupcast_env.scenario import Scenario
from groupcast_env.vector import GroupCastVectorEnv

Means = dict[str, float]
_KEYS = ("skip_pct", "stall_s", "rate_mbps", "qoe", "qoe_graded")


def validate(envs: Sequence[GroupCastVectorEnv], make: Callable[[Any], Policy]) -> list[Means]:
    """A policy's mean results on the fixed episodes of each environment."""
    return [
        _means(env.known.scenarios[0], play_batch(env, make(env), episodes=range(env.num_envs)))
        for env in envs
    ]


def validate_wrapped(
    env: GroupCastEnv, card: AgentCard, episodes: int, make: Callable[[Any], Policy]
) -> Means:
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
    return _means(env.known.scenarios[0], [one.known.metrics(0) for one in bare])


def _means(scenario: Scenario, results: list[dict[str, Any]]) -> Means:
    graded = objective_of(scenario, "graded")
    for result in results:
        result["qoe_graded"] = qoe(graded, result["counts"], result["stall_s"])
    return {key: float(np.mean([one[key] for one in results])) for key in _KEYS}
