"""95% intervals for a mean over episodes that share logs, played by agents that share seeds.

An episode's value is taken as the sum of an effect of each link's log, an effect of the training
seed, and noise. The variance of each is estimated by the method of moments. Episodes and seeds
each give a margin, with Student's t on their own degrees of freedom, and the two add in squares.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from groupcast_env.core import Floats

_UPPER_QUANTILE = 0.975


class Interval(NamedTuple):
    """A mean and its 95% interval, whose ends are infinite if there is only one episode."""

    mean: float
    low: float
    high: float


class Design:
    """Which episodes share which logs. `logs` has a row for each episode, and None if synthetic."""

    def __init__(self, logs: Sequence[Sequence[str | None]]) -> None:
        self.episodes = count = len(logs)
        names = sorted({log for row in logs for log in row if log is not None})
        number = {name: index for index, name in enumerate(names)}
        self.logs = len(names)
        # X counts each log's links in each episode. These are its entries, one for each link.
        pairs = [(at, number[log]) for at, row in enumerate(logs) for log in row if log is not None]
        self._episode, self._log = np.array(pairs, np.int64).reshape(-1, 2).T
        self.shares_logs = len(set(pairs)) > self.logs
        self.allows_for_logs = False
        if self.logs < 2:
            return
        from scipy import sparse

        uses = sparse.csr_array(
            (np.ones(len(pairs)), (self._episode, self._log)), (count, self.logs)
        )
        totals, together = np.bincount(self._log).astype(float), uses.T @ uses
        self._overlap = float(totals @ totals) / count
        # The trace and the squared norm of X'X, once each column of X has had its mean taken off.
        self._trace = float(together.trace()) - self._overlap
        self._norm = float(
            (together.data**2).sum() - 2 * totals @ (together @ totals) / count + self._overlap**2
        )
        self._determinant = self._norm * (count - 1) - self._trace**2
        self.allows_for_logs = self._determinant > 1e-6 * self._norm * count + 1e-6

    def interval(self, values: Floats, positive: bool = False) -> Interval:
        """The mean of `values`, training seeds by episodes.

        `positive` is for skips and stalls, which a few bad logs dominate: their interval is made
        on a log scale, so it reaches further up than down and never below zero.
        """
        mean = float(values.mean())
        margin = math.hypot(self._episode_margin(values.mean(axis=0)), _seed_margin(values))
        if positive and 0 < margin < math.inf and mean > 0:
            # Past the mean, the margin is stretched no further: the scale would run away.
            stretch = min(margin / mean, 1.0)
            above = margin * math.expm1(stretch) / stretch
            return Interval(mean, mean * math.exp(-margin / mean), mean + above)
        return Interval(mean, mean - margin, mean + margin)

    def difference(self, first: Floats, second: Floats) -> Interval:
        """The mean of `first - second` on the same episodes. Their seeds are not paired."""
        paired = first.mean(axis=0) - second.mean(axis=0)
        margin = math.hypot(self._episode_margin(paired), _seed_margin(first), _seed_margin(second))
        mean = float(paired.mean())
        return Interval(mean, mean - margin, mean + margin)

    def _episode_margin(self, values: Floats) -> float:
        count = self.episodes
        if count < 2:
            return math.inf
        residuals = values - values.mean()
        squares = float(residuals @ residuals)
        if not self.allows_for_logs:
            return _student(count - 1) * math.sqrt(squares / (count - 1) / count)
        by_log = np.bincount(self._log, residuals[self._episode])
        between = float(by_log @ by_log)
        # Solve E[between] = log * norm + noise * trace, E[squares] = log * trace + noise * (n - 1).
        log = (between * (count - 1) - squares * self._trace) / self._determinant
        log = min(max(log, 0.0), squares / self._trace)
        noise = max(squares - log * self._trace, 0.0) / (count - 1)
        # Satterthwaite's degrees of freedom: fewer than the logs if some are drawn far more often.
        degrees = self._trace**2 / self._norm
        return _student(degrees) * math.sqrt((log * self._overlap + noise) / count)


def _seed_margin(values: Floats) -> float:
    seeds, episodes = values.shape
    if seeds < 2 or episodes < 2:
        return 0.0
    own = values - values.mean(axis=0)
    effects = own.mean(axis=1)
    # Luck in single episodes also moves a seed's mean, and the episodes' margin has counted that.
    luck = ((own - effects[:, None]) ** 2).sum() / ((seeds - 1) * (episodes - 1)) / episodes
    return _student(seeds - 1) * math.sqrt(max(effects.var(ddof=1) - luck, 0.0) / seeds)


def _student(degrees: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(max(degrees, 1.0), _UPPER_QUANTILE))
