"""Making a policy from its name."""

import functools
import importlib
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from groupcast_agents.policy import Policy
from groupcast_agents.scripted.greedy import Greedy
from groupcast_agents.scripted.paper import PaperPolicy
from groupcast_agents.scripted.uniform import Random
from groupcast_env.errors import GroupCastError, suggest

SCRIPTED: dict[str, Callable[..., Policy]] = {
    "groupcast": functools.partial(PaperPolicy, "groupcast"),
    "bb": functools.partial(PaperPolicy, "bb"),
    "pb": functools.partial(PaperPolicy, "pb"),
    "greedy": Greedy,
    "random": Random,
}
# These import SciPy or onnxruntime, so they load when asked for.
_LAZY = {
    "groupcast-offline": "groupcast_agents.offline:make_offline_groupcast",
    "optimum": "groupcast_agents.offline:make_optimum",
    "ppo": "groupcast_agents.learned.shipped:make_ppo",
}
BUILT_IN = (*SCRIPTED, *_LAZY)
KNOW_THE_FUTURE = ("groupcast-offline", "optimum")

_FACTORY = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")


def make_policy(name: str | os.PathLike[str], env: Any, **params: Any) -> Policy:
    """A callable `(obs, info) -> action` for any number of episodes of a single or vector `env`.

    `name` is a built-in policy, a run's folder, an `.onnx` or `.zip` file, or `module:factory`,
    where `factory(env, **params)` returns a policy.
    """
    name = os.fspath(name)
    if name in SCRIPTED:
        return SCRIPTED[name](env, **params)
    if name in _LAZY or is_factory(name):
        policy = _import_factory(_LAZY.get(name, name))(env, **params)
        if not callable(policy):
            raise GroupCastError(f"{name} must return a callable (obs, info) -> action.")
        return policy
    if not Path(name).exists():
        raise GroupCastError(
            f"Policy {name!r} is not built in, a file, a run's folder or module:factory. "
            + suggest(name, BUILT_IN)
        )
    from groupcast_agents.learned import load_agent

    return load_agent(Path(name), env, **params)


def is_factory(name: str) -> bool:
    """Whether a policy's name has the form `module:factory`."""
    return bool(_FACTORY.fullmatch(name)) and not Path(name).exists()


def _import_factory(name: str) -> Callable[..., Policy]:
    module, _, attribute = name.partition(":")
    if module.endswith(".py") and Path(module).is_file():
        raise GroupCastError(f"A module is named without .py: write {module[:-3]}:{attribute}.")
    # An installed command does not look in the current folder, where users keep their policies.
    if (here := str(Path.cwd())) not in sys.path and name not in _LAZY.values():
        sys.path.append(here)
    try:
        imported = importlib.import_module(module)
    except ImportError as error:
        raise GroupCastError(
            f"Cannot import policy {name!r}: {error}. Put the module in the current folder or "
            "on PYTHONPATH, and install what it needs."
        ) from error
    try:
        factory: Any = functools.reduce(getattr, attribute.split("."), imported)
    except AttributeError:
        public = [known for known in vars(imported) if not known.startswith("_")]
        raise GroupCastError(
            f"{module} has no {attribute!r}. {suggest(attribute, public)}"
        ) from None
    if not callable(factory):
        raise GroupCastError(f"{name} must be a function that takes the environment.")
    return factory  # type: ignore[no-any-return]
