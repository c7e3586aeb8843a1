"""A run's folder: claiming it, and the record that is enough to repeat the run."""

import importlib.metadata
import platform
import shutil
from pathlib import Path

import tomli_w
from pydantic import ConfigDict

from groupcast_agents.learned.seeds import RECORD, RunSeeds, read_record
from groupcast_agents.training.settings import Training
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError

_PACKAGES = (
    "groupcast-env",
    "gymnasium",
    "numba",
    "numpy",
    "stable-baselines3",
    "sb3-contrib",
    "torch",
)


class Run(RunSeeds):
    """A run's record."""

    model_config = ConfigDict(extra="forbid")

    command: str
    versions: dict[str, str]
    settings: Training


def new_run(settings: Training, seeds: tuple[int, ...], command: str) -> Run:
    """The record of a run that starts now."""
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    versions["python"] = platform.python_version()
    return Run(command=command, seeds=seeds, versions=versions, settings=settings)


def read_run(folder: Path) -> Run:
    """A run's record."""
    return Run.parse(read_record(folder), str(folder / RECORD))


def check_free(folder: Path, overwrite: bool) -> None:
    """Raise unless a new run may be written to `folder`."""
    if (folder / RECORD).is_file():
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
    write_atomically(folder / RECORD, tomli_w.dumps(run.model_dump(exclude_none=True)))
