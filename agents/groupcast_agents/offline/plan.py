"""A plan for a whole episode, and what it promises."""

import math
from dataclasses import dataclass

import numpy as np

from groupcast_agents.offline.supply import Supply, shares_a_cell
from groupcast_agents.policy import UnplayableError
from groupcast_env.core import EPSILON, NONE, Ints
from groupcast_env.objective import episode_qoe, objective_of
from groupcast_env.scenario import Scenario

WITHOUT_A_PLAN = "Choose an online policy; upper_bound() gives what none can beat."


@dataclass(frozen=True, eq=False)
class Plan:
    """Which link fetches each layer. Every other field is the metric that replaying it gives.

    To replay it, `hold` for `stall_s`; then each link fetches its share by chunk, then by layer.
    """

    link_of: Ints  # chunk, layer: the link, -1 if none
    stall_s: float
    counts: list[list[int]]
    layers: list[int]
    qoe: float
    skip_pct: float
    rate_mbps: float
    used_mbit: list[float]


def plan_of(supply: Supply, link_of: Ints, stall_s: float) -> Plan:
    """The plan that fetches `link_of`, in which no layer lacks the one below it."""
    scenario, video = supply.scenario, supply.scenario.video
    planned = link_of != NONE
    links, sizes_mbit = link_of[planned], supply.sizes_mbit[planned]
    counts = np.zeros((video.layers, len(scenario.set_tops)), np.int64)
    np.add.at(counts, (planned.nonzero()[1], np.array(scenario.link_sets)[links]), 1)
    layers = (planned.sum(axis=1) - 1).tolist()
    played = {"counts": counts.tolist(), "layers": layers, "stall_s": stall_s}
    return Plan(
        link_of=link_of,
        stall_s=float(stall_s),
        counts=counts.tolist(),
        layers=layers,
        qoe=episode_qoe(scenario, objective_of(scenario), played),
        skip_pct=100 * int((~planned[:, 0]).sum()) / video.chunks,
        rate_mbps=float(sizes_mbit.sum()) / (video.chunks * video.chunk_s),
        used_mbit=np.bincount(links, sizes_mbit, len(scenario.links)).astype(float).tolist(),
    )


def check_plannable(who: str, scenario: Scenario) -> None:
    """Decline a scenario in which replaying a plan would not give what the plan promises."""
    obstacles = {
        "needs layered video, but this one is plain": scenario.video.is_plain,
        "cannot plan for links that share a cell": shares_a_cell(scenario),
        "cannot plan for links that leave": any(link.away for link in scenario.links),
    }
    for obstacle, is_met in obstacles.items():
        if is_met:
            raise UnplayableError(f"{who} {obstacle}. {WITHOUT_A_PLAN}")


def longest_hold_s(scenario: Scenario) -> int:
    """The most whole seconds of stalling that the viewer sits through."""
    return max(math.ceil(scenario.stall_limit_s - EPSILON) - 1, 0)


def no_plan_error(supply: Supply) -> UnplayableError:
    """The error for a stall-mode episode whose base layers could not all be planned."""
    scenario, base_mbit = supply.scenario, supply.sizes_mbit[:, 0]
    within_caps = np.floor((supply.caps_mbit + EPSILON) / base_mbit.min()).sum()
    if within_caps < len(base_mbit) or supply.caps_mbit.sum() + EPSILON < base_mbit.sum():
        return UnplayableError(
            f"No plan plays every chunk: the {len(base_mbit)} base layers ({base_mbit.sum():g} "
            f"Mbit) do not fit, whole, in the links' caps ({supply.caps_mbit.sum():g} Mbit). "
            "Raise a cap_mbit, or use mode = 'skip'."
        )
    return UnplayableError(
        "Found no plan that plays every chunk with whole seconds of stalling below max_stall_s "
        f"({scenario.stall_limit_s:g} s): the links cannot carry the base layers in time within "
        "their caps. Raise max_stall_s, the bandwidth or a cap_mbit, or use mode = 'skip'."
    )
