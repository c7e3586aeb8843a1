"""What each link can move by each deadline, when its bandwidth is known."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from groupcast_env.core import EPSILON, NONE, Floats, Ints
from groupcast_env.link import Spells, checked_away
from groupcast_env.scenario import Scenario
from groupcast_env.traces.given import checked_mbps

Bools = NDArray[np.bool_]


class Supply:
    """A scenario's links with their bandwidth, which starts over when it ends.

    Latency is left out, unless `cautious`: then whatever fits is sure to arrive in time.
    """

    def __init__(self, scenario: Scenario, bandwidth: Any, *, cautious: bool = False) -> None:
        video = scenario.video
        self.scenario = scenario
        self.sizes_mbit = video.sizes_mbit()
        self.caps_mbit = np.array(scenario.caps_mbit, np.float64)
        self.mbps = np.array(checked_mbps(bandwidth, "bandwidth", len(scenario.links)))
        self.overhead_mbit = np.zeros(len(scenario.links))
        for index, link in enumerate(scenario.links):
            if cautious and link.latency_s > 0:
                # A link held to a ceiling is no faster than the real one, and loses at most
                # the ceiling's worth of data in each second of latency.
                met_mbps = np.resize(self.mbps[index], math.ceil(scenario.longest_s))
                ceiling = _ceiling_mbps(met_mbps, link.latency_s, self.sizes_mbit.mean())
                np.minimum(self.mbps[index], ceiling, out=self.mbps[index])
                self.overhead_mbit[index] = ceiling * link.latency_s
        self.start_s = 0.0  # when links may begin
        self.due_s = scenario.startup_s + np.arange(video.chunks) * video.chunk_s
        self._moved_mbit = np.pad(self.mbps.cumsum(axis=1), ((0, 0), (1, 0)))
        # The rules forgive each request a sliver of time and of data.
        self.forgiven_mbit = float(EPSILON * (self.sizes_mbit.size + 1) * (1 + self.mbps.max()))

    def start_after_first_chunk(self, arrived_s: float, size_mbit: float) -> None:
        """Leave out the chunk at `first_chunk_level`: links and playback wait until it is in."""
        self.sizes_mbit, self.start_s = self.sizes_mbit[1:], arrived_s
        self.due_s = arrived_s + np.arange(1, len(self.due_s)) * self.scenario.video.chunk_s
        self.caps_mbit[0] = max(self.caps_mbit[0] - size_mbit, 0.0)

    def reach_mbit(self, stall_s: float) -> Floats:
        """The paper's R at each deadline, links by chunks, if the start is `stall_s` late."""
        whole, part = np.divmod(self.due_s + stall_s, 1.0)
        rounds, second = np.divmod(whole.astype(np.int64), self.mbps.shape[1])
        moved = self._moved_mbit
        reach: Floats = rounds * moved[:, -1:] + moved[:, second] + part * self.mbps[:, second]
        return reach

    def spare_mbit(self, link_of: Ints, stall_s: float) -> tuple[Floats, Floats]:
        """What a plan leaves of each link's reach at each deadline, and of each link's cap."""
        load_mbit = np.zeros((len(self.mbps), len(link_of)))
        requests = np.zeros_like(load_mbit)
        chunks, layers = np.nonzero(link_of != NONE)
        where = link_of[chunks, layers], chunks
        np.add.at(load_mbit, where, self.sizes_mbit[chunks, layers])
        np.add.at(requests, where, 1.0)
        taken_mbit = (load_mbit + requests * self.overhead_mbit[:, None]).cumsum(axis=1)
        return self.reach_mbit(stall_s) - taken_mbit, self.caps_mbit - load_mbit.sum(axis=1)

    def carries(self, link_of: Ints, stall_s: float) -> bool:
        """Whether a plan meets every deadline and cap."""
        return all(spare.min() >= -EPSILON for spare in self.spare_mbit(link_of, stall_s))


def absences_of(scenario: Scenario, away: Any) -> list[Spells]:
    """Each link's absences: those in `away`, or else those that the scenario lists."""
    if away is not None:
        return checked_away(away, len(scenario.links))
    return [link.away if isinstance(link.away, tuple) else () for link in scenario.links]


def shares_a_cell(scenario: Scenario) -> bool:
    """Whether any two links are in one cell."""
    return any(cell not in (None, link) for link, cell in enumerate(scenario.link_cells))


def _ceiling_mbps(mbps: Floats, latency_s: float, size_mbit: float) -> float:
    """The ceiling under which a link can be promised the most requests of a typical size."""
    ceilings = np.sort(mbps)
    moved_mbit = ceilings.cumsum() + ceilings * np.arange(len(mbps))[::-1]
    return float(ceilings[np.argmax(moved_mbit / (size_mbit + latency_s * ceilings))])
