"""Discounting by simulated seconds instead of by steps."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.utils import obs_as_tensor

from groupcast_env.core import Floats
from groupcast_env.errors import GroupCastError


class DiscountBySeconds(BaseCallback):
    """A callback for PPO, MaskablePPO and A2C that replaces each rollout's advantages.

    Steps are uneven in time, and an agent chooses how many it takes. `gamma` and `gae_lambda`
    here apply to a simulated second, and the model's own are not used.
    """

    def __init__(self, gamma: float = 0.96, gae_lambda: float = 0.9) -> None:
        super().__init__()
        self.gamma, self.gae_lambda = gamma, gae_lambda
        self._elapsed_s: list[Floats] = []
        self._time_s: Any = 0.0

    def _on_training_start(self) -> None:
        if not isinstance(self.model, OnPolicyAlgorithm):
            raise GroupCastError("Discounting by seconds needs PPO, MaskablePPO or A2C.")

    def _on_rollout_start(self) -> None:
        self._elapsed_s.clear()

    def _on_step(self) -> bool:
        time_s = np.array([info["time_s"] for info in self.locals["infos"]])
        self._elapsed_s.append(np.maximum(time_s - self._time_s, 0.0))
        self._time_s = np.where(self.locals["dones"], 0.0, time_s)
        return True

    def _on_rollout_end(self) -> None:
        model: Any = self.model
        buffer = model.rollout_buffer
        with torch.no_grad():
            last = model.policy.predict_values(obs_as_tensor(self.locals["new_obs"], model.device))
        buffer.advantages[:] = advantages(
            buffer.rewards,
            np.vstack([buffer.values, last.cpu().numpy().T]),
            np.vstack([buffer.episode_starts[1:], self.locals["dones"]]),
            np.array(self._elapsed_s),
            self.gamma,
            self.gae_lambda,
        )
        buffer.returns = buffer.advantages + buffer.values


def advantages(
    rewards: Floats, values: Floats, ends: Floats, elapsed_s: Floats, gamma: float, lam: float
) -> Floats:
    """Generalised advantages for steps of uneven length. `values` has one row more.

    A step's reward falls at its end, so it is discounted by the step's own length too.
    """
    discounts, fading = gamma**elapsed_s, lam**elapsed_s
    result, ahead = np.empty(rewards.shape), np.zeros(rewards.shape[1])
    for step in reversed(range(len(rewards))):
        future = (1 - ends[step]) * (values[step + 1] + fading[step] * ahead)
        ahead = result[step] = discounts[step] * (rewards[step] + future) - values[step]
    return result
