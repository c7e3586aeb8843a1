"""Starting an agent off by imitating another policy."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from groupcast_agents.policy import known_state
from groupcast_agents.registry import make_policy

_BATCH = 512
_SOFTNESS = 0.2  # an entropy bonus: an agent that copies with certainty would never explore


class Imitate(BaseCallback):
    """A callback for MaskablePPO on a `GroupCastVecEnv` that also teaches it a scripted policy.

    For the first `steps` steps, the agent learns after each update what `policy` would have
    done in the states that the agent itself reached. The teacher must keep no plan of its own.
    With `opening`, it goes on learning each episode's first action for as long as it trains.
    """

    def __init__(self, policy: str = "greedy", steps: int = 500_000, opening: bool = False) -> None:
        super().__init__()
        self.policy, self.steps, self.opening = policy, steps, opening
        self._lessons: list[tuple[Any, Any, Any]] = []

    def _on_training_start(self) -> None:
        adapter: Any = self.training_env.unwrapped
        self._known = known_state(adapter.env)
        self._teacher = make_policy(self.policy, adapter.env)

    def _on_step(self) -> bool:
        taught = (self.locals["dones"] & self.opening) | (self.num_timesteps <= self.steps)
        if taught.any():
            observations, masks = self.locals["new_obs"], self._known.masks()
            actions = self._teacher(observations, {"action_mask": masks})
            self._lessons.append((observations[taught], actions[taught], masks[taught]))
        return True

    def _on_rollout_start(self) -> None:
        if not self._lessons:
            return
        observations, actions, masks = (
            torch.as_tensor(np.concatenate(part), device=self.model.device)
            for part in zip(*self._lessons, strict=True)
        )
        self._lessons.clear()
        student: Any = self.model.policy
        for rows in torch.randperm(len(actions)).split(_BATCH):
            _, log_chance, entropy = student.evaluate_actions(
                observations[rows], actions[rows], masks[rows]
            )
            student.optimizer.zero_grad()
            (-log_chance - _SOFTNESS * entropy).mean().backward()
            torch.nn.utils.clip_grad_norm_(student.parameters(), 0.5)
            student.optimizer.step()
