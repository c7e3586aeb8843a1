"""What links can deliver, if each chunk can be fetched only while it is in the window.

A chunk's span opens no sooner than the chunk `lookahead` before it can have played, and closes no
later than its own due time plus all of the episode's stalling. An absent link moves nothing, and
the links of a cell together move no more than the fastest of them would alone.
"""

import math
from collections.abc import Sequence

import numpy as np

from groupcast_agents.offline.flows import Room, fewest_missed, most_earned
from groupcast_agents.offline.supply import Bools, Supply
from groupcast_env.core import Floats, compiled, kernel
from groupcast_env.link import Spells


class Openings:
    """The limits that spans and caps set, given an episode's `stall_s` in all."""

    def __init__(self, supply: Supply, away: Sequence[Spells], lookahead: int) -> None:
        self._supply, scenario = supply, supply.scenario
        self._edges_s, self._mbps = _timeline(supply, away)
        # On plain video any level will do for a base layer, and the lowest may not be the least.
        sizes_mbit = supply.sizes_mbit if scenario.video.is_plain else supply.sizes_mbit[:, :1]
        self._base_mbit = sizes_mbit.min(axis=1)
        self._everyone = np.ones(len(scenario.links), np.bool_)
        self._rooms: dict[tuple[float, bytes], Room] = {}
        stalls_s = np.zeros(len(supply.due_s))
        if scenario.mode == "stall":
            mbps = self._carriers(self._everyone)[0]
            moved_mbit = self._moved_mbit(np.vstack([mbps, mbps.sum(axis=0)]))
            needs = self._base_mbit, supply.forgiven_mbit
            _least_stalls(self._edges_s, moved_mbit, supply.due_s, *needs, lookahead, stalls_s)
            stalls_s = stalls_s.clip(max=scenario.stall_limit_s)
        self.certain_stall_s = float(stalls_s[-1])
        self._opens_s = np.zeros(len(stalls_s))
        self._opens_s[lookahead:] = (supply.due_s + stalls_s)[:-lookahead]

    def fewest_skips(self, stall_s: float, links: Bools) -> int:
        """The base layers that `links` must miss."""
        return fewest_missed(self._room(stall_s, links), self._base_mbit)

    def most_value(self, stall_s: float, values: Floats) -> float:
        """The most that played layers can earn of `values`, by chunk, layer and set.

        Each step down in the sets' values can be earned only by the sets above it.
        """
        scenario, sizes_mbit = self._supply.scenario, self._supply.sizes_mbit
        is_plain, fits = scenario.video.is_plain, self._fits(self._room(stall_s, self._everyone))
        playable = fits if is_plain else np.logical_and.accumulate(fits, axis=1)
        total, below = 0.0, np.zeros(sizes_mbit.shape)
        for priority_set, top in reversed(list(enumerate(scenario.set_tops))):
            room = self._room(stall_s, np.less_equal(scenario.link_sets, priority_set))
            worth = values[:, :, priority_set] * (np.arange(scenario.video.layers) <= top)
            worth = np.maximum(below, worth.cumsum(axis=1) if is_plain else worth)
            extra = (worth - below) * (playable & self._fits(room))
            parts = _hull(sizes_mbit, extra) if is_plain else (sizes_mbit, extra)
            total, below = total + most_earned(room, *parts), worth
        return total

    def _fits(self, room: Room) -> Bools:
        """Which layers of which chunks one link could carry whole, with nothing else to do."""
        most_mbit = room.closes_mbit - room.opens_mbit
        capped = most_mbit[: len(room.caps_mbit)]
        np.minimum(capped, room.caps_mbit[:, None], out=capped)
        fits: Bools = self._supply.sizes_mbit <= most_mbit.max(axis=0)[:, None]
        return fits

    def _room(self, stall_s: float, links: Bools) -> Room:
        if (key := (stall_s, links.tobytes())) not in self._rooms:
            (mbps, caps_mbit), supply = self._carriers(links), self._supply
            moved_mbit = self._moved_mbit(mbps)
            opens_mbit, closes_mbit = (
                np.array([np.interp(times_s, self._edges_s, row) for row in moved_mbit])
                for times_s in (self._opens_s, supply.due_s + stall_s)
            )
            closes_mbit += supply.forgiven_mbit
            lasts = caps_mbit / closes_mbit[:, -1]
            order = np.argsort(lasts, kind="stable")
            binding_mbit = caps_mbit[order[: (lasts < 1).sum()]] + supply.forgiven_mbit
            self._rooms[key] = Room(opens_mbit[order], closes_mbit[order], binding_mbit)
        return self._rooms[key]

    def _carriers(self, links: Bools) -> tuple[Floats, Floats]:
        """The bandwidth and the caps of `links`, with those of a cell taken as one."""
        cells = self._supply.scenario.link_cells
        carriers = np.array([link if cell is None else cell for link, cell in enumerate(cells)])
        members = [links & (carriers == carrier) for carrier in np.unique(carriers[links])]
        return (
            np.array([self._mbps[one].max(axis=0) for one in members]),
            np.array([self._supply.caps_mbit[one].sum() for one in members]),
        )

    def _moved_mbit(self, mbps: Floats) -> Floats:
        moved_mbit = np.zeros((len(mbps), len(self._edges_s)))
        np.cumsum(mbps * np.diff(self._edges_s), axis=1, out=moved_mbit[:, 1:])
        return moved_mbit


def _timeline(supply: Supply, away: Sequence[Spells]) -> tuple[Floats, Floats]:
    """The times at which bandwidth changes in the longest episode, and each link's in between."""
    end_s = math.ceil(supply.due_s[-1] + supply.scenario.stall_limit_s) + 1
    moves_s = [np.ravel(spells) for spells in away]
    edges_s = np.concatenate([np.arange(end_s + 1.0), [supply.start_s], *moves_s])
    edges_s = np.unique(edges_s.clip(max=end_s))
    mbps = supply.mbps[:, edges_s[:-1].astype(np.int64) % supply.mbps.shape[1]]
    for link, moves in enumerate(moves_s):
        mbps[link, np.searchsorted(moves, edges_s[:-1], side="right") % 2 == 1] = 0.0
    return edges_s, mbps * (edges_s[:-1] >= supply.start_s)


def _hull(sizes_mbit: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Each chunk's levels as steps of falling density, which add up to no less than any level."""
    steps_mbit, gains = np.zeros(sizes_mbit.shape), np.zeros(sizes_mbit.shape)
    chunks = np.arange(len(sizes_mbit))
    for step in range(sizes_mbit.shape[1]):
        open_levels = (values > 0) & (sizes_mbit > 0)
        slopes = np.divide(values, sizes_mbit, out=np.zeros(values.shape), where=open_levels)
        best = chunks, slopes.argmax(axis=1)
        steps_mbit[:, step] = sizes_mbit[best] * open_levels[best]
        gains[:, step] = values[best] * open_levels[best]
        sizes_mbit, values = sizes_mbit - steps_mbit[:, [step]], values - gains[:, [step]]
    return steps_mbit, gains


@kernel
def _least_stalls(
    edges_s: Floats,
    moved_mbit: Floats,
    due_s: Floats,
    base_mbit: Floats,
    forgiven_mbit: float,
    lookahead: int,
    stalls_s: Floats,
) -> None:
    """The stalling that must have passed when each chunk plays. The last row pools all links."""
    reached_mbit = stall_s = 0.0
    for chunk in range(len(due_s)):
        before = chunk - lookahead
        opens_s = due_s[before] + stalls_s[before] if before >= 0 else 0.0
        alone_s = math.inf
        for link in range(len(moved_mbit) - 1):
            needed_mbit = _along(opens_s, edges_s, moved_mbit[link]) + base_mbit[chunk]
            alone_s = min(alone_s, _along(needed_mbit - forgiven_mbit, moved_mbit[link], edges_s))
        reached_mbit = max(reached_mbit, _along(opens_s, edges_s, moved_mbit[-1]))
        reached_mbit += base_mbit[chunk]
        pooled_s = _along(reached_mbit - forgiven_mbit, moved_mbit[-1], edges_s)
        stalls_s[chunk] = stall_s = max(stall_s, max(alone_s, pooled_s) - due_s[chunk])


@compiled
def _along(x: float, xs: Floats, ys: Floats) -> float:
    """The first point at `x` of a line that never falls; infinite beyond its end."""
    if x <= xs[0] or x > xs[-1]:
        return float(ys[0]) if x <= xs[0] else math.inf
    low, high = 0, len(xs) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if xs[middle] < x else (low, middle)
    return float(ys[low] + (x - xs[low]) / (xs[high] - xs[low]) * (ys[high] - ys[low]))
