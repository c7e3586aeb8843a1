"""What the general network's critic is told of the future, and the rewards that it makes certain.

Those rewards are a copy's *credit*. Training pays each change in it at once, and takes it back as
the rewards come. The best policy stays the same, and the critic is left little to learn.
"""

import math
from typing import NamedTuple

import numpy as np

from groupcast_agents.training import bad_luck, prospects
from groupcast_agents.training.data_price import is_first
from groupcast_agents.training.hindsight import slot_of
from groupcast_agents.training.supply import cell_size, finish_s, total_mbit
from groupcast_env.core import (
    NONE,
    Episode,
    Floats,
    Ints,
    LinkState,
    cell_load,
    compiled,
    due_s,
    next_boundary_s,
    squash,
    window_end,
)
from groupcast_env.core.candidates import left_mbit, seconds_left
from groupcast_env.observation import Observation

FURTHEST_S = 60.0  # a link that needs longer than this for a base layer counts as needing this
_HORIZONS_S = np.array([2.0, 4.0, 7.0, 12.0, 20.0, 32.0])  # what links can carry is told by these
_SOON_S = 4.0  # a time of this length is shown as one half

# Where a link's features are: those of its request, then those of the time after it.
_BUSY, _LATENESS, _LATE_FIRST, _LATE_OTHER, _TAKES, _FREE = range(6)
LINK_FUTURE = _FREE + len(_HORIZONS_S)
# Where the group's are, after the window's.
SHORT, RATE, _LOSSES = range(prospects.PROSPECTS, prospects.PROSPECTS + 3)
_STALLS = _LOSSES + 3
_NEXT_BASE = _STALLS + 2
_ROOM = _NEXT_BASE + 4
FUTURE = _ROOM + 3 * len(_HORIZONS_S)


class Books(NamedTuple):
    """What foresight is worked out from, for a batch of copies."""

    gamma: float
    stall_price: float
    worths: Floats  # scenario, layer, priority set: what a chunk loses without that layer
    totals: Floats  # copy, link, second: as `tabulate_supply` writes them
    losses: Floats  # copy, place, kind: as `tabulate_losses` writes them
    sets: Ints  # room for `prospects`
    by_link: Floats  # room for a number for each link


@compiled
def foresee(
    episode: Episode, books: Books, index: int, future: Observation, link_futures: Observation
) -> float:
    """Write the features of copy `index` and of each of its links, and return its credit."""
    playback, totals, sets = episode.playback, books.totals[index], books.sets
    future[:] = 0.0
    prospects.enter_delivered(episode, sets)
    first_set_s = any_set_s = FURTHEST_S
    stall_s = 0.0
    for number in range(playback.link_count):
        link, own = episode.links[number], link_futures[slot_of(playback, number)]
        free_s, waits_s = _foresee_request(episode, link, totals[number], sets, own)
        takes_s = _foresee_room(episode, link, totals[number], free_s, own, future)
        books.by_link[number] = total_mbit(totals[number], free_s + link.latency_s)
        any_set_s = min(any_set_s, takes_s)
        first_set_s = min(first_set_s, takes_s) if link.priority_set == 0 else first_set_s
        if waits_s > 0:
            stall_s = max(stall_s, books.gamma ** seconds_left(episode, link.chunk) * waits_s)
    _scale_room(episode, future)
    wanted = prospects.enter_unclaimed(episode, totals, books.by_link, sets)
    for at, takes_s in enumerate((any_set_s, first_set_s)):
        late_s = max(playback.time_s + takes_s - due_s(playback, wanted), 0.0)
        future[_NEXT_BASE + 2 * at] = squash(takes_s, _SOON_S)
        future[_NEXT_BASE + 2 * at + 1] = late_s / _SOON_S * (wanted < playback.chunk_count)
    return _credit(episode, books, books.losses[index], stall_s, future)


@compiled
def _credit(
    episode: Episode, books: Books, losses: Floats, stall_s: float, future: Observation
) -> float:
    """What the window will earn, less the losses that the bandwidth to come will cause."""
    playback, gamma, worths = episode.playback, books.gamma, books.worths[episode.playback.scenario]
    earned = prospects.weigh_window(episode, worths, gamma, books.sets, future)
    skips = bad_luck.loss_from(episode, losses, gamma, window_end(playback), bad_luck.SKIPS)
    quality = bad_luck.loss_from(episode, losses, gamma, playback.head, bad_luck.QUALITY)
    future[_LOSSES], future[_LOSSES + 1] = squash(skips, 1.0), skips / 8
    future[_LOSSES + 2] = 8 * quality * (1 - gamma)
    if not playback.stall_mode:
        return float(earned - quality - skips * worths[0, 0])
    # Nothing is skipped here: each chunk that would be costs about its length in stalling.
    doomed = future[prospects.DOOMED]
    all_s = max(stall_s, (skips + doomed) * playback.chunk_s)
    future[_STALLS], future[_STALLS + 1] = math.log1p(stall_s / _SOON_S), min(all_s / 30, 5.0)
    return float(earned - quality + doomed * worths[0, 0] - books.stall_price * all_s)


@compiled
def _foresee_request(
    episode: Episode, link: LinkState, total: Floats, sets: Ints, own: Observation
) -> tuple[float, float]:
    """Enter how a request will end. Return when its link will be free, and the stall it causes."""
    playback = episode.playback
    own[_LATENESS] = own[_LATE_FIRST] = own[_LATE_OTHER] = 0.0
    if link.chunk == NONE:
        return next_boundary_s(playback) if link.asleep else playback.time_s, 0.0
    mbit = left_mbit(link) * max(cell_load(episode, link), 1)
    end_s = finish_s(total, max(playback.time_s, link.ready_s), mbit)
    late_s, place = max(end_s - due_s(playback, link.chunk), 0.0), sets[link.chunk - playback.head]
    first = is_first(episode, link.chunk, link.layer)
    if late_s > 0:
        own[_LATENESS], own[_LATE_FIRST if first else _LATE_OTHER] = squash(late_s, _SOON_S), 1.0
    if late_s == 0 or (first and playback.stall_mode):
        place[link.layer] = link.priority_set
        return end_s, min(late_s, playback.max_stall_s - playback.stall_s)
    if first and place[0] == NONE:
        place[0] = prospects.LATE
    return end_s - late_s, 0.0


@compiled
def _foresee_room(
    episode: Episode,
    link: LinkState,
    total: Floats,
    free_s: float,
    own: Observation,
    future: Observation,
) -> float:
    """Enter what a link can carry once it is free, and return how soon it could bring a base."""
    playback, sharers = episode.playback, cell_size(episode, link)
    cap_mbit, taken_mbit = max(link.cap_mbit - link.used_mbit, 0.0), total_mbit(total, free_s)
    before_mbit = 0.0
    for at in range(len(_HORIZONS_S)):
        mbit = total_mbit(total, playback.time_s + _HORIZONS_S[at]) - taken_mbit
        mbit, start = min(max(mbit / sharers, 0.0), cap_mbit), _ROOM + 3 * at
        own[_FREE + at] = squash(mbit, _HORIZONS_S[at] * playback.base_mbps)
        future[start] += mbit * (link.priority_set == 0)
        future[start + 1] += mbit - before_mbit
        future[start + 2] = max(future[start + 2], mbit)
        before_mbit = mbit
    takes_s = FURTHEST_S
    if cap_mbit >= playback.largest_base_mbit:
        end_s = finish_s(total, free_s + link.latency_s, playback.largest_base_mbit * sharers)
        takes_s = min(end_s - playback.time_s, takes_s)
    own[_BUSY], own[_TAKES] = squash(free_s - playback.time_s, _SOON_S), squash(takes_s, _SOON_S)
    return takes_s


@compiled
def _scale_room(episode: Episode, future: Observation) -> None:
    """By each horizon: what the first set can carry; all links since the last; the best link."""
    base_mbps, top_mbps, before_s = episode.playback.base_mbps, episode.rates_mbps[-1], 0.0
    for at in range(len(_HORIZONS_S)):
        seconds, start = _HORIZONS_S[at], _ROOM + 3 * at
        future[start] = squash(future[start], seconds * top_mbps)
        future[start + 1] = squash(future[start + 1], (seconds - before_s) * base_mbps)
        future[start + 2] = squash(future[start + 2], seconds * base_mbps)
        before_s = seconds
