"""`ppo`: the trained agents that ship in the wheel."""

from pathlib import Path
from typing import Any

from groupcast_agents.learned.onnx_file import onnx_policy
from groupcast_agents.policy import Policy, UnplayableError, known_state
from groupcast_env.errors import GroupCastError


def make_ppo(env: Any, **params: Any) -> Policy:
    """The shipped agent for the mode of `env`."""
    if params:
        raise GroupCastError(f"policy ppo takes no parameters, but got {', '.join(params)}.")
    modes = {scenario.mode for scenario in known_state(env).scenarios}
    if len(modes) > 1:
        raise UnplayableError("ppo has an agent for each mode: list scenarios of one mode only.")
    path = Path(__file__).with_name("weights") / f"ppo-{modes.pop()}.onnx"
    return onnx_policy(path.read_bytes(), env, "ppo")
