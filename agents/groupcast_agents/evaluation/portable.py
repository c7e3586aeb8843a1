"""Packing a policy with its files, so that it can be made in any process on any machine."""

import functools
import hashlib
import inspect
import pickle
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle

from groupcast_agents.evaluation import usercode
from groupcast_agents.evaluation.spec import PolicySpec
from groupcast_agents.policy import Policy
from groupcast_agents.registry import BUILT_IN, make_policy
from groupcast_env._io.factories import import_factory, is_factory
from groupcast_env.errors import GroupCastError

if TYPE_CHECKING:
    from groupcast_agents.learned import AgentFile

_unpickled = functools.lru_cache(1)(pickle.loads)


@dataclass(frozen=True)
class PortablePolicy:
    """A policy, or one training seed of it, with the files that it is made from."""

    spec: PolicySpec
    owner: str | None = None  # if it plays in a process of its own, a name for that
    agent: "AgentFile | None" = None
    snapshot: bytes | None = None  # a factory, pickled as the calling program had it
    code: tuple[usercode.UserCode, ...] = ()

    @functools.cached_property
    def factories(self) -> tuple[str, ...]:
        """The user's `module:factory` that it is, or those of the wrappers that it plays under."""
        if self.agent is not None:
            return self.agent.wrappers
        return (self.spec.name,) * is_factory(self.spec.name)

    @property
    def batched(self) -> bool:
        """Whether it plays many episodes at once, unwatched."""
        return not self.factories

    @property
    def runs_users_code(self) -> bool:
        """Whether it could depend on anything at all, such as a file of weights."""
        return not self.batched or (self.agent is not None and self.agent.runs_code)

    @property
    def digest(self) -> str:
        """A hash of its name, its parameters and the files that it carries."""
        carried = self.spec.text, self.agent and self.agent.digest, [one.files for one in self.code]
        return hashlib.sha256(repr(carried).encode()).hexdigest()

    def import_code(self) -> None:
        """Import the user's modules, which must come before `make`."""
        for code in self.code:
            usercode.activate(code)
        for name in self.factories:
            self._factory(name)

    def make(self, env: Any) -> tuple[Any, Policy]:
        """`env` under the wrappers that the policy needs, and the policy."""
        if self.agent is not None:
            env = self.agent.wrap(env)
            return env, self.agent.policy(env)
        if self.snapshot is not None:
            return env, self._factory(self.spec.name)(env, **self.spec.params)
        return env, make_policy(self.spec.name, env, **self.spec.params)

    def _factory(self, name: str) -> Callable[..., Any]:
        return _unpickled(self.snapshot) if self.snapshot else import_factory(name)


def pack(spec: PolicySpec, owner: str | None) -> list[PortablePolicy]:
    """One for each training seed of a run's folder, or else one. It runs none of a user's code.

    With an `owner`, all but the built-in policies are to play in a process of their own.
    """
    if spec.name in BUILT_IN:
        return [PortablePolicy(spec)]
    if is_factory(spec.name):
        return [_factory(spec, owner)]
    path = Path(spec.name)
    if path.suffix == ".json":
        raise GroupCastError(
            f"{path} is not a policy. To merge saved results, run: groupcast leaderboard {path}"
        )
    if not path.exists():
        return [PortablePolicy(spec)]  # `make_policy` will say what is wrong with the name.
    from groupcast_agents.learned import open_agents

    agents = open_agents(path, **spec.params)
    if any(name.startswith("__main__:") for name in agents[0].wrappers):
        owner = None  # No other process can import the calling script.
    return [PortablePolicy(spec, owner, agent) for agent in agents]


def imported_code(policy: PortablePolicy) -> tuple[usercode.UserCode, ...]:
    """Import a policy's factories and check them. Return their source, for other machines."""
    if policy.snapshot is not None:
        return policy.code
    for name in policy.factories:
        if policy.agent is None:
            _check_factory(policy.spec)
        else:
            _imported(name, "wrapper")
    return _source_of(policy.factories)


def _source_of(factories: tuple[str, ...]) -> tuple[usercode.UserCode, ...]:
    found = (usercode.collect(name.partition(":")[0]) for name in factories)
    return tuple(filter(None, found))


def _factory(spec: PolicySpec, owner: str | None) -> PortablePolicy:
    """If the calling program has imported the module, it may have set things in it since."""
    name = spec.name.partition(":")[0]
    if owner is None or name not in sys.modules or usercode.is_installed(name):
        return PortablePolicy(spec, owner)
    _check_factory(spec)
    cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        snapshot = cloudpickle.dumps(import_factory(spec.name))
    except Exception as error:
        warnings.warn(
            f"{spec.name} cannot be copied to a process of its own ({error}), so it plays with "
            "no time limit, and a crash ends the evaluation.",
            stacklevel=1,
        )
        return PortablePolicy(spec)
    finally:
        cloudpickle.unregister_pickle_by_value(sys.modules[name])
    return PortablePolicy(spec, owner, snapshot=snapshot, code=_source_of((spec.name,)))


def _imported(name: str, what: str) -> Callable[..., Any]:
    try:
        return import_factory(name, what)
    except GroupCastError:
        raise
    except (Exception, SystemExit) as error:
        raise GroupCastError(
            f"Importing the {what} {name!r} raised {type(error).__name__}: {error}. "
            "Mend the module."
        ) from error


def _check_factory(spec: PolicySpec) -> None:
    factory = _imported(spec.name, "policy")
    try:
        inspect.signature(factory).bind(None, **spec.params)
    except TypeError as error:
        raise GroupCastError(
            f"Cannot call the policy {spec.text!r}: {error}. A factory takes the environment and "
            "the parameters in brackets, and returns a function (obs, info) -> action."
        ) from None
    except ValueError:  # It is written in C, and has no signature to check.
        pass
