"""Stable-Baselines3 models: making one, loading one, and the part of it that scores actions."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv
from torch import Tensor, nn

from groupcast_agents.learned.agent import Agent, AgentCard
from groupcast_agents.training.network import SharedPolicy
from groupcast_agents.training.settings import Training
from groupcast_env.errors import GroupCastError
from groupcast_env.observation import ObservationLayout

_ALGORITHMS: dict[str, Any] = {"maskable-ppo": MaskablePPO, "ppo": PPO, "a2c": A2C, "dqn": DQN}
_CARD = "groupcast_card"  # an attribute of a model, which Stable-Baselines3 saves with it


def new_model(settings: Training, env: VecEnv, card: AgentCard, seed: int) -> BaseAlgorithm:
    """An untrained model."""
    options = dict(settings.hyperparameters)
    policy: Any = "MlpPolicy"
    if settings.network == "shared":
        policy = SharedPolicy
        options["policy_kwargs"] = {"layout": card.layout, **options.get("policy_kwargs", {})}
    try:
        if settings.anneal:
            options["learning_rate"] = LinearSchedule(options.get("learning_rate", 3e-4), 0.0, 1.0)
        model: BaseAlgorithm = _ALGORITHMS[settings.algorithm](
            policy, env, **{"seed": seed, "device": "cpu", **options}
        )
    except (TypeError, ValueError, AssertionError) as error:
        raise GroupCastError(
            f"hyperparameters: {error}. See Stable-Baselines3's page on {settings.algorithm}."
        ) from error
    setattr(model, _CARD, card.model_dump_json())
    return model


def load_model(path: Path, env: VecEnv | None = None, seed: int | None = None) -> BaseAlgorithm:
    """A saved MaskablePPO, PPO, A2C or DQN model. Loading one can run any code."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        model: BaseAlgorithm = _algorithm_of(data).load(
            path, env, device="cpu", custom_objects={"seed": seed}
        )
    except Exception as error:
        raise GroupCastError(
            f"{path} is not a MaskablePPO, PPO, A2C or DQN model that loads here ({error}). "
            "Give a .zip file written by model.save()."
        ) from error
    return model


def card_of(model: BaseAlgorithm, layout: ObservationLayout, origin: str) -> AgentCard:
    """What a model expects. One trained elsewhere does not say, so it must fit `layout`."""
    if hasattr(model, _CARD):
        return AgentCard.from_json(getattr(model, _CARD), origin)
    card = AgentCard.for_layout(layout, masked=isinstance(model, MaskablePPO))
    actions = getattr(model.action_space, "n", None)
    card.check_shapes(model.observation_space.shape, (actions,), origin)
    return card


class Scorer(nn.Module):
    """Maps observations to a score for each action: logits, or for DQN its Q values."""

    def __init__(self, model: BaseAlgorithm) -> None:
        super().__init__()
        self.policy: Any = model.policy

    def forward(self, observation: Tensor) -> Any:
        """The scores."""
        policy = self.policy
        if isinstance(policy, SharedPolicy):
            return policy.network.scores(observation)
        if hasattr(policy, "q_net"):
            return policy.q_net(observation)
        features = policy.pi_features_extractor(observation)
        return policy.action_net(policy.mlp_extractor.forward_actor(features))


def model_policy(model: BaseAlgorithm, card: AgentCard, env: Any, origin: str) -> Agent:
    """The model as a policy that always takes its best action."""
    scorer = Scorer(model).eval()

    def score(observations: Any) -> Any:
        with torch.no_grad():
            return scorer(torch.from_numpy(np.array(observations))).numpy()

    return Agent(score, card, env, origin)


def _algorithm_of(data: dict[str, Any]) -> Any:
    if "exploration_rate" in data:
        return DQN
    if "clip_range" not in data:
        return A2C
    module = data["policy_class"].get("__module__", "")
    return MaskablePPO if "maskable" in module or module == SharedPolicy.__module__ else PPO
