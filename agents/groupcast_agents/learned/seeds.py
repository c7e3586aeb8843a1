"""Where a run keeps each seed's checkpoints and progress. Reading them needs no torch."""

import json
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field

from groupcast_env._io.files import write_atomically
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env._io.text import read_bytes
from groupcast_env.errors import GroupCastError

RECORD = "run.toml"


class RunSeeds(Settings):
    """The part of a run's record that playing it needs."""

    model_config = ConfigDict(extra="ignore")

    format: Literal[1] = 1
    seeds: tuple[int, ...] = Field(min_length=1)


class _Progress(Settings):
    format: Literal[1] = 1
    checkpoints: list[dict[str, Any]]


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
        content = read_bytes(path)
        try:
            data = json.loads(content)
        except ValueError:
            raise GroupCastError(f"{path} is damaged. Delete it to go on without it.") from None
        return _Progress.parse(data, str(path)).checkpoints

    def best_checkpoint(self) -> dict[str, Any] | None:
        """The entry of `checkpoints` that validated best, if there is any."""
        return max(self.checkpoints(), key=lambda one: one["score"], default=None)

    def save_checkpoints(self, checkpoints: list[dict[str, Any]]) -> None:
        """Replace the list that `checkpoints` returns."""
        text = json.dumps(dict(_Progress(checkpoints=checkpoints)), indent=1)
        write_atomically(self.path / "progress.json", text + "\n")


def seed_folder(folder: Path, seed: int) -> SeedFolder:
    """Where a run keeps one seed."""
    return SeedFolder(folder / f"seed-{seed}")


def read_record(folder: Path) -> dict[str, Any]:
    """The tables of a run's record."""
    if not (folder / RECORD).is_file():
        raise GroupCastError(
            f"{folder} is not a run's folder: it has no {RECORD}. "
            "Give the --out of groupcast train."
        )
    return read_toml(folder / RECORD)


def resume_command(folder: Path) -> str:
    """The command that goes on with a run."""
    return f"groupcast train --resume --out {shlex.quote(str(folder))}"


def agent_files(folder: Path) -> list[Path]:
    """The best agent of each seed of a run, or of one seed's folder: ONNX once it has ended."""
    seeds = [SeedFolder(folder)]
    if not (seeds[0].best.exists() or seeds[0].exported.exists()):
        record = RunSeeds.parse(read_record(folder), str(folder / RECORD))
        seeds = [seed_folder(folder, seed) for seed in record.seeds]
    files = [seed.exported if seed.exported.exists() else seed.best for seed in seeds]
    for path in files:
        if not path.exists():
            raise GroupCastError(
                f"{path.parent} has no checkpoint yet. Run: {resume_command(folder)}"
            )
    return files
