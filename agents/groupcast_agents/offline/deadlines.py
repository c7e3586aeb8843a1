"""What links can deliver of a layered video, if they may fetch any chunk from the start.

Every limit follows from one fact: the played layers that a link delivered for the chunks up to
any one fit in its cap, and in its bandwidth until that chunk played, which was no later than its
due time plus all of the episode's stalling. Latency, a short window and waste only cost more.
"""

import numpy as np

from groupcast_agents.offline.prices import most_value
from groupcast_agents.offline.supply import Bools, Supply
from groupcast_env.core import Floats


class Deadlines:
    """The limits that due times and caps set, given an episode's `stall_s` in all."""

    certain_stall_s = 0.0

    def __init__(self, supply: Supply) -> None:
        scenario, sizes_mbit = supply.scenario, supply.sizes_mbit
        self._supply = supply
        sets = range(len(scenario.set_tops))
        self._members = np.equal.outer(sets, scenario.link_sets).astype(float)
        self._allowed = np.less_equal.outer(range(scenario.video.layers), scenario.set_tops)
        self._ceiling_mbit = np.minimum(supply.caps_mbit, sizes_mbit.sum())[:, None]
        base_mbit = np.sort(sizes_mbit[:, 0])
        self._smallest_mbit, self._largest_mbit = base_mbit.cumsum(), base_mbit[::-1].cumsum()
        self._needed_mbit = sizes_mbit[:, 0].cumsum()

    def fewest_skips(self, stall_s: float, links: Bools) -> int:
        """The base layers that `links` must miss: exact if all are one size."""
        reach_mbit = self._reach_mbit(stall_s)[links]
        whole = np.searchsorted(self._smallest_mbit, reach_mbit, side="right").sum(axis=0)
        by_count = int((np.arange(1, len(whole) + 1) - whole).max())
        short_mbit = (self._needed_mbit - reach_mbit.sum(axis=0)).max()
        by_size = np.searchsorted(self._largest_mbit, short_mbit) + 1 if short_mbit > 0 else 0
        return min(max(by_count, int(by_size)), len(whole))

    def most_value(self, stall_s: float, values: Floats) -> float:
        """The most that played layers can earn of `values`, by chunk, layer and set."""
        offered = np.where(self._allowed, values, -np.inf)
        reach_mbit = self._members @ self._reach_mbit(stall_s)
        return most_value(self._supply.sizes_mbit, np.ascontiguousarray(offered), reach_mbit)

    def _reach_mbit(self, stall_s: float) -> Floats:
        """The most that each link can have delivered by each deadline."""
        reach_mbit = np.minimum(self._supply.reach_mbit(stall_s), self._ceiling_mbit)
        forgiving: Floats = reach_mbit + self._supply.forgiven_mbit
        return forgiving
