"""Validating a model as it trains, and keeping its best and latest checkpoints."""

import time
from pathlib import Path

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from torch.utils.tensorboard import SummaryWriter

from groupcast_agents.learned.seeds import SeedFolder
from groupcast_agents.training.course import Course
from groupcast_env._io.files import replacing


class Checkpointer(BaseCallback):
    """At even intervals: validate, log beside GroupCast's results, and save."""

    def __init__(self, course: Course, folder: SeedFolder) -> None:
        super().__init__()
        self._course, self._folder = course, folder
        self._every = max(course.settings.steps // course.settings.checkpoints, 1)
        self._history = folder.checkpoints()
        self._clock_s = time.monotonic()
        self._saved_at = 0
        self._reference = course.validate_reference()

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
        means = self._course.validate(self.model.policy)
        score = float(np.mean([one["score"] for one in means]))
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
