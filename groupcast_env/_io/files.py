"""Finding the package's own data, and writing files without ever leaving half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from groupcast_env.errors import GroupCastError


def package_data(*parts: str) -> Path:
    """A path under `configs/` or `traces/`: inside an installed wheel, or else in the checkout."""
    package = Path(__file__).parents[1]
    root = package / "data" if (package / "data").is_dir() else package.parent
    return root.joinpath(*parts)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    scratch = path.parent / f".{uuid.uuid4().hex[:12]}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise GroupCastError(f"Cannot write {path}: {reason}. Choose another path.") from error


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write `content` to `path`, text as UTF-8, so that a reader sees all of it or none."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
