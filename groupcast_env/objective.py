"""The objectives: what each played layer is worth, and what stalls, switches and skips cost."""

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.scenario import OBJECTIVES, Objective, Scenario

_GRADED_WEIGHT = 0.15

Number = TypeVar("Number", float, Fraction)


class ExactObjective(NamedTuple):
    """An `Objective` in fractions: floats lose the smallest `paper` weights beside the largest."""

    values: list[list[Fraction]]
    mu: Fraction
    switch: Fraction
    skip: Fraction


def objective_of(scenario: Scenario, name: str | None = None) -> Objective:
    """The values of the scenario's own objective, or of the one called `name` in that scenario."""
    chosen = name or scenario.objective
    if isinstance(chosen, Objective):
        return chosen
    if chosen not in OBJECTIVES:
        raise GroupCastError(f"There is no objective {chosen!r}. {suggest(chosen, OBJECTIVES)}")
    return {"paper": _paper, "graded": _graded, "linear": _linear}[chosen](scenario)


def exact_objective(scenario: Scenario, name: str | None = None) -> ExactObjective:
    """`objective_of`, for sums that must not round."""
    objective = objective_of(scenario, name)
    values = [[Fraction(value) for value in row] for row in objective.values]
    if (name or scenario.objective) == "paper":
        values = _paper_values(scenario, Fraction(1))
    return ExactObjective(values, *map(Fraction, (objective.mu, objective.switch, objective.skip)))


def qoe(objective: Objective, counts: Sequence[Sequence[int]], stall_s: float) -> float:
    """The worth of `counts` played layers, by layer and set, less the cost of stalling.

    That is all of `episode_qoe` where switches and skips are free and the first chunk earns.
    """
    earned = [
        value * count
        for values, row in zip(objective.values, counts, strict=True)
        for value, count in zip(values, row, strict=True)
    ]
    return math.fsum(earned) - objective.mu * stall_s


def episode_qoe(scenario: Scenario, objective: Objective, metrics: Mapping[str, Any]) -> float:
    """The objective's value for an episode with these `counts`, `stall_s` and `layers`."""
    layers = metrics["layers"]
    total = qoe(objective, earning_counts(scenario, metrics["counts"], layers), metrics["stall_s"])
    if objective.switch or objective.skip:
        total -= objective.switch * changed_mbps(scenario, layers)
        total -= objective.skip * sum(layer < 0 for layer in layers)
    return total


def earning_counts(
    scenario: Scenario, counts: Sequence[Sequence[int]], layers: Sequence[int]
) -> Sequence[Sequence[int]]:
    """`counts` without the chunk at `first_chunk_level`, which earns nothing."""
    if scenario.first_chunk_level is None:
        return counts
    earning = [list(row) for row in counts]
    for row in earning[: layers[0] + 1]:
        row[scenario.link_sets[0]] -= 1
    return earning


def changed_mbps(scenario: Scenario, layers: Sequence[int]) -> float:
    """The sum of the changes of nominal rate between chunks. A skipped chunk's rate is 0."""
    rates_mbps = (*scenario.video.cumulative_mbps, 0.0)
    return math.fsum(abs(rates_mbps[b] - rates_mbps[a]) for a, b in itertools.pairwise(layers))


def _paper(scenario: Scenario) -> Objective:
    values = tuple(map(tuple, _paper_values(scenario, 1.0)))
    return Objective(values=values, mu=scenario.video.chunks + 1)


def _paper_values(scenario: Scenario, value: Number) -> list[list[Number]]:
    """Weights from `value` down that meet Equation 1: one layer outweighs all that rank below."""
    values = [[value * 0] * len(scenario.set_tops) for _ in range(scenario.video.layers)]
    for layer, row in enumerate(values):
        for priority_set, top in enumerate(scenario.set_tops):
            if layer <= top:
                row[priority_set] = value
                value /= scenario.video.chunks + 1
    return values


def _graded(scenario: Scenario) -> Objective:
    steps = itertools.pairwise(scenario.video.cumulative_mbps)
    worth = [1.0] + [_GRADED_WEIGHT * math.log(above / below) for below, above in steps]
    return Objective(values=_by_set(scenario, worth, 2), mu=1.0)


def _linear(scenario: Scenario) -> Objective:
    rates, video = scenario.video.cumulative_mbps, scenario.video
    worth = [above - below for below, above in itertools.pairwise((0.0, *rates))]
    values = _by_set(scenario, worth, 1)
    return Objective(values=values, mu=rates[-1], switch=1.0, skip=rates[-1] * video.chunk_s)


def _by_set(scenario: Scenario, worth: list[float], divisor: int) -> tuple[tuple[float, ...], ...]:
    """Each layer's worth for each set that may fetch it, divided anew for each lower set."""
    return tuple(
        tuple(
            value / divisor**priority_set if layer <= top else 0.0
            for priority_set, top in enumerate(scenario.set_tops)
        )
        for layer, value in enumerate(worth)
    )
