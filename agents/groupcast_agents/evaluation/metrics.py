"""The metrics that policies are compared on, and their values in exact arithmetic."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupcast_agents.evaluation.results import Entry, EpisodeResult
from groupcast_env.errors import GroupCastError, suggest
from groupcast_env.objective import changed_mbps, earning_counts, exact_objective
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
    return (
        PAPER
        if scenario.objective == "paper"
        else GRADED
        if scenario.objective == "graded"
        else QOE
    )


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
    objective = exact_objective(scenario, {PAPER: "paper", GRADED: "graded"}.get(metric))
    prices = [objective.mu / _MILLION, objective.switch / _MILLION, objective.skip]
    weights = [*itertools.chain(*objective.values), *(-price for price in prices)]
    scale = math.lcm(*(weight.denominator for weight in weights))
    amounts = [
        [_amounts(scenario, episode, bool(objective.switch)) for episode in row]
        for row in entry.seeds
    ]
    whole_weights = np.array([int(weight * scale) for weight in weights], object)
    return np.array(amounts, object) @ whole_weights, scale


def scored_chunks(scenario: Scenario) -> int:
    """How many chunks earn: all but one that is fetched before the first step."""
    return max(scenario.video.chunks - (scenario.first_chunk_level is not None), 1)


def _amounts(scenario: Scenario, episode: EpisodeResult, switches: bool) -> list[int]:
    """What an objective puts a price on: the counts, and the stalling, switching and skips."""
    counts, layers = earning_counts(scenario, episode.counts, episode.layers), episode.layers
    changes = round(changed_mbps(scenario, layers) * _MILLION) if switches else 0
    return [*itertools.chain(*counts), round(episode.stall_s * _MILLION), changes, layers.count(-1)]


def _millionths(entry: Entry, metric: Metric) -> NDArray[Any]:
    rows = entry.values(metric.key).tolist()
    return np.array([[round(value * _MILLION) for value in row] for row in rows], object)
