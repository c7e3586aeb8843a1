"""Training one seed, here or on another machine."""

import copy
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from groupcast_agents.learned.agent import AgentCard
from groupcast_agents.training.checkpoints import Checkpointer
from groupcast_agents.training.discount import DiscountBySeconds
from groupcast_agents.training.export import export_onnx
from groupcast_agents.training.hindsight import Hindsight
from groupcast_agents.training.imitation import Imitate
from groupcast_agents.training.models import load_model, new_model
from groupcast_agents.training.run_folder import SeedFolder
from groupcast_agents.training.settings import Training
from groupcast_agents.training.shaping import ShapedReward
from groupcast_agents.training.vec_env import GroupCastVecEnv
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError
from groupcast_env.vector import GroupCastVectorEnv

Files = dict[str, bytes]
_SEED_SPACING = 1_000_003  # copy `i` takes the seed plus `i`, so training seeds must lie apart


@dataclass(frozen=True)
class Course:
    """What every seed of a run trains on. The environments carry their traces with them."""

    settings: Training
    env: GroupCastVectorEnv
    validation: list[GroupCastVectorEnv]
    card: AgentCard

    def vec_env(self) -> GroupCastVecEnv:
        """A fresh copy of the training environment, wrapped as the settings say."""
        env: Any = copy.deepcopy(self.env)
        if shaping := self.settings.shaping:
            env = ShapedReward(env, **dict(shaping))
        return GroupCastVecEnv(Hindsight(env) if self.settings.hindsight else env)


@dataclass(frozen=True)
class SeedJob:
    """One seed's training. With `files`, it works on a copy of the folder and returns that."""

    course: Course
    seed: int
    folder: SeedFolder
    files: Files | None = None


class _AnnealEntropy(BaseCallback):
    """Turns the entropy bonus into a cost, so that the policy ends as decisive as it is played.

    Training samples actions, but an agent plays its best one. A request with a small chance at
    each of many turns is soon made in training, and never in play.
    """

    def __init__(self, settings: Training) -> None:
        super().__init__()
        self._first, self._steps = settings.hyperparameters.get("ent_coef", 0.0), settings.steps
        self._last = settings.final_ent_coef or 0.0

    def _on_step(self) -> bool:
        model: Any = self.model
        progress = min(self.num_timesteps / self._steps, 1.0)
        model.ent_coef = self._first + (self._last - self._first) * progress
        return True


def prepare(settings: Training) -> Course:
    """Open the scenarios and traces, and check the settings, before anything is written."""
    env = GroupCastVectorEnv(settings.envs, settings.scenarios(), autoreset_mode="SameStep")
    validation = [
        GroupCastVectorEnv(settings.validation_episodes, scenario)
        for scenario in settings.validation_scenarios()
    ]
    layout = env.observation_layout
    if any(one.observation_layout != layout for one in validation):
        raise GroupCastError("validation: its scenarios need the same spaces as those of the mix.")
    card = AgentCard.for_layout(layout, masked=settings.algorithm == "maskable-ppo")
    course = Course(settings, env, validation, card)
    new_model(settings, course.vec_env(), card, seed=0)
    return course


def train_seed(job: SeedJob) -> Files:
    """Train a seed to its last step, from its latest checkpoint if it has one."""
    if job.files is None:
        _train(job)
        return {}
    with tempfile.TemporaryDirectory() as scratch:
        write_files(Path(scratch), job.files)
        _train(replace(job, folder=SeedFolder(Path(scratch))))
        return read_files(Path(scratch))


def read_files(folder: Path) -> Files:
    """Every file under a folder, by relative path."""
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def write_files(folder: Path, files: Files) -> None:
    """Write what `read_files` returned."""
    for name, content in files.items():
        write_atomically(folder / name, content)


def _train(job: SeedJob) -> None:
    course, folder, settings = job.course, job.folder, job.course.settings
    # One thread is as quick for networks this small, and repeats exactly on any number of cores.
    torch.set_num_threads(1)
    seed = job.seed * _SEED_SPACING % 2**31
    if folder.latest.exists():
        # A new seed, or it would meet the episodes of its first steps again.
        seed += settings.envs * (1 + len(folder.checkpoints()))
        model = load_model(folder.latest, course.vec_env(), seed)
    else:
        model = new_model(settings, course.vec_env(), course.card, seed)
    if model.num_timesteps < settings.steps:
        model.set_logger(configure(str(folder.path / "tensorboard" / "agent"), ["tensorboard"]))
        validation = copy.deepcopy(course.validation)
        callbacks: list[BaseCallback] = [Checkpointer(settings, course.card, validation, folder)]
        if settings.discount:
            callbacks.append(DiscountBySeconds(**dict(settings.discount)))
        if settings.imitation:
            callbacks.append(Imitate(**dict(settings.imitation)))
        if settings.final_ent_coef is not None:
            callbacks.append(_AnnealEntropy(settings))
        try:
            model.learn(settings.steps - model.num_timesteps, callbacks, reset_num_timesteps=False)
        finally:
            model.logger.close()
    if not folder.exported.exists():
        export_onnx(load_model(folder.best), course.card, folder.exported)
