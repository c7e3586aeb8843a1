"""Trained agents as policies: ONNX files, Stable-Baselines3 models and runs' folders."""

from pathlib import Path
from typing import Any

from groupcast_agents.learned.agent import layout_of
from groupcast_agents.policy import Policy
from groupcast_agents.training.run_folder import agent_files
from groupcast_env._io.extras import require_extra
from groupcast_env.errors import GroupCastError

__all__ = ["agent_files", "load_agent"]


def load_agent(path: Path, env: Any, **params: Any) -> Policy:
    """The agent in an `.onnx` or `.zip` file, or the best checkpoint of a run's first seed."""
    if params:
        raise GroupCastError(f"{path} takes no parameters, but got {', '.join(params)}.")
    if path.is_dir():
        path = agent_files(path)[0]
    if path.suffix.lower() == ".onnx":
        from groupcast_agents.learned.onnx_file import onnx_policy

        return onnx_policy(path, env, str(path))
    if path.suffix.lower() != ".zip":
        raise GroupCastError(
            f"{path} is no agent. Give an .onnx or .zip file, a run's folder, or for Python code "
            "module:factory."
        )
    require_extra("train", "Loading a .zip model")
    from groupcast_agents.training.models import card_of, load_model, model_policy

    model = load_model(path)
    return model_policy(model, card_of(model, layout_of(env), str(path)), env, str(path))
