"""Playing every policy on the same episodes of each scenario."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from groupcast_agents.episodes import Episodes, draw_episodes, fingerprint
from groupcast_agents.evaluation.bounds import bounds_of, buffer_bound_is_quick, judged
from groupcast_agents.evaluation.checkpoints import Checkpoints
from groupcast_agents.evaluation.lineup import Entrant, admit
from groupcast_agents.evaluation.referee import (
    Job,
    Outcome,
    outcome_of_loss,
    play_job,
)
from groupcast_agents.evaluation.results import Board, Entry, Origin, Results
from groupcast_agents.evaluation.spec import PolicySpec, parse_policy, require_distinct_labels
from groupcast_agents.evaluation.staging import stage
from groupcast_agents.evaluation.versions import code_digest
from groupcast_agents.jobs import TIME_LIMIT_S, Isolation, run_jobs
from groupcast_agents.jobs.workers import WorkerLostError, Workers
from groupcast_agents.registry import KNOW_THE_FUTURE, REVISIONS
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario

# Jobs are cut the same way however they run: a network's arithmetic can vary with its batch.
_BATCH_EPISODES = 125
_SINGLE_EPISODES = 25
_MOST_HANGS = 2  # scenarios, before a policy that has finished nothing is given up
_GIVEN_UP = "It was not tried here, having run out of time in all the scenarios before."
_MAX_BANDWIDTH_BYTES = 4 * 2**30


@dataclass(frozen=True)
class _Schedule:
    """The jobs of one entry: a list for each training seed, or why there are none."""

    entrant: Entrant
    obstacle: Outcome | None
    seeds: list[list[Job]]

    @property
    def jobs(self) -> list[Job]:
        return [job for seed in self.seeds for job in seed]


def evaluate(
    scenarios: Mapping[str, Scenario],
    policies: Sequence[str | PolicySpec],
    episodes: int = 250,
    *,
    bounds: bool = True,
    buffer_bounds: bool = False,
    processes: int = 1,
    scheduler: str | None = None,
    checkpoints: Checkpoints | None = None,
    progress: Callable[[int, int], None] | None = None,
    command: str | None = None,
    time_limit_s: float | None = TIME_LIMIT_S,
    isolate: bool = True,
) -> Results:
    """Play each policy on the first `episodes` fixed episodes of each named scenario's own split.

    A policy that fails, or cannot play a scenario, gets an entry that says so. `bounds` adds each
    episode's upper bounds, and `buffer_bounds` the tighter ones that know the buffer, which take
    longer. `progress` is told how many jobs have finished, and of how many. `command` is recorded
    as the one that repeats the results.

    A policy that is not built in plays in a process of its own, and fails if that crashes or an
    episode takes over `time_limit_s`. Without `isolate` it plays here, where a debugger works.
    """
    specs = [parse_policy(policy) if isinstance(policy, str) else policy for policy in policies]
    _check_request(scenarios, specs, episodes, time_limit_s)
    drawn = {name: draw_episodes(scenario, range(episodes)) for name, scenario in scenarios.items()}
    required_code = code_digest() if scheduler else None
    new_job = functools.partial(Job, time_limit_s=time_limit_s, required_code=required_code)
    with Workers() as workers:
        lineup = [
            admit(spec, scenarios, workers if isolate else None, time_limit_s) for spec in specs
        ]
        rows = [
            {name: _schedule(one, name, scenarios[name], drawn[name], new_job) for name in drawn}
            for one in lineup
        ]
        # The last to be admitted goes first, while it still has its process.
        schedules = [schedule for row in reversed(rows) for schedule in row.values()]
        isolation = Isolation(workers, _owner, _lost)
        where = {"processes": processes, "scheduler": scheduler, "isolation": isolation}
        outcomes = _run(schedules, checkpoints, progress, where)
    boards = [
        Board(
            name=name,
            scenario=scenario,
            episodes=episodes,
            fingerprint=fingerprint(drawn[name].bandwidth, drawn[name].away),
            logs=drawn[name].logs,
            bounds=bounds_of(scenario, drawn[name]) if bounds else None,
            buffer_bounds=bounds_of(scenario, drawn[name], buffer=True)
            if buffer_bounds and buffer_bound_is_quick(scenario)
            else None,
            entries=[_entry(row[name], outcomes, command) for row in rows],
        )
        for name, scenario in scenarios.items()
    ]
    return Results(boards=list(map(judged, boards)))


def _check_request(
    scenarios: Mapping[str, Scenario],
    specs: Sequence[PolicySpec],
    episodes: int,
    time_limit_s: float | None,
) -> None:
    if not scenarios or not specs or episodes < 1:
        raise GroupCastError("Give at least one scenario, one policy and one episode.")
    if time_limit_s is not None and not 0 < time_limit_s <= math.inf:
        raise GroupCastError(f"The time limit must be above 0 s, not {time_limit_s:g}.")
    require_distinct_labels(specs)
    link_s = sum(len(one.links) * one.longest_s for one in scenarios.values())
    if episodes > (most := int(_MAX_BANDWIDTH_BYTES / (8 * link_s))):
        raise GroupCastError(
            f"{episodes:,} episodes would take too much memory. Ask for at most {most:,}."
        )


def _schedule(
    entrant: Entrant, name: str, scenario: Scenario, drawn: Episodes, new_job: Callable[..., Job]
) -> _Schedule:
    if name in entrant.obstacles:
        return _Schedule(entrant, entrant.obstacles[name], [])
    spec, batched = entrant.spec, entrant.seeds[0].batched
    size = 1 if spec.name == "optimum" else _BATCH_EPISODES if batched else _SINGLE_EPISODES
    staged = stage(scenario, spec)
    seeds = [
        [
            new_job(
                staged, policy, first, Episodes._make(part[first : first + size] for part in drawn)
            )
            for first in range(0, len(drawn.bandwidth), size)
        ]
        for policy in entrant.seeds
    ]
    return _Schedule(entrant, None, seeds)


def _owner(job: Job) -> str | None:
    return job.policy.owner


def _lost(job: Job, loss: WorkerLostError) -> Outcome:
    return outcome_of_loss(loss, job.first)


def _run(
    schedules: list[_Schedule],
    checkpoints: Checkpoints | None,
    progress: Callable[[int, int], None] | None,
    where: dict[str, Any],
) -> dict[str, Outcome]:
    """The outcome of each job, by its key. An entry's jobs stop at its first failure."""
    by_key = {job.key: job for schedule in schedules for job in schedule.jobs}
    outcomes = {}
    for key, job in by_key.items():
        if checkpoints is not None and (kept := checkpoints.load(key, job.policy.runs_users_code)):
            outcomes[key] = kept
    started: list[str] = []

    def wanted() -> Iterator[Job]:
        seen = set(outcomes)
        for schedule in schedules:
            own = [one for one in schedules if one.entrant is schedule.entrant]
            if schedule.jobs and _only_hangs(own, outcomes):
                outcomes[schedule.jobs[0].key] = Outcome(
                    failure=_GIVEN_UP, failed_episode=0, timed_out=True
                )
            for job in (jobs := schedule.jobs):
                if _first_failure(jobs, outcomes) is not None:
                    break
                if job.key not in seen:
                    seen.add(job.key)
                    started.append(job.key)
                    yield job

    if progress:
        progress(len(outcomes), len(by_key))
    with contextlib.closing(run_jobs(play_job, wanted(), **where)) as finished:
        for index, outcome in finished:
            outcomes[started[index]] = outcome
            if checkpoints is not None:
                checkpoints.save(started[index], outcome)
            if progress:
                progress(len(outcomes), len(by_key))
    return outcomes


def _only_hangs(schedules: list[_Schedule], outcomes: dict[str, Outcome]) -> bool:
    """Whether more scenarios would most likely just cost a policy's time limit again."""
    found = [[outcomes[job.key] for job in one.jobs if job.key in outcomes] for one in schedules]
    hangs = [outcome.timed_out for own in found for outcome in own]
    return all(hangs) and sum(map(bool, found)) >= _MOST_HANGS


def _first_failure(jobs: list[Job], outcomes: dict[str, Outcome]) -> Outcome | None:
    known = (outcomes[job.key] for job in jobs if job.key in outcomes)
    return next((outcome for outcome in known if outcome.failure is not None), None)


def _entry(schedule: _Schedule, outcomes: dict[str, Outcome], command: str | None) -> Entry:
    spec, failure = schedule.entrant.spec, schedule.obstacle
    failure = failure or _first_failure(schedule.jobs, outcomes)
    mine = [failure] if failure else [outcomes[job.key] for job in schedule.jobs]
    about: dict[str, Any] = {
        "label": spec.label,
        "policy": spec.text,
        "revision": REVISIONS.get(spec.name),
        "knows_future": spec.name in KNOW_THE_FUTURE or any(one.saw_future for one in mine),
        "batched": schedule.entrant.seeds[0].batched,
        "origin": Origin(command=command, versions=mine[0].versions),
    }
    if failure:
        about["status"] = "unplayable" if failure.failed_episode is None else "failed"
        return Entry(**about, reason=failure.failure or "", failed_episode=failure.failed_episode)
    decisions = sum(episode.steps for outcome in mine for episode in outcome.episodes)
    return Entry(
        **about,
        decision_us=1e6 * sum(outcome.policy_s for outcome in mine) / max(decisions, 1),
        seeds=[
            [episode for job in seed for episode in outcomes[job.key].episodes]
            for seed in schedule.seeds
        ],
    )
