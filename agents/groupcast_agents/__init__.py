"""Policies for GroupCast-v0, and the tools that train and compare them."""

from groupcast_agents.policy import Policy
from groupcast_agents.registry import make_policy

__all__ = ["Policy", "make_policy"]
