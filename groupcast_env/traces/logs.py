"""Recorded logs as a source of episodes: splits by file, then windows."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from groupcast_env.scenario import Split
from groupcast_env.traces.read import read_trace

WINDOW_S = 360
STRIDE_S = 50
_TEST_EVERY = 4
_VALIDATION_EVERY = 4


@dataclass(frozen=True)
class Window:
    """A stretch of the log called `log`, in Mbit/s for each second."""

    log: str
    mbps: NDArray[np.float64]


@functools.cache
def _hsdpa(folder: str) -> dict[str, NDArray[np.float64]]:
    paths = sorted(Path(folder, "hsdpa").rglob("*.log"), key=lambda path: path.name)
    return {path.name: read_trace(path) for path in paths}


def split_names(names: list[str], split: Split) -> list[str]:
    """The logs of a split. Every fourth, from the first, is a test log; the rest train."""
    if split == "all":
        return names
    if split == "test":
        return names[::_TEST_EVERY]
    train = [name for index, name in enumerate(names) if index % _TEST_EVERY]
    return train if split == "train" else train[::_VALIDATION_EVERY]


def load_windows(traces: str, split: Split, seconds: int = WINDOW_S) -> list[Window]:
    """The windows that episodes of `seconds` seconds draw from."""
    logs = _hsdpa(os.environ["GROUPCAST_DATA"])
    windows = [
        Window(name, logs[name][start : start + WINDOW_S])
        for name in split_names(list(logs), split)
        for start in range(0, len(logs[name]) - WINDOW_S + 1, STRIDE_S)
    ]
    return [window for window in windows if 0.7 <= window.mbps.mean() <= 2.7]
