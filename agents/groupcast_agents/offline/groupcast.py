"""Offline GroupCast: the paper's Algorithms 1 to 4 on a whole video."""

from typing import Any

import numpy as np

from groupcast_agents.offline.plan import (
    Plan,
    check_plannable,
    longest_hold_s,
    no_plan_error,
    plan_of,
)
from groupcast_agents.offline.supply import Supply
from groupcast_agents.scripted.scans import SECURED, Problem, new_problem, pref_groupcast
from groupcast_env.core import NONE, Ints, kernel
from groupcast_env.scenario import ScenarioLike, load_scenario


def plan_offline(scenario: ScenarioLike, bandwidth: Any) -> Plan:
    """Offline GroupCast's plan for `bandwidth`: links by seconds, in Mbit/s, used as given.

    The scenario picks the variant: Pref if it has several priority sets, No-Skip in stall mode.
    The buffer is taken to be unlimited, whatever `lookahead` says.
    """
    scenario = load_scenario(scenario)
    check_plannable("plan_offline", scenario)
    supply = Supply(scenario, bandwidth, cautious=True)
    stall_s = least_stall_s(supply) if scenario.mode == "stall" else 0
    return plan_of(supply, fill(supply, _nothing(supply), stall_s), stall_s)


def least_stall_s(supply: Supply) -> int:
    """Algorithm 4's d(C): the fewest whole seconds of delay with which every base layer fits."""

    def enough(stall_s: int) -> bool:
        return bool((fill(supply, _nothing(supply), stall_s, top=0)[:, 0] != NONE).all())

    longest_s = longest_hold_s(supply.scenario)
    too_few, plenty = -1, 0
    while not enough(plenty):
        if plenty == longest_s:
            raise no_plan_error(supply)
        too_few, plenty = plenty, min(2 * plenty + 1, longest_s)
    while plenty - too_few > 1:
        middle = (too_few + plenty) // 2
        too_few, plenty = (too_few, middle) if enough(middle) else (middle, plenty)
    return plenty


def fill(supply: Supply, link_of: Ints, stall_s: float, top: int | None = None) -> Ints:
    """`link_of` with what the scans can add to it, up to layer `top`."""
    max_layers = np.array(supply.scenario.max_layers)
    # The paper numbers links by set, so that equal costs go to the higher one.
    order = np.argsort(-max_layers, kind="stable")
    spare_mbit, cap_left_mbit = supply.spare_mbit(link_of, stall_s)
    # Room is free only if no later deadline needs it.
    free_mbit = np.minimum.accumulate(spare_mbit[order, ::-1], axis=1)[:, ::-1]
    chunks, layers = link_of.shape
    problem = new_problem(chunks, layers, len(order))
    problem.sizes_mbit[:] = supply.sizes_mbit
    problem.link_of[link_of != NONE] = SECURED
    problem.room_mbit[:] = np.diff(np.maximum(free_mbit, 0.0), axis=1, prepend=0.0)
    problem.budget_mbit[:] = cap_left_mbit[order]
    problem.overhead_mbit[:] = supply.overhead_mbit[order]
    problem.max_layer[:] = max_layers[order].clip(max=layers if top is None else top)
    _scan(problem)
    return np.where(problem.link_of >= 0, order[problem.link_of.clip(min=0)], link_of)


def _nothing(supply: Supply) -> Ints:
    return np.full(supply.sizes_mbit.shape, NONE, np.int64)


@kernel
def _scan(problem: Problem) -> None:
    pref_groupcast(problem, False)  # equal costs go to the first link, as printed
