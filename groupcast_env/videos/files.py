"""Where the files that a manifest names are found."""

import urllib.parse
from pathlib import Path
from typing import Protocol

from groupcast_env._io.text import exists
from groupcast_env.errors import GroupCastError

_MAX_FOLDERS = 16  # of an address, from its end


class Files(Protocol):
    """The files of a video, by the names that its manifest gives them."""

    def size(self, name: str) -> int | None:
        """A file's length in bytes, or None if it is not there."""

    def read(self, name: str, offset: int, length: int) -> bytes:
        """Up to `length` bytes of a file that is there."""


class Folder:
    """The files beside a manifest on disk."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._names: dict[Path, str] = {}

    def size(self, name: str) -> int | None:
        path = local_path(self._path, name)
        if not (path and _is_file(path)):
            return None
        if _is_address(name) and (other := self._names.setdefault(path, name)) != name:
            raise GroupCastError(
                f"{path} could be {other!r} or {name!r}. Keep the folders that tell them apart."
            )
        return path.stat().st_size

    def read(self, name: str, offset: int, length: int) -> bytes:
        with (local_path(self._path, name) or self._path).open("rb") as file:
            file.seek(offset)
            return file.read(length)


def local_path(folder: Path, name: str) -> Path | None:
    """The file of a segment called `name`, whose manifest is in `folder`.

    No server is contacted. A copy of what an address names is looked for under the longest end of
    that address, and without one the result is None.
    """
    path = urllib.parse.unquote(name.partition("?")[0])
    if not _is_address(name):
        return folder / path
    parts = [part for part in path.rpartition("://")[2].split("/") if part][-_MAX_FOLDERS:]
    copies = (folder.joinpath(*parts[at:]) for at in range(len(parts)) if ".." not in parts[at:])
    return next(filter(_is_file, copies), None)


def _is_address(name: str) -> bool:
    return name.startswith("/") or "://" in name


def _is_file(path: Path) -> bool:
    return exists(path) and path.is_file()
