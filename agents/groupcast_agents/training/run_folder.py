"""A run's folder: its record, and for each seed its checkpoints and progress."""

import importlib.metadata
import json
import platform
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import tomli_w

from groupcast_agents.training.settings import Training
from groupcast_env._io.files import write_atomically
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env.errors import GroupCastError

FORMAT = 1
_RECORD = "run.toml"
_PACKAGES = (
    "groupcast-env",
    "gymnasium",
    "numba",
    "numpy",
    "stable-baselines3",
    "sb3-contrib",
    "torch",
)


class Run(Settings):
    """A run's record: enough to repeat it."""

    format: Literal[1] = 1
    command: str
    seeds: tuple[int, ...]
    versions: dict[str, str]
    settings: Training


@dataclass(frozen=True)
class SeedFolder:
    """The files of one training seed."""

    path: Path

    @property
    def latest(self) -> Path:
        """The checkpoint that training goes on from."""
        return self.path / "latest.zip"

    @property
    def best(self) -> Path:
        """The checkpoint that did best on the validation episodes."""
        return self.path / "best.zip"

    @property
    def exported(self) -> Path:
        """The best checkpoint as ONNX; it is written when training ends."""
        return self.path / "best.onnx"

    def checkpoints(self) -> list[dict[str, Any]]:
        """The steps, wall time and validation results of each checkpoint so far."""
        path = self.path / "progress.json"
        if not path.exists():
            return []
        try:
            data = json.loads(path.read_bytes())
            _check_format(data, path)
            return list(data["checkpoints"])
        except (json.JSONDecodeError, KeyError, AttributeError):
            raise GroupCastError(f"{path} is damaged. Delete it to go on without it.") from None

    def best_checkpoint(self) -> dict[str, Any] | None:
        """The entry of `checkpoints` that validated best, if there is any."""
        return max(self.checkpoints(), key=lambda one: one["score"], default=None)

    def save_checkpoints(self, checkpoints: list[dict[str, Any]]) -> None:
        """Replace the list that `checkpoints` returns."""
        text = json.dumps({"format": FORMAT, "checkpoints": checkpoints}, indent=1)
        write_atomically(self.path / "progress.json", text + "\n")


def seed_folder(folder: Path, seed: int) -> SeedFolder:
    """Where a run keeps one seed."""
    return SeedFolder(folder / f"seed-{seed}")


def new_run(settings: Training, seeds: tuple[int, ...], command: str) -> Run:
    """The record of a run that starts now."""
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    versions["python"] = platform.python_version()
    return Run(command=command, seeds=seeds, versions=versions, settings=settings)


def save_run(folder: Path, run: Run) -> None:
    """Write a run's record."""
    write_atomically(folder / _RECORD, tomli_w.dumps(run.model_dump(exclude_none=True)))


def is_run(folder: Path) -> bool:
    """Whether a folder holds a run."""
    return (folder / _RECORD).is_file()


def read_run(folder: Path) -> Run:
    """A run's record."""
    path = folder / _RECORD
    if not is_run(folder):
        raise GroupCastError(
            f"{folder} is not a run's folder: it has no {_RECORD}. "
            "Give the --out of groupcast train."
        )
    data = read_toml(path)
    _check_format(data, path)
    return Run.parse(data, str(path))


def agent_files(folder: Path) -> list[Path]:
    """The best agent of each seed of a run, or of one seed's folder: ONNX once it has ended."""
    seeds = [SeedFolder(folder)]
    if not (seeds[0].best.exists() or seeds[0].exported.exists()):
        seeds = [seed_folder(folder, seed) for seed in read_run(folder).seeds]
    files = [seed.exported if seed.exported.exists() else seed.best for seed in seeds]
    for path in files:
        if not path.exists():
            raise GroupCastError(
                f"{path.parent} has no checkpoint yet. Run: groupcast train --resume --out {folder}"
            )
    return files


def _check_format(data: dict[str, Any], path: Path) -> None:
    if data.get("format") != FORMAT:
        raise GroupCastError(
            f"{path} has format {data.get('format')!r}, not {FORMAT}. Upgrade groupcast-env."
        )
