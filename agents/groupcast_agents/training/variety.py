"""Random variations of scenarios, for an agent that is to play any."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import RandomState  # unlike Generator, the same in every version of NumPy

from groupcast_env.scenario import Scenario

_SLOTS = 16
# The window and the layers, and how often. Each shape is a batch of its own, so they are few, and
# large ones are rare since they cost the most.
_SHAPES = {
    (6, 4): 8,
    (3, 2): 1,
    (3, 6): 1,
    (4, 3): 1,
    (5, 10): 1,
    (10, 5): 2,
    (15, 6): 1,
    (20, 2): 1,
    (30, 4): 0.7,
    (24, 10): 0.3,
}
_GROUPS = {1: 4, 2: 4, 3: 4, 4: 4, 5: 2, 6: 2, 7: 2, 8: 1, 10: 1, 13: 1, 16: 1}
_CHUNK_S = {1.0: 1, 2.0: 4, 4.0: 2}
_OBJECTIVES = {"graded": 5, "paper": 3, "linear": 2}
_USUAL_MBPS = 1.7  # what a link of the scenarios that are varied is taken to carry


def varied(scenarios: Sequence[Scenario], count: int) -> list[Scenario]:
    """`count` scenarios with the sources of these, and with random videos, groups and rules."""
    random = RandomState(count)
    return [_vary(scenarios[number % len(scenarios)], random) for number in range(count)]


def _vary(scenario: Scenario, random: RandomState) -> Scenario:
    lookahead, layers = _pick(random, _SHAPES)
    video, count = _video(random, layers), _pick(random, _GROUPS)
    rates_mbps, plain = video["cumulative_mbps"], video["coding"] == "plain"
    supply_mbps = _between(random, 1.3 * rates_mbps[0], 2 * rates_mbps[-1])
    keys = {
        "mode": "stall" if random.rand() < 0.35 else "skip",
        "objective": _pick(random, _OBJECTIVES),
        "startup_s": _between(random, 1.5, min(lookahead, 5)) * video["chunk_s"],
        "lookahead": lookahead,
        "rescue": random.rand() < 0.3,
        "upgrades": not plain or random.rand() < 0.6,
        "trace_scale": scenario.trace_scale * supply_mbps / (count * _USUAL_MBPS),
        "max_links": _SLOTS,
        "video": video,
        "links": _links(random, count, video),
    }
    return Scenario.parse(dict(scenario) | keys, "varied")


def _video(random: RandomState, layers: int) -> dict[str, Any]:
    span = _between(random, 1 + 0.4 * layers, 3 * layers)  # the top rate over the lowest
    steps = np.cumsum([0, *random.uniform(0.6, 1.4, layers - 1)])
    chunk_s = _pick(random, _CHUNK_S)
    return {
        "chunks": math.ceil(_between(random, 100, 360) / chunk_s),
        "chunk_s": chunk_s,
        "cumulative_mbps": (span ** (steps / steps[-1])).tolist(),
        "vbr": random.uniform(0.1, 0.7) * (random.rand() < 0.4),
        "vbr_seed": random.randint(2**31),
        "coding": "plain" if random.rand() < 0.35 else "layered",
    }


def _links(random: RandomState, count: int, video: dict[str, Any]) -> list[dict[str, Any]]:
    uneven, late, capped, ranked, celled, restless = random.rand(6) < (
        0.4,
        0.4,
        0.45,
        0.25,
        0.2,
        0.2,
    )
    scales = np.exp(random.randn(count) * 0.9 * uneven)
    if uneven and random.rand() < 0.3:
        scales = np.array([_between(random, 4, 20), *[1.0] * (count - 1)])
    rates_mbps, video_s = video["cumulative_mbps"], video["chunks"] * video["chunk_s"]
    shares = random.uniform(0.2, 1.0, count)
    caps_mbit = (
        shares / shares.sum() * _between(random, 1.05 * rates_mbps[0], rates_mbps[-1]) * video_s
    )
    links = []
    for number in range(count):
        link: dict[str, Any] = {"trace_scale": scales[number] / scales.mean()}
        if late:
            link["latency_s"] = _between(random, 0.02, 0.2 * video["chunk_s"])
        if capped and random.rand() < 0.9:
            link["cap_mbit"] = caps_mbit[number]
        if ranked and number and random.rand() < 0.5:
            link["max_layer"] = int(random.randint(len(rates_mbps)) * (random.rand() < 0.5))
        if celled:
            link["cell"] = f"cell{random.randint(1 + count // 3)}"
        if restless and number and random.rand() < 0.6:
            here_s, away_s = _between(random, 15, 200), _between(random, 5, 60)
            link["away"] = {"mean_here_s": here_s, "mean_away_s": away_s}
        links.append(link)
    return links


def _pick(random: RandomState, weights: dict[Any, Any]) -> Any:
    chances = np.array(list(weights.values()), float)
    return list(weights)[random.choice(len(weights), p=chances / chances.sum())]


def _between(random: RandomState, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return math.exp(random.uniform(math.log(low), math.log(high)))
