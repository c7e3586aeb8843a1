"""A price on capped data, for a learner that looks only half a minute ahead.

A cap that is spent now costs chunks minutes later. `shortfall` estimates that cost from the caps
that are left and from what the links will be able to carry. Training charges each change in it at
once. It is 0 when an episode ends, so the charges add up to the same whatever the agent does.
"""

import math

from groupcast_env.core import NONE, Episode, Floats, Network, Records, compiled

_USABLE = 0.92  # the share of a link's bandwidth that requests can use
_MARGIN = 0.08  # the share of the remaining base layers over which a shortage sets in
_RESERVE = 0.06  # the share of them that a link needs in order to be of half its use in an outage
_DIVERSITY = 0.02  # the share of chunks that are lost for each link that has nothing left
_STALLING = 5.0  # times that in stall mode, where an outage costs for as long as it lasts
_BLUR = 0.07  # the share of a layer's rate over which the price passes on to the next layer's


class SupplySpan:
    """The fields of the record of what one link will carry in a span of whole seconds."""

    from_second: int
    to_second: int
    mbit: float


@compiled
def supply_mbit(
    episode: Episode, network: Network, index: int, number: int, supplies: Records
) -> float:
    """What a link could carry until the last chunk is due. It moves the link's span along."""
    playback, span, mbps = episode.playback, supplies[number], network.mbps[index, number]
    seconds = network.seconds[index, number]
    if playback.step == 0:
        span.from_second, span.to_second, span.mbit = playback.second, playback.second, 0.0
    last_due_s = playback.startup_s + playback.stall_s + playback.chunk_count * playback.chunk_s
    while span.to_second < last_due_s:
        span.mbit += mbps[span.to_second % seconds]
        span.to_second += 1
    while span.from_second < playback.second:
        span.mbit -= mbps[span.from_second % seconds]
        span.from_second += 1
    gone_mbit = mbps[playback.second % seconds] * (playback.time_s - playback.second)
    return max(float(span.mbit - gone_mbit), 1e-6)


@compiled
def shortfall(
    episode: Episode, network: Network, index: int, supplies: Records, worths: Floats
) -> tuple[float, float, float]:
    """The loss that the caps will cause; how short base layers are; and the rate to be had.

    `worths` has what a chunk loses with each layer.
    """
    playback, base_mbit = episode.playback, episode.playback.base_mbps * episode.playback.chunk_s
    chunks = playback.chunk_count + (playback.startup_s + playback.stall_s) / playback.chunk_s
    chunks = max(chunks - 1 - playback.time_s / playback.chunk_s, 1e-6)
    need_mbit, usable_mbit, spent, capped = playback.base_left_mbit, 0.0, 0.0, False
    for number in range(playback.link_count):
        link = episode.links[number]
        left_mbit = link.cap_mbit - link.used_mbit
        if link.chunk != NONE:
            left_mbit -= link.size_mbit - link.moved_mbit
            is_first = playback.plain and episode.chunks[link.chunk].decodable == 0
            need_mbit -= episode.sizes_mbit[link.chunk, 0] if is_first or link.layer == 0 else 0.0
        mbit = _USABLE * supply_mbit(episode, network, index, number, supplies)
        if left_mbit < math.inf:
            capped, left_mbit = True, max(left_mbit, 0.0)
            spent += _RESERVE / (_RESERVE + left_mbit / (chunks * base_mbit))
            mbit *= left_mbit / (left_mbit**8 + mbit**8) ** 0.125  # a soft minimum
        usable_mbit += mbit if link.priority_set == 0 else 0.0
    width_mbit = _MARGIN * max(need_mbit, 0.0) + base_mbit / 2
    lack = (need_mbit - usable_mbit) / width_mbit
    short_mbit = width_mbit * (max(lack, 0.0) + math.log1p(math.exp(-abs(lack))))
    mbps = playback.base_mbps + max(usable_mbit - need_mbit, 0.0) / (chunks * playback.chunk_s)
    loss = 0.0
    if capped:
        loss = worths[0] * short_mbit / base_mbit
        diversity = _DIVERSITY * (_STALLING if playback.stall_mode else 1.0)
        loss += chunks * (_lost_quality(episode, worths, mbps) + diversity * spent)
    return loss, lack / (1 + abs(lack)), min(mbps / episode.rates_mbps[-1], 1.0)


@compiled
def _lost_quality(episode: Episode, worths: Floats, mbps: float) -> float:
    """What a chunk loses on average if layers are bought from the lowest up, at this mean rate."""
    rates_mbps = episode.rates_mbps
    lost, below_mbps = 0.0, max(rates_mbps[0] - mbps, 0.0)
    for layer in range(1, episode.playback.layer_count):
        gap_mbps, blur_mbps = rates_mbps[layer] - mbps, _BLUR * rates_mbps[layer]
        lack_mbps = (gap_mbps + math.sqrt(gap_mbps**2 + blur_mbps**2)) / 2  # a soft maximum with 0
        lost += (
            worths[layer] * (lack_mbps - below_mbps) / (rates_mbps[layer] - rates_mbps[layer - 1])
        )
        below_mbps = lack_mbps
    return lost
