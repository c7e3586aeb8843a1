"""A price on capped data, for a learner that looks only a few seconds ahead.

A cap that is spent now costs chunks minutes later. `shortfall` estimates that cost from the caps
that are left and from what the links will be able to carry, and training charges each change in it.
A request's charge is discounted to when its chunk is due, as its gain is. Otherwise data would seem
cheap for chunks that are due soon, and caps would be spent early.
"""

import math

from groupcast_agents.training.supply import carried_mbit, cell_size
from groupcast_env.core import NONE, Episode, Floats, compiled, due_s

_BOUGHT = 0.7  # the share of the window that is taken to be paid for already
_USABLE = 0.92  # the share of a link's bandwidth that requests can use
_MARGIN = 0.08  # the share of the remaining base layers over which a shortage sets in
_RESERVE = 0.06  # the share of them that a link needs in order to be of half its use in an outage
_DIVERSITY = 0.01  # the share of chunks that are lost for each link that has nothing left
_STALLING = 8.0  # times that in stall mode, where an outage costs for as long as it lasts
_BLUR = 0.07  # the share of a layer's rate over which the price passes on to the next layer's


@compiled
def shortfall(
    episode: Episode, totals: Floats, worths: Floats, chunk: int, layer: int
) -> tuple[float, float, float]:
    """The loss that the caps will cause; how short base layers are; and the mean rate to be had.

    It is as if the acting link had requested that piece, unless `chunk` is NONE.
    """
    playback, base_mbit = episode.playback, episode.playback.base_mbps * episode.playback.chunk_s
    end_s = due_s(playback, playback.chunk_count - 1)
    chunks = max((end_s - playback.time_s) / playback.chunk_s - _BOUGHT * playback.lookahead, 1e-6)
    need_mbit, usable_mbit, spent, capped = playback.base_left_mbit, 0.0, 0.0, False
    for number in range(playback.link_count):
        link = episode.links[number]
        left_mbit = link.cap_mbit - link.used_mbit
        if link.chunk != NONE:
            left_mbit -= link.size_mbit - link.moved_mbit
            need_mbit -= _base_mbit(episode, link.chunk, link.layer)
        elif chunk != NONE and number == playback.turn:
            left_mbit -= episode.sizes_mbit[chunk, layer]
            need_mbit -= _base_mbit(episode, chunk, layer)
        mbit = max(carried_mbit(totals[number], playback.time_s, end_s), 1e-6)
        mbit *= _USABLE / cell_size(episode, link)
        if left_mbit < math.inf:
            capped, left_mbit = True, max(left_mbit, 0.0)
            spent += _RESERVE / (_RESERVE + left_mbit / (chunks * base_mbit))
            # A soft minimum. Three roots are quicker than a power.
            mbit *= left_mbit / math.sqrt(math.sqrt(math.sqrt(left_mbit**8 + mbit**8)))
        usable_mbit += mbit if link.priority_set == 0 else 0.0
    width_mbit = _MARGIN * max(need_mbit, 0.0) + base_mbit / 2
    lack = (need_mbit - usable_mbit) / width_mbit
    mbps = playback.base_mbps + max(usable_mbit - need_mbit, 0.0) / (chunks * playback.chunk_s)
    loss = 0.0
    if capped:
        short_mbit = width_mbit * (max(lack, 0.0) + math.log1p(math.exp(-abs(lack))))
        diversity = _DIVERSITY * (_STALLING if playback.stall_mode else 1.0)
        loss = worths[0, 0] * short_mbit / base_mbit
        loss += chunks * (lost_quality(episode, worths, mbps) + diversity * spent)
    return loss, lack / (1 + abs(lack)), min(mbps, episode.rates_mbps[-1])


@compiled
def lost_quality(episode: Episode, worths: Floats, mbps: float) -> float:
    """What a chunk loses on average if layers are bought from the lowest up, at this mean rate."""
    rates_mbps = episode.rates_mbps
    lost, below_mbps = 0.0, max(rates_mbps[0] - mbps, 0.0)
    for layer in range(1, episode.playback.layer_count):
        gap_mbps, blur_mbps = rates_mbps[layer] - mbps, _BLUR * rates_mbps[layer]
        lack_mbps = (gap_mbps + math.sqrt(gap_mbps**2 + blur_mbps**2)) / 2  # a soft maximum with 0
        step_mbps = rates_mbps[layer] - rates_mbps[layer - 1]
        lost += worths[layer, 0] * (lack_mbps - below_mbps) / step_mbps
        below_mbps = lack_mbps
    return lost


@compiled
def is_first(episode: Episode, chunk: int, layer: int) -> bool:
    """Whether a piece is one that makes its chunk play at all."""
    return bool(episode.chunks[chunk].decodable == 0 if episode.playback.plain else layer == 0)


@compiled
def _base_mbit(episode: Episode, chunk: int, layer: int) -> float:
    return float(episode.sizes_mbit[chunk, 0]) if is_first(episode, chunk, layer) else 0.0
