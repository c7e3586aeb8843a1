"""Playing every policy on the same episodes of each scenario."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from groupcast_agents.episodes import Episodes, draw_episodes, fingerprint
from groupcast_agents.evaluation.checkpoints import Checkpoints
from groupcast_agents.evaluation.play import Job, Outcome, play_job
from groupcast_agents.evaluation.players import Player, obstacle, players_of, stage
from groupcast_agents.evaluation.results import Board, Entry, EpisodeBound, Origin, Results
from groupcast_agents.evaluation.spec import PolicySpec, parse_policy, require_distinct_labels
from groupcast_agents.evaluation.versions import code_digest, versions
from groupcast_agents.jobs import run_jobs
from groupcast_agents.registry import KNOW_THE_FUTURE
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario

# Jobs are cut the same way however they run: a network's arithmetic can vary with its batch.
_BATCH_EPISODES = 125
_SINGLE_EPISODES = 25
_MAX_BANDWIDTH_BYTES = 4 * 2**30


@dataclass(frozen=True)
class _Plan:
    """The jobs of one entry: a list for each training seed, or why there are none."""

    spec: PolicySpec
    batched: bool
    obstacle: str | None
    seeds: list[list[Job]]


def evaluate(
    scenarios: Mapping[str, Scenario],
    policies: Sequence[str | PolicySpec],
    episodes: int = 250,
    *,
    bounds: bool = True,
    processes: int = 1,
    scheduler: str | None = None,
    checkpoints: Checkpoints | None = None,
    progress: Callable[[int, int], None] | None = None,
    command: str | None = None,
) -> Results:
    """Play each policy on the first `episodes` fixed episodes of each named scenario's own split.

    A policy that fails, or cannot play a scenario, gets an entry that says so. `bounds` adds each
    episode's upper bound. `progress` is told how many jobs have finished, and of how many.
    `command` is recorded as the one that repeats the results.
    """
    specs = [parse_policy(policy) if isinstance(policy, str) else policy for policy in policies]
    _check_request(scenarios, specs, episodes)
    lineup = [players_of(spec) for spec in specs]
    drawn = {name: draw_episodes(scenario, range(episodes)) for name, scenario in scenarios.items()}
    required_code = code_digest() if scheduler else None
    plans = {
        name: [_plan(players, scenario, drawn[name], required_code) for players in lineup]
        for name, scenario in scenarios.items()
    }
    jobs = [job for row in plans.values() for plan in row for seed in plan.seeds for job in seed]
    outcomes = _run(jobs, checkpoints, progress, processes=processes, scheduler=scheduler)
    origin = Origin(command=command, versions=versions())
    boards = [
        Board(
            name=name,
            scenario=scenario,
            episodes=episodes,
            fingerprint=fingerprint(drawn[name].bandwidth),
            logs=drawn[name].logs,
            bounds=_bounds(scenario, drawn[name]) if bounds else None,
            entries=[_entry(plan, outcomes, origin) for plan in plans[name]],
        )
        for name, scenario in scenarios.items()
    ]
    return Results(boards=boards)


def _check_request(
    scenarios: Mapping[str, Scenario], specs: Sequence[PolicySpec], episodes: int
) -> None:
    if not scenarios or not specs or episodes < 1:
        raise GroupCastError("Give at least one scenario, one policy and one episode.")
    require_distinct_labels(specs)
    link_s = sum(len(one.links) * one.longest_s for one in scenarios.values())
    if episodes > (most := int(_MAX_BANDWIDTH_BYTES / (8 * link_s))):
        raise GroupCastError(
            f"{episodes:,} episodes would take too much memory. Ask for at most {most:,}."
        )


def _plan(
    players: list[Player], scenario: Scenario, drawn: Episodes, required_code: str | None
) -> _Plan:
    spec, batched = players[0].spec, players[0].batched
    if (reason := obstacle(players[0], scenario)) is not None:
        return _Plan(spec, batched, reason, [])
    size = 1 if spec.name == "optimum" else _BATCH_EPISODES if batched else _SINGLE_EPISODES
    staged = stage(scenario, spec)
    seeds = [
        [
            Job(staged, player, first, drawn.bandwidth[first : first + size], required_code)
            for first in range(0, len(drawn.bandwidth), size)
        ]
        for player in players
    ]
    return _Plan(spec, batched, None, seeds)


def _run(
    jobs: list[Job],
    checkpoints: Checkpoints | None,
    progress: Callable[[int, int], None] | None,
    **where: Any,
) -> dict[str, Outcome]:
    """The outcome of each job, by its key."""
    by_key = {job.key: job for job in jobs}
    outcomes = {}
    if checkpoints is not None:
        outcomes = {key: kept for key in by_key if (kept := checkpoints.load(key))}
    waiting = [key for key in by_key if key not in outcomes]
    if progress:
        progress(len(outcomes), len(by_key))
    for index, outcome in run_jobs(play_job, [by_key[key] for key in waiting], **where):
        outcomes[waiting[index]] = outcome
        if checkpoints is not None:
            checkpoints.save(waiting[index], outcome)
        if progress:
            progress(len(outcomes), len(by_key))
    return outcomes


def _entry(plan: _Plan, outcomes: dict[str, Outcome], origin: Origin) -> Entry:
    mine = [(job, outcomes[job.key]) for seed in plan.seeds for job in seed]
    saw_future = any(outcome.saw_future for _, outcome in mine)
    about: dict[str, Any] = {
        "label": plan.spec.label,
        "policy": plan.spec.text,
        "knows_future": plan.spec.name in KNOW_THE_FUTURE or saw_future,
        "batched": plan.batched,
        "origin": origin,
    }
    if plan.obstacle is not None:
        return Entry(**about, status="unplayable", reason=plan.obstacle)
    for job, outcome in mine:
        if outcome.failure is not None:
            episode = job.first + len(outcome.episodes)
            return Entry(**about, status="failed", reason=outcome.failure, failed_episode=episode)
    decisions = sum(episode.steps for _, outcome in mine for episode in outcome.episodes)
    policy_s = sum(outcome.policy_s for _, outcome in mine)
    return Entry(
        **about,
        decision_us=1e6 * policy_s / decisions,
        seeds=[
            [episode for job in seed for episode in outcomes[job.key].episodes]
            for seed in plan.seeds
        ],
    )


def _bounds(scenario: Scenario, drawn: Episodes) -> list[EpisodeBound]:
    from groupcast_agents.offline import upper_bound

    bounds = [upper_bound(scenario, bandwidth) for bandwidth in drawn.bandwidth]
    keys = EpisodeBound.model_fields
    return [EpisodeBound(**{key: getattr(bound, key) for key in keys}) for bound in bounds]
