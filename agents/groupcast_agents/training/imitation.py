"""Starting an agent off by imitating another policy."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv

from groupcast_agents.policy import known_state
from groupcast_agents.registry import make_policy

_BATCH = 512
_SOFTNESS = 0.2  # an entropy bonus: an agent that copies with certainty would never explore


class Imitate(BaseCallback):
    """A callback for MaskablePPO that also teaches it a scripted policy.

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
        envs = adapter.envs if isinstance(adapter, DummyVecEnv) else [adapter.env]
        self._teachers = [(known_state(env), make_policy(self.policy, env)) for env in envs]

    def _on_step(self) -> bool:
        taught = (self.locals["dones"] & self.opening) | (self.num_timesteps <= self.steps)
        if taught.any():
            observations = self.locals["new_obs"]
            actions, masks = (np.concatenate(part) for part in zip(*self._ask(), strict=True))
            self._lessons.append((observations[taught], actions[taught], masks[taught]))
        return True

    def _ask(self) -> Iterator[tuple[Any, Any]]:
        """Each teacher's actions, and the masks, with a row for each of its copies."""
        shares = np.split(self.locals["new_obs"], len(self._teachers))
        for (known, teacher), observations in zip(self._teachers, shares, strict=True):
            masks = known.masks()
            yield np.atleast_1d(teacher(observations, {"action_mask": masks})), masks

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
