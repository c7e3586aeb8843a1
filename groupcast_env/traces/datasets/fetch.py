"""Installing a public data set. Logs gather out of sight, and the set appears when it is whole."""

import urllib.parse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from groupcast_env._io.files import write_atomically
from groupcast_env._io.text import naming, printable, user_path
from groupcast_env.errors import GroupCastError
from groupcast_env.traces.collect import Collection, collect, list_files
from groupcast_env.traces.datasets.catalogue import Dataset, by_file_name, file_name
from groupcast_env.traces.datasets.download import Patience, download
from groupcast_env.traces.read import listed

T = TypeVar("T")


@dataclass
class FetchProgress:
    """How far a fetch has come."""

    logs: int
    done: int = 0
    fetched: int = 0  # of those done, the ones that were not here already
    received_bytes: int = 0


class Fetch:
    """One attempt to install `dataset`, from its publisher or else only from `source`."""

    def __init__(
        self,
        dataset: Dataset,
        source: str | None = None,
        report: Callable[[FetchProgress], None] = lambda progress: None,
        patience: Patience = Patience(),  # noqa: B008  (it is frozen)
    ) -> None:
        self._dataset, self._report, self._patience = dataset, report, patience
        self._sources = list(dataset.addresses) if source is None else [source]
        self._progress = FetchProgress(dataset.files)
        self._bundles: dict[str, dict[str, bytes]] = {}

    def run(self, overwrite: bool = False) -> FetchProgress:
        """Get the logs that are missing. With `overwrite`, replace those that are damaged too."""
        folder = self._dataset.folder
        present = folder.is_dir() and any(folder.iterdir())
        target = folder if present else folder.with_name(f".{folder.name}.partial")
        places = by_file_name(list_files(target)[0]) if target.is_dir() else {}
        here = by_file_name(collect(target).files) if places else {}
        paths = list(self._dataset.digests) or self._names_in_archive(here if present else {})
        sound = {path for path in paths if self._is_sound(path, here.get(file_name(path)))}
        damaged = [path for path in paths if path not in sound and file_name(path) in here]
        if damaged and present and not overwrite:
            raise GroupCastError(
                f"In {folder}, these differ from the published logs: {listed(damaged)}. "
                "Add --overwrite to replace them."
            )
        self._progress.logs, self._progress.done = len(paths), len(sound)
        for path in (path for path in paths if path not in sound):
            write_atomically(places.get(file_name(path), target / path), self._obtain(path))
            self._progress.done += 1
            self._progress.fetched += 1
            self._report(self._progress)
        if not present:
            _publish(target, folder)
        return self._progress

    def _is_sound(self, path: str, raw: bytes | None) -> bool:
        try:
            return raw is not None and self._dataset.verified(path, raw) is not None
        except GroupCastError:
            return False

    def _names_in_archive(self, here: dict[str, bytes]) -> list[str]:
        """The logs of a set whose names the catalogue lacks, all checked before any is written."""
        if len(here) >= self._dataset.files:
            return list(here)

        def names(source: str) -> list[str]:
            for name, raw in self._bundle(source).items():
                with naming(name):
                    self._dataset.verified(name, raw)
            return list(self._bundle(source))

        return self._from_any_source("the archive", names)

    def _obtain(self, path: str) -> bytes:
        def verified(source: str) -> bytes:
            if _is_url(source) and not (self._dataset.archive or _is_archive(source)):
                raw = self._download(source, path)
            elif not (raw := self._bundle(source).get(file_name(path), b"")):
                raise GroupCastError("it is not there.")
            self._dataset.verified(path, raw)
            return raw

        return self._from_any_source(path, verified)

    def _from_any_source(self, what: str, get: Callable[[str], T]) -> T:
        problems = []
        for source in list(self._sources):
            try:
                return get(source)
            except GroupCastError as error:
                problems.append(f"\n  {printable(source)}: {error}")
                # A source that is down would otherwise cost its timeouts for every log.
                self._sources.append(self._sources.pop(0))
        raise GroupCastError(
            f"Could not get {printable(what)} of {self._dataset.name}.{''.join(problems)}\n"
            "Run the command again to resume, or name another copy with --from DIR_OR_URL."
        )

    def _bundle(self, source: str) -> dict[str, bytes]:
        """The logs in a folder or an archive, by file name alone: no path of theirs is used."""
        if source not in self._bundles:
            if _is_url(source):
                found = Collection()
                raw = self._download(
                    source, "" if _is_archive(source) else self._dataset.archive or ""
                )
                if not raw.startswith((b"PK", b"\x1f\x8b")):
                    raise GroupCastError("the reply is not a zip archive; it may be an error page.")
                found.add("", raw)
            else:
                found = collect(user_path(source))
            files, known = by_file_name(found.files), set(map(file_name, self._dataset.digests))
            wanted = known.__contains__ if known else _is_log_file
            self._bundles[source] = {name: files[name] for name in files if wanted(name)}
        if not self._bundles[source]:
            raise GroupCastError("it holds none of the set's files.")
        return self._bundles[source]

    def _download(self, address: str, path: str) -> bytes:
        def count(size_bytes: int) -> None:
            self._progress.received_bytes += size_bytes
            self._report(self._progress)

        url = f"{address.rstrip('/')}/{urllib.parse.quote(path)}" if path else address
        return download(url, self._patience, count)


def _publish(staged: Path, folder: Path) -> None:
    try:
        if folder.is_dir():
            folder.rmdir()
        staged.rename(folder)
    except OSError as error:
        raise GroupCastError(
            f"Cannot create {folder}: {error.strerror}. Move it away, or set GROUPCAST_DATA."
        ) from None


def _is_url(source: str) -> bool:
    return source.lower().startswith(("http://", "https://"))


def _is_archive(source: str) -> bool:
    return source.lower().partition("?")[0].endswith((".zip", ".tar.gz", ".tgz"))


def _is_log_file(name: str) -> bool:
    return name.endswith(".log") and name.isprintable() and not set(name) & set("\\:")
