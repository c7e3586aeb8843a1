"""Making the Stable-Baselines3 model that a run's settings describe, or loading it to go on."""

from pathlib import Path
from typing import Any

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from groupcast_agents.learned.agent_file import CARD_ATTRIBUTE
from groupcast_agents.learned.card import AgentCard
from groupcast_agents.training.general import GeneralPolicy
from groupcast_agents.training.general_ppo import GeneralPPO
from groupcast_agents.training.network import SharedPolicy
from groupcast_agents.training.settings import Training
from groupcast_env.errors import GroupCastError

_ALGORITHMS: dict[str, Any] = {"maskable-ppo": MaskablePPO, "ppo": PPO, "a2c": A2C, "dqn": DQN}


def new_model(
    settings: Training, env: VecEnv, card: AgentCard, seed: int, device: str = "cpu"
) -> BaseAlgorithm:
    """An untrained model."""
    options = dict(settings.hyperparameters)
    policy: Any = "MlpPolicy"
    if settings.network != "mlp":
        policy = GeneralPolicy if card.is_general else SharedPolicy
        layout = env.get_attr("observation_layout", 0)[0]
        options["policy_kwargs"] = {"layout": layout, **options.get("policy_kwargs", {})}
    try:
        if settings.anneal:
            options["learning_rate"] = LinearSchedule(options.get("learning_rate", 3e-4), 0.0, 1.0)
        model: BaseAlgorithm = _algorithm(settings)(
            policy, env, **{"seed": seed, "device": device, **options}
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise GroupCastError(
            f"hyperparameters: {error}. See Stable-Baselines3's page on {settings.algorithm}."
        ) from error
    return _with_card(model, card)


def resumed_model(
    settings: Training, env: VecEnv, card: AgentCard, seed: int, device: str, path: Path
) -> BaseAlgorithm:
    """The model in a checkpoint, ready to go on. Loading one can run any code."""
    try:
        model = _algorithm(settings).load(path, env, device, {"seed": seed})
    except Exception as error:
        raise GroupCastError(
            f"Cannot go on from {path} ({error!s:.300}). Restore the scenarios and wrappers that "
            "the run started with, or start it again with --overwrite."
        ) from error
    return _with_card(model, card)


def steps_of_a_rollout(model: Any) -> int:
    """How many steps each copy takes between two updates."""
    return int(model.train_freq.frequency if hasattr(model, "train_freq") else model.n_steps)


def check_device(device: str) -> None:
    """Raise unless torch can compute there: Stable-Baselines3 would fall back to the CPU."""
    try:
        if device != "auto":
            torch.ones(1, device=device).item()
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise GroupCastError(
            f"--device {device} cannot be used: {reason:.200}. Give cpu, or for a GPU install a "
            "build of torch that supports it and give cuda, cuda:1 or mps."
        ) from None


def _algorithm(settings: Training) -> Any:
    return GeneralPPO if settings.network == "general" else _ALGORITHMS[settings.algorithm]


def _with_card(model: BaseAlgorithm, card: AgentCard) -> BaseAlgorithm:
    setattr(model, CARD_ATTRIBUTE, card.model_dump_json())
    if isinstance(model.policy, SharedPolicy):
        model.policy.get_buffer("request_first").fill_(card.request_first)
    return model
