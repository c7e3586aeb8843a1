"""One job of an evaluation: a player plays a block of episodes."""

import contextlib
import functools
import hashlib
import random
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from groupcast_agents.episodes import fingerprint, play_batch, stalls_of
from groupcast_agents.evaluation.players import Player, single_env
from groupcast_agents.evaluation.results import EpisodeResult
from groupcast_agents.evaluation.versions import code_digest
from groupcast_agents.policy import Policy
from groupcast_env._io.settings import Settings
from groupcast_env.core import Floats
from groupcast_env.errors import GroupCastError
from groupcast_env.objective import objective_of, qoe
from groupcast_env.scenario import Scenario
from groupcast_env.vector import GroupCastVectorEnv

# A Dask worker's threads share the global random generators and the imported modules.
_one_user_policy_at_a_time = threading.Lock()
_warm: set[str] = set()


@dataclass(frozen=True)
class Job:
    """Episodes `first` onwards, with all that it takes to play them on another machine."""

    scenario: Scenario
    player: Player
    first: int
    bandwidth: Floats
    required_code: str | None = None  # the `code_digest` that a worker must have

    @functools.cached_property
    def key(self) -> str:
        """A name that only a job with the same results has."""
        parts = [self.scenario.model_dump_json(), self.player.digest, code_digest()]
        parts += [str(self.first), fingerprint(self.bandwidth)]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:32]


class Outcome(Settings):
    """A job's results. If `failure` says what went wrong, they stop before that episode."""

    episodes: list[EpisodeResult]
    failure: str | None = None
    policy_s: float
    saw_future: bool


class _Monitor:
    """Times a job's policies, and notices if one reads the bandwidth to come."""

    def __init__(self) -> None:
        self.policy_s, self.saw_future = 0.0, False

    def timed(self, policy: Policy) -> Policy:
        def decide(observation: Any, info: dict[str, Any]) -> Any:
            start_s = time.perf_counter()
            action = policy(observation, info)
            self.policy_s += time.perf_counter() - start_s
            return action

        return decide

    def watch(self, env: Any) -> None:
        simulator = env.unwrapped.simulator  # `future_bandwidth` and the planners both ask it
        read = simulator.bandwidth

        def bandwidth(index: int) -> Any:
            self.saw_future = True
            return read(index)

        simulator.bandwidth = bandwidth


def play_job(job: Job) -> Outcome:
    """Play the job. A policy's error is part of the outcome, and is not raised."""
    if job.required_code not in (None, code_digest()):
        raise GroupCastError(
            "A worker has another version of groupcast-env than this machine, so its results "
            "could differ. Install the same version everywhere, and restart the workers."
        )
    monitor, played, failure = _Monitor(), [], None
    try:
        for metrics in (_batched if job.player.batched else _singly)(job, monitor):
            played.append(metrics)
    except (Exception, SystemExit) as error:
        failure = _describe(error)
    objectives = {f"qoe_{name}": objective_of(job.scenario, name) for name in ("paper", "graded")}
    for metrics in played:
        for key, objective in objectives.items():
            metrics[key] = qoe(objective, metrics["counts"], metrics["stall_s"])
    episodes = [EpisodeResult(**metrics) for metrics in played]
    return Outcome(episodes=episodes, failure=failure, **vars(monitor))


def _batched(job: Job, monitor: _Monitor) -> Iterator[dict[str, Any]]:
    def play(first: int, bandwidth: Floats) -> list[dict[str, Any]]:
        env = GroupCastVectorEnv(len(bandwidth), job.scenario)
        policy = monitor.timed(job.player.make(env))
        numbers = range(first, first + len(bandwidth))
        return play_batch(env, policy, bandwidth=bandwidth, episodes=numbers)

    try:
        _warm_up(job)
        yield from play(job.first, job.bandwidth)
    except Exception:
        # A batch does not say which of its episodes went wrong.
        for number, bandwidth in enumerate(job.bandwidth, job.first):
            yield from play(number, bandwidth[None])


def _warm_up(job: Job) -> None:
    """Keep the loading of machine code out of the time per decision."""
    name = job.player.spec.name
    if name not in _warm and name != "optimum":  # whose first decision is the whole solve
        env = GroupCastVectorEnv(1, job.scenario)
        job.player.make(env)(*env.reset(seed=0, options={"bandwidth": job.bandwidth[0]}))
        _warm.add(name)


def _singly(job: Job, monitor: _Monitor) -> Iterator[dict[str, Any]]:
    """Each episode has a new policy and its own seed, so none depends on those before it."""
    for number, bandwidth in enumerate(job.bandwidth, job.first):
        env = single_env(job.scenario)
        monitor.watch(env)
        env.action_space.seed(number)
        with _one_user_policy_at_a_time:
            job.player.import_code()
            with _global_seed(number):
                policy = monitor.timed(job.player.make(env))
                metrics = _play_one(env, policy, number, bandwidth)
        yield metrics


def _play_one(env: Any, policy: Policy, number: int, bandwidth: Floats) -> dict[str, Any]:
    observation, info = env.reset(seed=number, options={"bandwidth": bandwidth, "episode": number})
    done, illegal = False, 0
    while not done:
        observation, _, done, _, info = env.step(policy(observation, info))
        illegal += info["illegal_action"]
    stalls = stalls_of(env.unwrapped.view())
    return {**info["metrics"], "steps": info["step"], "illegal_actions": illegal, "stalls": stalls}


@contextlib.contextmanager
def _global_seed(seed: int) -> Iterator[None]:
    """Seed the global generators that a user's policy may draw from, and then put them back."""
    with contextlib.ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(seed)
        yield


def _describe(error: BaseException) -> str:
    if isinstance(error, GroupCastError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    return f"{type(error).__name__}: {str(error)[:300]} ({place})"
