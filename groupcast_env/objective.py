"""The objectives: what each played layer is worth, and what stalling costs."""

import math
from collections.abc import Sequence

from groupcast_env.scenario import Objective, Scenario

_GRADED_WEIGHT = 0.15


def objective_of(scenario: Scenario, name: str | None = None) -> Objective:
    """The values of the scenario's own objective, or of the one called `name` in that scenario."""
    chosen = name or scenario.objective
    if isinstance(chosen, Objective):
        return chosen
    return {"paper": _paper, "graded": _graded}[chosen](scenario)


def qoe(objective: Objective, counts: Sequence[Sequence[int]], stall_s: float) -> float:
    """The objective's value for an episode that played `counts` layers, by layer and set."""
    earned = [
        value * count
        for values, row in zip(objective.values, counts, strict=True)
        for value, count in zip(values, row, strict=True)
    ]
    return math.fsum(earned) - objective.mu * stall_s


def _paper(scenario: Scenario) -> Objective:
    """Weights that meet Equation 1: one layer outweighs all that rank below it."""
    step = scenario.video.chunks + 1
    values = [[0.0] * len(scenario.set_tops) for _ in range(scenario.video.layers)]
    value = 1.0
    for layer, row in enumerate(values):
        for priority_set, top in enumerate(scenario.set_tops):
            if layer <= top:
                row[priority_set] = value
                value /= step
    return Objective(values=tuple(map(tuple, values)), mu=step)


def _graded(scenario: Scenario) -> Objective:
    rates = scenario.video.cumulative_mbps
    worth = [1.0] + [
        _GRADED_WEIGHT * math.log(rates[layer] / rates[layer - 1]) for layer in range(1, len(rates))
    ]
    values = tuple(
        tuple(
            value / 2**priority_set if layer <= top else 0.0
            for priority_set, top in enumerate(scenario.set_tops)
        )
        for layer, value in enumerate(worth)
    )
    return Objective(values=values, mu=1.0)
