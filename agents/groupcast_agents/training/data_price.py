"""A price on capped data, for a learner that looks only half a minute ahead.

A cap that is spent now costs chunks minutes later. `shortfall` estimates that cost from the caps
that are left and from what the links will be able to carry. Training charges each change in it at
once. It is 0 when an episode ends, so the charges add up to the same whatever the agent does.
"""

import math

from groupcast_env.core import NONE, Episode, Network, Records, compiled

_USABLE = 0.8  # the share of a link's bandwidth that requests can use
_MARGIN = 0.08  # the share of the remaining base layers over which a shortage sets in
_RESERVE = 0.1  # the share of them that a link needs in order to be of half its use in an outage
_DIVERSITY = 0.03  # the share of chunks that are lost for each link that has nothing left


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
    episode: Episode, network: Network, index: int, supplies: Records, skip: float, quality: float
) -> tuple[float, float, float]:
    """The loss that the caps will cause; how short base layers are; and the rate to be had.

    `skip` is the price of a chunk, and `quality` that of a chunk's rate falling by a factor of e.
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
            mbit *= left_mbit / math.sqrt(math.sqrt(left_mbit**4 + mbit**4))  # a soft minimum
        usable_mbit += mbit if link.priority_set == 0 else 0.0
    width_mbit = _MARGIN * max(need_mbit, 0.0) + base_mbit / 2
    lack = (need_mbit - usable_mbit) / width_mbit
    short_mbit = width_mbit * (max(lack, 0.0) + math.log1p(math.exp(-abs(lack))))
    top = episode.rates_mbps[-1] / playback.base_mbps
    rate = min(1 + max(usable_mbit - need_mbit, 0.0) / (chunks * base_mbit), top)
    loss = skip * short_mbit / base_mbit
    loss += chunks * (quality * math.log(top / rate) + _DIVERSITY * spent)
    return loss if capped else 0.0, lack / (1 + abs(lack)), rate / top
