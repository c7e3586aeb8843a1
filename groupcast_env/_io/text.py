"""A file's bytes, within a limit, and its text in whatever encoding it was saved."""

import codecs
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from groupcast_env.errors import GroupCastError

MAX_FILE_BYTES = 64 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class WrongFileError(GroupCastError):
    """The file is of another kind altogether, rather than a damaged one of the right kind."""


def user_path(name: str | os.PathLike[str]) -> Path:
    """The path that a user means by `name`, which may start with `~`."""
    try:
        return Path(name).expanduser()
    except (RuntimeError, ValueError):
        return Path(name)


def exists(path: Path) -> bool:
    """Like `Path.exists`, but false too for a name that no file could have."""
    try:
        return path.exists()
    except OSError:
        return False


def read_bytes(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    """All of an ordinary file. Pipes and devices are refused, as they may never end."""
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode) and status.st_size <= limit_bytes:
            return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise GroupCastError(f"Cannot read {path}: {reason}. Check the path.") from None
    if stat.S_ISDIR(status.st_mode):
        raise GroupCastError(f"Cannot read {path}: it is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise GroupCastError(f"Cannot read {path}: it is not an ordinary file. Check the path.")
    raise GroupCastError(f"{path} is over the limit of {limit_bytes >> 20} MiB. Cut it down.")


def decode(raw: bytes, fallback: str | None = "latin-1") -> str:
    """Text with Unix line ends. `fallback` reads what is not Unicode; without one it is refused.

    Digits and units are the same in every common code page, so numbers need no right guess.
    """
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None or encoding != "utf-8":
            line = raw.count(b"\n", 0, error.start) + 1
            raise GroupCastError(
                f"line {line} is not {encoding.upper()} text. Save the file as UTF-8."
            ) from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode(fallback)
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def naming(origin: object) -> Iterator[None]:
    """Put `origin` in front of any `GroupCastError` from the block."""
    try:
        yield
    except GroupCastError as error:
        kind = WrongFileError if isinstance(error, WrongFileError) else GroupCastError
        raise kind(f"{printable(str(origin))}: {error}") from None


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:64:2], raw[1:64:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return "utf-8"
