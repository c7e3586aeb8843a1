"""The public data sets: where they are published, where they are kept, and what they hold."""

import functools
import hashlib
import os
from pathlib import Path, PurePosixPath
from typing import Literal, TypeVar

import numpy as np
import platformdirs
from pydantic import Field

from groupcast_env._io.files import package_data
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env._io.text import naming, read_bytes, user_path
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.collect import list_files
from groupcast_env.traces.options import TraceOptions
from groupcast_env.traces.read import Log, LogSet, listed, parse_log, read_logs
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans

T = TypeVar("T")


class Dataset(Settings):
    """A published set of logs, in the format of the same name."""

    name: str
    citation: str
    terms: str
    addresses: tuple[str, ...]  # the publisher's, then its mirrors
    logs: int
    archive: str | None = None  # the one file that holds the logs, if they come that way
    digests: dict[str, str] = Field(default_factory=dict)  # by each log's path under an address

    @property
    def folder(self) -> Path:
        """Where the set is kept on this machine."""
        root = os.environ.get("GROUPCAST_DATA")
        return (user_path(root) if root else platformdirs.user_cache_path("groupcast")) / self.name

    def installed_folder(self) -> Path:
        """`folder`, if the set is there."""
        if not (self.folder.is_dir() and list_files(self.folder)[0]):
            raise GroupCastError(
                f"The {self.name} logs are not in {self.folder}. Run `groupcast traces fetch "
                f"{self.name}`, or set GROUPCAST_DATA to the folder that holds {self.name}/."
            )
        return self.folder

    def read(self, folder: Path) -> LogSet:
        """The copy in `folder`. One log more or less would move the split, so it is checked."""
        if not self.digests:
            found = read_logs(folder, TraceOptions(format=self.name))
            return LogSet(found.logs, (*found.notes, *self.count_notes(len(found.logs))))
        files = by_file_name(list_files(folder)[0])
        paths = sorted(map(PurePosixPath, self.digests), key=lambda path: path.name)
        cure = f"Run `groupcast traces fetch {self.name} --overwrite` to repair the set."
        if missing := [path.name for path in paths if path.name not in files]:
            raise GroupCastError(f"{folder} lacks {listed(missing)}. {cure}")
        try:
            return LogSet(tuple(self._read_file(str(path), files[path.name]) for path in paths))
        except GroupCastError as error:
            raise GroupCastError(f"{error} {cure}") from None

    def verified(self, path: str, raw: bytes) -> Log:
        """The log at `path` of the set, if `raw` is that log."""
        with np.errstate(all="ignore"):
            spans = parse_log(raw, path, TraceOptions(format=self.name))
            log = Log(PurePosixPath(path).name, spans.format, spans.units, spans.per_second())
        if self.digests and digest(spans) != self.digests[path]:
            raise GroupCastError("its rows are not those of the published log.")
        return log

    def count_notes(self, count: int) -> tuple[str, ...]:
        """A warning if a copy has another number of logs than the publisher's."""
        if count == self.logs:
            return ()
        return (
            f"This copy of {self.name} has {count} logs where the published set has {self.logs}, "
            "so its splits differ from other people's.",
        )

    def _read_file(self, path: str, file: Path) -> Log:
        raw = read_bytes(file)
        with naming(file):
            return self.verified(path, raw)


class Catalogue(Settings):
    """The content of `traces/catalogue.toml`."""

    format: Literal[1] = 1
    datasets: tuple[Dataset, ...]


@functools.cache
def dataset(name: str) -> Dataset:
    """The data set called `name`."""
    path = package_data("traces", "catalogue.toml")
    known = {entry.name: entry for entry in Catalogue.parse(read_toml(path), str(path)).datasets}
    if name not in known:
        raise GroupCastError(f"Data set {name!r} is unknown. {suggest(name, known)}")
    return known[name]


def digest(spans: Spans) -> str:
    """A hash of a log's whole milliseconds and bytes, which line ends and spacing leave alone."""
    rows = np.rint([spans.ends_s * 1000, spans.mbit / MBIT_PER_BYTE]).astype("<i8")
    return hashlib.sha256(rows.tobytes()).hexdigest()[:16]


def by_file_name(files: dict[str, T]) -> dict[str, T]:
    """`files` without the folders in their names, so that a copy may be laid out in any way."""
    return {PurePosixPath(name).name: file for name, file in files.items()}
