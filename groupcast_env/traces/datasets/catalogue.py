"""The public data sets: where they are published, where they are kept, and what they hold."""

import functools
import hashlib
import os
import re
from pathlib import Path, PurePosixPath
from typing import Literal, TypeVar

import numpy as np
import platformdirs
from pydantic import Field

from groupcast_env._io.files import package_data
from groupcast_env._io.settings import Settings, read_toml
from groupcast_env._io.text import naming, read_bytes, user_path
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.traces.collect import collect, list_files
from groupcast_env.traces.options import DATASETS, TraceOptions
from groupcast_env.traces.parsing import Log, parse_file
from groupcast_env.traces.read import LogSet, listed, read_logs
from groupcast_env.traces.spans import MBIT_PER_BYTE, Spans, Values

_ENVIVIO_CHUNKS = 48

T = TypeVar("T")


class Dataset(Settings):
    """A published set of logs: one file of `traces/datasets/`."""

    format: Literal[1] = 1
    name: str
    about: str = ""
    citation: str
    terms: str
    addresses: tuple[str, ...]  # the publisher's, then its mirrors
    files: int
    megabytes: float | None = None  # to download
    archive: str | None = None  # the one file that holds the logs, if they come that way
    options: TraceOptions
    test_folder: str | None = None  # the test split, if the publisher has chosen it
    sizes_folder: str | None = None  # files that are a video's sizes, and not logs
    unit: str = ".*"  # files whose names share this part share their split
    excerpts: tuple[str, ...] = ()  # copied from other logs, so they are in no split but "all"
    together: bool = False  # whether it is split by stretches of time, with `together` or not
    whole: bool = False  # whether each log is one window, whatever its length
    window_mbps: tuple[float, float] | None = None  # keeps only whole windows with such a mean
    digests: dict[str, str] = Field(default_factory=dict)  # by each file's path under an address

    @property
    def folder(self) -> Path:
        """Where the set is kept on this machine."""
        root = os.environ.get("GROUPCAST_DATA")
        return (user_path(root) if root else platformdirs.user_cache_path("groupcast")) / self.name

    @property
    def is_here(self) -> bool:
        """Whether it has been fetched."""
        return self.folder.is_dir() and bool(list_files(self.folder)[0])

    def installed_folder(self) -> Path:
        """`folder`, if the set is there."""
        if not self.is_here:
            raise GroupCastError(
                f"The {self.name} logs are not in {self.folder}. Run `groupcast traces fetch "
                f"{self.name}`, or set GROUPCAST_DATA to the folder that holds {self.name}/."
            )
        return self.folder

    def read(self, folder: Path) -> LogSet:
        """The copy in `folder`. One log more or less would move the split, so it is checked."""
        if not self.digests:
            found = read_logs(folder, self.options)
            return LogSet(found.logs, (*found.notes, *self.count_notes(len(found.logs))))
        paths = sorted(self.digests, key=file_name)
        files = self._checked(paths, by_file_name(collect(folder).files))
        return LogSet(tuple(log for logs in files for log in logs))

    def sizes_mbit(self) -> Values:
        """The sizes of the video that comes with the set: chunks by levels."""
        paths = sorted(path for path in self.digests if self._is_sizes(path))
        here = by_file_name(list_files(self.installed_folder())[0])
        files = {name: read_bytes(here[name]) for name in map(file_name, paths) if name in here}
        self._checked(paths, files)
        size_bytes: Values = np.array([raw.split() for raw in files.values()], np.float64)
        return size_bytes.T * MBIT_PER_BYTE

    def verified(self, path: str, raw: bytes) -> list[Log]:
        """The logs of the file at `path` of the set, if `raw` is that file."""
        found, logs = self.digest_and_logs(path, raw)
        if self.digests and found != self.digests[path]:
            raise GroupCastError("its rows are not those of the published log.")
        return logs

    def digest_and_logs(self, path: str, raw: bytes) -> tuple[str, list[Log]]:
        """A hash of a file's numbers, which line ends and spacing leave alone, and its logs."""
        if self._is_sizes(path):
            return hashlib.sha256(b" ".join(raw.split())).hexdigest()[:16], []
        parsed = parse_file(raw, file_name(path), self.options)
        content = b"".join(map(self._content, parsed.spans))
        return hashlib.sha256(content).hexdigest()[:16], parsed.logs

    def unit_of(self, file: str) -> str:
        """The name under which a file is dealt to a split."""
        match = re.match(self.unit, file)
        return match[0] if match else file

    def prescribed_test(self) -> list[str] | None:
        """The files of the test split, if the publisher has chosen them."""
        if self.test_folder is None:
            return None
        return [file_name(path) for path in self.digests if path.startswith(f"{self.test_folder}/")]

    def count_notes(self, count: int) -> tuple[str, ...]:
        """A warning if a copy has another number of logs than the publisher's."""
        if count == self.files:
            return ()
        return (
            f"This copy of {self.name} has {count} logs where the published set has {self.files}, "
            "so its splits differ from other people's.",
        )

    def _checked(self, paths: list[str], files: dict[str, bytes]) -> list[list[Log]]:
        cure = f"Run `groupcast traces fetch {self.name} --overwrite` to repair the set."
        if missing := [name for name in map(file_name, paths) if name not in files]:
            raise GroupCastError(f"{self.folder} lacks {listed(missing)}. {cure}")
        logs = []
        try:
            for path in paths:
                with naming(self.folder / path):
                    logs.append(self.verified(path, files[file_name(path)]))
        except GroupCastError as error:
            raise GroupCastError(f"{error} {cure}") from None
        return logs

    def _content(self, spans: Spans) -> bytes:
        """Whole milliseconds and bytes; by the clock, where logs are kept in step by it."""
        ends_s = spans.ends_s + spans.start_s * self.together
        return bytes(np.rint([ends_s * 1000, spans.mbit / MBIT_PER_BYTE]).astype("<i8").tobytes())

    def _is_sizes(self, path: str) -> bool:
        return PurePosixPath(path).parent.name == self.sizes_folder


@functools.cache
def dataset(name: str) -> Dataset:
    """The data set called `name`."""
    if name not in DATASETS:
        raise GroupCastError(f"Data set {name!r} is unknown. {suggest(name, DATASETS)}")
    path = package_data("traces", "datasets", f"{name}.toml")
    return Dataset.parse(read_toml(path) | {"name": name}, str(path))


def envivio_mbit() -> Values:
    """The whole size of each level of the 48 chunks that Pensieve plays, from its data set."""
    return dataset("pensieve").sizes_mbit()[:_ENVIVIO_CHUNKS]


def file_name(path: str) -> str:
    """The last part of a path."""
    return PurePosixPath(path).name


def by_file_name(files: dict[str, T]) -> dict[str, T]:
    """`files` without the folders in their names, so that a copy may be laid out in any way."""
    return {file_name(name): file for name, file in files.items()}
