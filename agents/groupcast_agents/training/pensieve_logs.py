"""Trace functions for the scenario `pensieve`, whose own episodes use only each log's start."""

import functools

import numpy as np

from groupcast_env.core import Floats
from groupcast_env.traces.logs import load_windows
from groupcast_env.traces.options import Split

_STRETCH_S = 300  # longer than most episodes; a longer one starts it over
_LEAST_MBPS = 0.3  # the lowest level: on a slower stretch there is nothing to decide
_SPREAD = 0.25  # of the logarithm of the factor on a stretch


def fit(rng: np.random.Generator, links: int, seconds: int) -> Floats:
    """A stretch of a log of the split `fit` for each link, scaled at random, and maybe reversed."""
    mbps = np.array([_stretch(rng, "fit") for _ in range(links)])
    return mbps[:, :: rng.choice((1, -1))] * rng.lognormal(0, _SPREAD)


def validation(rng: np.random.Generator, links: int, seconds: int) -> Floats:
    """A stretch of a log of the split `validation` for each link, as it was recorded."""
    return np.array([_stretch(rng, "validation") for _ in range(links)])


def _stretch(rng: np.random.Generator, split: Split) -> Floats:
    logs = _logs(split)
    while True:
        log = logs[int(rng.random() * len(logs))]
        start = int(rng.random() * (len(log) - _STRETCH_S))
        if (mbps := log[start : start + _STRETCH_S]).sum() >= _LEAST_MBPS * _STRETCH_S:
            return mbps


@functools.cache
def _logs(split: Split) -> list[Floats]:
    return [one.mbps for one in load_windows("pensieve", split) if len(one.mbps) >= _STRETCH_S]
