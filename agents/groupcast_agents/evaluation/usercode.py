"""Carrying the source of a user's `module:factory` to workers that do not share its disk."""

import atexit
import importlib
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

_INSTALLED = {"site-packages", "dist-packages"}
_in_use: dict[str, bytes] = {}  # the source from which this process imported each user's module


@dataclass(frozen=True)
class UserCode:
    """Python files by their path under `root`, the folder from which they were imported."""

    root: str
    files: dict[str, bytes]


def collect(module: str) -> UserCode | None:
    """An imported module's source, with that of its imported neighbours; None if installed."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if file is None or not _is_users(module, Path(file)):
        return None
    path = Path(file).absolute()
    root = path.parents[module.count(".") + (path.name == "__init__.py")]
    files = {}
    for name, neighbour in list(sys.modules.items()):
        path = Path(getattr(neighbour, "__dict__", {}).get("__file__") or "")
        if path.is_relative_to(root) and _is_users(name, path):
            relative = path.relative_to(root).as_posix()
            if _module_name(relative) == name:
                files[relative] = _in_use[name] = path.read_bytes()
    return UserCode(str(root), dict(sorted(files.items())))


def activate(code: UserCode) -> None:
    """Make imports find this very source, also in a worker that ran an earlier version of it."""
    sources = {_module_name(relative): source for relative, source in code.files.items()}
    if all(_in_use.get(name) == source for name, source in sources.items()):
        return
    # The original folder is better where it is at hand: the code may read files beside it.
    folder = code.root if _is_at_root(code) else _unpack(code)
    sys.path.insert(0, folder)
    for name in sources:
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    _in_use.update(sources)


def is_installed(module: str) -> bool:
    """Whether an imported module is a library's, rather than the user's own or a script."""
    file = getattr(sys.modules[module], "__file__", None)
    return module != "__main__" and file is not None and not _is_users(module, Path(file))


def _is_users(name: str, path: Path) -> bool:
    top = name.partition(".")[0]
    ours = top in ("groupcast_env", "groupcast_agents", "__main__")
    installed = top in sys.stdlib_module_names or _INSTALLED.intersection(path.parts)
    return path.suffix == ".py" and not ours and not installed and path.is_file()


def _module_name(relative: str) -> str:
    return relative.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _is_at_root(code: UserCode) -> bool:
    try:
        return all(Path(code.root, at).read_bytes() == text for at, text in code.files.items())
    except OSError:
        return False


def _unpack(code: UserCode) -> str:
    folder = tempfile.mkdtemp(prefix="groupcast-policy-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for relative, source in code.files.items():
        path = Path(folder, relative)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(source)
    return folder
