"""Keeping finished jobs on disk, so that an interrupted evaluation can go on from them."""

import contextlib
import os
import warnings
from pathlib import Path
from typing import Self

import platformdirs

from groupcast_agents.evaluation.referee import Outcome
from groupcast_agents.evaluation.versions import versions
from groupcast_env._io.files import write_atomically
from groupcast_env.errors import GroupCastError


class Checkpoints:
    """Finished jobs, in `folder` or else the user's cache. With `fresh`, earlier ones are ignored.

    As a context manager, it removes the jobs that it kept once the block ends without an error.
    A job's file is named for a hash of its scenario, episodes, policy, code and libraries. What
    else a user's code reads cannot be known, so its jobs are used again only with `users_code`.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None = None,
        fresh: bool = False,
        users_code: bool = False,
    ) -> None:
        self._folder = Path(folder or platformdirs.user_cache_path("groupcast") / "unfinished")
        self._fresh, self._users_code = fresh, users_code
        self._writable = True
        self._kept: set[Path] = set()
        self.resumed = 0  # how many jobs did not need to run again

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        for path in self._kept if error_type is None else ():
            with contextlib.suppress(OSError):
                path.unlink()

    def __len__(self) -> int:
        return len(self._kept)

    def load(self, key: str, users_code: bool = False) -> Outcome | None:
        """The outcome of the job with this key, if it was kept, is whole and may be used."""
        path = self._folder / f"{key}.json"
        if self._fresh or (users_code and not self._users_code):
            with contextlib.suppress(OSError):  # Or a later resumption would mix two runs.
                path.unlink()
            return None
        try:
            outcome = Outcome.model_validate_json(path.read_bytes())
        except (OSError, ValueError):
            return None
        self._kept.add(path)
        self.resumed += 1
        return outcome

    def save(self, key: str, outcome: Outcome) -> None:
        """Keep an outcome, but no failure, whose cause may pass, and none from other libraries."""
        if outcome.failure is not None or outcome.versions != versions() or not self._writable:
            return
        path = self._folder / f"{key}.json"
        try:
            write_atomically(path, outcome.model_dump_json())
            self._kept.add(path)
        except GroupCastError:
            self._writable = False
            warnings.warn(
                f"Cannot write to {self._folder}: if interrupted, this evaluation starts over.",
                stacklevel=1,
            )
