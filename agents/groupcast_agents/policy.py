"""What a policy is, and the base of those that read the controller's state."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from groupcast_env.controller import Controller
from groupcast_env.env import ControllerEnv
from groupcast_env.errors import GroupCastError
from groupcast_env.state import Ints
from groupcast_env.vector import GroupCastVectorEnv

Policy: TypeAlias = Callable[[Any, dict[str, Any]], Any]


class UnplayableError(GroupCastError):
    """A sound policy cannot play this scenario."""


def controller_of(env: Any) -> Controller:
    """The controller of a single or native vector environment, wrapped or not."""
    inner = getattr(env, "unwrapped", env)
    if not isinstance(inner, ControllerEnv | GroupCastVectorEnv):
        raise GroupCastError(
            f"This policy cannot read the state of a {type(inner).__name__}. Make the "
            "environment with gym.make, or with gym.make_vec in its default mode."
        )
    return inner._controller


class StatePolicy:
    """A policy that reads the controller's state, and chooses for a whole batch at once."""

    def __init__(self, env: Any) -> None:
        self._controller = controller_of(env)
        self._single = isinstance(getattr(env, "unwrapped", env), ControllerEnv)

    def __call__(self, observation: Any, info: dict[str, Any]) -> Any:
        """The action, or on a vector environment an array of them."""
        actions = np.empty(self._controller.count, np.int64)
        self._decide(actions)
        return int(actions[0]) if self._single else actions

    def _decide(self, actions: Ints) -> None:
        raise NotImplementedError
