"""`random`: uniform over the legal actions."""

from typing import Any

import numpy as np
from pydantic import Field

from groupcast_agents.policy import StatePolicy
from groupcast_env.jit import Direct, kernel
from groupcast_env.rules import is_legal
from groupcast_env.settings import Settings
from groupcast_env.state import Batch, Ints, action_of, playback_of, window_end
from groupcast_env.traces.synthetic import random_bits, uniform


class RandomParameters(Settings):
    """`seed` picks one of many random policies."""

    seed: int = Field(0, ge=0, lt=1 << 63)


@kernel
def _decide_all(batch: Batch, seed: int, actions: Ints) -> None:
    for index in range(len(actions)):
        playback = playback_of(batch, index)
        session = playback.session
        link = playback.links[session.turn]
        stream = random_bits(random_bits(np.uint64(seed), session.key), session.step)
        action, legal = 0, 1
        for chunk in range(session.head, window_end(session)):
            for layer in range(session.layers):
                if is_legal(playback, link, chunk, layer):
                    legal += 1
                    if uniform(stream, legal) * legal < 1:
                        action = action_of(session, chunk, layer)
        actions[index] = action


_decide = Direct(_decide_all)


class Random(StatePolicy):
    """Draws from the seed, the episode and the step, so that an episode repeats in any batch."""

    def __init__(self, env: Any, **params: Any) -> None:
        super().__init__(env)
        self._seed = RandomParameters.parse(params, "policy random").seed

    def _decide(self, actions: Ints) -> None:
        _decide.call(self._controller.batch, self._seed, actions)
