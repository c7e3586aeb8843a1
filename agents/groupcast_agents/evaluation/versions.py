"""Which code produced a result."""

import functools
import hashlib
import importlib.metadata
import platform
from pathlib import Path

import groupcast_agents
import groupcast_env

_LIBRARIES = ("groupcast-env", "gymnasium", "numba", "numpy", "scipy", "onnxruntime")
_NOT_IN_PLAY = {"cli", "live", "render", "report", "reproduce", "training", "data"}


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


def versions() -> dict[str, str]:
    """The versions of Python and of the libraries that decide results, and the code's hash."""
    found = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return found | {"python": platform.python_version(), "code": code_digest()}
