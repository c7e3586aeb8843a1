"""Checking each policy before any episode is played, so that a mistyped name costs no time."""

import dataclasses
import uuid
from collections.abc import Mapping

from groupcast_agents.evaluation.portable import PortablePolicy, imported_code, pack
from groupcast_agents.evaluation.referee import Outcome, announce_loading, outcome_of_loss
from groupcast_agents.evaluation.spec import PolicySpec
from groupcast_agents.evaluation.staging import single_env, stage
from groupcast_agents.evaluation.usercode import UserCode
from groupcast_agents.jobs.workers import WorkerLostError, Workers
from groupcast_agents.policy import UnplayableError
from groupcast_env.scenario import Scenario
from groupcast_env.vector import GroupCastVectorEnv


@dataclasses.dataclass(frozen=True)
class Entrant:
    """A policy that is ready to play."""

    spec: PolicySpec
    seeds: list[PortablePolicy]
    obstacles: dict[str, Outcome]  # by the name of each scenario that it will not play


def admit(
    spec: PolicySpec,
    scenarios: Mapping[str, Scenario],
    workers: Workers | None,
    time_limit_s: float | None,
) -> Entrant:
    """Raise for a bad name, file or parameter. With `workers`, a user's code runs only there."""
    # No worker that ran an earlier evaluation may play: its modules may hold older weights.
    seeds = pack(spec, uuid.uuid4().hex if workers else None)
    rules = {name: scenario.without_future() for name, scenario in scenarios.items()}
    arguments = seeds[0], rules, time_limit_s
    try:
        if workers and (owner := seeds[0].owner):
            code, obstacles = workers.call(owner, _try_out, *arguments)
        else:
            code, obstacles = _try_out(*arguments)
    except WorkerLostError as loss:
        return Entrant(spec, seeds, dict.fromkeys(scenarios, outcome_of_loss(loss)))
    return Entrant(spec, [dataclasses.replace(seed, code=code) for seed in seeds], obstacles)


def _try_out(
    policy: PortablePolicy, scenarios: Mapping[str, Scenario], time_limit_s: float | None
) -> tuple[tuple[UserCode, ...], dict[str, Outcome]]:
    announce_loading(0, time_limit_s)
    code, obstacles = imported_code(policy), {}
    for name, scenario in scenarios.items():
        announce_loading(0, time_limit_s)
        try:
            staged = stage(scenario, policy.spec)
            if policy.batched:
                policy.make(GroupCastVectorEnv(1, staged))
            elif policy.agent:  # A user's factory shows what it can do in its first episode.
                policy.make(single_env(staged))
        except UnplayableError as error:
            obstacles[name] = Outcome(failure=str(error))
    return code, obstacles
