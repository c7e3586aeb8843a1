"""Policies for GroupCast-v0, and the tools that train and compare them."""

import gymnasium

from groupcast_agents.policy import Policy, UnplayableError
from groupcast_agents.registry import make_policy

__all__ = ["Policy", "UnplayableError", "make_policy"]

gymnasium.register(
    "GroupCastLive-v0", entry_point="groupcast_agents.live:make_env", nondeterministic=True
)
