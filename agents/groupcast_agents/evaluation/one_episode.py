"""Recording one episode of a policy, played as a leaderboard plays it."""

import contextlib
import sys
import warnings
from typing import Any

from groupcast_agents.episodes import draw_episodes
from groupcast_agents.evaluation.lineup import admit
from groupcast_agents.evaluation.referee import (
    Job,
    announce_loading,
    describe,
    outcome_of_loss,
    watched_episode,
)
from groupcast_agents.evaluation.spec import PolicySpec
from groupcast_agents.evaluation.staging import single_env, stage
from groupcast_agents.jobs.workers import WorkerLostError, Workers
from groupcast_env.errors import GroupCastError
from groupcast_env.render import Recording, record
from groupcast_env.scenario import Scenario


def record_episode(
    spec: PolicySpec,
    scenario: Scenario,
    number: int,
    camera: dict[str, Any],
    time_limit_s: float | None,
    isolate: bool,
) -> Recording:
    """Play the fixed episode `number`. `camera` holds the arguments that choose the frames."""
    drawn = draw_episodes(scenario, [number])
    # What a user's policy prints must not end up among the results.
    with Workers() as workers, contextlib.redirect_stdout(sys.stderr):
        entrant = admit(spec, {"": scenario}, workers if isolate else None, time_limit_s)
        if (obstacle := entrant.obstacles.get("")) is None:
            policy, *others = entrant.seeds
            if others:
                warnings.warn(
                    f"{spec.name} has {1 + len(others)} seeds: playing the first.", stacklevel=1
                )
            job = Job(stage(scenario, spec), policy, number, drawn, time_limit_s)
            try:
                if policy.owner is None:
                    return _record(job, camera)
                return workers.call(policy.owner, _record, job, camera)
            except WorkerLostError as loss:
                obstacle = outcome_of_loss(loss)
    mishap = "cannot play this scenario" if obstacle.failed_episode is None else "failed"
    raise GroupCastError(f"{spec.label} {mishap}: {obstacle.failure}")


def _record(job: Job, camera: dict[str, Any]) -> Recording:
    try:
        if job.policy.batched:
            announce_loading(job.first, job.time_limit_s)
            env, policy = job.policy.make(single_env(job.scenario))
            options = job.future(job.first) | {"episode": job.first}
            return record(env, policy, seed=0, options=options, **camera)
        with watched_episode(job, job.first) as (env, policy):
            return record(env, policy, **camera)
    except GroupCastError:
        raise
    except (Exception, SystemExit) as error:
        raise GroupCastError(f"{job.policy.spec.label} failed: {describe(error)}") from error
