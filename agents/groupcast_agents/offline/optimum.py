"""The best plan for an episode, or under a time limit a good one and a proven bound."""

import contextlib
import math
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from groupcast_agents.offline.bound import Bound, upper_bound
from groupcast_agents.offline.groupcast import fill, plan_offline
from groupcast_agents.offline.plan import (
    WITHOUT_A_PLAN,
    Plan,
    check_plannable,
    longest_hold_s,
    no_plan_error,
    plan_of,
)
from groupcast_agents.offline.supply import Supply
from groupcast_agents.policy import UnplayableError
from groupcast_env.core import EPSILON
from groupcast_env.errors import GroupCastError
from groupcast_env.objective import objective_of, qoe
from groupcast_env.scenario import Scenario, ScenarioLike, load_scenario

if TYPE_CHECKING:
    from groupcast_agents.offline.program import Answer, Program

TIME_LIMIT_S = 10.0
_MARGIN_MBIT = 1e-4  # well above the solver's tolerance, which is looser than the rules'
_SCALE = 1e3  # the solver stops within 1e-6 of the best score, so scores are scaled up


@dataclass(frozen=True)
class Solution:
    """A plan, what is proven of it, and a `qoe` that no policy exceeds.

    `status` is "optimal" if no policy does better; "whole-seconds" if none does that plays every
    chunk and stalls a whole number of seconds; and "bounded" if only `qoe_bound` is proven.
    """

    plan: Plan
    status: Literal["optimal", "whole-seconds", "bounded"]
    qoe_bound: float


class _Found(NamedTuple):
    plan: Plan | None
    most: float  # no plan of the program has more QoE
    closed: bool  # whether `plan` is the program's best


def solve_optimum(
    scenario: ScenarioLike, bandwidth: Any, *, time_limit_s: float = TIME_LIMIT_S
) -> Solution:
    """Maximise the scenario's objective on `bandwidth`: links by seconds, in Mbit/s.

    The plan is never worse than `plan_offline`'s, and like it needs an unlimited buffer.
    """
    if not isinstance(time_limit_s, int | float) or not time_limit_s >= 0:
        raise GroupCastError(f"time_limit_s must be 0 or more, or math.inf, not {time_limit_s!r}.")
    scenario = load_scenario(scenario)
    check_solvable("solve_optimum", scenario)
    safe, bound = Supply(scenario, bandwidth, cautious=True), upper_bound(scenario, bandwidth)
    start = None
    # With uneven sizes the scans may miss a way to play every chunk that the solver finds.
    with contextlib.suppress(UnplayableError):
        start = plan_offline(scenario, bandwidth)
    stalls_s = _stalls_worth_trying(scenario, bound, start)
    if not stalls_s:
        raise no_plan_error(safe)
    ideal, plan = _search_safely(Supply(scenario, bandwidth), safe, stalls_s, start, time_limit_s)
    if plan is None and not ideal.closed:
        raise UnplayableError(
            f"Found no plan that plays every chunk in time_limit_s={time_limit_s:g}. Raise it."
        )
    if plan is None or ideal.plan is None:
        raise no_plan_error(safe)
    proven = ideal.closed and _rank(scenario, plan) >= _rank(scenario, ideal.plan)
    if scenario.mode == "stall":
        return Solution(plan, "whole-seconds" if proven else "bounded", bound.qoe)
    if proven:
        return Solution(plan, "optimal", plan.qoe)
    return Solution(plan, "bounded", max(min(bound.qoe, ideal.most), plan.qoe))


def check_solvable(who: str, scenario: Scenario) -> None:
    """Decline what no plan can hold, and prices that the program has no terms for."""
    check_plannable(who, scenario)
    objective = objective_of(scenario)
    if objective.switch or objective.skip:
        raise UnplayableError(
            f"{who} cannot maximise an objective that prices switches or skips. {WITHOUT_A_PLAN}"
        )


def _stalls_worth_trying(scenario: Scenario, bound: Bound, start: Plan | None) -> range:
    longest_s, objective = longest_hold_s(scenario), objective_of(scenario)
    if start is not None and objective.mu > 0:
        everything = scenario.video.chunks * np.max(objective.values, axis=1).clip(min=0).sum()
        longest_s = int(min(longest_s, (everything - start.qoe) / objective.mu + EPSILON))
    return range(math.ceil(bound.stall_s), longest_s + 1)


def _search_safely(
    ideal: Supply, safe: Supply, stalls_s: range, start: Plan | None, time_limit_s: float
) -> tuple[_Found, Plan | None]:
    """The search without latency, which bounds every plan, and the best plan sure to arrive."""
    # SciPy takes long to import, and nothing else in this package needs it.
    from groupcast_agents.offline.program import Program

    search = _by_level if ideal.scenario.objective == "paper" else _by_sum
    has_latency, now_s = safe.overhead_mbit.any(), time.monotonic()
    first_until_s = now_s + time_limit_s / (2 if has_latency else 1)
    first = found = search(Program(ideal, stalls_s), ideal, start, first_until_s)
    margins_mbit = [0.0, _MARGIN_MBIT] if has_latency else [_MARGIN_MBIT]
    while found.plan is not None and not safe.carries(found.plan.link_of, found.plan.stall_s):
        if not margins_mbit:
            return first, start
        program = Program(safe, stalls_s, margins_mbit.pop(0))
        found = search(program, safe, start, now_s + time_limit_s)
    return first, found.plan


def _by_sum(program: "Program", supply: Supply, start: Plan | None, until_s: float) -> _Found:
    """Maximise the objective as it is written."""
    objective, top = objective_of(supply.scenario), supply.scenario.video.layers - 1
    scale = _SCALE / (np.abs(objective.values).max() or 1.0)
    score = scale * program.score(np.array(objective.values), objective.mu)
    outcome = program.maximise(score, [], top, until_s)
    return _Found(_better(supply, start, outcome), outcome.most / scale + EPSILON, outcome.closed)


def _by_level(program: "Program", supply: Supply, best: Plan | None, until_s: float) -> _Found:
    """Maximise the paper's objective one priority at a time: its weights are beyond a solver."""
    scenario = supply.scenario
    settled = np.zeros((scenario.video.layers, len(scenario.set_tops)), np.int64)
    promptness = program.score(np.zeros(settled.shape), mu=1.0)
    if best is None or best.stall_s > 0:
        to_beat = [] if best is None else [(promptness, 1 - best.stall_s)]
        outcome = program.maximise(promptness, to_beat, 0, until_s)
        best = _better(supply, best, outcome)
        if best is None or not outcome.closed:
            return _Found(best, math.inf, outcome.closed)
    floors = [(promptness, -best.stall_s)]
    for layer, priority_set in _levels(scenario):
        one = np.zeros(settled.shape)
        one[layer, priority_set] = 1.0
        score, count = program.score(one, mu=0.0), best.counts[layer][priority_set]
        candidates = settled[layer - 1].sum() if layer else scenario.video.chunks
        if count < (most := candidates - settled[layer].sum()):
            outcome = program.maximise(score, [*floors, (score, count + 1)], layer, until_s)
            best = _better(supply, best, outcome) or best
            if not outcome.closed:
                # All later levels together are worth less than one more of this one.
                settled[layer, priority_set] = min(most, outcome.most + _MARGIN_MBIT) + 1
                return _Found(best, qoe(objective_of(scenario), settled.tolist(), 0.0), False)
        settled[layer, priority_set] = best.counts[layer][priority_set]
        floors.append((score, settled[layer, priority_set]))
    return _Found(best, best.qoe, True)


def _levels(scenario: Scenario) -> list[tuple[int, int]]:
    """The pairs of layer and set that some link may fetch, the most valuable first."""
    return [
        (layer, priority_set)
        for layer in range(scenario.video.layers)
        for priority_set, top in enumerate(scenario.set_tops)
        if layer <= top
    ]


def _better(supply: Supply, best: Plan | None, outcome: "Answer") -> Plan | None:
    """The best of a plan, the solver's, and the solver's with what the scans can add to it."""
    if outcome.link_of is None:
        return best
    choices = outcome.link_of, fill(supply, outcome.link_of, outcome.stall_s)
    plans = [plan_of(supply, link_of, outcome.stall_s) for link_of in choices]
    return max([best, *plans] if best else plans, key=lambda plan: _rank(supply.scenario, plan))


def _rank(scenario: Scenario, plan: Plan) -> tuple[Any, ...]:
    """Orders plans as the objective does, without the rounding of the paper's tiny weights."""
    return (-plan.stall_s, plan.counts) if scenario.objective == "paper" else (plan.qoe,)
