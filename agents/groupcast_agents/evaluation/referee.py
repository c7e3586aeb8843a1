"""Playing one job of an evaluation: a policy, through a block of episodes, timed and watched."""

import contextlib
import functools
import hashlib
import json
import random
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from groupcast_agents.episodes import Episodes, fingerprint, play_batch, waits_of
from groupcast_agents.evaluation.portable import PortablePolicy
from groupcast_agents.evaluation.results import EpisodeResult
from groupcast_agents.evaluation.versions import code_digest, versions
from groupcast_agents.evaluation.watched import WatchedEnv, private_seed
from groupcast_agents.jobs.inside import announce
from groupcast_agents.jobs.workers import WorkerLostError
from groupcast_agents.policy import Policy, UnplayableError
from groupcast_env._io.settings import Settings
from groupcast_env.errors import GroupCastError
from groupcast_env.objective import episode_qoe, objective_of
from groupcast_env.scenario import Scenario
from groupcast_env.vector import GroupCastVectorEnv

LOADING_S = 60.0  # on top of the time limit, to import modules and load a model

# A Dask worker's threads share the global random generators and the imported modules.
_one_user_policy_at_a_time = threading.Lock()
_warm: set[str] = set()


@dataclass(frozen=True)
class Job:
    """Episodes `first` onwards, with all that it takes to play them on another machine."""

    scenario: Scenario
    policy: PortablePolicy
    first: int
    episodes: Episodes
    time_limit_s: float | None = None
    required_code: str | None = None  # the `code_digest` that a worker must have

    @functools.cached_property
    def key(self) -> str:
        """A hash of all that is known to decide its results."""
        parts = [self.scenario.model_dump_json(), self.policy.digest, json.dumps(versions())]
        parts += [str(self.first), fingerprint(self.episodes.bandwidth, self.episodes.away)]
        return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:32]

    @property
    def numbers(self) -> range:
        """The numbers of its episodes."""
        return range(self.first, self.first + len(self.episodes.bandwidth))

    def future(self, number: int) -> dict[str, Any]:
        """The options of `reset` that give one episode's bandwidth and absences."""
        at = number - self.first
        return {"bandwidth": self.episodes.bandwidth[at], "away": self.episodes.away[at]}


class Outcome(Settings):
    """A job's results, or else the `failure` of `failed_episode`."""

    episodes: list[EpisodeResult] = Field(default_factory=list)
    failure: str | None = None
    failed_episode: int | None = None  # None if the policy declined the scenario
    timed_out: bool = False
    policy_s: float = 0.0
    saw_future: bool = False
    versions: dict[str, str] = Field(default_factory=versions)  # of the process that played


class _Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    def timed(self, policy: Policy) -> Policy:
        def decide(observation: Any, info: dict[str, Any]) -> Any:
            start_s = time.perf_counter()
            action = policy(observation, info)
            self.seconds += time.perf_counter() - start_s
            return action

        return decide


def play_job(job: Job) -> Outcome:
    """Play the job. A policy's error is part of the outcome, and is not raised."""
    if job.required_code not in (None, code_digest()):
        raise GroupCastError(
            "A worker has another version of groupcast-env than this machine, so its results "
            "could differ. Install the same version everywhere, and restart the workers."
        )
    stopwatch, played = _Stopwatch(), []
    try:
        for metrics in (_batched if job.policy.batched else _singly)(job, stopwatch):
            played.append(metrics)
    except UnplayableError as error:
        return Outcome(failure=str(error))
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            raise
        return Outcome(failure=describe(error), failed_episode=job.first + len(played))
    objectives = {f"qoe_{name}": objective_of(job.scenario, name) for name in ("paper", "graded")}
    for metrics in played:
        for key, objective in objectives.items():
            metrics[key] = episode_qoe(job.scenario, objective, metrics)
    return Outcome(
        episodes=[
            EpisodeResult(**{key: metrics[key] for key in EpisodeResult.model_fields})
            for metrics in played
        ],
        policy_s=stopwatch.seconds,
        saw_future=any(metrics.get("saw_future") for metrics in played),
    )


def outcome_of_loss(loss: WorkerLostError, first: int = 0) -> Outcome:
    """The outcome of a job from episode `first` on, whose process crashed or hung."""
    cure = " If it is slow rather than stuck, raise --time-limit." * loss.timed_out
    return Outcome(
        failure=f"It {loss.cause}.{cure}",
        failed_episode=loss.place or first,
        timed_out=loss.timed_out,
    )


def announce_loading(episode: int, time_limit_s: float | None) -> None:
    """Start the time limit for importing or loading a policy."""
    announce(episode, time_limit_s and time_limit_s + LOADING_S)


def _batched(job: Job, stopwatch: _Stopwatch) -> Iterator[dict[str, Any]]:
    def play(numbers: Sequence[int]) -> list[dict[str, Any]]:
        first, env = numbers[0], GroupCastVectorEnv(len(numbers), job.scenario)
        announce_loading(first, job.time_limit_s)
        policy = stopwatch.timed(job.policy.make(env)[1])

        def decide(observation: Any, info: dict[str, Any]) -> Any:
            announce(first, job.time_limit_s)
            return policy(observation, info)

        futures = list(map(job.future, numbers))
        options = {key: [future[key] for future in futures] for key in futures[0]}
        watched = decide if job.policy.owner else policy
        return play_batch(env, watched, episodes=numbers, **options)

    try:
        _warm_up(job)
        yield from play(job.numbers)
    except Exception:
        # A batch does not say which of its episodes went wrong.
        for number in job.numbers:
            yield from play([number])


def _warm_up(job: Job) -> None:
    """Keep the loading of machine code out of the time per decision."""
    name = job.policy.spec.name
    if name not in _warm and name != "optimum":  # whose first decision is the whole solve
        announce_loading(job.first, job.time_limit_s)
        env, policy = job.policy.make(GroupCastVectorEnv(1, job.scenario))
        policy(*env.reset(seed=0, options=job.future(job.first)))
        _warm.add(name)


def _singly(job: Job, stopwatch: _Stopwatch) -> Iterator[dict[str, Any]]:
    """Each episode has a new policy and its own seed, so none depends on those before it."""
    for number in job.numbers:
        with watched_episode(job, number) as (env, policy):
            decide = stopwatch.timed(policy)
            watched: WatchedEnv = env.unwrapped
            observation, info = env.reset()
            while watched.metrics is None:
                observation, _, _, _, info = env.step(decide(observation, info))
        tallies = {"steps": watched.steps, "illegal_actions": watched.illegal_actions}
        waits = waits_of(watched.known, 0, watched.metrics["stall_s"])
        yield watched.metrics | tallies | waits | {"saw_future": watched.conduct.saw_future}


@contextlib.contextmanager
def watched_episode(job: Job, number: int) -> Iterator[tuple[Any, Policy]]:
    """A user's policy, and an environment whose next `reset` starts episode `number`."""
    _load_machine_code()
    env, seed = WatchedEnv(job.scenario), private_seed(number, job.future(number)["bandwidth"])
    env.action_space.seed(seed)

    def decide(observation: Any, info: dict[str, Any]) -> Any:
        env.conduct.deciding = True
        action = policy(observation, info)
        env.conduct.deciding = False
        if env.conduct.foul:  # The policy has caught the error.
            raise GroupCastError(env.conduct.foul)
        return action

    with _one_user_policy_at_a_time:
        announce_loading(number, job.time_limit_s)
        job.policy.import_code()
        announce(number, job.time_limit_s)
        with _global_seed(seed):
            wrapped, policy = job.policy.make(env)
            env.admit(seed, job.future(number))
            yield wrapped, decide


@functools.cache
def _load_machine_code() -> None:
    """The first start may have to compile the rules, which is no part of a policy's time."""
    env = WatchedEnv(Scenario())
    env.reset(seed=0)
    env.step(0)
    env.action_masks()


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


def describe(error: BaseException) -> str:
    """A policy's error in one line, with where it was raised."""
    if isinstance(error, GroupCastError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    place = f"{Path(frame.filename).name}, line {frame.lineno}"
    return f"{type(error).__name__}: {str(error)[:300]} ({place})"
