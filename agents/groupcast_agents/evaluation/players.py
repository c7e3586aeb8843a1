"""Turning a policy's name into players that can travel to any worker."""

import hashlib
import inspect
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym

from groupcast_agents.evaluation import usercode
from groupcast_agents.evaluation.spec import PolicySpec
from groupcast_agents.policy import Policy, UnplayableError
from groupcast_agents.registry import BUILT_IN, KNOW_THE_FUTURE, make_policy
from groupcast_env._io.factories import import_factory, is_factory
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario, load_scenario
from groupcast_env.vector import GroupCastVectorEnv


@dataclass(frozen=True)
class Player:
    """A policy, or one training seed of it, with the files that it is made from."""

    spec: PolicySpec
    batched: bool = True
    agent_file: tuple[str, bytes] | None = None  # its name and content
    code: usercode.UserCode | None = None

    @property
    def digest(self) -> str:
        """A hash that changes with anything that could change its actions."""
        files = [self.agent_file] if self.agent_file else []
        files += self.code.files.items() if self.code else []
        hashes = [(name, hashlib.sha256(content).hexdigest()) for name, content in files]
        return hashlib.sha256(repr((self.spec.text, hashes)).encode()).hexdigest()

    def import_code(self) -> None:
        """Import the module of a `module:factory`, which must come before `make`."""
        if self.code is not None:
            usercode.activate(self.code)
        import_factory(self.spec.name)

    def make(self, env: Any) -> Policy:
        """The policy, for `env`."""
        if self.agent_file is None:
            return make_policy(self.spec.name, env, **self.spec.params)
        with tempfile.TemporaryDirectory(prefix="groupcast-agent-") as folder:
            path = Path(folder, self.agent_file[0])
            path.write_bytes(self.agent_file[1])
            try:
                return make_policy(path, env, **self.spec.params)
            except GroupCastError as error:  # The user knows nothing of the copy.
                raise type(error)(str(error).replace(str(path), self.spec.name)) from error


def players_of(spec: PolicySpec) -> list[Player]:
    """A player for each training seed of a run's folder, or else one."""
    if spec.name in BUILT_IN:
        return [Player(spec)]
    if is_factory(spec.name):
        _check_factory(spec)
        return [Player(spec, batched=False, code=usercode.collect(spec.name.partition(":")[0]))]
    path = Path(spec.name)
    if path.suffix == ".json":
        raise GroupCastError(
            f"{path} is not a policy. To merge saved results, run: groupcast leaderboard {path}"
        )
    if path.is_dir():
        from groupcast_agents.learned import agent_files

        return [_agent(spec, file) for file in agent_files(path)]
    # `obstacle` has `make_policy` say what is wrong with any other name.
    return [_agent(spec, path) if path.is_file() else Player(spec)]


def stage(scenario: Scenario, spec: PolicySpec) -> Scenario:
    """The scenario as a job plays it: bandwidth comes with the job, so it needs no trace files."""
    keys = dict(scenario) | {"traces": "synthetic", "trace_options": {}}
    if spec.name in KNOW_THE_FUTURE:
        keys["lookahead"] = max(scenario.lookahead, scenario.video.chunks)
    try:
        return load_scenario(keys)
    except GroupCastError as error:
        raise UnplayableError(f"{spec.name} needs the whole video in view, but {error}") from None


def single_env(scenario: Scenario) -> gym.Env[Any, Any]:
    """The environment that a `module:factory` policy plays in."""
    return gym.make("groupcast_env:GroupCast-v0", scenario=scenario, disable_env_checker=True)


def obstacle(player: Player, scenario: Scenario) -> str | None:
    """Why a sound policy cannot play the scenario, if so. A bad name or parameter raises."""
    spec = player.spec
    try:
        staged = stage(scenario, spec)
        env = GroupCastVectorEnv(1, staged) if player.batched else single_env(staged)
        make_policy(spec.name, env, **spec.params)
    except UnplayableError as error:
        return str(error)
    except (Exception, SystemExit):
        if player.batched:
            raise
        # The user's factory will raise again in its first episode, and be shown as failed.
    return None


def _agent(spec: PolicySpec, path: Path) -> Player:
    try:
        return Player(spec, agent_file=(path.name, path.read_bytes()))
    except OSError as error:
        raise GroupCastError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _check_factory(spec: PolicySpec) -> None:
    try:
        factory = import_factory(spec.name)
    except GroupCastError:
        raise
    except (Exception, SystemExit) as error:
        raise GroupCastError(
            f"Importing the policy {spec.name!r} raised {type(error).__name__}: {error}. "
            "Mend the module."
        ) from error
    try:
        inspect.signature(factory).bind(None, **spec.params)
    except TypeError as error:
        raise GroupCastError(
            f"Cannot call the policy {spec.text!r}: {error}. A factory takes the environment and "
            "the parameters in brackets, and returns a function (obs, info) -> action."
        ) from None
    except ValueError:  # It is written in C, and has no signature to check.
        pass
