"""Making a policy from its name."""

import functools
import os
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from groupcast_agents.policy import Policy
from groupcast_agents.scripted.classic import CLASSIC, ClassicPolicy
from groupcast_agents.scripted.greedy import Greedy
from groupcast_agents.scripted.paper import PaperPolicy
from groupcast_agents.scripted.uniform import Random
from groupcast_env._io.factories import import_factory, is_factory
from groupcast_env.errors import GroupCastError, suggest

SCRIPTED: dict[str, Callable[..., Policy]] = {
    "groupcast": functools.partial(PaperPolicy, "groupcast"),
    "bb": functools.partial(PaperPolicy, "bb"),
    "pb": functools.partial(PaperPolicy, "pb"),
    **{name: functools.partial(ClassicPolicy, name) for name in CLASSIC},
    "greedy": Greedy,
    "random": Random,
}
# These import SciPy or onnxruntime, so they load when asked for.
_LAZY = {
    "groupcast-offline": "groupcast_agents.offline:make_offline_groupcast",
    "optimum": "groupcast_agents.offline:make_optimum",
    "ppo": "groupcast_agents.learned.shipped:make_ppo",
    "ppo-v0": "groupcast_agents.learned.shipped:make_ppo_v0",
}
BUILT_IN = (*SCRIPTED, *_LAZY)
KNOW_THE_FUTURE = ("groupcast-offline", "optimum")
# A policy's revision rises with each release that changes its play. Results record it.
REVISIONS: dict[str, int] = dict.fromkeys(BUILT_IN, 1) | dict.fromkeys(
    ("groupcast", "bb", "pb", "greedy", "ppo"), 2
)


def make_policy(name: str | os.PathLike[str], env: Any, **params: Any) -> Policy:
    """A callable `(obs, info) -> action` for any number of episodes of a single or vector `env`.

    `name` is a built-in policy, a run's folder, an `.onnx` or `.zip` file, or `module:factory`,
    where `factory(env, **params)` returns a policy.
    """
    name = os.fspath(name)
    if name.endswith("]") and not Path(name).exists():
        raise GroupCastError(
            f"Policy {name!r} has parameters in brackets, as on the command line. In Python they "
            f"are keywords: make_policy({name.partition('[')[0]!r}, env, key=value)."
        )
    if name in SCRIPTED:
        return SCRIPTED[name](env, **params)
    if name in _LAZY or is_factory(name):
        factory = pkgutil.resolve_name(_LAZY[name]) if name in _LAZY else import_factory(name)
        policy: Policy = factory(env, **params)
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
