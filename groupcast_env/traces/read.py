"""Reading one log as Mbit/s for each whole second."""

import os

import numpy as np
from numpy.typing import NDArray


def read_trace(path: str | os.PathLike[str]) -> NDArray[np.float64]:
    """A file's bandwidth in Mbit/s for each whole second."""
    rows = np.loadtxt(path, usecols=(0, 4, 5), ndmin=2)
    if rows[0, 0] > rows[-1, 0]:
        rows = rows[::-1]
    ends_s = np.concatenate([[0.0], np.cumsum(rows[:, 2]) / 1000])
    moved_mbit = np.concatenate([[0.0], np.cumsum(rows[:, 1]) * 8e-6])
    return np.diff(np.interp(np.arange(int(ends_s[-1]) + 1), ends_s, moved_mbit))
