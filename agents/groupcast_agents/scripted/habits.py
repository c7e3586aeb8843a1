"""How `greedy` chooses the acting link's request. It keeps no plan and no memory."""

import math
from typing import NamedTuple

from groupcast_agents.scripted.budget import claimed_level, contribution_budget, spare_mbit
from groupcast_agents.scripted.levels import level_within
from groupcast_env.core import (
    NONE,
    Episode,
    LinkState,
    action_of,
    average_mbps,
    compiled,
    due_s,
    is_legal,
    is_missing,
    recent_mbps,
    window_end,
)

_FAR_CHUNKS = 2  # the last of the window, which a slow link may try


class GreedyTuning:
    """The fields of the record of the parameters, which `docs/policies.md` explains."""

    base_pace: float
    base_margin: float
    urgent_s: float
    last_margin: float
    helper_s: float
    helper_margin: float
    overdraft: float
    layer_margin: float
    far_margin: float
    ahead_s: float
    reserve: float
    hedge: float
    caution: float
    rescue_margin: float
    cell_pace: float
    stale_s: float
    level_margin: float
    level_pace: float
    level_slope: float
    frugality: float


class Rivals(NamedTuple):
    """The best that the other links offer for a chunk's base layer."""

    mbps: float  # in the acting link's set or above
    margin: float
    preferred_margin: float  # of those that should fetch it rather than the acting link


@compiled
def choose(episode: Episode, tuning: GreedyTuning) -> int:
    """A base layer that suits the acting link, or else an improvement, or else a probe."""
    playback = episode.playback
    link = episode.links[playback.turn]
    if _crowds_its_cell(episode, link, tuning):
        return 0
    mbps, budget_mbit = _expected_mbps(link, tuning), _budget_mbit(episode, link, tuning)
    action = _base(episode, link, mbps, budget_mbit, tuning)
    if action == 0 and playback.plain:
        action = _upgrade(episode, link, mbps, budget_mbit, tuning)
    elif action == 0:
        action = _enhancement(episode, link, mbps, budget_mbit, tuning)
    return action if action else _probe(episode, link, budget_mbit, tuning)


@compiled
def _expected_mbps(link: LinkState, tuning: GreedyTuning) -> float:
    """The recent rate, drawn towards the average where that is lower."""
    mbps = recent_mbps(link)
    return mbps + min(tuning.caution, 1.0) * min(average_mbps(link) - mbps, 0.0)


@compiled
def _margin(episode: Episode, link: LinkState, chunk: int, layer: int, mbps: float) -> float:
    """How many times over the link could fetch a layer by its due time, from when it is free."""
    seconds = due_s(episode.playback, chunk) - episode.playback.time_s - link.latency_s
    busy_mbit = link.size_mbit - link.moved_mbit if link.chunk != NONE else 0.0
    return float((mbps * seconds - busy_mbit) / episode.sizes_mbit[chunk, layer])


@compiled
def _is_stale(episode: Episode, link: LinkState, tuning: GreedyTuning) -> bool:
    idle_s = episode.playback.time_s - link.measured_s
    return bool(link.measurements == 0 or idle_s >= tuning.stale_s)


@compiled
def _budget_mbit(episode: Episode, link: LinkState, tuning: GreedyTuning) -> float:
    """What the link may spend now on more than base layers."""
    playback = episode.playback
    budget_mbit = contribution_budget(playback, link, tuning.ahead_s)
    if playback.base_left_mbit < 1e-6:
        return budget_mbit
    budget_mbit -= tuning.reserve * playback.largest_base_mbit
    return min(budget_mbit, spare_mbit(episode) - tuning.hedge * playback.base_left_mbit)


@compiled
def _is_overdrawn(episode: Episode, link: LinkState, tuning: GreedyTuning) -> bool:
    """Whether the link has spent its cap well ahead of an even pace."""
    budget_mbit = contribution_budget(episode.playback, link, tuning.ahead_s)
    return budget_mbit < -tuning.overdraft * episode.playback.largest_base_mbit


@compiled
def _crowds_its_cell(episode: Episode, link: LinkState, tuning: GreedyTuning) -> bool:
    """Whether a much faster link of its cell is fetching, and would be slowed."""
    if link.cell == NONE or _is_stale(episode, link, tuning):
        return False
    for index in range(episode.playback.link_count):
        other = episode.links[index]
        is_busy_mate = other.cell == link.cell and other.chunk != NONE
        if is_busy_mate and recent_mbps(link) < tuning.cell_pace * recent_mbps(other):
            return True
    return False


@compiled
def _rivals(episode: Episode, link: LinkState, chunk: int, tuning: GreedyTuning) -> Rivals:
    best_mbps = best = preferred = 0.0
    is_overdrawn = _is_overdrawn(episode, link, tuning)
    for index in range(episode.playback.link_count):
        other = episode.links[index]
        if index != episode.playback.turn and is_legal(episode, other, chunk, 0):
            mbps = _expected_mbps(other, tuning)
            margin = _margin(episode, other, chunk, 0, mbps)
            best = max(best, margin)
            if other.priority_set <= link.priority_set:
                spared = _is_overdrawn(episode, other, tuning)
                if is_overdrawn or not spared:
                    best_mbps = max(best_mbps, mbps)
                if other.priority_set < link.priority_set or (is_overdrawn and not spared):
                    preferred = max(preferred, margin)
    return Rivals(best_mbps, best, preferred)


@compiled
def _base(
    episode: Episode, link: LinkState, mbps: float, budget_mbit: float, tuning: GreedyTuning
) -> int:
    """The action for the earliest chunk with nothing to play that suits this link, or a wait."""
    playback, long_shot = episode.playback, NONE
    for chunk in range(playback.head, window_end(playback)):
        if episode.chunks[chunk].decodable > 0:
            continue
        claimed = claimed_level(episode, chunk) if playback.plain else NONE
        if claimed != NONE or not is_missing(episode.pieces[chunk, 0]):
            # On plain video a higher level can stand in for one that is late.
            layer = 0 if is_legal(episode, link, chunk, 0) else claimed + 1
            if layer < playback.layer_count and _rescues(episode, link, chunk, layer, mbps, tuning):
                return action_of(playback, chunk, layer)
            continue
        if not is_legal(episode, link, chunk, 0):
            continue
        left_s = due_s(playback, chunk) - playback.time_s
        margin, rivals = (
            _margin(episode, link, chunk, 0, mbps),
            _rivals(episode, link, chunk, tuning),
        )
        if left_s > tuning.helper_s and rivals.preferred_margin > tuning.helper_margin:
            continue
        is_best = margin >= rivals.margin and left_s <= tuning.urgent_s
        if (
            link.measurements == 0
            or (mbps >= tuning.base_pace * rivals.mbps and margin >= tuning.base_margin)
            or (is_best and margin >= tuning.last_margin)
            # In stall mode a late base layer is still needed, so the fastest link takes it anyway.
            or (playback.stall_mode and mbps >= rivals.mbps and left_s <= tuning.urgent_s)
        ):
            level = _level(episode, link, chunk, mbps, budget_mbit, tuning) if playback.plain else 0
            return action_of(playback, chunk, level)
        if margin >= rivals.margin or (mbps >= rivals.mbps and rivals.margin < tuning.last_margin):
            long_shot = chunk
    # No link is likely to make any, as in an outage. The last has the most time for it to end.
    return action_of(playback, long_shot, 0) if long_shot != NONE else 0


@compiled
def _rescues(
    episode: Episode, link: LinkState, chunk: int, layer: int, mbps: float, tuning: GreedyTuning
) -> bool:
    """Whether all that could make a chunk playable risks being late, and this link is quicker."""
    playback, size_mbit = episode.playback, episode.sizes_mbit[chunk, layer]
    if not is_legal(episode, link, chunk, layer):
        return False
    seconds = due_s(playback, chunk) - playback.time_s
    for index in range(playback.link_count):
        carrier = episode.links[index]
        if carrier.chunk == chunk and (carrier.layer == 0 or playback.plain):
            left_mbit, carrier_mbps = carrier.size_mbit - carrier.moved_mbit, recent_mbps(carrier)
            late = carrier_mbps * seconds <= tuning.rescue_margin * left_mbit
            slower = mbps * left_mbit > carrier_mbps * size_mbit
            if not (late and slower and playback.time_s > carrier.ready_s):
                return False
    return playback.stall_mode or _margin(episode, link, chunk, layer, mbps) >= tuning.last_margin


@compiled
def _level(
    episode: Episode,
    link: LinkState,
    chunk: int,
    mbps: float,
    budget_mbit: float,
    tuning: GreedyTuning,
) -> int:
    """The highest level that is safe as a plain chunk's first, and that the group can keep up."""
    playback, group_mbps = episode.playback, 0.0
    for index in range(playback.link_count):
        other = episode.links[index]
        if not other.away and other.cap_mbit - other.used_mbit >= playback.largest_base_mbit:
            group_mbps += _expected_mbps(other, tuning)
    fill = (due_s(playback, chunk) - playback.time_s) / (playback.lookahead * playback.chunk_s)
    steady_mbps = tuning.level_pace * group_mbps * max(fill, 0.0) ** tuning.level_slope
    for level in range(min(link.max_layer, level_within(episode, steady_mbps)), 0, -1):
        if (
            is_legal(episode, link, chunk, level)
            and episode.sizes_mbit[chunk, level] - episode.sizes_mbit[chunk, 0] <= budget_mbit
            and _margin(episode, link, chunk, level, mbps) >= tuning.level_margin
        ):
            return level
    return 0


@compiled
def _enhancement(
    episode: Episode, link: LinkState, mbps: float, budget_mbit: float, tuning: GreedyTuning
) -> int:
    """The action for the lowest enhancement layer that should be in time, or a wait."""
    playback = episode.playback
    end = window_end(playback)
    for layer in range(1, link.max_layer + 1):
        for chunk in range(playback.head, end):
            if (
                is_legal(episode, link, chunk, layer)
                and not is_missing(episode.pieces[chunk, layer - 1])
                and episode.sizes_mbit[chunk, layer] <= budget_mbit
                and _margin(episode, link, chunk, layer, mbps)
                >= (tuning.far_margin if chunk >= end - _FAR_CHUNKS else tuning.layer_margin)
            ):
                return action_of(playback, chunk, layer)
    return 0


@compiled
def _upgrade(
    episode: Episode, link: LinkState, mbps: float, budget_mbit: float, tuning: GreedyTuning
) -> int:
    """The action for the upgrade that gains most for its size and should be in time, or a wait."""
    playback, action, best = episode.playback, 0, 0.0
    for chunk in range(playback.head, window_end(playback)):
        claimed = claimed_level(episode, chunk)
        for level in range(claimed + 1, link.max_layer + 1 if claimed != NONE else 0):
            size_mbit = episode.sizes_mbit[chunk, level]
            if (
                is_legal(episode, link, chunk, level)
                and size_mbit <= budget_mbit
                and _margin(episode, link, chunk, level, mbps) >= tuning.layer_margin
            ):
                gain = math.log(episode.rates_mbps[level] / episode.rates_mbps[claimed])
                worth = gain / size_mbit**tuning.frugality
                if worth > best:
                    action, best = action_of(playback, chunk, level), worth
    return action


@compiled
def _probe(episode: Episode, link: LinkState, budget_mbit: float, tuning: GreedyTuning) -> int:
    """A request by which a link that seems too slow is measured anew, or a wait.

    The earliest chunk is best: it is soon due, which frees the link if it is still dead.
    """
    playback, mbps = episode.playback, _expected_mbps(link, tuning)
    if not _is_stale(episode, link, tuning):
        return 0
    for chunk in range(playback.head, window_end(playback) if playback.upgrades else 0):
        for layer in range(1, link.max_layer + 1):
            if (
                is_legal(episode, link, chunk, layer)
                and not (playback.plain and claimed_level(episode, chunk) == NONE)
                and (
                    episode.sizes_mbit[chunk, layer] <= budget_mbit
                    or (
                        mbps < tuning.far_margin * playback.base_mbps
                        and spare_mbit(episode) > episode.sizes_mbit[chunk, layer]
                    )
                )
            ):
                return action_of(playback, chunk, layer)
    # It has nothing harmless to fetch, so it takes a base layer that is going spare.
    last = window_end(playback) - 1
    idle_s = playback.time_s - link.measured_s
    if idle_s >= playback.lookahead * playback.chunk_s:
        for chunk in range(playback.head, last + 1):
            if (
                is_missing(episode.pieces[chunk, 0])
                and is_legal(episode, link, chunk, 0)
                and episode.chunks[chunk].decodable == 0
                and _rivals(episode, link, chunk, tuning).margin < tuning.last_margin
            ):
                return action_of(playback, chunk, 0)
    return 0
