"""Policies that plan each episode whole at its start, and then play the plan through `step`."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import Field

from groupcast_agents.offline.groupcast import plan_offline
from groupcast_agents.offline.optimum import TIME_LIMIT_S, check_solvable, solve_optimum
from groupcast_agents.offline.plan import WITHOUT_A_PLAN, Plan, check_plannable
from groupcast_agents.policy import Policy, StatePolicy, UnplayableError, known_state, simulator_of
from groupcast_env._io.settings import Settings
from groupcast_env.core import (
    NONE,
    Batch,
    Direct,
    Episode,
    Floats,
    Ints,
    action_of,
    compiled,
    episode_of,
    is_missing,
    kernel,
)
from groupcast_env.errors import GroupCastError
from groupcast_env.scenario import Scenario


class _OptimumParameters(Settings):
    time_limit_s: float = Field(TIME_LIMIT_S, ge=0, allow_inf_nan=True)


def make_offline_groupcast(env: Any, **params: Any) -> Policy:
    """The policy `groupcast-offline`, which plays `plan_offline`'s plans."""
    if params:
        raise GroupCastError(
            f"policy groupcast-offline has no parameters: leave out {', '.join(params)}."
        )
    return PlanPolicy("groupcast-offline", env, plan_offline)


def make_optimum(env: Any, **params: Any) -> Policy:
    """The policy `optimum`, which plays `solve_optimum`'s plans; it takes `time_limit_s`."""
    given = _OptimumParameters.parse(params, "policy optimum")
    for scenario in known_state(env).scenarios:
        check_solvable("optimum", scenario)
    return PlanPolicy("optimum", env, functools.partial(_best_plan, given.time_limit_s))


class PlanPolicy(StatePolicy):
    """Plays the plans of `planner`, a function of an episode's scenario and bandwidth."""

    def __init__(self, name: str, env: Any, planner: Callable[[Scenario, Floats], Plan]) -> None:
        super().__init__(env)
        self._simulator = simulator_of(env, name)
        for scenario in self._known.scenarios:
            check_plannable(name, scenario)
            if scenario.lookahead < scenario.video.chunks:
                raise UnplayableError(
                    f"{name} plans the whole video at once, but lookahead is "
                    f"{scenario.lookahead}. Set lookahead={scenario.video.chunks}."
                )
        self._name, self._planner = name, planner
        self._unplanned = set(range(self._known.count))
        self._link_of = np.full(self._known.batch.pieces.shape, NONE, np.int64)

    def _decide(self, actions: Ints) -> None:
        batch = self._known.batch
        if _follow.call(batch, self._link_of, actions):
            for index in np.flatnonzero(batch.playbacks["step"] == 0).tolist():
                self._start(index)
            _follow.call(batch, self._link_of, actions)
        if self._unplanned:
            raise GroupCastError(
                f"{self._name} plans at an episode's first step, which has passed. Call reset()."
            )

    def _start(self, index: int) -> None:
        if any(self._simulator.away(index)):
            raise UnplayableError(
                f"{self._name} cannot plan for links that leave. {WITHOUT_A_PLAN}"
            )
        plan = self._planner(self._known.scenario_of(index), self._simulator.bandwidth(index))
        self._link_of[index, : len(plan.link_of)] = plan.link_of
        self._unplanned.discard(index)
        # Asking twice for the first action must not delay the start twice.
        owed_s = plan.stall_s - self._known.batch.playbacks["stall_s"][index]
        if owed_s > 0:
            self._known.hold(index, owed_s)


def _best_plan(time_limit_s: float, scenario: Scenario, bandwidth: Floats) -> Plan:
    solution = solve_optimum(scenario, bandwidth, time_limit_s=time_limit_s)
    if solution.status == "bounded":
        warnings.warn(
            f"optimum plays a plan that is not proven best: it needs over time_limit_s="
            f"{time_limit_s:g}, or links have latency. solve_optimum() gives the bound.",
            stacklevel=1,
        )
    return solution.plan


@kernel
def _follow_plans(batch: Batch, link_of: Ints, actions: Ints) -> bool:
    """Choose each episode's action; return whether any episode is new, and so lacks its plan."""
    any_new = False
    for index in range(len(actions)):
        episode = episode_of(batch, index)
        any_new |= episode.playback.step == 0
        actions[index] = _next_request(episode, link_of[index])
    return any_new


@compiled
def _next_request(episode: Episode, link_of: Ints) -> int:
    playback = episode.playback
    for chunk in range(playback.head, playback.chunk_count):
        for layer in range(playback.layer_count):
            if link_of[chunk, layer] == playback.turn and is_missing(episode.pieces[chunk, layer]):
                return action_of(playback, chunk, layer)
    return 0


_follow = Direct(_follow_plans)
