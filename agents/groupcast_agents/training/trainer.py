"""Training a run's seeds, here or on other machines."""

import errno
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from groupcast_agents.jobs import run_jobs
from groupcast_agents.learned import open_agents
from groupcast_agents.learned.seeds import SeedFolder, resume_command, seed_folder
from groupcast_agents.training.checkpoints import Checkpointer
from groupcast_agents.training.cores import Aside, repeatable_cores
from groupcast_agents.training.course import Course
from groupcast_agents.training.discount import DiscountBySeconds
from groupcast_agents.training.export import export_agent
from groupcast_agents.training.general_ppo import GeneralPPO
from groupcast_agents.training.imitation import Imitate
from groupcast_agents.training.models import check_device, new_model, resumed_model
from groupcast_agents.training.run_folder import Run
from groupcast_agents.training.settings import Discount, Training
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError

Files = dict[str, bytes]
_SEED_SPACING = 1_000_003  # copy `i` takes the seed plus `i`, so training seeds must lie apart
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class SeedJob:
    """One seed's training. With `files`, it works on a copy of the folder and returns that."""

    course: Course
    seed: int
    folder: SeedFolder
    files: Files | None = None
    device: str = "cpu"


class _AnnealEntropy(BaseCallback):
    """Moves the entropy bonus evenly to `final_ent_coef`."""

    def __init__(self, settings: Training) -> None:
        super().__init__()
        self._first, self._steps = settings.hyperparameters.get("ent_coef", 0.0), settings.steps
        self._last = settings.final_ent_coef or 0.0

    def _on_step(self) -> bool:
        model: Any = self.model
        progress = min(self.num_timesteps / self._steps, 1.0)
        model.ent_coef = self._first + (self._last - self._first) * progress
        return True


def train_seeds(
    folder: Path, run: Run, course: Course, device: str, processes: int, scheduler: str | None
) -> None:
    """Train each seed of a run to its end. A cluster's workers send their files back."""
    jobs = []
    for seed in run.seeds:
        own = seed_folder(folder.resolve(), seed)
        jobs.append(
            SeedJob(course, seed, own, _read_files(own.path) if scheduler else None, device)
        )
    processes = min(processes, len(jobs))
    with _resumable(folder):
        for index, files in run_jobs(train_seed, jobs, processes=processes, scheduler=scheduler):
            _write_files(jobs[index].folder.path, files)


def train_seed(job: SeedJob) -> Files:
    """Train a seed to its last step, from its latest checkpoint if it has one."""
    check_device(job.device)
    with repeatable_cores(job.device) as aside:
        if job.files is None:
            with _resumable(job.folder.path.parent):
                _train(job, aside)
            return {}
        with tempfile.TemporaryDirectory() as scratch:
            _write_files(Path(scratch), job.files)
            _train(replace(job, folder=SeedFolder(Path(scratch))), aside)
            return _read_files(Path(scratch))


def _train(job: SeedJob, aside: Aside) -> None:
    course, folder, settings = job.course, job.folder, job.course.settings
    env, seed = course.vec_env(), job.seed * _SEED_SPACING % 2**31
    if folder.latest.exists():
        # A new seed, or it would meet the episodes of its first steps again.
        seed += settings.envs * (1 + len(folder.checkpoints()))
        model = resumed_model(settings, env, course.card, seed, job.device, folder.latest)
    else:
        model = new_model(settings, env, course.card, seed, job.device)
    if model.num_timesteps < settings.steps:
        model.set_logger(configure(str(folder.path / "tensorboard" / "agent"), ["tensorboard"]))
        callbacks: list[BaseCallback] = [Checkpointer(course, folder)]
        if isinstance(model, GeneralPPO):
            model.enlist(course.fleet(), settings.discount or Discount(), settings.imitation, aside)
        else:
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
        export_agent(open_agents(folder.best)[0], folder.exported)


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    """Turn a full disk, whichever library meets it, into an error that says how to go on."""
    hook = threading.excepthook
    # TensorBoard writes in a thread, which prints its error before it is raised here again.
    threading.excepthook = lambda failure: None if _lack(failure.exc_value) else hook(failure)
    try:
        yield
    except Exception as error:
        if not (reason := _lack(error)):
            raise
        raise GroupCastError(
            f"Cannot write in {folder}: {reason}. The checkpoints so far are whole. Make room, "
            f"and go on with: {resume_command(folder)}"
        ) from None
    finally:
        threading.excepthook = hook


def _lack(error: BaseException | None) -> str | None:
    """The system's words for the lack of room that led to an error, if one did."""
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return os.strerror(error.errno)
    return error and _lack(error.__cause__ or error.__context__)  # type: ignore[return-value]


def _read_files(folder: Path) -> Files:
    paths = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def _write_files(folder: Path, files: Files) -> None:
    for name, content in files.items():
        write_atomically(folder / name, content)
