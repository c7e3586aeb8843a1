"""Starting or resuming a run, and training its seeds."""

import shutil
from pathlib import Path

from groupcast_agents.jobs import run_jobs
from groupcast_agents.training.run_folder import Run, is_run, save_run, seed_folder
from groupcast_agents.training.trainer import (
    Course,
    SeedJob,
    read_files,
    train_seed,
    write_files,
)
from groupcast_env.errors import GroupCastError


def check_free(folder: Path, overwrite: bool) -> None:
    """Raise unless a new run may be written to `folder`."""
    if is_run(folder):
        if not overwrite:
            raise GroupCastError(
                f"{folder} already holds a run. Give --resume to go on with it, --overwrite to "
                "replace it, or another --out."
            )
    elif folder.is_file() or (folder.is_dir() and any(folder.iterdir())):
        raise GroupCastError(f"{folder} exists and is not a run's folder. Give another --out.")


def start_run(folder: Path, run: Run) -> None:
    """Write a new run's record, in place of the seeds of any run that was there."""
    for old in folder.glob("seed-*"):
        if old.is_dir() and old.name.removeprefix("seed-").isdigit():
            shutil.rmtree(old)
    save_run(folder, run)


def train_seeds(
    folder: Path, run: Run, course: Course, processes: int, scheduler: str | None
) -> None:
    """Train each seed of a run to its end. A cluster's workers send their files back."""
    jobs = []
    for seed in run.seeds:
        own = seed_folder(folder.resolve(), seed)
        jobs.append(SeedJob(course, seed, own, read_files(own.path) if scheduler else None))
    processes = min(processes, len(jobs))
    for index, files in run_jobs(train_seed, jobs, processes=processes, scheduler=scheduler):
        write_files(jobs[index].folder.path, files)
