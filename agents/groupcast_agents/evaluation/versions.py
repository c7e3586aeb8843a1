"""Which code produced a result."""

import contextlib
import functools
import hashlib
import importlib.metadata
import platform
from pathlib import Path

import groupcast_agents
import groupcast_env

_LIBRARIES: tuple[str, ...] = ("gymnasium", "numba", "llvmlite", "numpy", "scipy", "onnxruntime")
_LIBRARIES += ("torch", "stable-baselines3", "sb3-contrib")
_NOT_IN_PLAY = {"cli", "live", "render", "report", "reproduce", "data"}


@functools.cache
def code_digest() -> str:
    """A hash of the rules, the built-in policies and the shipped agents."""
    digest = hashlib.sha256()
    for package in (groupcast_env, groupcast_agents):
        root = Path(package.__path__[0])
        files = {path.relative_to(root).parts: path for path in root.rglob("*")}
        for parts, path in sorted(files.items()):
            if path.suffix in (".py", ".onnx") and parts[0] not in _NOT_IN_PLAY:
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that decide results, and the code's hash."""
    found = {"groupcast-env": groupcast_env.__version__}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    system = {"python": platform.python_version(), "machine": platform.machine()}
    return found | system | {"code": code_digest()}
