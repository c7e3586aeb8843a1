"""`random`: uniform over the legal actions."""

from typing import Any

import numpy as np
from pydantic import Field

from groupcast_agents.policy import StatePolicy
from groupcast_env._io.settings import Settings
from groupcast_env.core import (
    Batch,
    Direct,
    Ints,
    action_of,
    episode_of,
    is_legal,
    kernel,
    window_end,
)
from groupcast_env.traces.synthetic import random_bits, uniform


class RandomParameters(Settings):
    """`seed` picks one of many random policies."""

    seed: int = Field(0, ge=0, lt=1 << 63)


@kernel
def _decide_all(batch: Batch, seed: int, actions: Ints) -> None:
    for index in range(len(actions)):
        episode = episode_of(batch, index)
        playback = episode.playback
        link = episode.links[playback.turn]
        stream = random_bits(random_bits(np.uint64(seed), playback.key), playback.step)
        action, legal = 0, 1
        for chunk in range(playback.head, window_end(playback)):
            for layer in range(playback.layer_count):
                if is_legal(episode, link, chunk, layer):
                    legal += 1
                    if uniform(stream, legal) * legal < 1:
                        action = action_of(playback, chunk, layer)
        actions[index] = action


_decide = Direct(_decide_all)


class Random(StatePolicy):
    """Draws from the seed, the episode and the step, so that an episode repeats in any batch."""

    def __init__(self, env: Any, **params: Any) -> None:
        super().__init__(env)
        self._seed = RandomParameters.parse(params, "policy random").seed

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._known.batch, self._seed, actions)
