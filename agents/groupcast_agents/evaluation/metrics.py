"""The metrics that policies are compared on, and their values in exact arithmetic."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupcast_agents.evaluation.results import Entry
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.objective import objective_of
from groupcast_env.scenario import Scenario

_MILLION = 10**6  # times and rates that agree to a millionth are equal


class Metric(NamedTuple):
    """A field of an episode's results. `sign` is 1 if more is better, and -1 if less is."""

    key: str
    name: str
    unit: str
    sign: int
    digits: int

    @property
    def title(self) -> str:
        """Its name and unit, as a heading."""
        return f"{self.name} ({self.unit})" if self.unit else self.name


SKIPS = Metric("skip_pct", "Skips", "%", -1, 2)
STALLS = Metric("stall_s", "Stalls", "s", -1, 2)
RATE = Metric("rate_mbps", "Rate", "Mbit/s", 1, 2)
SWITCHING = Metric("switching_mbps", "Switching", "Mbit/s", -1, 2)
QOE = Metric("qoe", "QoE", "", 1, 1)
PAPER = Metric("qoe_paper", "QoE paper", "", 1, 1)
GRADED = Metric("qoe_graded", "QoE graded", "", 1, 1)

_BY_WORD = {
    "skips": SKIPS,
    "stalls": STALLS,
    "rate": RATE,
    "switching": SWITCHING,
    "qoe": QOE,
    "paper": PAPER,
    "graded": GRADED,
}


def metric_named(name: str) -> Metric:
    """The metric with this short name (`skips`) or key (`skip_pct`)."""
    known = _BY_WORD | {metric.key: metric for metric in _BY_WORD.values()}
    if name not in known:
        raise GroupCastError(f"There is no metric {name!r}. {suggest(name, _BY_WORD)}")
    return known[name]


def loss_metric(scenario: Scenario) -> Metric:
    """What a late base layer costs in this scenario: a skip, or a stall."""
    return SKIPS if scenario.mode == "skip" else STALLS


def own_qoe(scenario: Scenario) -> Metric:
    """The scenario's own objective."""
    return _BY_WORD[scenario.objective] if isinstance(scenario.objective, str) else QOE


def exact_values(scenario: Scenario, entry: Entry, metric: Metric) -> tuple[NDArray[Any], int]:
    """The metric as Python integers, seeds by episodes, and what to divide them by.

    A float cannot hold the `paper` objective's smallest weights beside its largest.
    """
    if metric is SKIPS:
        chunks = scenario.video.chunks
        skipped = chunks - entry.values("counts")[:, :, 0].sum(axis=2)
        return 100 * skipped.astype(object), chunks
    if metric not in (QOE, PAPER, GRADED):
        return _millionths(entry, metric), _MILLION
    values, mu = _weights(scenario, own_qoe(scenario) if metric is QOE else metric)
    scale = math.lcm(*(weight.denominator for weight in (*values, mu / _MILLION)))
    counts = entry.values("counts").reshape(len(entry.seeds), -1, len(values)).astype(object)
    earned = counts @ np.array([int(value * scale) for value in values], object)
    return earned - _millionths(entry, STALLS) * int(mu / _MILLION * scale), scale


def _millionths(entry: Entry, metric: Metric) -> NDArray[Any]:
    rows = entry.values(metric.key).tolist()
    return np.array([[round(value * _MILLION) for value in row] for row in rows], object)


def _weights(scenario: Scenario, metric: Metric) -> tuple[list[Fraction], Fraction]:
    """What each count is worth, by layer and then by set, and the cost of a second's stall."""
    if metric is not PAPER:
        objective = objective_of(scenario, "graded" if metric is GRADED else None)
        return [Fraction(value) for row in objective.values for value in row], Fraction(
            objective.mu
        )
    step, values, fetchable = scenario.video.chunks + 1, [], 0
    for layer in range(scenario.video.layers):
        for top in scenario.set_tops:
            values.append(Fraction(layer <= top, step**fetchable))
            fetchable += layer <= top
    return values, Fraction(step)
