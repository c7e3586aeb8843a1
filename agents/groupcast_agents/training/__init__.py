"""Training with Stable-Baselines3. It needs the `train` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from groupcast_env.wrappers import VectorShapedReward as ShapedReward

if TYPE_CHECKING:
    from groupcast_agents.training.discount import DiscountBySeconds
    from groupcast_agents.training.hindsight import Hindsight
    from groupcast_agents.training.imitation import Imitate
    from groupcast_agents.training.network import SharedPolicy
    from groupcast_agents.training.vec_env import GroupCastVecEnv

__all__ = [
    "DiscountBySeconds",
    "GroupCastVecEnv",
    "Hindsight",
    "Imitate",
    "ShapedReward",
    "SharedPolicy",
]

_MODULES = {
    "DiscountBySeconds": "discount",
    "GroupCastVecEnv": "vec_env",
    "Hindsight": "hindsight",
    "Imitate": "imitation",
    "SharedPolicy": "network",
}


def __getattr__(name: str) -> Any:
    # A run's settings and folder are read without torch, so nothing here imports it unasked.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
