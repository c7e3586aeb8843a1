"""Validating a model as it trains, and keeping its best and latest checkpoints."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from torch.utils.tensorboard import SummaryWriter

from groupcast_agents.episodes import play_batch
from groupcast_agents.learned.agent import AgentCard
from groupcast_agents.policy import Policy, UnplayableError, known_state
from groupcast_agents.registry import make_policy
from groupcast_agents.training.models import model_policy
from groupcast_agents.training.run_folder import SeedFolder
from groupcast_agents.training.settings import Training
from groupcast_env._io.files import replacing
from groupcast_env.objective import objective_of, qoe
from groupcast_env.vector import GroupCastVectorEnv

Means = dict[str, float]


def validate(envs: list[GroupCastVectorEnv], make: Callable[[Any], Policy]) -> list[Means]:
    """A policy's mean results on the fixed episodes of each environment."""
    means = []
    for env in envs:
        graded = objective_of(known_state(env).scenarios[0], "graded")
        results = play_batch(env, make(env), episodes=range(env.num_envs))
        for result in results:
            result["qoe_graded"] = qoe(graded, result["counts"], result["stall_s"])
        keys = ("skip_pct", "stall_s", "rate_mbps", "qoe", "qoe_graded")
        means.append({key: float(np.mean([one[key] for one in results])) for key in keys})
    return means


class Checkpointer(BaseCallback):
    """At even intervals: validate, log beside GroupCast's results, and save."""

    def __init__(
        self,
        settings: Training,
        card: AgentCard,
        envs: list[GroupCastVectorEnv],
        folder: SeedFolder,
    ) -> None:
        super().__init__()
        self._card, self._envs, self._folder = card, envs, folder
        self._every = max(settings.steps // settings.checkpoints, 1)
        self._history = folder.checkpoints()
        self._clock_s = time.monotonic()
        self._saved_at = 0
        try:
            self._reference = validate(envs, lambda env: make_policy("groupcast", env))
        except UnplayableError:
            self._reference = []

    def _on_training_start(self) -> None:
        self._saved_at = self.model.num_timesteps

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps // self._every > self._saved_at // self._every:
            self._checkpoint()

    def _on_training_end(self) -> None:
        if self.model.num_timesteps > self._saved_at:
            self._checkpoint()

    def _checkpoint(self) -> None:
        steps = self._saved_at = self.model.num_timesteps
        means = validate(self._envs, lambda env: model_policy(self.model, self._card, env, "model"))
        self.model.policy.set_training_mode(False)
        score = float(np.mean([one["qoe_graded"] for one in means]))
        best = all(score > earlier["score"] for earlier in self._history)
        if best:
            self._folder.exported.unlink(missing_ok=True)
            self._save(self._folder.best)
        now_s = time.monotonic()
        wall_s = now_s - self._clock_s + (self._history[-1]["wall_s"] if self._history else 0.0)
        self._clock_s = now_s
        self._history.append(
            {"steps": steps, "wall_s": wall_s, "score": score, "best": best, "validation": means}
        )
        self._save(self._folder.latest)
        self._folder.save_checkpoints(self._history)
        # TensorBoard draws equal tags from two folders as two lines of one chart.
        for name, results in (("agent", means), ("groupcast", self._reference)):
            with SummaryWriter(self._folder.path / "tensorboard" / name) as writer:
                for number, values in enumerate(results):
                    for key, value in values.items():
                        writer.add_scalar(f"validation-{number}/{key}", value, steps)

    def _save(self, path: Path) -> None:
        with replacing(path) as scratch:
            self.model.save(scratch, exclude=["_last_obs", "_last_original_obs"])
