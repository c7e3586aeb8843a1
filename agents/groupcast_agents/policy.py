"""What a policy is, and the base of those that read the known state."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from groupcast_env.core import Ints, OwnsArrays
from groupcast_env.core.known import KnownState
from groupcast_env.core.simulator import Simulator
from groupcast_env.env import BaseEnv, GroupCastEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.vector import GroupCastVectorEnv

Policy: TypeAlias = Callable[[Any, dict[str, Any]], Any]


class UnplayableError(GroupCastError):
    """A sound policy cannot play this scenario."""


def known_state(env: Any) -> KnownState:
    """The known state of a single or native vector environment, wrapped or not."""
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, BaseEnv | GroupCastVectorEnv):
        raise GroupCastError(
            f"This policy cannot read the state of a {type(inner).__name__}. Make the "
            "environment with gym.make, or with gym.make_vec in its default mode."
        )
    return inner.known


def simulator_of(env: Any, who: str) -> Simulator:
    """The simulator of an environment, future included, which `who` needs."""
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, GroupCastEnv | GroupCastVectorEnv):
        known_state(env)
        raise UnplayableError(
            f"{who} needs future bandwidth, which only a simulated network knows. "
            "Choose an online policy."
        )
    return inner.simulator


class StatePolicy(OwnsArrays):
    """A policy that reads the known state, and chooses for a whole batch at once."""

    def __init__(self, env: Any) -> None:
        self._known = known_state(env)
        self._single = isinstance(getattr(env, "unwrapped", env), BaseEnv)

    def __call__(self, observation: Any, info: dict[str, Any]) -> Any:
        """The action, or on a vector environment an array of them."""
        actions = np.empty(self._known.count, np.int64)
        self._decide(actions)
        return int(actions[0]) if self._single else actions

    def _decide(self, actions: Ints) -> None:
        raise NotImplementedError
