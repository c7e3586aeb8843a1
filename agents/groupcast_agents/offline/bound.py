"""What no policy can beat on an episode, found without solving it.

Every limit follows from one fact: the played layers that a link delivered for the chunks up to
any one fit in its cap, and in its bandwidth until that chunk played, which was no later than its
due time plus all of the episode's stalling. Latency, a short window and waste only cost more.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from groupcast_agents.offline.prices import most_value
from groupcast_agents.offline.supply import Supply
from groupcast_env.core import EPSILON, Floats
from groupcast_env.objective import objective_of
from groupcast_env.scenario import Objective, ScenarioLike, load_scenario

_ROUNDING = 1 + 1e-12  # covers the rounding of sums, ours and the environment's
_STALL_PRECISION_S = 1e-6
_NARROWINGS = 3


@dataclass(frozen=True)
class Bound:
    """No policy has less `skip_pct` or `stall_s`, or more of the rest. Each holds by itself."""

    skip_pct: float
    stall_s: float
    rate_mbps: float
    qoe_paper: float
    qoe_graded: float
    qoe: float  # the scenario's own objective


def upper_bound(scenario: ScenarioLike, bandwidth: Any) -> Bound:
    """The limits for `bandwidth`: links by seconds, in Mbit/s, starting over when it ends."""
    scenario = load_scenario(scenario)
    limits = _Limits(Supply(scenario, bandwidth))
    video, stall_s = scenario.video, limits.least_stall_s()
    longest = limits.reach_mbit(scenario.stall_limit_s)
    qoes = {
        name: limits.most_qoe(objective_of(scenario, name), stall_s) for name in ("paper", "graded")
    }
    own = scenario.objective
    return Bound(
        skip_pct=100 * limits.fewest_skips(longest) / video.chunks,
        stall_s=stall_s,
        rate_mbps=limits.most_mbit(longest) / (video.chunks * video.chunk_s),
        qoe_paper=qoes["paper"],
        qoe_graded=qoes["graded"],
        qoe=qoes[own] if isinstance(own, str) else limits.most_qoe(own, stall_s),
    )


class _Limits:
    def __init__(self, supply: Supply) -> None:
        scenario, sizes_mbit = supply.scenario, supply.sizes_mbit
        self._supply, self._sizes_mbit = supply, sizes_mbit
        self._stall_limit_s = scenario.stall_limit_s
        self._link_sets = np.array(scenario.link_sets)
        self._members = np.equal.outer(range(len(scenario.set_tops)), self._link_sets).astype(float)
        self._allowed = np.less_equal.outer(range(scenario.video.layers), scenario.set_tops)
        # The rules forgive each request a sliver of time and of data.
        self._forgiven_mbit = EPSILON * (sizes_mbit.size + 1) * (1 + supply.mbps.max())
        self._ceiling_mbit = np.minimum(supply.caps_mbit, sizes_mbit.sum())[:, None]
        base_mbit = np.sort(sizes_mbit[:, 0])
        self._smallest_mbit, self._largest_mbit = base_mbit.cumsum(), base_mbit[::-1].cumsum()
        self._needed_mbit = sizes_mbit[:, 0].cumsum()

    def reach_mbit(self, stall_s: float) -> Floats:
        """The most that each link can have delivered by each deadline."""
        reach_mbit = np.minimum(self._supply.reach_mbit(stall_s), self._ceiling_mbit)
        forgiving: Floats = reach_mbit + self._forgiven_mbit
        return forgiving

    def fewest_skips(self, reach_mbit: Floats) -> int:
        """The base layers that some links must miss: exact if all are one size."""
        whole = np.searchsorted(self._smallest_mbit, reach_mbit, side="right").sum(axis=0)
        by_count = int((np.arange(1, len(whole) + 1) - whole).max())
        short_mbit = (self._needed_mbit - reach_mbit.sum(axis=0)).max()
        by_size = np.searchsorted(self._largest_mbit, short_mbit) + 1 if short_mbit > 0 else 0
        return min(max(by_count, int(by_size)), len(whole))

    def least_stall_s(self) -> float:
        """With any less stalling a base layer is late. At the limit, the viewer leaves."""
        too_little, enough = 0.0, self._stall_limit_s
        if enough == 0 or self.fewest_skips(self.reach_mbit(0.0)) == 0:
            return 0.0
        if self.fewest_skips(self.reach_mbit(enough)) > 0:
            return enough
        while enough - too_little > _STALL_PRECISION_S:
            middle = (too_little + enough) / 2
            late = self.fewest_skips(self.reach_mbit(middle)) > 0
            too_little, enough = (middle, enough) if late else (too_little, middle)
        return too_little

    def most_mbit(self, reach_mbit: Floats) -> float:
        """The most data that can be played."""
        return self._priced(self._sizes_mbit[:, :, None], reach_mbit) * _ROUNDING

    def most_qoe(self, objective: Objective, least_s: float) -> float:
        """The most of an objective, at whatever stalling from `least_s` up is best."""
        values, longest_s = np.array(objective.values), self._stall_limit_s
        most = self._most_earned(values, longest_s)
        if least_s < longest_s and objective.mu > 0:
            soonest = self._most_earned(values, least_s)
            for _ in range(_NARROWINGS):
                # Stalling beyond this costs more than all that it could add.
                worthwhile_s = least_s + (most - soonest) / objective.mu
                if least_s < worthwhile_s < longest_s:
                    longest_s = worthwhile_s
                    most = max(self._most_earned(values, longest_s), soonest)
        return most * _ROUNDING - objective.mu * least_s

    def _most_earned(self, values: Floats, stall_s: float) -> float:
        reach_mbit = self.reach_mbit(stall_s)
        most = self._priced(values, reach_mbit)
        if self.fewest_skips(reach_mbit[self._link_sets == 0]) == 0:
            return most
        # Prices let a fraction of a base layer count. So count whole ones for the part of their
        # value that exceeds what any other layer makes of as much data, and price the rest.
        densest = (values[1:].max(axis=1) / self._sizes_mbit[:, 1:]).max(initial=0.0)
        rest = values.copy()
        rest[0] = np.minimum(values[0], densest * self._sizes_mbit[:, 0].min())
        whole = self._most_from_base_layers(values[0] - rest[0], reach_mbit)
        return min(most, whole + self._priced(rest, reach_mbit))

    def _most_from_base_layers(self, values: Floats, reach_mbit: Floats) -> float:
        """Each step down in the sets' `values` is earned by what the sets above it can fetch."""
        total, below = 0.0, 0.0
        for value in np.unique(values[values > 0]).tolist():
            skips = self.fewest_skips(reach_mbit[values[self._link_sets] >= value])
            total += (value - below) * (len(self._sizes_mbit) - skips)
            below = value
        return total

    def _priced(self, values: Floats, reach_mbit: Floats) -> float:
        offered = np.empty((*self._sizes_mbit.shape, len(self._members)))
        offered[:] = np.where(self._allowed, values, -np.inf)
        return most_value(self._sizes_mbit, offered, self._members @ reach_mbit)
